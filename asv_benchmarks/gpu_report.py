"""CuPy against Numba, on a real device. Run: make gpu-report"""

import functools
import sys

import numpy as np

from bernphase_kernels.backends import select
from bernphase_kernels.devices import describe_gpu

from .families import FAMILIES
from .timing import best_time


def _numbers(result):
    parts = result if isinstance(result, tuple) else (getattr(result, "n", result),)
    return np.concatenate([np.ravel(part) for part in parts])


def report(orders=(1000, 100_000), timer=best_time):
    """Prints a table, and returns whether all results agree. Arrays start and end on the host, so copies count."""
    print(
        f"{describe_gpu()}\n\n| call | n | Numba | CuPy | ratio | agree |\n| --- | ---: | ---: | ---: | ---: | --- |"
    )
    verdicts = []
    for name, (build, _, most) in FAMILIES.items():
        for n in sorted({min(n, most) for n in orders}):
            calls = [functools.partial(build(n), backend) for backend in ("numba", "cupy")]
            expected, got = (_numbers(call()) for call in calls)
            size = np.abs(expected[np.isfinite(expected)]).max()
            verdicts.append(np.allclose(got, expected, rtol=1e-6, atol=1e-10 * size))
            cpu, gpu = (timer(call)[0] for call in calls)
            cells = f"{1000 * cpu:.3g} ms | {1000 * gpu:.3g} ms | {cpu / gpu:.2g} ×"
            print(f"| {name} | {n:,} | {cells} | {'yes' if verdicts[-1] else 'NO'} |", flush=True)
    return all(verdicts)


if __name__ == "__main__":
    try:
        select("cupy")
    except RuntimeError as error:
        sys.exit(str(error))
    if "--start-only" in sys.argv:
        sys.exit()
    sys.exit(0 if report() else "some results differ; please report this table")
