"""Fits all 60 cells of adph-ml's benchmark, and compares each with the best known cross-entropy.

Those optima, in adph_optima.csv, come from an independent search with many starts. The exit status is 1 if any
fit is worse by over 1e-6. Run it with: python examples/adph_benchmark.py [SEED]
"""

import csv
import sys
import time
from pathlib import Path

import bernphase as bp

#: Where the paper's names differ from ours: its lognormals have mean 1.
TARGETS = {
    "L1": "lognormal(mu=-1.62, sigma=1.8)",
    "L2": "lognormal(mu=-0.32, sigma=0.8)",
    "L3": "lognormal(mu=-0.02, sigma=0.2)",
    "EX": "exponential",
}


def cells():
    with Path(__file__).with_name("adph_optima.csv").open() as stream:
        return list(csv.DictReader(stream))


def fit(cell, seed=0):
    return bp.fit_adph(
        TARGETS.get(cell["target"], cell["target"]), int(cell["n"]), seed=seed, step=float(cell["step"])
    )


def main(seed=0):
    print("target  n  step  cross-entropy  less the best known  converged  seconds")
    misses = 0
    for cell in cells():
        start = time.perf_counter()
        found = fit(cell, int(seed))
        excess = found.measures.cross_entropy - float(cell["cross_entropy"])
        misses += not excess <= 1e-6
        figures = f"{found.measures.cross_entropy:14.9f} {excess:20.1e} {found.converged!s:>10}"
        print(
            f"{cell['target']:6} {cell['n']:>2} {cell['step']:>5} {figures} {time.perf_counter() - start:8.2f}"
        )
    print(f"{misses} of {len(cells())} cells missed.")
    return int(misses > 0)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
