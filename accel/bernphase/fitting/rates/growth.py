"""The search over rates, in which each order grows from the nearest one below it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from bernphase.distributions.phase_type import CF1
from bernphase.fitting.fitters import Tails
from bernphase.fitting.kept_moments import KeptMoments
from bernphase.fitting.rates.closeness import Closeness
from bernphase.fitting.rates.descent import Candidate, RateLoss, descend, with_exact_moments
from bernphase.fitting.rates.likelihood import Likelihood
from bernphase.inputs.arguments import RATE_LIMITS
from bernphase.inputs.progress import Progress
from bernphase.laws.empirical.sample import Sample
from bernphase.metrics.distance import GapMeter
from bernphase.optimize import starts
from bernphase.optimize.curves import TargetCurves
from bernphase.optimize.least_order import order_ladder, rising_orders
from bernphase.tolerances import EXACT_FIT
from bernphase_kernels.arrays import Floats

#: For each heat of a race: how many of the best starts take part, and how many steps they get.
Heats = Sequence[tuple[int, int]]
_QUICK: Heats = [(2, 2), (1, 8)]
_SMALL = 32  # up to this order a step is cheap, and local optima lie far apart
# A further phase that gains less than this in the loss is left unused.
_NO_GAIN = 1e-9
# A phase is an instant if the target's mean is so many times as long: a double cannot tell them apart.
_INSTANT = 1e20
# The tails are followed to a tenth of the last order's error, within these limits.
_DEPTHS = (1e-14, 1e-3)
# The tolerance of a race in least squares, whose winner is levelled afterwards.
_RACE_TOL = 1e-3

# Tails are first held down to this depth. It then falls by this factor at a time, with so many steps after each.
_FIRST_DEPTH = 0.03
_DEEPENING = 4
_DEEPENING_STEPS = 20
# The points go this factor past the depth, and aim at this share of `rtol`, as the errors peak between them.
_PAST_THE_DEPTH = 2
_RTOL_MARGIN = 0.9


def _race(objective: RateLoss, rates: list[Floats], heats: Heats, tol: float) -> Candidate:
    """The best chain from these starting rates. Each heat keeps the leaders, and lets them descend further."""
    field = []
    for one in rates:
        if len(one) <= _SMALL // 2:
            one = starts.spread(one)
        field.append(objective.started(one))
    for places, steps in heats:
        field = sorted(field, key=lambda one: one.loss)[:places]
        field = [one if one.converged else descend(objective, one, steps, tol) for one in field]
    return min(field, key=lambda one: one.loss)


def _padded(chain: Candidate, n: int) -> Candidate:
    """The same law in n phases, of which the new ones are never entered."""
    extra = (n - len(chain.rates), 0)
    return chain._replace(alpha=np.pad(chain.alpha, extra), rates=np.pad(chain.rates, extra, "edge"))


class Growth(ABC):
    """The best chains found so far, by order. They are for the positive times, in a unit that suits those."""

    def __init__(self, unit: float, meter: GapMeter, moments: KeptMoments, rng: np.random.Generator) -> None:
        self._unit = unit
        self._mass = 1 - meter.law.atom
        self._meter = meter
        self._kernels = meter.kernels
        self._rng = rng
        self._moments = moments.in_units(unit)
        self._least_order = moments.least_order
        self._known: dict[int, Candidate] = {}

    def _below(self, n: int) -> Candidate | None:
        """The known chain of the highest order under n."""
        return self._known.get(max((k for k in self._known if k < n), default=0))

    def _starts(self, points: Sample, n: int, fresh: bool) -> list[Floats]:
        """Rates grown from the chain below, and with `fresh` also some that are shaped after the points."""
        if n == 1:
            return [np.array([1 / points.exponential_mean])]

        below = self._below(n)
        rates: list[Floats] = []
        if below is not None:
            rates += starts.grown(below.rates, n)
        if fresh or below is None:
            rates += [*starts.delayed(points, n), *starts.hyper_erlang(points, n, self._rng)]

        return rates

    def chain(self, found: Candidate) -> CF1:
        """A phase beyond the fastest rate allowed is slowed to it, if that is still an instant beside the mean."""
        rates = found.rates / self._unit
        fastest = RATE_LIMITS[1]
        if rates.max() > fastest and self._meter.mean * fastest > _INSTANT:
            rates = np.minimum(rates, fastest)
        return CF1(found.alpha * self._mass, rates)

    @abstractmethod
    def at(self, n: int) -> Candidate:
        """The best chain of order n, grown from whichever lower orders are known."""

    @abstractmethod
    def grown_to(self, n: int, report: Progress) -> Candidate:
        """The best chain of order n, by way of the lower orders."""


class LikeliestGrowth(Growth):
    """Starts race on a coarse binning of the data. The winner is refined on a finer one, and judged on the finest."""

    _THOROUGH: Heats = ((8, 3), (3, 6), (1, 30))
    _TOL = 1e-4
    _JUMPS = 6
    # At these orders a start from above is tried too, if the last phase gained more than Akaike's two units.
    _PRUNED_ORDERS = range(9, _SMALL)
    _TELLING_GAIN = 2

    def __init__(
        self, points: Sample, meter: GapMeter, moments: KeptMoments, rng: np.random.Generator
    ) -> None:
        super().__init__(points.exponential_mean, meter, moments, rng)
        self._size = meter.law.size if isinstance(meter.law, Sample) else 0
        self._points = points.anchored().binned(4000).in_units(points.exponential_mean)
        self._judge = Likelihood(self._points, self._moments, self._kernels)
        self._fine = Likelihood(self._points.binned(600), self._moments, self._kernels)

    def at(self, n: int) -> Candidate:
        if n == 1:
            # The unit is the mean of the likeliest exponential, which a complete sample shares.
            best = with_exact_moments(self._fine, Candidate(0.0, np.ones(1), np.ones(1), converged=True))
            self._known[1] = best._replace(loss=self._judge.loss(best))
            return self._known[1]

        below = self._below(n)
        points, coarse = self._coarse(n)

        # Searching widely at every order would cost much and gain little, so high orders take turns.
        has_skipped = below is None or len(below.rates) < n - 1
        thorough = n <= 12 or has_skipped or n in order_ladder(2 * n)
        shape = points.stand_ins()
        if shape is points:
            rates = self._starts(points, n, thorough) + self._with_a_bump(coarse, points, n)
        else:
            rates = self._starts(shape, n, thorough)

        best = _race(coarse, rates, self._THOROUGH if thorough else _QUICK, self._TOL)
        if thorough and n <= _SMALL:
            best = self._after_jumps(coarse, best)

        best = self._refined(best)
        if below is not None and not len(self._moments) and best.loss > below.loss - _NO_GAIN:
            best = _padded(below, n)

        self._known[n] = best
        return best

    def _coarse(self, n: int) -> tuple[Sample, Likelihood]:
        points = self._points.binned(min(100 + 4 * n, 400))
        return points, Likelihood(points, self._moments, self._kernels)

    def _refined(self, chain: Candidate) -> Candidate:
        chain = self._fine.weighted(chain.rates, chain.alpha)._replace(damping=chain.damping)
        chain = with_exact_moments(self._fine, descend(self._fine, chain, 20, self._TOL / 100))
        return chain._replace(loss=self._judge.loss(chain))

    def _with_a_bump(self, objective: Likelihood, points: Sample, n: int) -> list[Floats]:
        """The two most promising of: a known chain, and an Erlang of the remaining phases where it fits worst."""
        promised = []
        for phases in (1, 2, 3, 4, 5, 6, 8, 10, 12):
            known = self._known.get(n - phases)
            if known:
                gain, rates = starts.bump(points, objective.logs(known), phases)
                promised.append((known.loss - 2 * gain, np.append(known.rates, rates)))
        return [rates for _, rates in sorted(promised, key=lambda one: one[0])[:2]]

    def _after_jumps(self, objective: Likelihood, best: Candidate) -> Candidate:
        """Try moving single phases between runs, which a descent cannot do."""
        for _ in range(self._JUMPS):
            start = objective.started(starts.spread(starts.jumped(best.rates, self._rng)))
            trial = descend(objective, start, 5, self._TOL)
            if trial.loss < best.loss - self._TOL * objective.scale(best.loss):
                best = descend(objective, trial, 20, self._TOL)
        return best

    def grown_to(self, n: int, report: Progress) -> Candidate:
        """Go through every order, so that none can be less likely than the one before."""
        for k in range(self._least_order, n + 1):
            report(k, n)
            best = self.at(k)

        # A long chain whose last phase still gained much is likely to be at one of many local maxima.
        if n in self._PRUNED_ORDERS and not len(self._moments):
            gain = self._size * (self._known[n - 1].loss - best.loss) / 2
            if gain > self._TELLING_GAIN:
                best = min(best, self._pruned(n), key=lambda one: one.loss)
        return best

    def _pruned(self, n: int) -> Candidate:
        """The best chain from the next order's, less one phase. It may not beat that order, so that none falls."""
        above = self.at(n + 1)
        rates = [np.delete(above.rates, k) for k in range(n + 1)]
        best = _race(self._coarse(n)[1], rates, self._THOROUGH, self._TOL)
        best = self._refined(best)
        return best if best.loss >= above.loss else self._known[n]


class ClosestGrowth(Growth):
    """Starts race in least squares, and the winner's errors are levelled. Its loss is then the largest of them.

    With a `tol` the stop-loss counts beside the cdf, and levelling ends once it is clear whether `tol` is met. With
    `tails`, those count in relative terms. Relative errors far out would swamp a short chain's search, so the depth to
    which they count goes down only as the chains reach it.
    """

    _THOROUGH: Heats = ((6, 6), (3, 12), (1, 40))

    def __init__(
        self,
        meter: GapMeter,
        moments: KeptMoments,
        rng: np.random.Generator,
        tol: float = 0.0,
        tails: Tails | None = None,
    ) -> None:
        self._curves = TargetCurves(meter, bool(tol) and math.isfinite(meter.mean))
        super().__init__(self._curves.unit, meter, moments, rng)
        self._tol = tol
        self._points = self._curves.as_points()
        self._tails = tails
        self._held_depths: dict[int, float] = {}

    def _least_squares(self, n: int) -> tuple[Closeness, Candidate]:
        if self._tails:
            return self._with_tails(n, self._tails)

        below = self._below(n)
        deepest, shallowest = _DEPTHS
        depth = shallowest
        if below is not None:
            depth = min(math.sqrt(below.loss) / 10, shallowest)
        depth = max(depth, self._tol / 10, deepest)
        objective = Closeness(self._curves, n, depth, self._moments, self._kernels)
        if below is not None and below.loss < EXACT_FIT**2:
            best = _padded(below, n)
        else:
            rates = self._starts(self._points, n, fresh=n <= 4)
            best = _race(objective, rates, self._THOROUGH if n <= _SMALL else _QUICK, _RACE_TOL)

        self._known[n] = best
        return objective, best

    def _with_tails(self, n: int, tails: Tails) -> tuple[Closeness, Candidate]:
        def held_to(depth: float) -> Closeness:
            objective = Closeness(
                self._curves, n, min(depth, self._tol) / _PAST_THE_DEPTH, self._moments, self._kernels
            )
            objective.hold_tails(self._tol, tails.rtol * _RTOL_MARGIN, depth)
            return objective

        lower = max((k for k in self._held_depths if k < n), default=0)
        depth = self._held_depths.get(lower, max(_FIRST_DEPTH, tails.depth))
        objective = held_to(depth)
        rates = self._starts(self._points, n, fresh=n <= 4)
        best = _race(objective, rates, self._THOROUGH if n <= _SMALL else _QUICK, _RACE_TOL)

        while depth > tails.depth and math.sqrt(best.loss) < self._tol:
            depth = max(depth / _DEEPENING, tails.depth)
            objective = held_to(depth)
            best = descend(objective, objective.weighted(best.rates), _DEEPENING_STEPS, _RACE_TOL)

        self._known[n] = best
        self._held_depths[n] = depth
        return objective, best

    def at(self, n: int) -> Candidate:
        objective, best = self._least_squares(n)
        rounds = 30 if n <= _SMALL else 8
        best = with_exact_moments(objective, objective.levelled(best, rounds, self._tol))
        return best._replace(loss=float(objective.misses(best).max()))

    def grown_to(self, n: int, report: Progress) -> Candidate:
        for k in rising_orders(self._least_order, n)[:-1]:
            report(k, n)
            self._least_squares(k)
        report(n, n)
        return self.at(n)
