"""Attempts until one succeeds.

With the chance q of a failure, the time is A + C_1 + … + C_M. A is an attempt, each cycle C is a pause and another
attempt, and M = min(G, n), where P(G ≥ m) = q^m and n is one less than the most attempts.

On a lattice the count is taken bit by bit. Let C(j) be the sum of 2^j cycles, and r = q^(2^j). Let T(j) be the time
given that G < 2^j, and V(n) the time with at most n cycles. G forgets its past, so

    T(j + 1) = T(j) with the chance 1/(1 + r), and else T(j) + C(j),
    V(2^j + m) = T(j) with the chance 1 − r, and else V(m) + C(j), for m < 2^j.
"""

import math

import numpy as np

from bernphase.laws.composite.given import Staircase
from bernphase.laws.composite.lattice import Curves, Floors, LatticeTime, Rounding, mix
from bernphase.laws.composite.series import Series, combination
from bernphase.laws.composite.step import (
    STEP_ROUNDING,
    Evaluation,
    Extent,
    Random,
    Repeated,
    Step,
    rounded_total,
)
from bernphase.laws.composite.sums import MOST_BREADTH, sum_of
from bernphase.laws.composite.tabulated import Partial, Tabulated, Window, Workbench
from bernphase.precision import formula_context
from bernphase_kernels.arrays import Floats

# Each count of failures is computed apart if there are so few in all. So it is if the attempts are spikes that a
# lattice would blur, being this many times narrower than a cycle is long, up to the last number of counts.
_FEW_COUNTS = 3
_SPIKE = 8
_MOST_COUNTS = 1000

# The relative error of q^m, for any m that leaves it a float.
_POWER_ROUNDING = 1e-12


class Retry(Tabulated):
    """`cycles` is the most failures that are followed by another attempt. It is positive, and may be inf."""

    def __init__(self, attempt: Step, fail: float, pause: Step, cycles: float) -> None:
        super().__init__()
        self._attempt = attempt
        self._fail = fail
        self._pause = pause
        self._cycles = cycles
        self._cycle = sum_of([Repeated(pause), Repeated(attempt)])
        self._by_count: dict[int, Step] = {}

        mean_cycles = min(fail / (1 - fail), cycles)
        self.draws = 1 + attempt.draws + mean_cycles * self._cycle.draws
        self.breadth = self._cycle.breadth

        end = math.inf
        if cycles < math.inf or not self._cycle.support[1]:
            end = self._total(attempt.support[1], self._cycle.support[1], cycles)
        self.support = (attempt.support[0], end)

    @staticmethod
    def _total(attempt: float, cycle: float, cycles: float) -> float:
        if not cycle:
            return attempt
        return rounded_total([(attempt, 1), (cycle, int(cycles))], Rounding.UP)

    def _cycles_that_matter(self, floors: Floors) -> int:
        """The chance of more is under the floor."""
        return int(min(math.ceil(math.log(floors.sf) / math.log(self._fail)), self._cycles))

    def _chance_of_more(self, cycles: int) -> float:
        if cycles >= self._cycles:
            return 0.0
        return self._fail ** (cycles + 1) * (1 + _POWER_ROUNDING)

    def _find_extent(self, floors: Floors) -> Extent:
        attempt = self._attempt.extent(floors)
        cycle = self._cycle.extent(floors)
        cycles = self._cycles_that_matter(floors)
        high = self._total(attempt.high, cycle.high, cycles)

        mean_cycles = min(self._fail / (1 - self._fail), cycles)
        above = attempt.above + mean_cycles * cycle.above + self._chance_of_more(cycles)
        return Extent(attempt.low, high, attempt.below, above)

    def curves(self, x: Floats, evaluation: Evaluation) -> Curves:
        cycles = self._cycles_that_matter(evaluation.floors)
        if evaluation.is_inside_a_table or not self._suits_counting(cycles, x, evaluation.floors):
            return super().curves(x, evaluation)

        cdf = np.zeros(len(x))
        sf = np.zeros(len(x))
        for count in range(cycles + 1):
            step = self._with_cycles(count)
            own = step.curves(x, evaluation)

            # The last count stands for all later ones. If it has not begun, then neither have they.
            is_last = count == cycles or step.support[0] > x.max(initial=0)
            chance = self._fail**count
            if not is_last:
                chance *= 1 - self._fail
            cdf += chance * own.cdf
            sf += chance * own.sf
            if is_last:
                break

        if evaluation.rounding is Rounding.UP:
            cdf = np.maximum(cdf - self._chance_of_more(cycles), 0)
            sf += self._chance_of_more(cycles)
        return Curves(cdf, sf).widened(evaluation.rounding, _POWER_ROUNDING)

    def _suits_counting(self, cycles: int, x: Floats, floors: Floors) -> bool:
        """Whether to compute each count of failures apart."""
        if self._cycles <= _FEW_COUNTS:
            return True

        cycle = self._cycle.extent(floors)
        is_few_valued = isinstance(self._cycle, Staircase) and len(self._cycle.values) <= MOST_BREADTH
        if not (is_few_valued or _SPIKE * cycle.width < cycle.low):
            return False
        return cycles <= _MOST_COUNTS or x.max(initial=0) < _MOST_COUNTS * self._cycle.support[0]

    def _with_cycles(self, count: int) -> Step:
        if count not in self._by_count:
            parts = [Repeated(self._attempt, count + 1)]
            if count:
                parts.append(Repeated(self._pause, count))
            self._by_count[count] = sum_of(parts)
        return self._by_count[count]

    def _tabulate(self, width: float, end: float, is_from_top: bool, evaluation: Evaluation) -> LatticeTime:
        window = Window(width, 0, is_from_top=False)
        anchor = window.anchor(self._attempt.extent(evaluation.floors))
        bench = Workbench(window._replace(cells=math.ceil(end / width) - anchor + 1), evaluation)

        def either(time: Partial, other: Partial, chance_of_other: float) -> Partial:
            chances = [1 - chance_of_other, chance_of_other]
            return Partial(mix([time.time, other.time], chances, evaluation.rounding), anchor)

        # A cycle may not come at all, so all that is sure of it is that it adds no less than 0.
        doubled = bench.place(self._cycle, latest_start=width * bench.window.cells)._replace(anchor=0)
        conditioned = capped = bench.place(self._attempt)

        cycles = self._cycles_that_matter(evaluation.floors)
        for bit in range(cycles.bit_length()):
            all_fail = self._fail ** (2**bit)
            if cycles >> bit & 1:
                capped = either(conditioned, bench.add(capped, doubled), all_fail)
            if cycles >> (bit + 1):
                conditioned = either(conditioned, bench.add(conditioned, doubled), all_fail / (1 + all_fail))
                doubled = bench.add(doubled, doubled)

        time = capped.time
        if evaluation.rounding is Rounding.UP:
            more = self._chance_of_more(cycles)
            return LatticeTime(time.lattice, time.cdf * (1 - more), np.minimum(time.sf + more, 1))
        return time

    def _mass_at_low(self, evaluation: Evaluation) -> float:
        """The first attempt takes its least time, and any cycles take none."""
        low = self._attempt.extent(evaluation.floors).low
        first = float(self._attempt.curves(np.array([low]), evaluation).cdf[0])
        instant = self._fail * float(self._cycle.curves(np.zeros(1), evaluation).cdf[0])

        all_instant = float(instant**self._cycles)
        no_delay = (1 - self._fail) * (1 - all_instant) / (1 - instant) + all_instant
        return first * no_delay * (1 - evaluation.rounding * STEP_ROUNDING / (1 - instant))

    def _find_series(self, order: int) -> Series | None:
        """With z = q·E e^(sC), the cycles give (1 − q)·(1 − z^n)/(1 − z) + z^n."""
        attempt = self._attempt.series(order)
        cycle = self._cycle.series(order)
        if attempt is None or cycle is None:
            return None

        fail = formula_context().mpf(self._fail)
        one = Series.of_constant(0.0, order)
        unlimited = combination([1 - fail], [combination([1, -fail], [one, cycle]).reciprocal()])
        if self._cycles == math.inf:
            return attempt.times(unlimited)

        all_fail = combination([fail], [cycle]).power(int(self._cycles))
        return attempt.times(combination([1, -1, 1], [unlimited, unlimited.times(all_fail), all_fail]))

    def draw(self, count: int, rng: Random) -> Floats:
        total = self._attempt.draw(count, rng)
        cycles = np.minimum(rng.geometric(1 - self._fail, count) - 1, self._cycles).astype(np.int64)
        owners = np.arange(count).repeat(cycles)
        return np.asarray(total + np.bincount(owners, self._cycle.draw(len(owners), rng), minlength=count))
