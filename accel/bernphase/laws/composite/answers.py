"""A composite time's values and bounds at whatever a user may ask for: NaN, the ends, and either half of the mass."""

import math
from collections.abc import Iterator

import numpy as np

from bernphase.laws.composite.law import CompositeLaw
from bernphase.laws.composite.refinement import VALUE_TOLERANCE, Enclosure, Estimates, Refinement
from bernphase_kernels.arrays import Bools, Floats


def _at_infinity(law: CompositeLaw, x: Floats, left: bool) -> tuple[Floats, Bools]:
    """The curve with NaN but at x = inf, and the places that are left to compute."""
    is_known = (x == math.inf) & (not law.may_never_end)
    return np.where(is_known, float(left), math.nan), ~(is_known | np.isnan(x))


def curve_values(law: CompositeLaw, x: Floats, left: bool) -> Estimates:
    values, is_sought = _at_infinity(law, x, left)
    is_settled = np.ones(len(x), bool)
    values[is_sought], is_settled[is_sought] = Refinement(law.step, VALUE_TOLERANCE).estimates(
        x[is_sought], left
    )
    return Estimates(values, is_settled)


def curve_bounds(law: CompositeLaw, x: Floats, left: bool, rtol: float) -> Enclosure:
    low, is_sought = _at_infinity(law, x, left)
    high = low.copy()
    is_close = np.ones(len(x), bool)
    low[is_sought], high[is_sought], is_close[is_sought] = Refinement(law.step, rtol).bounds(
        x[is_sought], left
    )
    return Enclosure(low, high, is_close)


def _quantiles_at_ends(law: CompositeLaw, below: Floats, above: Floats) -> Floats:
    """The support's ends at the levels 0 and 1, and NaN at any other."""
    start, end = law.support
    return np.select([below == 0, above == 0], [start, end], math.nan)


def _halves(below: Floats, above: Floats) -> Iterator[tuple[bool, Bools, Floats]]:
    """For each half of the mass: whether it is the left one, the places of its levels, and their smaller masses."""
    is_inside = (below > 0) & (above > 0)
    for left, levels, is_own in ((True, below, below <= above), (False, above, below > above)):
        places = is_inside & is_own
        if places.any():
            yield left, places, levels[places]


def quantile_values(law: CompositeLaw, below: Floats, above: Floats) -> Estimates:
    """Each level is given both as the mass below and as the mass above."""
    values = _quantiles_at_ends(law, below, above)
    is_settled = np.ones(len(values), bool)
    refinement = Refinement(law.step, VALUE_TOLERANCE)
    for left, places, levels in _halves(below, above):
        values[places], is_settled[places] = refinement.quantile_estimates(levels, left)
    return Estimates(values, is_settled)


def quantile_bounds(law: CompositeLaw, below: Floats, rtol: float) -> Enclosure:
    low = _quantiles_at_ends(law, below, 1 - below)
    high = low.copy()
    is_close = np.ones(len(low), bool)
    refinement = Refinement(law.step, rtol)
    for left, places, levels in _halves(below, 1 - below):
        low[places], high[places], is_close[places] = refinement.quantile_bounds(levels, left)
    return Enclosure(low, high, is_close)
