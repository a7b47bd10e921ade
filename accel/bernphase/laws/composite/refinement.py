"""Makes the lattices finer, until a composite time's bounds are close or its estimates have settled.

A small probability needs longer extents and more tilts than a large one. So the times are taken in bands of depth, and
each goes on to the next band once its probability is seen to be too small for this one.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bernphase.laws.composite.lattice import Curves, Floors, Rounding
from bernphase.laws.composite.step import LONGEST_TIME, Evaluation, Step
from bernphase.tolerances import TINY
from bernphase_kernels.arrays import Bools, Floats

#: The most cells of one lattice, and the most values that go into one table. They take up to about 1 GiB and a minute.
MOST_CELLS = 2**20
MOST_WORK = 200_000_000

#: Point values are good to this share.
VALUE_TOLERANCE = 1e-4

# The first lattice has so many cells for each step, within these limits.
_FIRST_CELLS_PER_STEP = 20
_FIRST_CELLS = (1024, 16384)
_DEPTHS = (1e-5, 1e-13, 1e-30, 1e-100, 1e-280)

# What is cut from the ends of all the steps, and the FFTs' errors, may each take this share of the tolerance.
_SHARE_FOR_FLOORS = 0.02
# No FFT is asked for a smaller relative error.
_LEAST_SHARE = 1e-9

# Bounds close in with the square of the cells where the steps are smooth, and else with their first power. The first
# refinement hopes for the square, and later ones reckon with the other.
_FIRST_GROWTH_POWER = 0.5
_GROWTH_MARGIN = 1.2
_GROWTH_LIMITS = (1.5, 16.0)
# From so many cells on, bounds that a refinement leaves with more than this share of their width lie at a jump.
_HOPEFUL_CELLS = 2**15
_STUCK = 0.9

# An estimate's error falls with the square of the cells, so it is a fifteenth of its change when they are quadrupled.
_ESTIMATE_GROWTH = 4
# Two estimates can agree in the very middle of a blurred jump, so they are also compared so many cells to either side.
_ASIDE = 2

# Two quantiles can agree by chance at a blurred jump, so the second already has cells narrower than the tolerance.
_FIRST_QUANTILE_CELLS = 4096
_QUANTILE_GROWTH = 8
# A quantile is first sought within this share of its last distance from the start.
_NEARBY = 0.02


class Enclosure(NamedTuple):
    """Ranges that hold the truth, and whether each is as narrow as was asked for."""

    low: Floats
    high: Floats
    is_close: Bools


class Estimates(NamedTuple):
    values: Floats
    is_settled: Bools


class Refinement:
    """The evaluations of one step, for one tolerance. Their tables are kept, so that further times cost little."""

    def __init__(self, step: Step, tolerance: float, most_cells: int = MOST_CELLS) -> None:
        self._step = step
        self._tolerance = tolerance
        self._most_cells = most_cells
        self._first_cells = int(np.clip(_FIRST_CELLS_PER_STEP * step.draws, *_FIRST_CELLS))
        self._evaluations: dict[tuple[Rounding, int, Floors], Evaluation] = {}

    def floors(self, depth: float, left: bool) -> Floors:
        """For a cdf (left) or an sf down to this depth. An error in the other curve is relative to this one."""
        share = _SHARE_FOR_FLOORS * self._tolerance / self._step.draws
        floors = Floors(max(share, _LEAST_SHARE), max(share * depth, TINY), share)
        if left:
            return floors
        return floors.mirrored()

    def evaluation(self, rounding: Rounding, cells: int, floors: Floors) -> Evaluation:
        key = (rounding, cells, floors)
        if key not in self._evaluations:
            self._evaluations[key] = Evaluation(rounding, cells, floors)
        return self._evaluations[key]

    def curve(self, x: Floats, left: bool, evaluation: Evaluation) -> Floats:
        """The cdf (left) or sf, which is exact outside the support."""
        start, end = self._step.support
        is_late = (x >= end) & (end < math.inf)
        is_inside = (x >= start) & ~is_late
        curves = Curves(is_late.astype(float), (~is_late).astype(float))
        if is_inside.any():
            inside = self._step.curves(np.minimum(x[is_inside], LONGEST_TIME), evaluation)
            curves.cdf[is_inside] = inside.cdf
            curves.sf[is_inside] = inside.sf

        if left:
            return curves.cdf
        return curves.sf

    def _finer(self, evaluation: Evaluation, growth: float) -> int | None:
        """The next number of cells, or None if finer ones cannot help or are past the limits."""
        if not evaluation.most_work:
            return None
        room = min(self._most_cells / evaluation.cells, MOST_WORK / (2 * evaluation.most_work))
        if room < _GROWTH_LIMITS[0]:
            return None
        return int(evaluation.cells * min(growth, room))

    def _finer_for_bounds(self, evaluation: Evaluation, widths: Floats, earlier: Floats) -> int | None:
        """The same, for bounds with these relative widths, which had the earlier ones at the last number of cells."""
        is_hopeful = (widths < _STUCK * earlier) | (evaluation.cells < _HOPEFUL_CELLS)
        if not is_hopeful.any():
            return None

        growth = float(widths[is_hopeful].max()) / self._tolerance
        if evaluation.cells == self._first_cells or growth > _GROWTH_LIMITS[1]:
            growth **= _FIRST_GROWTH_POWER
        return self._finer(evaluation, float(np.clip(_GROWTH_MARGIN * growth, *_GROWTH_LIMITS)))

    def bounds(self, x: Floats, left: bool, least_depth: float = 0.0) -> Enclosure:
        """Bounds on the cdf (left) or sf, with high ≤ (1 + tolerance)·low down to `least_depth`, if that can be had."""
        low = np.zeros(len(x))
        high = np.ones(len(x))
        for_low, for_high = (Rounding.UP, Rounding.DOWN) if left else (Rounding.DOWN, Rounding.UP)

        is_deeper = np.ones(len(x), bool)
        for depth in _depths(least_depth):
            floors = self.floors(depth, left)
            is_open = is_deeper.copy()
            widths = np.full(len(x), math.inf)
            cells: int | None = self._first_cells
            while cells and is_open.any():
                lower = self.evaluation(for_low, cells, floors)
                higher = self.evaluation(for_high, cells, floors)
                low[is_open] = np.maximum(low[is_open], self.curve(x[is_open], left, lower))
                high[is_open] = np.minimum(high[is_open], self.curve(x[is_open], left, higher))

                earlier = widths
                widths = _relative_widths(low, high)
                is_deeper &= (widths > self._tolerance) & (low < depth)
                is_open &= (widths > self._tolerance) & (high >= depth)
                cells = self._finer_for_bounds(higher, widths[is_open], earlier[is_open])
            is_deeper &= ~is_open

        return Enclosure(low, high, _relative_widths(low, high) <= self._tolerance)

    def estimates(self, x: Floats, left: bool, least_depth: float = 0.0) -> Estimates:
        """The cdf (left) or sf, and where it has settled. Values under `least_depth` need not settle."""
        values = np.zeros(len(x))
        is_settled = np.zeros(len(x), bool)

        deeper = np.arange(len(x))
        for depth in _depths(least_depth):
            values[deeper], is_settled[deeper] = self._estimates_in_band(x[deeper], left, depth)
            deeper = deeper[values[deeper] < depth]

        is_settled[deeper] = True
        return Estimates(values, is_settled)

    def _estimates_in_band(self, x: Floats, left: bool, depth: float) -> Estimates:
        floors = self.floors(depth, left)
        coarse = self.evaluation(Rounding.NEAREST, self._first_cells, floors)
        values = self.curve(x, left, coarse)
        if not coarse.most_work:
            return Estimates(values, np.ones(len(x), bool))

        extent = self._step.extent(floors)
        distances = np.clip(np.minimum(x - extent.low, extent.high - x), 0, LONGEST_TIME)
        sides = np.array([[0], [-_ASIDE], [_ASIDE]])
        open_places = np.arange(len(x))
        while open_places.size:
            cells = self._finer(coarse, _ESTIMATE_GROWTH)
            if not cells:
                break

            fine = self.evaluation(Rounding.NEAREST, cells, floors)
            points = x[open_places] + sides * distances[open_places] / coarse.cells
            before = self.curve(points.ravel(), left, coarse).reshape(points.shape)
            after = self.curve(points.ravel(), left, fine).reshape(points.shape)
            values[open_places] = after[0]

            has_moved = (np.abs(after - before) > self._tolerance * after).any(axis=0)
            open_places = open_places[has_moved & (np.maximum(before[0], after[0]) >= depth)]
            coarse = fine

        is_settled = np.ones(len(x), bool)
        is_settled[open_places] = False
        return Estimates(values, is_settled)

    def rough(self, rounding: Rounding, depth: float, left: bool) -> Evaluation:
        """The evaluation with the fewest cells."""
        return self.evaluation(rounding, self._first_cells, self.floors(depth, left))

    def _search(
        self, levels: Floats, left: bool, evaluation: Evaluation, low: Floats, high: Floats
    ) -> Floats:
        """The least x in each bracket with cdf ≥ level (left) or sf ≤ level."""
        sign = 1 if left else -1
        return _first_reaching_within(
            lambda x: sign * self.curve(x, left, evaluation), sign * levels, low, high
        )

    def rough_quantiles(self, levels: Floats, left: bool) -> list[float]:
        evaluation = self.rough(Rounding.NEAREST, float(levels.min()), left)
        extent = self._step.extent(evaluation.floors)
        low = np.full(len(levels), extent.low)
        high = np.full(len(levels), min(extent.high, LONGEST_TIME))
        return list(self._search(levels, left, evaluation, low, high).tolist())

    def _bracket(self, levels: Floats, left: bool) -> tuple[Floors, Floats, Floats]:
        """The floors that these levels need, and times between which their quantiles surely lie."""
        depth = max(min(float(levels.min()), _DEPTHS[0]), _DEPTHS[-1])
        floors = self.floors(depth, left)
        extent = self._step.extent(floors)
        low = np.full(len(levels), extent.low)
        high = np.full(len(levels), min(extent.high, LONGEST_TIME))

        # The extent is a bracket only if less mass than the level lies outside it.
        low[extent.below >= (levels if left else 1 - levels)] = self._step.support[0]
        high[extent.above > (1 - levels if left else levels)] = self._step.support[1]
        return floors, low, high

    def quantile_bounds(self, levels: Floats, left: bool) -> Enclosure:
        """Bounds on the least x with cdf ≥ level (left) or sf ≤ level. Levels lie in (0, 1/2]."""
        floors, low, high = self._bracket(levels, left)

        def search(rounding: Rounding, cells: int, places: Bools) -> Floats:
            evaluation = self.evaluation(rounding, cells, floors)
            return self._search(levels[places], left, evaluation, low[places], high[places])

        is_open = np.ones(len(levels), bool)
        widths = np.full(len(levels), math.inf)
        cells: int | None = self._first_cells
        while cells and is_open.any():
            high[is_open] = search(Rounding.UP, cells, is_open)
            low[is_open] = search(Rounding.DOWN, cells, is_open)

            earlier = widths
            widths = _relative_widths(low, high)
            is_open &= widths > self._tolerance
            latest = self.evaluation(Rounding.UP, cells, floors)
            cells = self._finer_for_bounds(latest, widths[is_open], earlier[is_open])

        return Enclosure(low, high, ~is_open)

    def quantile_estimates(self, levels: Floats, left: bool) -> Estimates:
        """The same quantiles, within the tolerance where they have settled."""
        floors, low, high = self._bracket(levels, left)
        evaluation = self.evaluation(Rounding.NEAREST, max(self._first_cells, _FIRST_QUANTILE_CELLS), floors)
        values = self._search(levels, left, evaluation, low, high)

        is_open = np.full(len(levels), evaluation.most_work > 0)
        while is_open.any() and (cells := self._finer(evaluation, _QUANTILE_GROWTH)):
            evaluation = self.evaluation(Rounding.NEAREST, cells, floors)
            before = values.copy()

            # One table serves a search near the last value. Only if that ends at its edge is the whole bracket needed.
            reach = _NEARBY * (np.minimum(before, LONGEST_TIME) - low)
            near_low = before - reach
            near_high = np.minimum(before + reach, high)
            values[is_open] = self._search(
                levels[is_open], left, evaluation, near_low[is_open], near_high[is_open]
            )
            is_far = is_open & ((values == near_low) | (values == near_high))
            values[is_far] = self._search(levels[is_far], left, evaluation, low[is_far], high[is_far])

            is_open &= ~np.isclose(values, before, rtol=self._tolerance, atol=0)

        return Estimates(values, ~is_open)


def _depths(least: float) -> list[float]:
    return sorted({max(depth, least) for depth in _DEPTHS}, reverse=True)


def _relative_widths(low: Floats, high: Floats) -> Floats:
    """(high − low)/low, which is 0 for equal bounds, and at most 1e300."""
    with np.errstate(all="ignore"):
        return np.where(high > low, np.minimum((high - low) / low, 1 / TINY), 0.0)


def _first_reaching_within(
    rising: Callable[[Floats], Floats], levels: Floats, low: Floats, high: Floats
) -> Floats:
    """The least float from `low` on at which the curve reaches its level, or `high` if there is none before it.

    The bracket is halved, where `first_reaching` cuts it in 16, as a time in a new octave needs a table of its own.
    """
    below = (low + 0.0).view(np.int64) - 1
    above = (high + 0.0).view(np.int64)
    above = np.where(rising(low) >= levels, below + 1, above)

    is_open = above - below > 1
    while is_open.any():
        middle = (below + (above - below) // 2)[is_open]
        has_reached = rising(middle.view(float)) >= levels[is_open]
        above[is_open] = np.where(has_reached, middle, above[is_open])
        below[is_open] = np.where(has_reached, below[is_open], middle)
        is_open = above - below > 1
    return above.view(float)
