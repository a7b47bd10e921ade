"""What sums and retries share: their curves are read from tables, each made for the times that are asked for.

A table starts at the low end of the step's extent, and reaches just past those times. Later values of any part cannot
bring the whole back under them, so they go to +∞. Times near the high end get a table that starts from there instead.
"""

import math
from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from bernphase.laws.composite.lattice import Curves, Lattice, LatticeTime, Rounding, add, exact_width
from bernphase.laws.composite.placement import on_lattice
from bernphase.laws.composite.step import Evaluation, Extent, Step
from bernphase.tolerances import TINY
from bernphase_kernels.arrays import Floats

# A table reaches this much further than it must, so that it also serves the next times of a search.
_SPARE_REACH = 1.05
# It is used again for times up to this factor nearer, and then serves all down to the second factor.
_REUSED = 2
_SERVED = 4
# A table starts from the high end if that is so many times nearer.
_NEARER_THE_TOP = 4

# A cell is no narrower than this share of the times in it, so that its edges are exact floats.
_NARROWEST = 2.0**-46
# So many empty cells stand beside a step's extent, for a mass at its very end to be rounded into.
_MARGIN = 2
# A step whose extent spans so many cells of a table is computed on those cells.
_MANY_CELLS = 256


class Window(NamedTuple):
    """The cells of a table: their width, and how many are needed, counted from the low or the high end."""

    width: float
    cells: int
    is_from_top: bool

    def anchor(self, extent: Extent) -> int:
        """The edge at which a step's cells start."""
        if self.is_from_top:
            return math.ceil(extent.high / self.width) + _MARGIN
        return math.floor(extent.low / self.width) - _MARGIN


class Partial(NamedTuple):
    """A part of a sum on the lattice, with the sum of its steps' anchors."""

    time: LatticeTime
    anchor: int


class Table(NamedTuple):
    time: LatticeTime
    reach: float
    is_from_top: bool


class Workbench(NamedTuple):
    """Puts steps on one window's lattice, and adds them."""

    window: Window
    evaluation: Evaluation

    def place(self, step: Step, latest_start: float = math.inf) -> Partial:
        window = self.window
        extent = step.extent(self.evaluation.floors)
        starts_in_time = extent.low <= latest_start
        extent = extent._replace(low=min(extent.low, latest_start))
        anchor = window.anchor(extent)
        own_cells = min(extent.width, window.width * window.cells) / window.width
        cells = math.ceil(own_cells) + 2 * _MARGIN + 1

        # A sum or a retry that spans many of these cells needs no finer ones of its own.
        if (
            isinstance(step, Tabulated)
            and own_cells >= _MANY_CELLS
            and starts_in_time
            and not window.is_from_top
        ):
            end = window.width * (anchor + cells)
            return Partial(step._tabulate(window.width, end, False, self.evaluation), anchor)

        first = anchor - cells if window.is_from_top else anchor
        time = on_lattice(step, Lattice(window.width, first, cells), self.evaluation)

        # Mass outside the extent may go to infinity only in the direction of the rounding.
        rounding = self.evaluation.rounding
        is_whole = extent.width <= window.width * window.cells
        if rounding is Rounding.UP and (is_whole or not window.is_from_top):
            time.cdf[0] = 0
            time.sf[0] = 1
        if rounding is Rounding.DOWN and (is_whole or window.is_from_top):
            time.cdf[-1] = 1
            time.sf[-1] = 0
        return Partial(time.trimmed(rounding, self.evaluation.floors), anchor)

    def add(self, x: Partial, y: Partial) -> Partial:
        self.evaluation.work += 2 * (x.time.lattice.cells + y.time.lattice.cells)
        total = add(x.time, y.time, self.evaluation.rounding, self.evaluation.floors)
        anchor = x.anchor + y.anchor
        if self.window.is_from_top:
            return Partial(total.between(anchor - self.window.cells, total.lattice.last), anchor)
        return Partial(total.between(total.lattice.first, anchor + self.window.cells), anchor)

    def multiple(self, x: Partial, copies: int) -> Partial:
        """The sum of so many independent copies, by repeated doubling."""
        total = x
        for bit in bin(copies)[3:]:
            total = self.add(total, total)
            if bit == "1":
                total = self.add(total, x)
        return total


class Tabulated(Step):
    """A step that is computed on a lattice."""

    needs_lattice = True
    #: Whether `_tabulate` can start from the high end.
    _can_start_from_top = False

    @abstractmethod
    def _tabulate(self, width: float, end: float, is_from_top: bool, evaluation: Evaluation) -> LatticeTime:
        """The step on cells of this width, from one end of its extent as far as the time `end`."""

    @abstractmethod
    def _mass_at_low(self, evaluation: Evaluation) -> float:
        """The chance, rounded, that every part takes the least time of its extent."""

    def curves(self, x: Floats, evaluation: Evaluation) -> Curves:
        extent = self.extent(evaluation.floors)
        cdf, sf = self._outside(x, extent, evaluation)

        since_low = x - extent.low
        until_high = extent.high - x
        is_inside = (since_low > 0) & (until_high > 0)
        is_near_top = _NEARER_THE_TOP * until_high < since_low
        is_near_top &= self._can_start_from_top and not evaluation.is_inside_a_table

        for is_from_top, distances in ((False, since_low), (True, until_high)):
            is_open = is_inside & (is_near_top == is_from_top)
            while is_open.any():
                table = self._table(float(distances[is_open].max()), is_from_top, evaluation)

                # A step inside a table needs no finer cells than that table has, so one of its own serves all times.
                is_served = is_open.copy()
                if not evaluation.is_inside_a_table:
                    is_served &= _SERVED * distances >= table.reach
                cdf[is_served], sf[is_served] = table.time.at(x[is_served], evaluation.rounding)
                is_open &= ~is_served

        # Rounding up spreads a mass at the start over the first cells, though it has ended before all of them.
        if evaluation.rounding is not Rounding.DOWN and not evaluation.is_inside_a_table and is_inside.any():
            at_low = self._mass_at_low(evaluation)
            cdf[is_inside] = np.maximum(cdf[is_inside], at_low)
            sf[is_inside] = np.minimum(sf[is_inside], 1 - at_low)

        return Curves(cdf, sf)

    def _outside(self, x: Floats, extent: Extent, evaluation: Evaluation) -> Curves:
        """The curves for the times up to the low end of the extent, and from its high end on."""
        ended = np.zeros(len(x))
        if (x == extent.low).any():
            ended[x == extent.low] = self._mass_at_low(evaluation)
        running = np.zeros(len(x))

        if evaluation.rounding is Rounding.DOWN:
            ended[x >= self.support[0]] += extent.below
        if evaluation.rounding is Rounding.UP:
            running[x < self.support[1]] += extent.above

        is_late = x >= extent.high
        ended = np.minimum(ended, 1)
        running = np.minimum(running, 1)
        return Curves(np.where(is_late, 1 - running, ended), np.where(is_late, running, 1 - ended))

    def _table(self, distance: float, is_from_top: bool, evaluation: Evaluation) -> Table:
        """A table that reaches this far from one end of the extent. It is made if there is none."""
        is_inner = evaluation.is_inside_a_table
        kept = evaluation.inner_tables if is_inner else evaluation.tables
        tables = kept.setdefault(self, [])
        for table in tables:
            if table.is_from_top == is_from_top and distance <= table.reach <= _REUSED * distance:
                return Table._make(table)

        extent = self.extent(evaluation.floors)
        reach = _SPARE_REACH * distance
        end = extent.high - reach if is_from_top else extent.low + reach
        latest = extent.high if is_from_top else end
        width = exact_width(max(reach / evaluation.cells, _NARROWEST * latest, TINY))

        evaluation.is_inside_a_table = True
        try:
            table = Table(self._tabulate(width, end, is_from_top, evaluation), reach, is_from_top)
        finally:
            evaluation.is_inside_a_table = is_inner
        tables.append(table)

        if not is_inner:
            evaluation.inner_tables.clear()
            evaluation.most_work = max(evaluation.most_work, evaluation.work)
            evaluation.work = 0
        return table
