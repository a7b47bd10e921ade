// Steps of a chain in series: x_j <- x_j - loss_j x_j + gain_(j-1) x_(j-1). This is the ADPH pmf, and with Poisson
// weights it is the bidiagonal action by uniformization. Each step adds about one rounding error.
//
// A thread keeps one phase in registers, and passes its outflow on through shared memory. A block takes one tile of
// phases through one chunk of steps, and replaces that chunk of `flow`, its inflow, by its outflow. One launch is a
// diagonal of (tile, chunk), whose blocks touch different memory. The grid's second axis runs over chains, each
// with 8 rows of `weights` and `sums` if those are given.

typedef long long whole;

constexpr int MOST_THREADS = 256;
constexpr int CHUNK = 1024;
constexpr int TIMES = 8;

extern "C" __global__ void stencil_wave(double* state, const double* losses, const double* gains, double* flow,
                                        const double* weights, double* sums, whole n, whole steps, whole wave,
                                        whole first_tile) {
    __shared__ double passed[2][MOST_THREADS], edge[CHUNK];

    const whole tile = first_tile + blockIdx.x;
    const whole first = (wave - tile) * CHUNK;
    const int count = steps - first < CHUNK ? (int)(steps - first) : CHUNK;
    const whole phase = tile * blockDim.x + threadIdx.x;
    const whole at = blockIdx.y * n + phase;
    const bool real = phase < n;
    const bool is_last = phase == n - 1 || (real && threadIdx.x == blockDim.x - 1);

    double* chain_flow = flow + blockIdx.y * steps + first;
    for (int k = threadIdx.x; k < count; k += blockDim.x) edge[k] = chain_flow[k];

    const whole top = (whole)blockIdx.y * TIMES;
    double x = real ? state[at] : 0;
    double sum[TIMES];
#pragma unroll
    for (int r = 0; r < TIMES; ++r) sum[r] = real && sums ? sums[(top + r) * n + phase] : 0;
    const double loss = real ? losses[at] : 0;
    const double gain = real ? gains[at] : 0;
    __syncthreads();

    for (int k = 0; k < count; ++k) {
        const double outflow = gain * x;
        const double from_before = threadIdx.x ? 0 : edge[k];
        if (weights) {
#pragma unroll
            for (int r = 0; r < TIMES; ++r) sum[r] = fma(weights[(top + r) * steps + first + k], x, sum[r]);
        }
        passed[k % 2][threadIdx.x] = outflow;
        __syncthreads();  // one barrier is enough, as the two buffers take turns
        x = fma(-loss, x, x) + (threadIdx.x ? passed[k % 2][threadIdx.x - 1] : from_before);
        if (is_last) edge[k] = outflow;
    }
    __syncthreads();

    for (int k = threadIdx.x; k < count; k += blockDim.x) chain_flow[k] = edge[k];
    if (real) state[at] = x;
#pragma unroll
    for (int r = 0; r < TIMES; ++r)
        if (real && sums) sums[(top + r) * n + phase] = sum[r];
}
