"""What tells one run's checkpoint from another's, though processors round exp and log differently."""

import hashlib
import json
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from bernphase.laws.law import Law
from bernphase_kernels.arrays import Floats

_SUMS = 64
#: Relative differences that are only rounding: in a grid's values, and in a target's curves.
_GRID_ROUNDING = 1e-13
_CURVE_ROUNDING = 1e-11


class Identity(NamedTuple):
    """`digest` is of the very bits. Failing that, `resembles` says if a stored `sketch` differs only by rounding."""

    digest: str
    sketch: Any = None
    resembles: Callable[[Any], bool] = lambda sketch: False


def _digest(value: object) -> str:
    return hashlib.sha256(value if isinstance(value, bytes) else json.dumps(value).encode()).hexdigest()


def _sums(values: Floats) -> list[float]:
    """Of neighbouring values, weighted by their places."""
    return [
        float(np.average(run, weights=np.arange(len(run)) + len(run)))
        for run in np.array_split(values, _SUMS)
        if len(run)
    ]


def _are_close(stored: Any, sums: list[float], share: float, noise: float = 1e-300) -> bool:
    return len(stored) == len(sums) and bool(np.allclose(stored, sums, share, noise))


def _sketched(digest: str, exact: object, values: Floats, share: float) -> Identity:
    frame = _digest(exact)
    sums = _sums(values)
    return Identity(
        digest, [frame, sums], lambda other: other[0] == frame and _are_close(other[1], sums, share)
    )


def of_grid(grid: list[Any]) -> Identity:
    axes = [part for part in grid if isinstance(part, list) and isinstance(part[0], float)]
    frame = [len(part) if any(part is axis for axis in axes) else part for part in grid]
    return _sketched(_digest(grid), frame, np.concatenate(axes), _GRID_ROUNDING)


def of_target(law: Law) -> Identity:
    """A staircase counts by all its steps, and any other target by its values at many points, whatever its name."""
    released = law.as_released()
    steps = released.steps()
    if steps:
        return _sketched(
            _digest(np.concatenate(steps).tobytes()), steps[0].tobytes(), steps[1], _CURVE_ROUNDING
        )

    x = released.scale * np.concatenate([np.geomspace(1e-12, 1e12, 500), np.geomspace(1e-2, 1e2, 1500)])

    def curves(power: int) -> list[float]:
        """At points that every processor finds to the bit."""
        wide, near = (
            np.ldexp(1 + np.arange(k) / k, np.arange(-m, m)[:, None]) for k, m in ((8, 40), (96, 7))
        )
        points = np.ldexp(np.sort(np.append(wide, near)), power)
        return _sums(law.cdf(points)) + _sums(law.sf(points))

    def resembles(other: Any) -> bool:
        if not isinstance(other[0], int) or abs(other[0] - power) > 1:
            return False
        if other[0] == power:
            ours = sums
        else:
            ours = curves(other[0])

        return _are_close(
            other[1],
            ours,
            _CURVE_ROUNDING + 750 * law.error_growth,
            10 * max(law.cdf_noise, law.sf_noise, 1e-300),
        )

    sums = curves(power := math.frexp(law.scale)[1])
    return Identity(
        _digest(np.concatenate((x, released.cdf(x), released.sf(x))).tobytes()), [power, sums], resembles
    )
