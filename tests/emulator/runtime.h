// What the scheduler and the race checker share.

#pragma once
#include <cstddef>

namespace shim {

constexpr size_t STACK = 1 << 17;
constexpr unsigned MOST_THREADS = 1024;

// The threads' stacks, in one piece.
extern char* stacks;
// The running block's number in this launch, and how many barriers have been passed in it.
extern size_t block;
extern size_t barriers;
// The first fault of this launch, or "".
extern char fault[200];

// races.cpp defines these, or does not, in a build without it.
__attribute__((weak)) void watch_launch();
__attribute__((weak)) void watch_block();

}  // namespace shim
