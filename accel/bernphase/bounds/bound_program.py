"""The linear program for the weights of a bound.

On the left the cdfs, and on the right the survival functions, must be in order with a relative margin, which leaves
room for a proof. The largest absolute gap is minimised.
"""

import collections
import functools
import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np

from bernphase.bernstein.rate_search import peaks
from bernphase.distributions.bph import BPH
from bernphase.inputs import arguments
from bernphase.laws.law import Law
from bernphase.optimize.basis import Basis
from bernphase.optimize.grid import Grid, finer, rate_ladder
from bernphase.optimize.linear_program import solve
from bernphase.optimize.programs import least_squares
from bernphase.proofs.claim import Claim
from bernphase_kernels.arrays import Bools, Floats

_MARGIN = 0.03  # as a share of the gap
_MOST_WITNESSES = 400


def may_have_atom(law: Law, claim: Claim) -> bool:
    """If the target has one, or if a lower bound must follow an infinite density at 0."""
    if law.atom > law.cdf_noise or claim.side == "upper" or claim.x_range[0] > 0:
        return law.atom > law.cdf_noise
    if law.head_power is not None:
        return law.head_power < 1
    return law.has_density and bool(np.isinf(law.pdf(np.zeros(1))[0]))


class BoundProgram:
    """The last weight is the mass at zero."""

    def __init__(self, grid: Grid, claim: Claim, gap: float) -> None:
        self.claim = claim
        self.gap = gap
        (self.start, self.end) = claim.x_range
        self._grid = grid
        self._law = grid.law
        self._is_upper = claim.side == "upper"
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
        """Whether any of them is new."""
        fresh = np.setdiff1d([x for x in witnesses if 0 < x < math.inf], self._witnesses)
        self._witnesses = np.append(self._witnesses, np.outer(fresh, [1, 0.97, 1.03]))[-_MOST_WITNESSES:]
        return bool(fresh.size)

    def is_promising(self, n: int) -> bool:
        """Whether `makers` would find any. It stops at the first."""
        return any(cost <= self.gap for cost in self._widths(n))

    def makers(self, n: int) -> list[Callable[[], BPH | None]]:
        """One for each of the program's best two rates, of those at which even a plain fit comes near enough."""
        if list(self._widths(n)):
            tried = {**self._tried[n]}
        else:
            tried = {}
        rates = [rate for rate in sorted(sorted(tried), key=tried.__getitem__)[:2] if tried[rate] <= self.gap]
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

        stride = max(len(hopeful) // 5, 1)
        first = hopeful[stride // 2 :: stride]
        yield from at(first[np.argsort(np.abs(np.arange(len(first)) - len(first) / 2 + 0.6))])
        if tried[best()] >= self.gap / 2:
            k = int(np.searchsorted(hopeful, best()))
            yield from at(hopeful[max(k - stride + 1, 0) : k + stride])

        for step in (1.04, 1.02):
            if self.gap < tried[best()] < 2 * self.gap:
                yield from at(best() * np.array([1 / step, step]))

    def _rates_that_fit(self, n: int) -> Floats:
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
        """Of least squares at each rate, or 1 where even the fastest and slowest phases show that to be far off."""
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
            elif (
                np.maximum(at_nodes[:, phases[-1]] - wanted[k], wanted[k] - at_nodes[:, phases[0]]).max()
                <= 4 * self.gap
            ):
                excess = np.vstack(
                    [_with_atom(unit.sf(rates[k] * x)) - on_grid, at_nodes - wanted[k, :, None]]
                )[:, phases]
                errors[k] = np.abs(excess @ least_squares(excess)).max()

        return errors

    def _width(self, basis: Basis) -> float:
        x = self._points(basis)
        weights = self._solve(basis, x)
        if weights is None:
            return math.inf
        return round(float(np.abs(self._excess(basis, x) @ weights).max()), 11) + 1e-12

    def _points(self, basis: Basis) -> Floats:
        return np.unique(
            np.minimum(np.concatenate([self._x, basis.nodes(), self._witnesses]), self._law.horizon)
        )

    def _refined(self, basis: Basis) -> BPH | None:
        """The chain, once a finer grid shows no place that uses up half the margin."""
        x = self._points(basis)
        fine = finer(x, 8)
        excess = self._excess(basis, fine)
        (order, is_capped) = self._order(basis, fine)
        for rounds in itertools.count(1):
            weights = self._solve(basis, x)
            if weights is None:
                break

            sizes = np.abs(excess @ weights)
            breaches = np.where(is_capped, 1, -1) * (order @ weights - 1)
            breaches = np.where(self._is_inside(fine), breaches + _MARGIN * self.gap / 2, -1)
            worse = np.append(
                peaks(breaches, 0), peaks(sizes, self.gap) if sizes[::8].max() < self.gap else []
            )
            if not worse.size or rounds == 5:
                if sizes.max() <= self.gap:
                    return BPH(weights[:-1], basis.rate)
                return None

            x = np.append(x, fine[worse.astype(int)])

        return None

    def _allowed(self, n: int, rate: float) -> Bools:
        """Not the phases that would give the bound the wrong power at 0 or the wrong rate far out."""
        law = self._law
        phases = np.arange(1, n + 1)
        allowed = np.ones(n, bool)
        if self._is_upper and self.start == 0 and law.head_power and not law.atom:
            allowed = n + 1 - phases >= law.head_power * (1 - 1e-15)
        if not self._is_upper and self.end == math.inf and law.tail_rate:
            allowed = phases * rate >= law.tail_rate * (1 - 1e-15 if law.tail_power >= 0 else 1 + 1e-9)
        return np.append(allowed, self._may_have_atom)

    def _excess(self, basis: Basis, x: Floats) -> Floats:
        return np.asarray(_with_atom(basis.sf(x)) - self._law.sf(x)[:, None])

    def _is_inside(self, x: Floats) -> Bools:
        law = self._law
        # Where the target has underflowed or turned to noise, only `decide` can speak.
        known = np.where(x < law.median, law.logcdf(x), law.logsf(x)) > math.log(
            1e3 * max(law.cdf_noise, law.sf_noise, 5e-324)
        )
        exact = not (law.cdf_noise or law.sf_noise)
        inside: Bools = (self.start <= x) & (x <= self.end) & (known | exact)
        return inside

    def _order(self, basis: Basis, x: Floats) -> tuple[Floats, Bools]:
        """Each phase's curve over the target's, and whether the mix must stay below 1 or above it."""
        left = x < self._law.median
        logs = np.empty((len(x), basis.n + 1))
        logs[left, :-1] = basis.chain_logcdf(x[left])
        logs[~left, :-1] = basis.logsf(x[~left])
        logs[:, -1] = np.where(left, 0, -1e300)
        target = np.maximum(np.where(left, self._law.logcdf(x), self._law.logsf(x)), -1e290)
        is_capped = left == self._is_upper

        # Understating a large ratio is safe, and keeps the weight that answers for a tail from being lost in rounding.
        most = np.where(is_capped, 100, math.log(100 / self.gap))[:, None]
        return np.exp(np.clip(logs - target[:, None], -100, most)), is_capped

    def _solve(self, basis: Basis, x: Floats) -> Floats | None:
        order, is_capped = self._order(basis, inner := x[self._is_inside(x)])
        sizes = order[is_capped].max(axis=0, initial=1)
        allowed = self._allowed(basis.n, basis.rate) & (sizes < 1e9)
        if not allowed.any():
            return None

        signs = np.where(is_capped, 1.0, -1.0)
        excess = self._excess(basis, x) / self.gap
        outside = np.isin(x, inner, invert=True)
        excess *= 1 if self._is_upper else -1
        rows = np.vstack([signs[:, None] * order, excess, -excess[outside]])[:, allowed] / sizes[allowed]
        is_gap = np.arange(len(rows)) >= len(order)
        limits = np.append(signs - _MARGIN * self.gap, np.zeros(is_gap.sum()))
        found = solve(rows, limits, is_gap * 1.0, 1 / sizes[None, allowed], 1.0, np.zeros(allowed.sum()))
        if found is None:
            return None

        weights = np.zeros(basis.n + 1)
        weights[allowed] = np.where(found > 1e-11, found, 0) / sizes[allowed]
        return np.asarray(weights / weights.sum())


def _with_atom(curves: Floats) -> Floats:
    return np.column_stack([curves, np.zeros(len(curves))])
