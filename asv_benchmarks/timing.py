"""Measuring time and memory for the printed tables."""

import time
import tracemalloc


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
