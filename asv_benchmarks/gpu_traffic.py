"""What some calls ask of a GPU: python -m asv_benchmarks.gpu_traffic [--json].

The counts come from the tests' stand-in for CuPy, so they need g++ and no device. Each is that of a second call.
Launches
include CuPy's own array operations. `threads` is the mean, over the launches of our kernels, of the threads that read
or write the device's memory.
"""

import argparse
import contextlib
import dataclasses
import json
import sys
from pathlib import Path
from unittest import mock

import numpy as np

import bernphase as bp

from .goals import ERLANG, random_adph


def gradient(cupy):
    given = [
        cupy.asarray(part)
        for part in (*random_adph(100, 0.05, 0.5), np.random.default_rng(0).integers(1, 500, 10_000))
    ]
    return lambda: bp.adph_loglik_grad(*given)


def sweep(cupy, n=200, rates=8, shifts=32):
    grid = np.geomspace(0.5, 2, rates), np.geomspace(1e-4, 0.1, shifts)
    return lambda: bp.sweep(ERLANG, n, *grid, "upper", "cdf_d1", backend="cupy")


def action(cupy, rates=None):
    rates = np.random.default_rng(0).uniform(1, 100, 300) if rates is None else rates
    given = [cupy.asarray(part) for part in (-rates, rates[:-1], np.full(len(rates), 1 / len(rates)))]
    return lambda: bp.bidiagonal_expm_action(*given, np.linspace(0.01, 1, 100))


def fit_adph(cupy):
    counts = 1 + np.random.default_rng(0).negative_binomial(3, 0.4, 2000)
    return lambda: bp.fit_adph(counts, 8, backend="cupy")


def orders(cupy, rates=8, shifts=32):
    eps = np.geomspace(0.003, 0.1, shifts)
    return lambda: bp.minimal_orders(ERLANG, eps, "upper", np.geomspace(0.5, 2, rates), backend="cupy")


def long_action(cupy, n=100_000):
    rates = np.random.default_rng(0).uniform(1, 1000, n)
    given = [cupy.asarray(part) for part in (-rates, rates[:-1], np.full(n, 1 / n))]
    return lambda: bp.bidiagonal_expm_action(*given, 0.7)


def few_points(cupy, n=100_000, points=1000):
    rng = np.random.default_rng(0)
    given = cupy.asarray(np.sort(rng.random(n + 1))), cupy.asarray(rng.uniform(0, 4, points))
    return lambda: bp.be_sum(*given)


def many_actions(cupy, count=10_000, n=20):
    rates = np.random.default_rng(0).uniform(0.5, 20, (count, n))
    given = [cupy.asarray(part) for part in (-rates, rates[:, :-1].copy(), np.full(n, 1 / n))]
    return lambda: bp.bidiagonal_expm_action(*given)


CALLS = {
    call.__name__: call
    for call in (gradient, sweep, action, fit_adph, orders, long_action, few_points, many_actions)
}


@contextlib.contextmanager
def stand_in(kind):
    with mock.patch.object(sys, "path", [str(Path(__file__).parents[1] / "tests"), *sys.path]):
        from emulator import fake_cupy

    before = sys.modules.get("cupy")
    sys.modules["cupy"] = fake_cupy.usual(kind)
    try:
        yield fake_cupy.usual(kind), fake_cupy.TRAFFIC
    finally:
        sys.modules["cupy"] = before
        if before is None:
            del sys.modules["cupy"]


def traffic(build, warm=True, threads=True, **sizes):
    """The counts of one call. Counting its threads is several times slower."""
    with stand_in("watched" if threads else "plain") as (cupy, counter):
        call = build(cupy, **sizes)
        call() if warm else bp.be_sum([1], 0, backend="cupy")

        before = dataclasses.asdict(counter)
        launches = cupy.launches
        busy = cupy.busy_threads
        call()

        counts = {name: count - before[name] for name, count in dataclasses.asdict(counter).items()}
        if threads:
            counts["threads"] = round((cupy.busy_threads - busy) / (cupy.launches - launches))
        return counts


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--json", action="store_true", help="print JSON in place of a table")
    as_json, found = parser.parse_args().json, {name: traffic(build) for name, build in CALLS.items()}
    if as_json:
        print(json.dumps(found, indent=2))
        return
    print("| call | launches | syncs | bytes | threads |\n| --- | ---: | ---: | ---: | ---: |")
    for name, counts in found.items():
        print(f"| `{name}` | " + " | ".join(f"{count:,}" for count in counts.values()) + " |")


if __name__ == "__main__":
    main()
