"""Time and memory as the order and the job grow. Run: python -m asv_benchmarks.scale"""

import functools
import multiprocessing
import resource
import tempfile
import time
from pathlib import Path

import numpy as np

import bernphase as bp

from .families import FAMILIES
from .timing import best_time, peak_memory

ORDERS = (1000, 10_000, 100_000, 1_000_000)


def by_order():
    print("| call | " + " | ".join(f"n = {n:,}" for n in ORDERS) + " |\n| --- |" + " ---: |" * len(ORDERS))
    for name, (build, _, most) in FAMILIES.items():
        if most < ORDERS[0]:
            continue
        cells = []
        for n in (n for n in ORDERS if n <= most):
            call = functools.partial(build(n), "numba")
            call()
            cells.append(f"{float(f'{1000 * best_time(call)[0]:.2g}'):,g} ms, {peak_memory(call):.0f} MiB")
        print(f"| {name} | " + " | ".join(cells + [""] * (len(ORDERS) - len(cells))) + " |", flush=True)


def sweep(rates):
    bp.sweep(
        "erlang(k=10)",
        100,
        np.geomspace(0.3, 3, rates),
        np.geomspace(1e-3, 0.1, 1000),
        "upper",
        ["cdf_d1", "mean"],
    )


def measure(work, small, large):
    work(small)
    start = time.perf_counter()
    work(large)
    return time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def large_jobs():
    """Each in a process of its own, for its peak resident memory."""
    with tempfile.TemporaryDirectory() as folder:
        short, long = Path(folder, "short.csv"), Path(folder, "long.csv")
        rows = "".join(
            f"{k},{x:.6f}\n" for k, x in enumerate(np.random.default_rng(0).exponential(size=10_000))
        )
        short.write_text("index,wait\n" + rows)
        with long.open("w") as stream:
            stream.writelines(["index,wait\n", *[rows] * 1000])
        jobs = {
            "sweep, 100,000 cells at n = 100": (sweep, 2, 100),
            "sweep, 1,000,000 cells at n = 100": (sweep, 2, 1000),
            "read_samples, 10,000,000 rows of CSV": (bp.read_samples, short, long),
        }
        print("| job | time | peak resident memory |\n| --- | ---: | ---: |")
        for name, job in jobs.items():
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                print("| {} | {:.1f} s | {:.0f} MiB |".format(name, *pool.apply(measure, job)), flush=True)


if __name__ == "__main__":
    large_jobs()  # first, as a child process inherits its parent's peak
    print()
    by_order()
