"""Time and peak resident memory of large jobs, each in a process of its own. Run: python -m asv_benchmarks.scale"""

import multiprocessing
import resource
import tempfile
import time
from pathlib import Path

import numpy as np

import bernphase as bp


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


def main():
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
    main()
