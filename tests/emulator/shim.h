// Lets g++ compile a .cu file unchanged, and runs a block's threads as fibres that switch at each barrier.
//
// A fibre runs until its next barrier, so a missing one shows as a stale or early read in one of the two thread orders.
// Shared memory is static, which is right because blocks run one at a time.

#include <setjmp.h>
#include <ucontext.h>

#include <cmath>
#include <cstdlib>
#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/common_interface_defs.h>
#endif

#define __global__
#define __device__
#define __shared__ static

static struct { unsigned x, y, z; } threadIdx, blockIdx, blockDim, gridDim;

namespace shim {

constexpr size_t STACK = 1 << 17;

struct Fibre {
    ucontext_t context;
    jmp_buf resume;
    const void* stack;
    size_t size;
    bool started, finished;
    int barrier;
};

static Fibre fibres[1024], scheduler;
static void (*kernel)(void**);
static void** arguments;

static void transfer(Fibre& from, Fibre& to) {
    from.started = true;
#ifdef __SANITIZE_ADDRESS__
    void* saved;
    __sanitizer_start_switch_fiber(&saved, to.stack, to.size);
    // Unlike swapcontext, this pair leaves the sanitizer's marks on the stack alone.
    volatile bool back = false;
    getcontext(&from.context);
    if (!back) {
        back = true;
        setcontext(&to.context);
    }
    const bool into_fibre = &from != &scheduler;
    __sanitizer_finish_switch_fiber(saved, into_fibre ? &scheduler.stack : nullptr, into_fibre ? &scheduler.size : nullptr);
#else
    // A jump needs no system call, which makes it many times faster than a context switch.
    if (_setjmp(from.resume)) return;
    if (to.started) _longjmp(to.resume, 1);
    setcontext(&to.context);
#endif
}

static void work() {
#ifdef __SANITIZE_ADDRESS__
    __sanitizer_finish_switch_fiber(nullptr, &scheduler.stack, &scheduler.size);
#endif
    while (true) {
        kernel(arguments);
        fibres[threadIdx.x].finished = true;
        transfer(fibres[threadIdx.x], scheduler);
    }
}

static void prepare(Fibre& fibre) {
    fibre.finished = false;
    if (fibre.started) return;
    if (!fibre.stack) fibre.stack = malloc(fibre.size = STACK);
    getcontext(&fibre.context);
    fibre.context.uc_stack = {const_cast<void*>(fibre.stack), 0, STACK};
    makecontext(&fibre.context, work, 0);
}

// False if the threads part ways at a barrier.
static bool run_block(bool backward) {
    for (unsigned t = 0; t < blockDim.x; ++t) prepare(fibres[t]);
    do {
        for (unsigned t = 0; t < blockDim.x; ++t) {
            threadIdx.x = backward ? blockDim.x - 1 - t : t;
            transfer(scheduler, fibres[threadIdx.x]);
        }
        for (unsigned t = 1; t < blockDim.x; ++t)
            if (fibres[t].finished != fibres[0].finished || (!fibres[0].finished && fibres[t].barrier != fibres[0].barrier)) {
                for (Fibre& fibre : fibres) fibre.started = false;
                return false;
            }
    } while (!fibres[0].finished);
    return true;
}

static void wait_at(int barrier) {
    fibres[threadIdx.x].barrier = barrier;
    transfer(fibres[threadIdx.x], scheduler);
}

}  // namespace shim

#define __syncthreads() shim::wait_at(__LINE__)

extern "C" int shim_launch(void (*kernel)(void**), void** arguments, unsigned columns, unsigned rows, unsigned threads,
                           int threads_backward, int blocks_backward) {
    shim::kernel = kernel;
    shim::arguments = arguments;
    gridDim = {columns, rows, 1};
    blockDim = {threads, 1, 1};
    for (size_t k = 0, count = (size_t)columns * rows; k < count; ++k) {
        const size_t block = blocks_backward ? count - 1 - k : k;
        blockIdx = {(unsigned)(block % columns), (unsigned)(block / columns), 0};
        if (!shim::run_block(threads_backward)) return 1;
    }
    return 0;
}
