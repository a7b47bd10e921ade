// Lets g++ compile a .cu file unchanged. runtime.cpp runs its threads.
//
// Shared memory is static, which is right because blocks run one at a time. It has a section of its own, by which the
// race checker knows it.

#pragma once
#include <cmath>

#define __global__
#define __device__
#define __shared__ static __attribute__((section("shim_shared")))

struct ShimIndex {
    unsigned x, y, z;
};
extern ShimIndex threadIdx, blockIdx, blockDim, gridDim;

// For the race checker: which threads are past the fetching of their arguments.
extern bool shim_in_kernel[];

// `place` is the line of the call, which all threads that meet must share. A lane outside the warp gives its own value.
void shim_barrier(int place);
double shim_shuffle(int place, unsigned mask, double value, int lane);

#define __syncthreads() shim_barrier(__LINE__)
#define __shfl_sync(mask, value, lane) shim_shuffle(__LINE__, mask, value, lane)
#define __shfl_up_sync(mask, value, reach) shim_shuffle(__LINE__, mask, value, (int)(threadIdx.x % 32) - (reach))
#define __shfl_xor_sync(mask, value, bits) shim_shuffle(__LINE__, mask, value, (int)(threadIdx.x % 32) ^ (bits))
