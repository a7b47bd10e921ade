"""Quantiles of a smooth law, accurate in both tails."""

from collections.abc import Callable

import numpy as np

from bernphase.chains.phase_law import PhaseLaw
from bernphase.laws.moments import moment_of
from bernphase_kernels.arrays import Floats

# Roots are bracketed on a grid in log₂(x/mean): half octaves near the mean, and ever wider steps further out.
_FAR = 2.0 ** np.arange(4, 10)
_OCTAVES = np.concatenate([[-1074.0], -_FAR[::-1], np.arange(-12, 12.0, 0.5), _FAR])
# Logarithms are clipped to this size, as the root finder cannot interpolate through infinities.
_STEEPEST = 1e6
# An error in log₂ x that leaves x right to its last digit.
_OCTAVE_ERROR = 4e-16


def quantiles(law: PhaseLaw, below: Floats, above: Floats) -> Floats:
    """The x with cdf(x) = below and sf(x) = above. The two add up to 1, and the smaller one is used."""
    x = np.where((below >= 0) & (above >= 0), 0.0, np.nan)
    x[(above == 0) & (law.atom < 1)] = np.inf

    # Whether a level lies past the mass at zero is judged by the smaller of the two.
    is_past_atom = (below > law.atom) | ((below > 0.5) & (above < 1 - law.atom))
    positive = is_past_atom & (above > 0)

    mean = float(moment_of(law, 1))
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
        return np.clip(values, -_STEEPEST, _STEEPEST) - level

    cell = np.searchsorted(np.maximum.accumulate(excess(_OCTAVES, 0.0)), levels)

    # A spare cell on each side keeps the bracket valid when a level falls on the grid.
    bracket = _OCTAVES[np.maximum(cell - 2, 0)], _OCTAVES[np.minimum(cell + 1, len(_OCTAVES) - 1)]
    found = find_root(excess, bracket, args=(levels,), tolerances={"xatol": _OCTAVE_ERROR})
    return np.where(cell == 0, 0.0, unit * np.exp2(found.x))
