"""Steps that are one of their parts: the k-th to end, or one picked at random. They act on the parts' curves."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from bernphase.laws.composite.integrals import integrated_series
from bernphase.laws.composite.lattice import Curves, Floors
from bernphase.laws.composite.series import Series, combination
from bernphase.laws.composite.step import STEP_ROUNDING, Evaluation, Extent, Random, Repeated, Step
from bernphase.laws.law import quiet_log
from bernphase_kernels.arrays import Floats

# The relative error of e^x for an x down to −750, and of SciPy's incomplete beta function, with a margin.
_FUNCTION_ROUNDING = 1e-10


class _Selection(Step):
    def __init__(self, steps: Sequence[Step]) -> None:
        super().__init__()
        self._steps = steps
        self.needs_lattice = any(step.needs_lattice for step in steps)
        self.breadth = max(step.breadth for step in steps)

    def breakpoints(self) -> Floats:
        points = np.unique(np.concatenate([step.breakpoints() for step in self._steps]))
        start, end = self.support
        return points[(start <= points) & (points <= end)]


class Choice(_Selection):
    """One of the steps, picked with these positive chances."""

    def __init__(self, steps: Sequence[Step], chances: Sequence[float]) -> None:
        super().__init__(steps)
        self._chances = (np.array(chances) / math.fsum(chances)).tolist()
        self.draws = max(step.draws for step in steps)
        self.support = (min(step.support[0] for step in steps), max(step.support[1] for step in steps))

    def curves(self, x: Floats, evaluation: Evaluation) -> Curves:
        cdf = np.zeros(len(x))
        sf = np.zeros(len(x))
        for step, chance in zip(self._steps, self._chances, strict=True):
            own = step.curves(x, evaluation)
            cdf += chance * own.cdf
            sf += chance * own.sf
        return Curves(cdf, sf).widened(evaluation.rounding, STEP_ROUNDING * len(self._steps))

    def _find_extent(self, floors: Floors) -> Extent:
        lows, highs, belows, aboves = zip(*(step.extent(floors) for step in self._steps), strict=True)
        return Extent(min(lows), max(highs), max(belows), max(aboves))

    def _find_series(self, order: int) -> Series | None:
        parts = [step.series(order) for step in self._steps]
        finite = [part for part in parts if part is not None]
        if len(finite) < len(parts):
            return None

        # The chances sum to 1 only within rounding, which would swamp a small variance.
        mixed = combination(self._chances, finite)
        return combination([1 / mixed.terms[0]], [mixed])

    def draw(self, count: int, rng: Random) -> Floats:
        picks = rng.choice(len(self._steps), count, p=self._chances)
        times = np.empty(count)
        for pick in np.unique(picks).tolist():
            is_picked = picks == pick
            times[is_picked] = self._steps[pick].draw(int(is_picked.sum()), rng)
        return times


class OrderStatistic(_Selection):
    """The k-th of the parts to end. It has ended by x if at least k of them have."""

    def __init__(self, k: int, parts: Sequence[Repeated]) -> None:
        super().__init__([step for step, _ in parts])
        self._k = k
        self._parts = parts
        self._count = sum(copies for _, copies in parts)
        self.draws = sum(copies * step.draws for step, copies in parts)

        starts, ends = zip(*(step.support for step in self._steps), strict=True)
        self.support = (self._kth_of(starts), self._kth_of(ends))

    def _kth_of(self, values: Sequence[float]) -> float:
        """The k-th least, where each value stands for all the copies of its step."""
        repeated = np.repeat(values, [copies for _, copies in self._parts])
        return float(np.partition(repeated, self._k - 1)[self._k - 1])

    def curves(self, x: Floats, evaluation: Evaluation) -> Curves:
        # The last to end is the first not to be running. Counting from the nearer end needs the fewest states.
        is_from_last = 2 * self._k > self._count + 1
        needed = self._count + 1 - self._k if is_from_last else self._k

        counter = _Counter(needed, len(x))
        for step, copies in self._parts:
            ended, running = step.curves(x, evaluation).paired()
            if is_from_last:
                counter.include(running, ended, copies)
            else:
                counter.include(ended, running, copies)
        evaluation.work += len(x) * len(self._parts) * needed // 4

        curves = Curves(counter.reached, counter.missed())
        if is_from_last:
            curves = Curves(curves.sf, curves.cdf)
        return curves.widened(evaluation.rounding, _FUNCTION_ROUNDING + STEP_ROUNDING * self._count)

    def _find_extent(self, floors: Floors) -> Extent:
        lows, highs, belows, aboves = zip(*(step.extent(floors) for step in self._steps), strict=True)
        copies = np.array([copies for _, copies in self._parts])
        return Extent(self._kth_of(lows), self._kth_of(highs), float(copies @ belows), float(copies @ aboves))

    def _find_series(self, order: int) -> Series | None:
        return integrated_series(self, order)

    def draw(self, count: int, rng: Random) -> Floats:
        times = [step.draw(count * copies, rng).reshape(copies, count) for step, copies in self._parts]
        return np.asarray(np.partition(np.concatenate(times), self._k - 1, axis=0)[self._k - 1])


class _Counter:
    """The chances that 0, 1, … independent events have happened, up to the number that is needed.

    Only sums and products of chances are taken, so that a small result keeps its digits.
    """

    def __init__(self, needed: int, points: int) -> None:
        self._needed = needed
        self._exactly = np.ones((1, points))
        #: The chance of at least the needed number.
        self.reached = np.zeros(points)

    def missed(self) -> Floats:
        return np.asarray(self._exactly.sum(axis=0))

    def include(self, chance: Floats, complement: Floats, copies: int) -> None:
        """Count so many more events, each of which happens with this chance."""
        own, own_reached = self._binomial(chance, complement, copies)

        # at_least[j] is the chance that more than j of the new events happen.
        at_least = np.vstack([own[1:], own_reached])[::-1].cumsum(axis=0)[::-1]
        before = self._exactly
        after = np.zeros((min(len(before) + len(own) - 1, self._needed), len(chance)))
        for count, row in enumerate(own):
            kept = before[: self._needed - count]
            after[count : count + len(kept)] += row * kept

            lacking_one_more = self._needed - 1 - count
            if lacking_one_more < len(before):
                self.reached = self.reached + before[lacking_one_more] * at_least[count]
        self._exactly = after

    def _binomial(self, chance: Floats, complement: Floats, copies: int) -> tuple[Floats, Floats]:
        """The chance of each count under the needed number, and that of the rest."""
        if copies == 1 and self._needed == 1:
            return complement[None], chance
        if copies == 1:
            return np.array([complement, chance]), np.zeros(len(chance))

        counts = np.arange(min(copies + 1, self._needed))[:, None]
        log_choices = -special.betaln(counts + 1, copies - counts + 1) - math.log(copies + 1)
        log_complement = np.where(
            chance < complement, np.log1p(-np.minimum(chance, 0.5)), quiet_log(complement)
        )
        with np.errstate(invalid="ignore"):
            log_misses = np.where(counts < copies, (copies - counts) * log_complement, 0.0)
        exactly = np.exp(log_choices + special.xlogy(counts, chance) + log_misses)

        if copies < self._needed:
            return exactly, np.zeros(len(chance))
        return exactly, special.betainc(self._needed, copies - self._needed + 1, chance)
