"""The search over rates, in which each order grows from the nearest one below it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from bernphase.distributions.phase_type import CF1
from bernphase.fitting.kept_moments import KeptMoments
from bernphase.fitting.rates.closeness import Closeness
from bernphase.fitting.rates.descent import Candidate, RateLoss, descend, with_exact_moments
from bernphase.fitting.rates.likelihood import Likelihood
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
# The tails are followed to a tenth of the last order's error, within these limits.
_DEPTHS = (1e-14, 1e-3)
# The tolerance of a race in least squares, whose winner is levelled afterwards.
_RACE_TOL = 1e-3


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
        return CF1(found.alpha * self._mass, found.rates / self._unit)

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

    def __init__(
        self, points: Sample, meter: GapMeter, moments: KeptMoments, rng: np.random.Generator
    ) -> None:
        super().__init__(points.exponential_mean, meter, moments, rng)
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
        points = self._points.binned(min(100 + 4 * n, 400))
        coarse = Likelihood(points, self._moments, self._kernels)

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

        best = self._fine.weighted(best.rates, best.alpha)._replace(damping=best.damping)
        best = with_exact_moments(self._fine, descend(self._fine, best, 20, self._TOL / 100))
        best = best._replace(loss=self._judge.loss(best))
        if below is not None and not len(self._moments) and best.loss > below.loss - _NO_GAIN:
            best = _padded(below, n)

        self._known[n] = best
        return best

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
        return best


class ClosestGrowth(Growth):
    """Starts race in least squares, and the winner's errors are levelled. Its loss is then the largest of them.

    With a `tol` the stop-loss counts beside the cdf, and levelling ends once it is clear whether `tol` is met.
    """

    _THOROUGH: Heats = ((6, 6), (3, 12), (1, 40))

    def __init__(
        self, meter: GapMeter, moments: KeptMoments, rng: np.random.Generator, tol: float = 0.0
    ) -> None:
        self._curves = TargetCurves(meter, bool(tol) and math.isfinite(meter.mean))
        super().__init__(self._curves.unit, meter, moments, rng)
        self._tol = tol
        self._points = self._curves.as_points()

    def _least_squares(self, n: int) -> tuple[Closeness, Candidate]:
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
