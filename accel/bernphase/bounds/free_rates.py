"""The weights and rates of a bound with a slack, or in the convex sense.

Each condition at a grid point is a row that must stay at or under a level t. The gap counts in units of what is
allowed, and the order with a margin that leaves room for a proof. So the chain will do once t ≤ 1. For fixed rates the
rows are linear in the weights. The rates move by linearising in their logarithms, within a trust region.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from bernphase.bernstein.rate_search import peaks
from bernphase.bounds.program import may_have_atom
from bernphase.distributions.phase_type import CF1
from bernphase.metrics.distance import GapMeter
from bernphase.optimize import series, starts
from bernphase.optimize.curves import TargetCurves
from bernphase.optimize.grid import FARTHEST_FACTOR
from bernphase.optimize.linear_program import solve
from bernphase.optimize.trust_region import LocalModel, Schedule, Step, descend
from bernphase.proofs.claim import Claim
from bernphase.proofs.convex import FAINT
from bernphase_kernels.arrays import Floats

#: The order counts in the smaller of these shares, of the gap and of the curve. Smaller ones make the descent crawl.
_GAP_UNIT = 0.2
_CURVE_UNIT = 0.1
#: In that unit. A proof that knows only that the target's cdf rises needs the wider one.
_MARGIN = 0.05
_WIDE_MARGIN = 0.2
_LEAST_SIZE = 1e-12  # a curve counts as at least this, which is above its rounding
# Where a descent ends, which leaves room for the points that join the grid.
_GOAL = 0.97
_NEAR_GOAL = 0.99
# Under this level, so many starts get a full descent.
_HOPEFUL = 3.0
_MOST_TRIES = 4
# No row's slope counts for more than this.
_STEEP = 1e4
# An upper bound's mean may be high by so many gaps, so that no absurdly slow phase makes its tail.
_MEAN_GAPS = 10
_DEEPEST = 1e-80  # how far the tails are kept in order, where no slack closes them
_MOST_STEPS = 60
_MOST_EXCHANGES = 8
_LOG_RATE_LIMIT = 70.0
# Weights are scaled so that no column of the program is larger than this.
_LARGEST_COLUMN = 1e3
# The trust region is a box in the log-rates. It starts at the first radius, and the descent ends under the least.
_RADIUS = Schedule(after_good=2, after_poor=0.4, after_loss=0.4, after_no_step=1 / 4, most=1)
_FIRST_RADIUS = 0.2
_LEAST_RADIUS = 1e-4
# A step that promises less than this share of the level ends a descent.
_STALLED = 1e-4


class BoundCandidate(NamedTuple):
    """A chain in units of the target's median. The last weight is the mass at zero."""

    #: The level t that it needs.
    loss: float
    weights: Floats
    rates: Floats


class Solution(NamedTuple):
    """What the linear program gives."""

    weights: Floats
    log_rate_changes: Floats
    level: float


class Rows(NamedTuple):
    """The conditions at some points: a column for each weight, and one for each log-rate."""

    values: Floats
    slopes: Floats
    points: Floats


class FreeRateProgram:
    """A `BoundProgram` for a CF1."""

    def __init__(self, meter: GapMeter, claim: Claim, gap: float) -> None:
        self.claim = claim
        self.gap = gap
        self._meter = meter
        self._may_have_atom = may_have_atom(meter.law, claim)
        self._is_convex = claim.sense == "convex"
        self._sign = 1 if claim.side == "upper" else -1
        self._margin = _MARGIN if self._is_convex or meter.law.has_density_range else _WIDE_MARGIN

        curves = TargetCurves(meter, self._is_convex)
        self._curves = curves
        self._start, self._end = (x / curves.unit for x in claim.x_range)
        self._depth = max(min(claim.slack / 4, gap / 10), 10 * _LEAST_SIZE)

        # Points that every grid has.
        finite_ends = [x for x in (self._start, self._end) if 0 < x < math.inf]
        self._ends = np.array([1 / FARTHEST_FACTOR, *finite_ends])

        # Where the stop-loss grows faint, a proof turns to the usual order of the tails, so that must hold there.
        self._faint = math.inf
        if self._is_convex and not claim.slack and meter.law.support[1] == self._end == math.inf:
            self._faint = float(curves.x[np.argmax(self._wanted(curves.x) < 100 * FAINT)])
            tail = curves.x[(curves.x >= self._faint) & (curves.sf > _DEEPEST)]
            self._ends = np.append(self._ends, tail[:60:3])
        self._fine = np.union1d(curves.x[curves.chosen(1500, self._depth)], self._ends)

        self._witnesses = np.empty(0)
        self._points = curves.as_points()
        self._known: dict[int, BoundCandidate] = {}

    def _wanted(self, x: Floats) -> Floats:
        """The target's curve that the claim is about."""
        meter = self._meter
        times = x * self._curves.unit
        if self._is_convex:
            return np.maximum(meter.stop_loss.at(times) / meter.mean, 0)

        limits = meter.law.is_enclosed and meter.law.sf_limits(times)
        if not limits:
            return meter.law.sf(times)

        # A proof knows only the enclosure, so the chain must clear its far side.
        least, most = limits
        return most if self._sign > 0 else least

    def _rows(self, x: Floats, rates: Floats, weights: Floats = series.NO_ALPHA) -> Rows:
        """The conditions at these points. There are slopes only if there are weights."""
        x = x[x * self._curves.unit <= self._meter.law.horizon]
        alpha = weights[:-1]
        mean = self._meter.mean / self._curves.unit
        slack = self.claim.slack

        table, slopes, logs = series.densities(self._meter.kernels, rates, alpha, x)
        sizes = np.exp(np.maximum(logs, -400))[:, None]
        wanted = self._wanted(x)
        sf = series.from_each_phase(table * sizes, rates), slopes * sizes
        is_weight = np.arange(len(rates) + 1 + len(alpha)) <= len(rates)

        def excess(values: Floats, slopes: Floats, goal: Floats) -> Floats:
            """How far a curve is on the claim's side of the goal. The mass at zero adds nothing to the curve."""
            return np.asarray(self._sign * np.column_stack([values - goal[:, None], -goal, slopes]))

        if self._is_convex:
            above = excess(*series.stop_losses(*sf, rates, alpha, mean), wanted)
            size = wanted
        else:
            above = excess(*sf, wanted)
            size = np.minimum(wanted, 1 - wanted)

        # The surplus in the order, in its own unit.
        unit = np.minimum(_GAP_UNIT * self.gap, _CURVE_UNIT * (size + max(slack, _LEAST_SIZE)))
        order = (above + slack * is_weight) / unit[:, None]
        is_far = x >= self._faint
        if is_far.any():
            tail = np.maximum(self._meter.law.sf(x * self._curves.unit), _DEEPEST)
            order[is_far] = (excess(*sf, tail) / (_CURVE_UNIT * tail[:, None]))[is_far]

        # Far from its limit a row is steep, and would only hold the rates back.
        order[:, ~is_weight] *= _STEEP / np.abs(order[:, ~is_weight]).max(
            axis=1, initial=_STEEP, keepdims=True
        )

        # Understating a large surplus is safe, and keeps the weight that answers for a tail above rounding.
        order = np.clip(order, -(_STEEP**3), _STEEP / self.gap)

        # The rows are the order, the gap, the gap on the other side where the order does not hold it, and the mean.
        is_inside = (self._start <= x) & (x <= self._end)
        is_loose = ~is_inside | (slack > self.gap / 2)
        parts = [
            (1 + self._margin) * is_weight - order[is_inside],
            above / self.gap,
            -above[is_loose] / self.gap,
        ]
        if not self._is_convex and self._sign > 0 and mean < math.inf and not self._meter.law.defect:
            parts.append(
                excess(*series.moments(rates, alpha, 1), np.array([mean])) / (mean * _MEAN_GAPS * self.gap)
            )

        rows = np.vstack(parts)
        points = np.concatenate([x[is_inside], x, x[is_loose], x[:1]])
        return Rows(rows[:, is_weight], rows[:, ~is_weight], points[: len(rows)])

    def _solve(self, rows: Rows, radius: float = 0.0) -> Solution | None:
        """The least level, for weights that sum to 1 and changes in the log-rates of at most the radius."""
        width = rows.values.shape[1]
        lead = rows.slopes.shape[1]
        sizes = np.maximum(rows.values.max(axis=0) / _LARGEST_COLUMN, 1)
        used = np.append(np.ones(width - 1, bool), self._may_have_atom)

        matrix = np.column_stack([(rows.values / sizes)[:, used], radius * rows.slopes])
        sums = np.append(1 / sizes[used], np.zeros(lead))
        least = np.append(np.zeros(used.sum()), -np.ones(lead))
        found = solve(
            matrix, np.zeros(len(matrix)), 1.0, sums[None], 1.0, least, np.where(least < 0, 1, math.inf)
        )
        if found is None:
            return None

        weights = np.zeros(width)
        change = radius * found[used.sum() :]
        weights[used] = np.maximum(found[: used.sum()], 0) / sizes[used]
        weights /= weights.sum()
        return Solution(weights, change, float((rows.values @ weights + rows.slopes @ change).max()))

    def _with_best_weights(self, x: Floats, rates: Floats) -> BoundCandidate:
        rates = np.exp(np.clip(np.log(np.sort(rates)), -_LOG_RATE_LIMIT, _LOG_RATE_LIMIT))
        solution = self._solve(self._rows(x, rates))
        if solution is None:
            return BoundCandidate(math.inf, np.eye(len(rates) + 1)[0], rates)
        return BoundCandidate(solution.level, solution.weights, rates)

    def _descend(self, x: Floats, start: BoundCandidate, goal: float) -> BoundCandidate:
        """Move the rates until the level reaches the goal, or its pace shows that to be far off."""

        def model_at(here: BoundCandidate) -> LocalModel[BoundCandidate]:
            rows = self._rows(x, here.rates, here.weights)

            def step(radius: float) -> Step[BoundCandidate] | None:
                solution = self._solve(rows, radius)
                if solution is None:
                    return None
                gain = here.loss - solution.level
                rates = here.rates * np.exp(solution.log_rate_changes)
                return Step(gain, not gain > _STALLED * here.loss, lambda: self._with_best_weights(x, rates))

            return step

        def is_done(levels: list[float], radius: float) -> bool:
            # It is too slow if twenty more steps, at the pace of the last four, would not reach the goal.
            level = levels[-1]
            is_too_slow = len(levels) > 4 and level * (level / levels[-5]) ** 5 > goal
            return level <= goal or radius < _LEAST_RADIUS or is_too_slow

        descent = descend(start, model_at, _FIRST_RADIUS, _RADIUS, _MOST_STEPS, is_done)
        if descent.negligible_step:
            # The new rates get their own best weights, which may gain more than the step foretold.
            return min(descent.best, descent.negligible_step.take(), key=_level)
        return descent.best

    def _starts(self, n: int) -> Iterator[Floats]:
        """Rates to start from: shaped after the target, and taken from the nearest orders that were solved."""
        yield from starts.delayed(self._points, n)
        if n > 1:
            # The slowest phase must outlast the tail, down to the slack.
            far = self._fine[self._wanted(self._fine) > 4 * self._depth].max(initial=1)
            yield from (
                np.append(3 / far, rates)
                for rates in itertools.islice(starts.delayed(self._points, n - 1), 2)
            )

        above = self._known.get(min((k for k in self._known if k > n), default=0))
        if above:
            yield np.exp(
                np.interp(np.linspace(0, 1, n), np.linspace(0, 1, len(above.rates)), np.log(above.rates))
            )

        below = self._known.get(max((k for k in self._known if k < n), default=0))
        if below:
            yield from starts.grown(below.rates, n)

    def _grid(self, n: int) -> Floats:
        x = self._curves.x[self._curves.chosen(min(40 + 4 * n, 300), self._depth)]
        return np.unique(np.concatenate([x, self._ends, self._witnesses]))

    def add_witnesses(self, witnesses: Iterable[float]) -> bool:
        fresh = np.setdiff1d([x / self._curves.unit for x in witnesses if 0 < x < math.inf], self._witnesses)
        self._witnesses = np.append(self._witnesses, fresh)
        return bool(fresh.size)

    def is_promising(self, n: int) -> bool:
        if n not in self._known:
            x = self._grid(n)
            field = sorted((self._with_best_weights(x, rates) for rates in self._starts(n)), key=_level)
            best = field[0]
            for tried, start in enumerate(field[:_MOST_TRIES]):
                if best.loss <= _GOAL or (tried > 1 and best.loss > _HOPEFUL):
                    break
                best = min(best, self._descend(x, start, _GOAL), key=_level)
            self._known[n] = best

        return self._known[n].loss <= 1

    def makers(self, n: int) -> list[Callable[[], CF1 | None]]:
        if self.is_promising(n):
            return [functools.partial(self._refined, n)]
        return []

    def _refined(self, n: int) -> CF1 | None:
        """The chain, once a finer grid shows no place that uses up its margin."""
        best = self._known[n]
        for _ in range(_MOST_EXCHANGES):
            x = self._grid(n)
            best = self._descend(x, self._with_best_weights(x, best.rates), _NEAR_GOAL)
            if best.loss > 1:
                return None
            rows = self._rows(self._fine, best.rates)
            if not self.add_witnesses(rows.points[peaks(rows.values @ best.weights, 1)] * self._curves.unit):
                break

        self._known[n] = best

        # Phases before the first that is entered are dropped.
        first = int((best.weights > 0).argmax()) % n
        return CF1(best.weights[first:-1], best.rates[first:] / self._curves.unit)


def _level(candidate: BoundCandidate) -> float:
    return candidate.loss
