"""The linear program for the weights of a bound whose rates follow Bernstein's pattern.

With S_i the survival function from phase i and S the target's, an upper bound's weights w solve

    minimise t, for w ≥ 0 with Σ w_i = 1, such that at each point x
    Σ w_i·S_i(x) − S(x) ≤ t·gap,
    Σ w_i·S_i(x)/S(x) ≥ 1 + margin right of the median, and likewise for the cdfs ≤ 1 − margin left of it.

The relative margin leaves room for a proof. A lower bound mirrors this. The one rate is sought outside the program.
"""

import collections
import functools
import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np

from bernphase.bernstein.rate_search import peaks
from bernphase.bounds.program import may_have_atom
from bernphase.distributions.bph import BPH
from bernphase.inputs import arguments
from bernphase.optimize.basis import Basis
from bernphase.optimize.grid import Grid, finer, rate_ladder
from bernphase.optimize.linear_program import solve
from bernphase.optimize.programs import least_squares
from bernphase.proofs.claim import Claim
from bernphase.tolerances import HUGE, LEAST_FLOAT
from bernphase_kernels.arrays import Bools, Floats

_MARGIN = 0.03  # as a share of the gap
_MOST_WITNESSES = 400
_MOST_REFINEMENTS = 5

# A witness joins the points with a neighbour on either side, as the next failure tends to be near.
_WITNESS_FACTORS = [1, 0.97, 1.03]

# A rate that nearly meets the gap is moved up and down by each of these factors.
_LAST_STEPS = (1.04, 1.02)

# Among the first rates to try, this makes the one below the middle come first.
_MIDDLE_OFFSET = 0.6

# Gaps are compared to this many decimals, and are never quite 0, so that rounding does not choose the rate.
_GAP_DIGITS = 11
_LEAST_GAP = 1e-12

# A power or a rate that equals the target's but for this share counts as equal. One that must exceed it does so by
# the second.
_EQUAL = 1e-15
_CLEARLY_MORE = 1e-9

# The target is held to the order only where it is this many times its noise.
_ABOVE_NOISE = 1e3

# A phase whose curve passes the target's by this factor could only have a weight under the solver's tolerance. A
# scaled weight under the second is such a one.
_HOPELESS_RATIO = 1e9
_LEAST_WEIGHT = 1e-11

# The least logarithm of the target, which stays above that of the mass at zero.
_LEAST_LOG = -1e290


class FixedRateProgram:
    """A `BoundProgram` for a BPH. The last weight is the mass at zero."""

    def __init__(self, grid: Grid, claim: Claim, gap: float) -> None:
        self.claim = claim
        self.gap = gap
        self.start, self.end = claim.x_range
        self._grid = grid
        self._law = grid.law
        self._is_upper = claim.side == "upper"

        # The points go on for a few octaves beyond the target's grid.
        far = 2.0 ** np.array([1, 2, 3, 5, 8, 13, 21])
        ends = np.concatenate(
            [grid.x[0] / far, grid.x[-1] * far, [x for x in claim.x_range if 0 < x < math.inf]]
        )
        self._x = np.union1d(grid.x, ends)

        self._witnesses = np.empty(0)
        self._tried: dict[int, dict[float, float]] = collections.defaultdict(dict)
        self._hopeful_rates = functools.cache(self._rates_that_fit)
        self._may_have_atom = may_have_atom(grid.law, claim)

    def add_witnesses(self, witnesses: tuple[float, ...]) -> bool:
        fresh = np.setdiff1d([x for x in witnesses if 0 < x < math.inf], self._witnesses)
        self._witnesses = np.append(self._witnesses, np.outer(fresh, _WITNESS_FACTORS))[-_MOST_WITNESSES:]
        return bool(fresh.size)

    def is_promising(self, n: int) -> bool:
        """Whether `makers` would find any. It stops at the first."""
        return any(cost <= self.gap for cost in self._widths(n))

    def makers(self, n: int) -> list[Callable[[], BPH | None]]:
        """One for each of the program's best two rates, of those at which even a plain fit comes near enough."""
        if not list(self._widths(n)):
            return []

        tried = self._tried[n]
        best_two = sorted(sorted(tried), key=tried.__getitem__)[:2]
        rates = [rate for rate in best_two if tried[rate] <= self.gap]
        return [functools.partial(self._refined, Basis(n, rate)) for rate in rates]

    def _widths(self, n: int) -> Iterator[float]:
        """The program's gap at a few hopeful rates, and then near the best of them. They are kept in `_tried`."""
        tried = self._tried[n]
        hopeful = self._hopeful_rates(n)

        def at(rates: Floats) -> Iterator[float]:
            for rate in np.clip(rates, *arguments.RATE_LIMITS).tolist():
                if rate not in tried:
                    tried[rate] = self._width(Basis(n, rate))
                yield tried[rate]

        def best() -> float:
            return min(sorted(tried), key=tried.__getitem__)

        if not hopeful.size:
            return

        # About five of the hopeful rates, from the middle outward, and then those around the best.
        stride = max(len(hopeful) // 5, 1)
        first = hopeful[stride // 2 :: stride]
        from_middle = np.abs(np.arange(len(first)) - len(first) / 2 + _MIDDLE_OFFSET)
        yield from at(first[np.argsort(from_middle)])
        if tried[best()] >= self.gap / 2:
            k = int(np.searchsorted(hopeful, best()))
            yield from at(hopeful[max(k - stride + 1, 0) : k + stride])

        for step in _LAST_STEPS:
            if self.gap < tried[best()] < 2 * self.gap:
                yield from at(best() * np.array([1 / step, step]))

    def _rates_that_fit(self, n: int) -> Floats:
        """The rates at which a plain fit comes within twice the gap. No bound can do better than a fit."""
        law = self._law
        grid = self._grid
        ladder = finer(rate_ladder(n, *grid.body), 4)
        if law.tail_rate and law.tail_rate < math.inf and self.end == math.inf:
            # A bound does best when one of its phases has just the rate of an exponential tail.
            exact = law.tail_rate / np.arange(1, n + 1)
            ladder = np.union1d(ladder, exact[np.abs(np.log(ladder[:, None] / exact)).argmin(axis=1)])

        rough = np.interp(
            np.arange(len(ladder)), np.arange(0, len(ladder), 2), self._plain_errors(n, ladder[::2])
        )
        return ladder[rough <= 2 * self.gap]

    def _plain_errors(self, n: int, rates: Floats) -> Floats:
        """The error of least squares at each rate, or 1 where the fastest and slowest phases show it to be far off."""
        errors = np.ones(len(rates))
        unit = Basis(n, 1.0)
        x = self._grid.x
        masks = [self._allowed(n, rate) for rate in rates.tolist()]
        if not np.any(masks):
            return errors

        nodes = unit.nodes()
        on_grid = self._law.sf(x)[:, None]
        at_nodes = _with_atom(unit.sf(nodes))
        wanted = self._law.sf((nodes / rates[:, None]).ravel()).reshape(len(rates), -1)
        for k, phases in enumerate(map(np.flatnonzero, masks)):
            if not phases.size:
                continue
            if self._law.horizon < math.inf:
                errors[k] = 0
                continue

            too_slow = at_nodes[:, phases[-1]] - wanted[k]
            too_fast = wanted[k] - at_nodes[:, phases[0]]
            if np.maximum(too_slow, too_fast).max() <= 4 * self.gap:
                excess = np.vstack(
                    [_with_atom(unit.sf(rates[k] * x)) - on_grid, at_nodes - wanted[k, :, None]]
                )
                excess = excess[:, phases]
                errors[k] = np.abs(excess @ least_squares(excess)).max()

        return errors

    def _width(self, basis: Basis) -> float:
        """The largest gap of the program's solution, or inf if it has none."""
        x = self._points(basis)
        weights = self._solve(basis, x)
        if weights is None:
            return math.inf
        width = float(np.abs(self._excess(basis, x) @ weights).max())
        return round(width, _GAP_DIGITS) + _LEAST_GAP

    def _points(self, basis: Basis) -> Floats:
        return np.unique(
            np.minimum(np.concatenate([self._x, basis.nodes(), self._witnesses]), self._law.horizon)
        )

    def _refined(self, basis: Basis) -> BPH | None:
        """The chain, once a finer grid shows no place that uses up half the margin."""
        x = self._points(basis)
        fine = finer(x, 8)
        excess = self._excess(basis, fine)
        order, is_capped = self._order(basis, fine)
        for rounds in itertools.count(1):
            weights = self._solve(basis, x)
            if weights is None:
                break

            sizes = np.abs(excess @ weights)
            breaches = np.where(is_capped, 1, -1) * (order @ weights - 1)
            breaches = np.where(self._is_inside(fine), breaches + _MARGIN * self.gap / 2, -1)
            worse = peaks(breaches, 0)

            # Points where the gap is too wide help only if the program's own points meet it.
            if sizes[::8].max() < self.gap:
                worse = np.append(worse, peaks(sizes, self.gap))
            if not worse.size or rounds == _MOST_REFINEMENTS:
                if sizes.max() <= self.gap:
                    return BPH(weights[:-1], basis.rate)
                return None

            x = np.append(x, fine[worse])

        return None

    def _allowed(self, n: int, rate: float) -> Bools:
        """Which weights may be used. The others would give the bound the wrong power at 0 or the wrong rate far out."""
        law = self._law
        phases = np.arange(1, n + 1)
        allowed = np.ones(n, bool)
        if self._is_upper and self.start == 0 and law.head_power and not law.atom:
            allowed = n + 1 - phases >= law.head_power * (1 - _EQUAL)
        if not self._is_upper and self.end == math.inf and law.tail_rate:
            factor = 1 - _EQUAL if law.tail_power >= 0 else 1 + _CLEARLY_MORE
            allowed = phases * rate >= law.tail_rate * factor
        return np.append(allowed, self._may_have_atom)

    def _excess(self, basis: Basis, x: Floats) -> Floats:
        """Each phase's survival function less the target's."""
        return np.asarray(_with_atom(basis.sf(x)) - self._law.sf(x)[:, None])

    def _is_inside(self, x: Floats) -> Bools:
        """Which points the order must hold at."""
        law = self._law
        # Where the target has underflowed or turned to noise, only `decide` can speak.
        floor = _ABOVE_NOISE * max(law.cdf_noise, law.sf_noise, LEAST_FLOAT)
        known = np.where(x < law.median, law.logcdf(x), law.logsf(x)) > math.log(floor)
        exact = not (law.cdf_noise or law.sf_noise)
        inside: Bools = (self.start <= x) & (x <= self.end) & (known | exact)
        return inside

    def _order(self, basis: Basis, x: Floats) -> tuple[Floats, Bools]:
        """Each phase's curve over the target's, and whether the mix must stay below 1 or above it."""
        left = x < self._law.median
        logs = np.empty((len(x), basis.n + 1))
        logs[left, :-1] = basis.chain_logcdf(x[left])
        logs[~left, :-1] = basis.logsf(x[~left])
        logs[:, -1] = np.where(left, 0, -HUGE)
        target = np.maximum(np.where(left, self._law.logcdf(x), self._law.logsf(x)), _LEAST_LOG)
        is_capped = left == self._is_upper

        # Understating a large ratio is safe, and keeps the weight that answers for a tail from being lost in rounding.
        most = np.where(is_capped, 100, math.log(100 / self.gap))[:, None]
        return np.exp(np.clip(logs - target[:, None], -100, most)), is_capped

    def _solve(self, basis: Basis, x: Floats) -> Floats | None:
        """The program's weights for these points, or None if there are none."""
        inner = x[self._is_inside(x)]
        order, is_capped = self._order(basis, inner)

        # Each weight is scaled by its largest ratio, so that the solver sees columns of one size.
        sizes = order[is_capped].max(axis=0, initial=1)
        allowed = self._allowed(basis.n, basis.rate) & (sizes < _HOPELESS_RATIO)
        if not allowed.any():
            return None

        # The rows are the order, the gap, and outside the claim's range the gap on the other side too.
        signs = np.where(is_capped, 1.0, -1.0)
        excess = self._excess(basis, x) / self.gap
        if not self._is_upper:
            excess = -excess
        outside = np.isin(x, inner, invert=True)
        rows = np.vstack([signs[:, None] * order, excess, -excess[outside]])[:, allowed] / sizes[allowed]
        is_gap = np.arange(len(rows)) >= len(order)
        limits = np.append(signs - _MARGIN * self.gap, np.zeros(is_gap.sum()))
        found = solve(rows, limits, is_gap * 1.0, 1 / sizes[None, allowed], 1.0, np.zeros(allowed.sum()))
        if found is None:
            return None

        weights = np.zeros(basis.n + 1)
        weights[allowed] = np.where(found > _LEAST_WEIGHT, found, 0) / sizes[allowed]
        return np.asarray(weights / weights.sum())


def _with_atom(curves: Floats) -> Floats:
    return np.column_stack([curves, np.zeros(len(curves))])
