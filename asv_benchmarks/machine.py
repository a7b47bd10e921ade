"""How near the kernels come to the machine's limits. Run: python -m asv_benchmarks.machine"""

import functools
import itertools
import os
import subprocess
import sys
import time

import numpy as np
from scipy import linalg, stats

import bernphase as bp
from bernphase_kernels.backends import select
from bernphase_kernels.cpu import sums

from .baselines import be_dense
from .families import FAMILIES, bernstein_rates, mild_rates, points, stiff_rates
from .goals import GOALS, random_adph
from .timing import best_time

ONE_THREAD = dict.fromkeys(
    ["BERNPHASE_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"], "1"
)


def race(*contenders, seconds=2.0):
    """The least time of each. They take turns, so that a noisy spell falls on all alike."""
    times, end = [[] for _ in contenders], time.perf_counter() + seconds
    while time.perf_counter() < end or len(times[0]) < 6:
        for taken, work in zip(times, contenders, strict=True):
            start = time.perf_counter()
            work()
            taken.append(time.perf_counter() - start)
    return [min(taken) for taken in times]


def terms(n, y, cut):
    """How many weights of Binomial(n, y) lie inside tails of this mass."""
    return n + 1 - sum(int((stats.binom(n, side).cdf(np.arange(n + 1)) < cut).sum()) for side in (y, 1 - y))


def inner_loop(row, u):
    """The compiled part of a BE sum, with its sorting and tables done beforehand."""
    n, growth = row.shape[1] - 1, np.expm1(u)
    ceilings, out = np.empty((1, 2, n // sums._BLOCK + 1)), np.empty((1, len(u)))
    sums._ceilings_for_tasks(row, ceilings)
    order, bounds = np.empty(len(u), np.int64), np.empty(len(u) + 1, np.int64)
    count = sums._tiles_for_tasks(n, u, growth, order, bounds)
    prepared = row, ceilings, sums._ratios(n), growth, order, bounds[: count + 1], sums._UNDERFLOW, out
    return functools.partial(sums._sum_tiles, *prepared)


def counted_work():
    """name: (a kernel's call, its flops). Only terms that the result needs are counted."""
    kernels, n, rng = select("numba"), 10_000, np.random.default_rng(0)
    row, rows, half = np.ones((1, 100_001)), rng.random((480, n + 1)) + 1, np.full(8000, np.log(2))
    (alpha, p) = random_adph(1000, 0.05, 0.5)
    v = np.full(n, 1 / n)
    rates = rng.uniform(1, 1e4, n)
    few = mild_rates(800)
    windows = sum(terms(m, 0.5, 1e-308) for m in range(8, n, 400)) * 400
    chain = (np.arange(0, 5 * n + 1, 5), rng.integers(n, size=5 * n), np.full(5 * n, 0.1), np.full(n, 0.5), v)
    s, both = 1j * np.arange(1, 257), np.ones((2, n))
    one_row = 5 * 8000 * terms(100_000, 0.5, 2.0**-50)
    return {
        "BE sum, inner loop alone": (inner_loop(row, half), one_row),
        "BE sum, one row": (lambda: kernels.be_sum(row, half), one_row),
        "BE sum, many rows": (
            lambda: kernels.be_sum(rows, half[:1024]),
            2 * 480 * 1024 * terms(n, 0.5, 2.0**-64),
        ),
        "Bernstein action": (lambda: kernels.bernstein_action(v, np.log([2]), False), 2 * windows),
        "action, uniformized": (
            lambda: kernels.bidiagonal_action(-rates, rates[:-1], v, np.array([0.7])),
            4 * n * 7000,
        ),
        "action, stiff": (
            lambda: kernels.bidiagonal_action(
                -1e9 * bernstein_rates(800), 1e9 * bernstein_rates(799), few, np.ones(1)
            ),
            2 * 16 * 16 * 800 * 517,
        ),
        "ADPH pmf": (lambda: kernels.adph_pmf(alpha[None], p[None], 5000), 2 * 1000 * 5000),
        "ADPH gradient": (
            lambda: kernels.adph_gradient(alpha[None], p[None], np.ones(5000)),
            9 * 1000 * 5000,
        ),
        "transforms": (lambda: kernels.bidiagonal_transforms(-rates, rates[:-1], v, both, s), 24 * n * 256),
        "bidiagonal solve": (lambda: kernels.bidiagonal_solve(-rates, rates[:-1], v, 1.0), 5 * n),
        "sparse steps": (lambda: kernels.chain_steps(*chain, 50), 13 * n * 50),
    }


def share_of_peak():
    matrix = np.random.default_rng(0).random((800, 800))
    print("| kernel, on one thread | Gflop/s | DGEMM | share |\n| --- | ---: | ---: | ---: |")
    for name, (work, flops) in counted_work().items():
        ours, dgemm = race(work, lambda: matrix @ matrix)
        speed, peak = flops / ours / 1e9, 2 * 800**3 / dgemm / 1e9
        print(f"| {name} | {speed:.1f} | {peak:.1f} | {speed / peak:.0%} |", flush=True)


def on_threads(count, work):
    os.environ["BERNPHASE_NUM_THREADS"] = str(count)
    work()


def threads():
    print("| work | two threads against one |\n| --- | ---: |")
    for description, set_up, *_ in GOALS.values():
        work = set_up().ours
        one, two = race(*(functools.partial(on_threads, count, work) for count in (1, 2)), seconds=3)
        print(f"| {description} | {one / two:.2f} × |", flush=True)


def small_problems():
    print("| call at n = 10 | Numba | NumPy |\n| --- | ---: | ---: |")
    for name, (build, *_) in FAMILIES.items():
        call = build(10, 5) if "count" in build.__code__.co_varnames else build(10)
        times = race(*(functools.partial(call, backend) for backend in ("numba", "numpy")), seconds=0.5)
        print("| {} | {:,.0f} µs | {:,.0f} µs |".format(name, *(1e6 * t for t in times)), flush=True)


def against_plain_code():
    """Where a line of NumPy or SciPy, with no checks and no promise for tiny entries, may be the quicker."""
    row, x, contests = np.linspace(0, 1, 11), points(5), {}
    contests["be_sum, n = 10, 5 points, against `baselines.be_dense`"] = (
        functools.partial(bp.be_sum, row, x),
        functools.partial(be_dense, row[None], x),
    )
    for n, kind in itertools.product((10, 100, 1000), (mild_rates, stiff_rates)):
        rates = kind(n)
        contests[
            f"bidiagonal_expm, n = {n}, {kind.__name__.replace('_', ' ')}, against `scipy.linalg.expm`"
        ] = (
            functools.partial(bp.bidiagonal_expm, -rates, rates[:-1]),
            functools.partial(linalg.expm, np.diag(-rates) + np.diag(rates[:-1], 1)),
        )
    print("| work | bernphase | plain code |\n| --- | ---: | ---: |")
    for name, pair in contests.items():
        print(
            "| {} | {:.3g} ms | {:.3g} ms |".format(name, *(1000 * best_time(work)[0] for work in pair)),
            flush=True,
        )


def goals_alone():
    """For comparing processors: our time for each goal, once its result has been checked where that is quick."""
    for name in ("points", "rows", "bernstein", "action", "adph", "gradient"):
        job = GOALS[name][1]()
        if not job.agree(job.ours(), job.baseline()):
            sys.exit(f"{name}: the result differs from the baseline's")
        print(f"{name} {1000 * race(job.ours, seconds=1)[0]:.3g} ms", end="; ", flush=True)


def main():
    def run(part, **environment):
        subprocess.run([sys.executable, "-m", __spec__.name, part], env=os.environ | environment, check=True)
        print(flush=True)

    run("share_of_peak", **ONE_THREAD)
    run("threads")
    run("small_problems")
    run("against_plain_code")
    for processor in ("", "haswell", "generic"):
        print(f"NUMBA_CPU_NAME={processor}", flush=True)
        run("goals_alone", **({"NUMBA_CPU_NAME": processor, "NUMBA_CPU_FEATURES": ""} if processor else {}))


PARTS = {
    part.__name__: part
    for part in (main, share_of_peak, threads, small_problems, against_plain_code, goals_alone)
}

if __name__ == "__main__":
    PARTS[sys.argv[1] if sys.argv[1:] else "main"]()
