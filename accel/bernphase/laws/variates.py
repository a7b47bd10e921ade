"""Random variates of any law: by its own method if it has one, and else by inverting its cdf."""

import math
import weakref

import numpy as np
from scipy import special

from bernphase.laws.law import LARGEST_X, SMALLEST_X, Law, first_reaching
from bernphase.laws.logit_table import LogitTable, logit_of
from bernphase.tolerances import HUGE, LEAST_DEFECT
from bernphase_kernels.arrays import Floats

# A uniform variate comes no nearer than about this to 0 or 1.
_DEPTH = 1e-16
# A curve that is known only within some noise is followed down to this many times that.
_ABOVE_NOISE = 1e3

# Knots this far apart in the logit leave an error of its square over 12.
_KNOT_SPACING = 1 / 64

_TABLES: "weakref.WeakKeyDictionary[Law, LogitTable | None]" = weakref.WeakKeyDictionary()


def variates(law: Law, count: int, rng: np.random.Generator | np.random.RandomState) -> Floats:
    return times_at(law, rng.random(count))


def times_at(law: Law, levels: Floats) -> Floats:
    """The quantiles at many levels. They are exact for a staircase, and else their tails are within 2e-5."""
    steps = law.steps()
    if steps is not None:
        edges, _ = steps
        places = np.searchsorted(law.cdf(edges)[:-1], levels, side="right")
        return np.asarray(edges[places])

    start = law.support[0]
    times = np.full(len(levels), start)
    table = _table_of(law)
    if table:
        is_later = levels >= law.cdf(np.array([start]))[0]
        times[is_later] = table.inverse(special.logit(levels[is_later]))

    times[levels >= 1 - law.defect] = math.inf
    return times


def _table_of(law: Law) -> LogitTable | None:
    """The table, or None if all the finite mass lies at the start."""
    if law not in _TABLES:
        start = law.support[0]
        at_start = float(law.cdf(np.array([start]))[0])
        least_cdf = at_start * (1 + _ABOVE_NOISE * _DEPTH) + max(_DEPTH, _ABOVE_NOISE * law.cdf_noise)
        least_sf = law.defect * (1 + _ABOVE_NOISE * _DEPTH) + max(_DEPTH, _ABOVE_NOISE * law.sf_noise)

        reached = float(first_reaching(law.cdf, np.array([least_cdf]))[0])
        first = max(math.nextafter(reached, 0), math.nextafter(start, math.inf), SMALLEST_X)
        last = min(float(first_reaching(lambda x: -law.sf(x), np.array([-least_sf]))[0]), LARGEST_X)

        def logit(x: Floats) -> Floats:
            cdf = np.clip(law.cdf(x), least_cdf, None)
            return logit_of(cdf, np.clip(law.sf(x), least_sf, None))

        _TABLES[law] = (
            LogitTable(logit, start, first, last, np.array(law.breakpoints)) if first < last else None
        )
    return _TABLES[law]


def quantile_knots(law: Law) -> tuple[Floats, Floats]:
    """Levels from 0 to 1 and their times, between which the quantile function is straight within about 2e-5.

    A mass is two knots with one time, and a gap in the support two with one level. An endless time is HUGE.
    """
    jumps = np.array([law.support[0], *law.breakpoints])
    steps = law.steps()
    if steps is not None:
        jumps = np.union1d(jumps, steps[0])

    x = jumps
    if steps is None and (table := _table_of(law)):
        reach = special.logit(_DEPTH)
        x = np.concatenate([jumps, table.x, table.inverse(np.arange(reach, -reach, _KNOT_SPACING))])

    x = np.unique(x)
    is_jump = np.isin(x, jumps)
    times = x.repeat(1 + is_jump)
    levels = law.cdf(times)

    # The first of a jump's two knots has the level just before it.
    before = np.flatnonzero(np.diff(times) == 0)
    levels[before] = np.where(times[before] > 0, law.cdf(np.nextafter(times[before], 0)), 0)

    last = HUGE if law.defect > LEAST_DEFECT else times[-1]
    levels = np.minimum(np.maximum.accumulate(levels), 1)
    return np.concatenate([[0], levels, [levels[-1], 1]]), np.concatenate([times[:1], times, [last, last]])
