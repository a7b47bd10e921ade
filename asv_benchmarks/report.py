"""Prints each speed goal's ratio to its baseline, as a Markdown table. Arguments choose among the goals."""

import sys
import time
import tracemalloc

from bernphase_kernels.threads import thread_count

from .goals import GOALS


def best_time(work):
    """The least wall time over half a second and 7 runs, or as many as start within 4 seconds; and the result."""
    time.sleep(0.3)  # BLAS threads spin for a while after the previous contender
    times = []
    while sum(times) < (4 if len(times) < 7 else 0.5):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


def peak_memory(work):
    """The most that NumPy and Numba held at once, results included, in MiB."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def main(names):
    if unknown := set(names) - set(GOALS):
        sys.exit(f"unknown goals {sorted(unknown)}; choose from {list(GOALS)}")
    print(f"On {thread_count()} threads:\n")
    print("| work | baseline | bernphase | ratio | first goal | tuned goal | peak memory |")
    print("| --- | ---: | ---: | ---: | ---: | ---: | ---: |")
    for name in names or GOALS:
        description, set_up, *goals = GOALS[name]
        race = set_up()
        race.ours()
        (slow, expected), (fast, result) = best_time(race.baseline), best_time(race.ours)
        if not race.agree(result, expected):
            sys.exit(f"{description}: the result differs from the baseline's")
        verdicts = " | ".join(f"{goal:g} × {'met' if slow / fast >= goal else 'missed'}" for goal in goals)
        times = f"{slow:.3g} s | {fast:.3g} s | {slow / fast:.4g} ×"
        print(f"| {description} | {times} | {verdicts} | {peak_memory(race.ours):.0f} MiB |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
