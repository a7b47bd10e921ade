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
from bernphase.bounds.bound_program import may_have_atom
from bernphase.distributions.phase_type import CF1
from bernphase.fitting.rates import starts
from bernphase.fitting.rates.closeness import Curves
from bernphase.metrics.distance import GapMeter
from bernphase.optimize import series
from bernphase.optimize.linear_program import solve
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
_STEEP = 1e4
_MEAN_GAPS = (
    10  # an upper bound's mean may be high by so many gaps, so that no absurdly slow phase makes its tail
)
_DEEPEST = 1e-80  # how far the tails are kept in order, where no slack closes them
_MOST_STEPS = 60
_MOST_EXCHANGES = 8
_LOG_RATE_LIMIT = 70.0


class Trial(NamedTuple):
    """In units of the target's median. The last weight is the mass at zero."""

    level: float
    weights: Floats
    rates: Floats


class Rows(NamedTuple):
    """The conditions at some points: a column for each weight, and one for each log-rate."""

    values: Floats
    slopes: Floats
    points: Floats


class FreeProgram:
    def __init__(self, meter: GapMeter, claim: Claim, gap: float) -> None:
        self.claim = claim
        self.gap = gap
        self._meter = meter
        self._may_have_atom = may_have_atom(meter.law, claim)
        self._is_convex = claim.sense == "convex"
        self._sign = 1 if claim.side == "upper" else -1
        self._curves = curves = Curves(meter, self._is_convex)
        self._margin = _MARGIN if self._is_convex or meter.law.has_density_range else _WIDE_MARGIN
        self._start, self._end = (x / curves.unit for x in claim.x_range)
        self._depth = max(min(claim.slack / 4, gap / 10), 10 * _LEAST_SIZE)
        self._ends = np.array([1e-30, *(x for x in (self._start, self._end) if 0 < x < math.inf)])
        self._fine = np.union1d(curves.x[curves.chosen(1500, self._depth)], self._ends)
        self._faint = math.inf
        if self._is_convex and not claim.slack and meter.law.support[1] == self._end == math.inf:
            self._faint = float(curves.x[np.argmax(self._wanted(curves.x) < 100 * FAINT)])
            self._ends = np.append(
                self._ends, curves.x[(curves.x >= self._faint) & (curves.sf > _DEEPEST)][:60:3]
            )
            self._fine = np.union1d(self._fine, self._ends)

        self._witnesses = np.empty(0)
        self._points = curves.as_points()
        self._known: dict[int, Trial] = {}

    def _wanted(self, x: Floats) -> Floats:
        meter = self._meter
        times = x * self._curves.unit
        if self._is_convex:
            return np.maximum(meter.stop_loss.at(times) / meter.mean, 0)
        return meter.law.sf(times)

    def _rows(self, x: Floats, rates: Floats, weights: Floats = series.NO_ALPHA) -> Rows:
        """There are slopes only if there are weights."""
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
            return np.asarray(self._sign * np.column_stack([values - goal[:, None], -goal, slopes]))

        above = excess(*(series.stop_losses(*sf, rates, alpha, mean) if self._is_convex else sf), wanted)
        if self._is_convex:
            size = wanted
        else:
            size = np.minimum(wanted, 1 - wanted)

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

    def _solve(self, rows: Rows, radius: float = 0.0) -> tuple[Floats, Floats, float] | None:
        """The weights, the changes in the log-rates, and their level."""
        width = rows.values.shape[1]
        lead = rows.slopes.shape[1]
        sizes = np.maximum(rows.values.max(axis=0) / 1e3, 1)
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
        return weights, change, float((rows.values @ weights + rows.slopes @ change).max())

    def _weighted(self, x: Floats, rates: Floats) -> Trial:
        rates = np.exp(np.clip(np.log(np.sort(rates)), -_LOG_RATE_LIMIT, _LOG_RATE_LIMIT))
        found = self._solve(self._rows(x, rates))
        if found:
            return Trial(found[2], found[0], rates)
        return Trial(math.inf, np.eye(len(rates) + 1)[0], rates)

    def _descend(self, x: Floats, best: Trial, steps: int, goal: float) -> Trial:
        """It ends at the goal, or when its pace shows that to be far off."""
        radius = 0.2
        levels = [best.level]
        rows = None
        for _ in range(steps):
            if best.level <= goal or radius < 1e-4:
                break

            rows = rows or self._rows(x, best.rates, best.weights)
            found = self._solve(rows, radius)
            if found is None:
                radius /= 4
                continue

            trial = self._weighted(x, best.rates * np.exp(found[1]))
            promise = best.level - found[2]
            if promise > 1e-4 * best.level:
                kept = (best.level - trial.level) / promise
            else:
                kept = -math.inf

            radius = min(radius * (2 if kept > 0.6 else 1 if kept > 0.25 else 0.4), 1)
            if trial.level < best.level:
                best = trial
                rows = None
            else:
                best = best
                rows = rows

            levels.append(best.level)
            if kept == -math.inf or (len(levels) > 4 and best.level * (best.level / levels[-5]) ** 5 > goal):
                break

        return best

    def _starts(self, n: int) -> Iterator[Floats]:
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
        """Whether any of them is new."""
        fresh = np.setdiff1d([x / self._curves.unit for x in witnesses if 0 < x < math.inf], self._witnesses)
        self._witnesses = np.append(self._witnesses, fresh)
        return bool(fresh.size)

    def is_promising(self, n: int) -> bool:
        if n not in self._known:
            x = self._grid(n)
            field = sorted((self._weighted(x, rates) for rates in self._starts(n)), key=lambda one: one.level)
            best = field[0]
            for tried, start in enumerate(field[:_MOST_TRIES]):
                if best.level <= _GOAL or (tried > 1 and best.level > _HOPEFUL):
                    break
                best = min(best, self._descend(x, start, _MOST_STEPS, _GOAL), key=lambda one: one.level)
            self._known[n] = best

        return self._known[n].level <= 1

    def makers(self, n: int) -> list[Callable[[], CF1 | None]]:
        if self.is_promising(n):
            return [functools.partial(self._refined, n)]
        return []

    def _refined(self, n: int) -> CF1 | None:
        """The chain, once a finer grid shows no place that uses up its margin."""
        best = self._known[n]
        for _ in range(_MOST_EXCHANGES):
            x = self._grid(n)
            best = self._descend(x, self._weighted(x, best.rates), _MOST_STEPS, _NEAR_GOAL)
            if best.level > 1:
                return None
            rows = self._rows(self._fine, best.rates)
            if not self.add_witnesses(rows.points[peaks(rows.values @ best.weights, 1)] * self._curves.unit):
                break

        self._known[n] = best
        first = int((best.weights > 0).argmax()) % n
        return CF1(best.weights[first:-1], best.rates[first:] / self._curves.unit)
