"""Quantiles of a smooth law, accurate in both tails."""

from collections.abc import Callable

import numpy as np

from bernphase.chains.phase_law import PhaseLaw
from bernphase_kernels.arrays import Floats

_FAR = 2.0 ** np.arange(4, 10)
_OCTAVES = np.concatenate([[-1074.0], -_FAR[::-1], np.arange(-12, 12.0, 0.5), _FAR])


def quantiles(law: PhaseLaw, below: Floats, above: Floats) -> Floats:
    """The x with cdf(x) = below and sf(x) = above. The two add up to 1, and the smaller one is used."""
    x = np.where((below >= 0) & (above >= 0), 0.0, np.nan)
    positive = (below > law.atom) & (above > 0) | (above > 0) & (above < 1 - law.atom) & (below > 0.5)
    x[(above == 0) & (law.atom < 1)] = np.inf
    mean = law.raw_moment(1)
    left = positive & (below <= 0.5)
    right = positive & (below > 0.5)
    if left.any():
        x[left] = _invert(law.logcdf, np.log(below[left]), mean)
    if right.any():
        x[right] = _invert(lambda t: -law.logsf(t), -np.log(above[right]), mean)

    return x


def _invert(rising: Callable[[Floats], Floats], levels: Floats, unit: float) -> Floats:
    """Solve in log₂(x/unit), where both tails are nearly straight or gently curved."""
    from scipy.optimize.elementwise import find_root

    def excess(octave: Floats, level: Floats | float) -> Floats:
        with np.errstate(over="ignore"):
            values = rising(unit * np.exp2(octave.ravel())).reshape(octave.shape)
        return np.clip(values, -1e6, 1e6) - level

    cell = np.searchsorted(np.maximum.accumulate(excess(_OCTAVES, 0.0)), levels)

    # A spare cell on each side keeps the bracket valid when a level falls on the grid.
    bracket = _OCTAVES[np.maximum(cell - 2, 0)], _OCTAVES[np.minimum(cell + 1, len(_OCTAVES) - 1)]
    found = find_root(excess, bracket, args=(levels,), tolerances={"xatol": 4e-16})
    return np.where(cell == 0, 0.0, unit * np.exp2(found.x))
