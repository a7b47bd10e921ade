// Watches every load and store of a kernel. g++ puts the calls in for its thread sanitizer, and these take their place.
//
// Two accesses to one 8-byte cell race if different threads make them, one is a write, and no barrier lies between.
// Threads of different blocks never share a barrier. So each cell keeps its last write and its latest readers, and a
// race shows in whatever order the threads are run. Shared memory must be written before it is read.
//
// It also counts the threads that have work: those that read or write the device's memory.

#include <cstdint>
#include <cstdio>
#include <unordered_map>
#include <vector>

#include "runtime.h"
#include "shim.h"

// The linker's marks: the shared memory, if there is any, and this whole library.
extern char __start_shim_shared[] __attribute__((weak, visibility("hidden")));
extern char __stop_shim_shared[] __attribute__((weak, visibility("hidden")));
extern char __ehdr_start[] __attribute__((visibility("hidden")));
extern char _end[] __attribute__((visibility("hidden")));

#define EXPORTED extern "C" __attribute__((visibility("default")))

// Whether to look for races, or only to count; and the count of the latest launch.
EXPORTED int shim_checks_races;
EXPORTED long shim_busy_threads;
int shim_checks_races = 0;
long shim_busy_threads = 0;

// While the kernel's arguments are fetched, no access is its own.
bool shim_in_kernel[shim::MOST_THREADS];

namespace shim {

constexpr size_t SEVERAL = SIZE_MAX;

struct Access {
    bool happened;
    size_t block, barriers, thread;
};

struct Cell {
    Access write, read;
};

static std::unordered_map<uintptr_t, Cell> device;
static std::vector<Cell> shared;
static std::vector<bool> is_busy;

void watch_launch() {
    device.clear();
    shim_busy_threads = 0;
}

void watch_block() {
    is_busy.assign(blockDim.x, false);
    if (shim_checks_races) shared.assign((__stop_shim_shared - __start_shim_shared) / 8 + 1, Cell{});
}

static void report(const char* what, const char* memory) {
    if (!fault[0]) snprintf(fault, sizeof fault, "%s in %s memory, at thread %u of block %zu", what, memory, threadIdx.x, block);
}

static void check_against(const Access& earlier, const char* memory) {
    if (!earlier.happened) return;
    if (earlier.block != block) report("a race between blocks", memory);
    else if (earlier.barriers == barriers && earlier.thread != threadIdx.x) report("a race between threads", memory);
}

static void check(Cell& cell, bool is_write, const char* memory) {
    Access now = {true, block, barriers, threadIdx.x};
    check_against(cell.write, memory);
    if (is_write) {
        check_against(cell.read, memory);
        cell.write = now;
        return;
    }

    // Any write races with one of several readers.
    if (cell.read.happened && cell.read.block != block) now.block = SEVERAL;
    if (cell.read.happened && cell.read.barriers == barriers && cell.read.thread != threadIdx.x) now.thread = SEVERAL;
    cell.read = now;
}

static inline void watch(const void* address, size_t size, bool is_write) {
    const char* at = (const char*)address;
    const bool is_shared = at >= __start_shim_shared && at < __stop_shim_shared;
    const bool is_private = (at >= stacks && at < stacks + MOST_THREADS * STACK) || (at >= __ehdr_start && at < _end);
    if (!shim_in_kernel[threadIdx.x] || (is_private && !is_shared)) return;

    if (!is_shared && !is_busy[threadIdx.x]) {
        is_busy[threadIdx.x] = true;
        ++shim_busy_threads;
    }
    if (!shim_checks_races) return;

    for (const char* end = at + size; at < end; at += 8) {
        Cell& cell = is_shared ? shared[(at - __start_shim_shared) / 8] : device[(uintptr_t)at / 8];
        if (is_shared && !is_write && !cell.write.happened) report("a read of what nobody wrote", "shared");
        check(cell, is_write, is_shared ? "shared" : "device");
    }
}

}  // namespace shim

#define HOOKS(size)                                                                        \
    void __tsan_read##size(void* at) { shim::watch(at, size, false); }                     \
    void __tsan_write##size(void* at) { shim::watch(at, size, true); }                     \
    void __tsan_unaligned_read##size(void* at) { shim::watch(at, size, false); }           \
    void __tsan_unaligned_write##size(void* at) { shim::watch(at, size, true); }

extern "C" {
HOOKS(1) HOOKS(2) HOOKS(4) HOOKS(8) HOOKS(16)
void __tsan_read_range(void* at, size_t size) { shim::watch(at, size, false); }
void __tsan_write_range(void* at, size_t size) { shim::watch(at, size, true); }
void __tsan_init() {}
}
