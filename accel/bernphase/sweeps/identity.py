"""What tells one run's checkpoint from another's, though processors round exp and log differently."""

import hashlib
import json
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from bernphase.laws.law import Law
from bernphase.sweeps.first_release import as_released
from bernphase.sweeps.grid import AXIS_ROUNDING
from bernphase.tolerances import TINY
from bernphase_kernels.arrays import Floats

_SUMS = 64
#: A relative difference in a target's curves that is only rounding.
_CURVE_ROUNDING = 1e-11
# A target's digest is of its values at these multiples of its scale. Stored checkpoints depend on them.
_DIGEST_POINTS = np.concatenate([np.geomspace(1e-12, 1e12, 500), np.geomspace(1e-2, 1e2, 1500)])
# The logarithm of a curve reaches about this size before the curve underflows.
_DEEPEST_LOG = 750


class Identity(NamedTuple):
    """`digest` is of the very bits. Failing that, `resembles` says if a stored `sketch` differs only by rounding."""

    digest: str
    sketch: Any = None
    resembles: Callable[[Any], bool] = lambda sketch: False

    def matches(self, digest: Any, sketch: Any) -> bool:
        return digest == self.digest or bool(sketch and self.resembles(sketch))


def digest_of(value: object) -> str:
    return hashlib.sha256(value if isinstance(value, bytes) else json.dumps(value).encode()).hexdigest()


def _sums(values: Floats) -> list[float]:
    """A short sketch of the values: the means of runs of neighbours, weighted by their places."""
    return [
        float(np.average(run, weights=np.arange(len(run)) + len(run)))
        for run in np.array_split(values, _SUMS)
        if len(run)
    ]


def _are_close(stored: Any, sums: list[float], share: float, noise: float = TINY) -> bool:
    return len(stored) == len(sums) and bool(np.allclose(stored, sums, share, noise))


def _sketched(digest: str, exact: object, values: Floats, share: float) -> Identity:
    """An identity whose sketch is a part that must match exactly, and values that may differ by this share."""
    frame = digest_of(exact)
    sums = _sums(values)
    return Identity(
        digest, [frame, sums], lambda other: other[0] == frame and _are_close(other[1], sums, share)
    )


def of_grid(grid: list[Any]) -> Identity:
    """The identity of a grid in format 1. Only its axes of floats may differ by rounding."""
    axes = [part for part in grid if isinstance(part, list) and isinstance(part[0], float)]
    frame = [len(part) if any(part is axis for axis in axes) else part for part in grid]
    return _sketched(digest_of(grid), frame, np.concatenate(axes), AXIS_ROUNDING)


def of_target(law: Law) -> Identity:
    """A staircase counts by all its steps, and any other target by its values at many points, whatever its name."""
    released = as_released(law)
    steps = released.steps()
    if steps:
        edges, levels = steps
        return _sketched(digest_of(np.concatenate(steps).tobytes()), edges.tobytes(), levels, _CURVE_ROUNDING)

    x = released.scale * _DIGEST_POINTS
    digest = digest_of(np.concatenate((x, released.cdf(x), released.sf(x))).tobytes())

    _, power = math.frexp(law.scale)
    sums = _curve_sums(law, power)

    def resembles(other: Any) -> bool:
        # A scale next to a power of two may have been rounded to its other side.
        other_power, other_sums = other
        if not isinstance(other_power, int) or abs(other_power - power) > 1:
            return False
        if other_power == power:
            ours = sums
        else:
            ours = _curve_sums(law, other_power)

        share = _CURVE_ROUNDING + _DEEPEST_LOG * law.error_growth
        noise = 10 * max(law.cdf_noise, law.sf_noise, TINY)
        return _are_close(other_sums, ours, share, noise)

    return Identity(digest, [power, sums], resembles)


def _curve_sums(law: Law, power: int) -> list[float]:
    """The sketch of a law's cdf and sf around 2^power, at points that every processor finds to the bit."""
    wide = _dyadic_points(per_octave=8, octaves=40)
    near = _dyadic_points(per_octave=96, octaves=7)
    points = np.ldexp(np.sort(np.append(wide, near)), power)
    return _sums(law.cdf(points)) + _sums(law.sf(points))


def _dyadic_points(per_octave: int, octaves: int) -> Floats:
    """Evenly spaced points in each of so many octaves on either side of 1."""
    mantissas = 1 + np.arange(per_octave) / per_octave
    return np.ldexp(mantissas, np.arange(-octaves, octaves)[:, None])
