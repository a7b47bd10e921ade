// Runs a block's threads as fibres, which switch at each barrier and at each shuffle.
//
// A fibre runs until it must wait, so a missing barrier shows as a stale or early read in one of the two thread orders.
// Shuffles need the whole warp.

#include "runtime.h"

#include <setjmp.h>
#include <ucontext.h>

#include <cstdio>
#include <cstdlib>
#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/common_interface_defs.h>
#endif

#include "shim.h"

ShimIndex threadIdx, blockIdx, blockDim, gridDim;

namespace shim {

constexpr unsigned WARP = 32;

char* stacks;
size_t block;
size_t barriers;
char fault[200];

enum Wait { FINISHED, AT_BARRIER, AT_SHUFFLE };

struct Fibre {
    ucontext_t context;
    jmp_buf resume;
    const void* stack;
    size_t size;
    bool started;
    Wait wait;
    int place;
    // What it gives to a shuffle. Two take turns, as a lane may reach the next before another has read this one.
    double offers[2];
    unsigned shuffles;
};

static Fibre fibres[MOST_THREADS], scheduler;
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

static void pause(Wait wait, int place) {
    Fibre& own = fibres[threadIdx.x];
    own.wait = wait;
    own.place = place;
    transfer(own, scheduler);
}

static void work() {
#ifdef __SANITIZE_ADDRESS__
    __sanitizer_finish_switch_fiber(nullptr, &scheduler.stack, &scheduler.size);
#endif
    while (true) {
        kernel(arguments);
        pause(FINISHED, 0);
    }
}

static void prepare(unsigned thread) {
    Fibre& fibre = fibres[thread];
    fibre.shuffles = 0;
    if (fibre.started) return;

    if (!stacks) stacks = (char*)malloc(MOST_THREADS * STACK);
    fibre.stack = stacks + thread * STACK;
    fibre.size = STACK;
    getcontext(&fibre.context);
    fibre.context.uc_stack = {stacks + thread * STACK, 0, STACK};
    makecontext(&fibre.context, work, 0);
}

static bool are_together(unsigned first, unsigned last) {
    for (unsigned t = first; t < last; ++t)
        if (fibres[t].wait != fibres[first].wait || fibres[t].place != fibres[first].place) return false;
    return true;
}

// Runs a warp through its shuffles, up to a barrier or its end. False if its threads part ways at a shuffle.
static bool run_warp(unsigned first, bool backward) {
    const unsigned last = first + WARP < blockDim.x ? first + WARP : blockDim.x;
    while (true) {
        bool shuffles = false;
        for (unsigned t = first; t < last; ++t) {
            threadIdx.x = backward ? last - 1 - (t - first) : t;
            transfer(scheduler, fibres[threadIdx.x]);
            shuffles |= fibres[threadIdx.x].wait == AT_SHUFFLE;
        }
        if (!shuffles) return true;
        if (last - first < WARP || !are_together(first, last)) return false;
    }
}

// Null, or what went wrong.
static const char* run_block(bool backward) {
    const unsigned warps = (blockDim.x + WARP - 1) / WARP;
    for (unsigned t = 0; t < blockDim.x; ++t) prepare(t);
    if (watch_block) watch_block();

    do {
        ++barriers;
        for (unsigned w = 0; w < warps; ++w)
            if (!run_warp((backward ? warps - 1 - w : w) * WARP, backward))
                return "the threads of a warp do not all reach the same shuffle";
        if (!are_together(0, blockDim.x)) return "the threads do not all reach the same barrier";
    } while (fibres[0].wait != FINISHED);
    return nullptr;
}

}  // namespace shim

void shim_barrier(int place) { shim::pause(shim::AT_BARRIER, place); }

double shim_shuffle(int place, unsigned mask, double value, int lane) {
    using namespace shim;
    if (mask != 0xffffffff) snprintf(fault, sizeof fault, "only shuffles of a whole warp are emulated");

    const unsigned turn = fibres[threadIdx.x].shuffles++ % 2;
    fibres[threadIdx.x].offers[turn] = value;
    pause(AT_SHUFFLE, place);
    return lane < 0 || lane >= (int)WARP ? value : fibres[threadIdx.x / WARP * WARP + lane].offers[turn];
}

// Returns the first fault, or "".
extern "C" __attribute__((visibility("default"))) const char* shim_launch(void (*kernel)(void**), void** arguments,
                                                                          unsigned columns, unsigned rows,
                                                                          unsigned threads, int threads_backward,
                                                                          int blocks_backward) {
    shim::kernel = kernel;
    shim::arguments = arguments;
    shim::fault[0] = 0;
    gridDim = {columns, rows, 1};
    blockDim = {threads, 1, 1};
    if (shim::watch_launch) shim::watch_launch();

    for (size_t k = 0, count = (size_t)columns * rows; k < count; ++k) {
        shim::block = blocks_backward ? count - 1 - k : k;
        blockIdx = {(unsigned)(shim::block % columns), (unsigned)(shim::block / columns), 0};
        if (const char* parted = shim::run_block(threads_backward)) {
            for (shim::Fibre& fibre : shim::fibres) fibre.started = false;
            return parted;
        }
    }
    return shim::fault;
}
