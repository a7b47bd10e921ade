"""Steps in sequence. Constants and other staircases are added exactly, and the rest on a lattice."""

import math
from collections.abc import Sequence

import numpy as np

from bernphase.laws.composite.given import Staircase
from bernphase.laws.composite.lattice import Curves, Floors, LatticeTime, Rounding
from bernphase.laws.composite.series import Series
from bernphase.laws.composite.step import (
    STEP_ROUNDING,
    Evaluation,
    Extent,
    Random,
    Repeated,
    Step,
    rounded_total,
    time_left,
)
from bernphase.laws.composite.tabulated import Partial, Tabulated, Window, Workbench
from bernphase_kernels.arrays import Floats

#: A delay with few values stays off the lattice, unless a given time would then be evaluated more often than this.
MOST_BREADTH = 32

# Steps whose extents together span less than this share of a table are added first, on finer cells of their own.
_SHORT = 1 / 32


def sum_of(parts: Sequence[Repeated]) -> Step:
    """The step that computes this sum."""
    delay = Staircase.constant(0.0)
    others = []
    for part in parts:
        longer = None
        if isinstance(part.step, Staircase):
            longer = _plus_copies(delay, part.step, part.copies)
        if longer:
            delay = longer
        else:
            others.append(part)

    if not others:
        return delay

    rest = _plain_sum(others)
    if delay.support[1] == 0:
        return rest
    if len(delay.values) == 1 or len(delay.values) * rest.breadth <= MOST_BREADTH:
        return Delayed(delay, rest)
    return Sum([*others, Repeated(delay)])


def _plain_sum(parts: Sequence[Repeated]) -> Step:
    if len(parts) == 1 and parts[0].copies == 1:
        return parts[0].step
    return Sum(parts)


def _plus_copies(start: Staircase, step: Staircase, copies: int) -> Staircase | None:
    """The exact sum, by repeated doubling, or None if it has too many values."""
    total: Staircase | None = step
    for bit in bin(copies)[3:]:
        total = total and total.plus(total)
        if bit == "1":
            total = total and total.plus(step)
    return total and start.plus(total)


class _InSequence(Step):
    """What follows from the parts alone, however the sum is computed."""

    def __init__(self, parts: Sequence[Repeated]) -> None:
        super().__init__()
        self._parts = parts
        self.draws = sum(copies * step.draws for step, copies in parts)
        start = rounded_total(((step.support[0], copies) for step, copies in parts), Rounding.DOWN)
        end = rounded_total(((step.support[1], copies) for step, copies in parts), Rounding.UP)
        self.support = (start, end)

    def _find_extent(self, floors: Floors) -> Extent:
        """The sum lies outside the sum of the extents only if some part lies outside its own."""
        extents = [(step.extent(floors), copies) for step, copies in self._parts]
        low = rounded_total(((extent.low, copies) for extent, copies in extents), Rounding.DOWN)
        high = rounded_total(((extent.high, copies) for extent, copies in extents), Rounding.UP)
        below = sum(extent.below * copies for extent, copies in extents)
        above = sum(extent.above * copies for extent, copies in extents)
        return Extent(low, high, below, above)

    def _find_series(self, order: int) -> Series | None:
        product = Series.of_constant(0.0, order)
        for step, copies in self._parts:
            own = step.series(order)
            if own is None:
                return None
            product = product.times(own.power(copies))
        return product

    def draw(self, count: int, rng: Random) -> Floats:
        total = np.zeros(count)
        for step, copies in self._parts:
            for _ in range(copies):
                total += step.draw(count, rng)
        return total


class Delayed(_InSequence):
    """A step after a delay D with few values: P(D + X ≤ x) = Σ P(D = d)·P(X ≤ x − d)."""

    def __init__(self, delay: Staircase, step: Step) -> None:
        super().__init__([Repeated(delay), Repeated(step)])
        self._delay = delay
        self._step = step
        self.needs_lattice = step.needs_lattice
        self.breadth = len(delay.values) * step.breadth
        self.has_density_range = step.has_density_range and len(delay.values) == 1

    def curves(self, x: Floats, evaluation: Evaluation) -> Curves:
        delay = self._delay
        rounding = evaluation.rounding
        left = time_left(x, delay.rounded_values(rounding)[:, None], rounding)
        own = self._step.curves(left.ravel(), evaluation)
        if len(delay.values) == 1:
            return own

        curves = Curves(*(np.einsum("d,dx->x", delay.masses, curve.reshape(left.shape)) for curve in own))
        return curves.widened(rounding, delay.mass_error + STEP_ROUNDING)

    def density_spread(self, left: Floats, right: Floats) -> Floats:
        shortest, longest = self._delay.support
        return self._step.density_spread(
            time_left(left, longest, Rounding.UP), time_left(right, shortest, Rounding.DOWN)
        )

    def breakpoints(self) -> Floats:
        return np.add.outer(self._delay.values, self._step.breakpoints()).ravel()


class Sum(_InSequence, Tabulated):
    """A sum on a lattice."""

    _can_start_from_top = True

    def _tabulate(self, width: float, end: float, is_from_top: bool, evaluation: Evaluation) -> LatticeTime:
        floors = evaluation.floors
        parts = self._with_short_steps_joined(width * evaluation.cells, floors)

        window = Window(width, 0, is_from_top)
        anchor = sum(copies * window.anchor(step.extent(floors)) for step, copies in parts)
        cells = math.ceil(abs(end / width - anchor)) + 1
        bench = Workbench(window._replace(cells=cells), evaluation)

        # Sums of equally many parts are added as soon as there are two, so few are held at a time.
        pending: list[Partial] = []
        for count, (step, copies) in enumerate(parts, start=1):
            pending.append(bench.multiple(bench.place(step), copies))
            while count % 2 == 0:
                pending.append(bench.add(pending.pop(), pending.pop()))
                count //= 2

        while len(pending) > 1:
            pending.append(bench.add(pending.pop(), pending.pop()))
        return pending[0].time

    def _with_short_steps_joined(self, reach: float, floors: Floors) -> list[Repeated]:
        """The parts from the shortest on. Each that is far shorter than a cell would cost a whole cell's error."""
        parts = sorted(self._parts, key=lambda part: part.step.extent(floors).width)
        spans = np.cumsum([copies * step.extent(floors).width for step, copies in parts])
        short = int(np.searchsorted(spans, _SHORT * reach))
        if 0 < short < len(parts):
            return [Repeated(_plain_sum(parts[:short])), *parts[short:]]
        return parts

    def _mass_at_low(self, evaluation: Evaluation) -> float:
        lows = [(step.extent(evaluation.floors).low, copies) for step, copies in self._parts]
        if rounded_total(lows, Rounding.UP) > rounded_total(lows, Rounding.DOWN):
            return 0.0

        mass = 1.0
        for (step, copies), (low, _) in zip(self._parts, lows, strict=True):
            mass *= float(step.curves(np.array([low]), evaluation).cdf[0]) ** copies
        return mass * (1 - evaluation.rounding * STEP_ROUNDING * len(lows))
