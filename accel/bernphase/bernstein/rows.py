"""Many Bernstein chains as one batch of laws, for a proof.

A chain of order n is two rows of n + 1 coefficients, one for its survival function and one for its cdf. Its density
is a BE sum too, with the coefficients rate·i·alpha_i.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bernphase.bernstein.nodes import panel_edges
from bernphase.proofs.batch import POINTS_PER_PANEL, CurveValues, Traits, within_panels
from bernphase.proofs.rounding import rounding
from bernphase.tolerances import HUGE, SUM_SAFETY
from bernphase_kernels.arrays import ROW_CUT, Bools, Floats, Ints
from bernphase_kernels.backends import Backend
from bernphase_kernels.devices import lasting

_LOG_ERROR = 1e-13  # of a logarithm, as a share of its size
# What each term of a plain running sum may add to its relative error.
_ADDITION_ERROR = 2.3e-16
# What a density's sum may miss, per phase and as a share of the curve: the kernel's cut, and the rounding of a row.
_DENSITY_MISS = 3 * ROW_CUT
# Up to this many factors, a binomial coefficient is their product. Beyond, Stirling's series is exact to rounding.
_FEW_FACTORS = 16


class Rows(NamedTuple):
    """Chain k has the coefficients from bounds[k] to bounds[k + 1]."""

    sf: Floats
    sf_variations: Floats
    cdf: Floats
    cdf_variations: Floats
    bounds: Ints

    @classmethod
    def through(cls, sf: Floats, cdf: Floats, nodes: Ints, knot_bounds: Ints, kernels: Backend) -> "Rows":
        """The rows that are linear between these values at these nodes, and clipped to [0, 1]."""
        bounds = np.append(0, (nodes[knot_bounds[1:] - 1] + 1).cumsum())
        sf_rows, sf_variations = kernels.fill_rows(sf, nodes, knot_bounds, bounds, False)
        cdf_rows, cdf_variations = kernels.fill_rows(cdf, nodes, knot_bounds, bounds, True)
        return cls(sf_rows, sf_variations, cdf_rows, cdf_variations, bounds)


class EndPhases(NamedTuple):
    """For each chain: the first phase that is entered, which sets the tail, and the last, which sets the head.

    Phases are numbered from 1. Both are 0 for a chain whose mass is all at zero.
    """

    first: Ints
    last: Ints
    #: The weights alpha of those two, and of the phase before the last.
    first_weight: Floats
    last_weight: Floats
    weight_before_last: Floats

    @classmethod
    def of_rows(cls, rows: Rows) -> "EndPhases":
        sf, _, cdf, _, bounds = rows
        starts = bounds[:-1]
        orders = np.diff(bounds) - 1
        atoms = cdf[starts + orders]

        # A monotone row leaves its end's value once at most.
        floor = atoms.repeat(orders + 1) if atoms.any() else 0
        first = _first_change(sf > 0, bounds)
        last = _first_change(cdf <= floor, bounds)
        first[last == 0] = 0

        earlier = cdf[starts + np.maximum(last - 1, 0)]
        earliest = cdf[starts + np.maximum(last - 2, 0)]
        return cls(first, last, sf[starts + first], earlier - atoms, earliest - earlier)


def _first_change(is_past: Bools, bounds: Ints) -> Ints:
    """For each row, the index at which it turns from false to true, or 0 if it does not."""
    changes = np.append(np.flatnonzero(is_past[1:] > is_past[:-1]) + 1, bounds[-1])
    places = changes[changes.searchsorted(bounds[:-1], "right")]
    return np.where((places < bounds[1:]) & ~is_past[bounds[:-1]], places - bounds[:-1], 0)


class ChainRows:
    """A `LawBatch` in which each cell is one chain."""

    def __init__(self, rows: Rows, rates: Floats, ends: EndPhases, kernels: Backend) -> None:
        self._rows = {False: lasting(rows.sf), True: lasting(rows.cdf)}
        self._variations = {False: lasting(rows.sf_variations), True: lasting(rows.cdf_variations)}
        bounds = rows.bounds
        self._bounds = lasting(bounds)
        self._orders = np.diff(bounds) - 1
        self._rates = rates
        self._ends = ends
        self._kernels = kernels

    @cached_property
    def traits(self) -> Traits:
        is_entered = self._ends.last > 0
        zeros = np.zeros(len(is_entered))
        return Traits(
            atom=self._rows[True][self._bounds[1:] - 1],
            head_power=np.where(is_entered, self._orders - self._ends.last + 1, math.inf),
            tail_rate=np.where(is_entered, self._ends.first * self._rates, math.inf),
            tail_power=zeros,
            support_start=zeros,
            support_end=np.where(is_entered, math.inf, 0),
            error_growth=zeros,
            has_density_range=np.ones(len(is_entered), bool),
        )

    def unproved(self) -> dict[int, str]:
        return {}

    def features(self, cells: Ints) -> Floats:
        return within_panels(panel_edges(self._orders[cells]), POINTS_PER_PANEL) / self._rates[cells, None]

    def _log_sums(self, cell: Ints, x: Floats, left: bool) -> Floats:
        """The logarithms of the cdf (left) or sf, of the density in units of the rate, and of its variation."""
        row = self._rows[left]
        with np.errstate(over="ignore"):
            u = x * self._rates[cell]
        return self._kernels.log_row_sums(row, self._variations[left], self._bounds, cell, u, left)

    def curve(self, cell: Ints, x: Floats, left: bool, rough: Bools | None = None) -> CurveValues:
        logs = self._log_sums(cell, x, left)

        def density_range(places: Ints) -> Floats:
            """A sum with monotone coefficients is monotone, so the density moves by no more than its variation does."""
            curve, density, variation = np.exp(logs)
            small = places + (not left)
            large = places + left
            own = cell[places]
            orders = self._orders[own]

            safety = 1 + SUM_SAFETY + orders * _ADDITION_ERROR
            missed = _DENSITY_MISS * orders * curve[large]
            movement = variation[large] * safety - variation[small] + 3 * missed

            # A function with these ends and this total movement stays within half of it from their mean.
            both_ends = density[small] + density[large]
            limits: Floats = np.array([np.maximum(both_ends - movement, 0), both_ends + movement])
            return np.asarray(limits * (self._rates[own] / 2))

        error = rounding(logs[0])
        return CurveValues(logs[0] - error, logs[0], logs[0] + error, density_range)

    def envelope(self, cell: Ints, x: Floats, end: float, above: bool) -> Floats:
        with np.errstate(all="ignore"):
            if end:
                curves = self._tail_curves(cell, x, above)
            else:
                curves = self._head_curves(cell, x, above)
        return np.array(curves).transpose(1, 0, 2)

    def _head_curves(self, cell: Ints, x: Floats, above: bool) -> list[list[Floats]]:
        """Over its last term, the density is 1 + R(u), with R convex, rising and 0 at 0.

        That term has the factor (1 − e^(−u))^m, and log((1 − e^(−u))/u) is convex with slope −1/2 at 0.
        """
        rate = self._rates[cell]
        j = self._ends.last[cell]
        m = self._orders[cell] - j
        u = rate * x
        leading = self._log_leading_of_head[cell]
        constant = leading + m * np.log(rate)

        # From below, R is at least its first term, and the convex logarithm at least its tangent at 0.
        if not above:
            ratio = np.minimum(self._ends.weight_before_last / self._ends.last_weight, HUGE)[cell]
            next_term = np.minimum(ratio * ((j - 1) * u / (m + 1)), HUGE)
            return [[constant, m, -j * rate - m * rate / 2 + np.log1p(next_term) / x]]

        # From above, each convex part is at most its chord.
        slope = -j * rate + m * np.log(-np.expm1(-u) / u) / x
        excess = self._log_excess(cell, x, j, leading, True)
        chord = np.where(excess < 1, np.expm1(excess) / x, math.nan)
        return [[constant + excess, m, slope], [constant, m, slope + chord]]

    def _tail_curves(self, cell: Ints, x: Floats, above: bool) -> list[list[Floats]]:
        """Over its first term, the density falls to 1 as x grows."""
        rate = self._rates[cell]
        i = self._ends.first[cell]
        leading = self._log_leading_of_tail[cell]
        if above:
            constant = leading + self._log_excess(cell, x, i, leading, False)
        else:
            constant = leading + (self._orders[cell] - i) * np.log(-np.expm1(-rate * x))
        return [[constant, np.zeros(len(x)), -i * rate]]

    @cached_property
    def _log_leading_of_head(self) -> Floats:
        return self._log_leading(self._ends.last, self._ends.last_weight)

    @cached_property
    def _log_leading_of_tail(self) -> Floats:
        return self._log_leading(self._ends.first, self._ends.first_weight)

    def _log_leading(self, i: Ints, weight: Floats) -> Floats:
        """log(rate·i·alpha_i·C(n,i))."""
        return np.asarray(np.log(self._rates * i) + np.log(weight) + _log_binomial(self._orders, i))

    def _log_excess(self, cell: Ints, x: Floats, i: Ints, leading: Floats, left: bool) -> Floats:
        """An upper bound on the logarithm of the density at x over its term i."""
        n = self._orders[cell]
        rate = self._rates[cell]
        curve, density, _ = self._log_sums(cell, x, left)
        log_density = np.log(rate) + np.logaddexp(density, curve + np.log(_DENSITY_MISS * n))

        powers = -i * rate * x + (n - i) * np.log(-np.expm1(-rate * x))
        excess = log_density - leading - powers + SUM_SAFETY + _LOG_ERROR * (np.abs(leading) + np.abs(powers))
        return np.where((self._ends.first == self._ends.last)[cell], 0, excess)


def _log_binomial(n: Ints, i: Ints) -> Floats:
    """log C(n,i), to a few roundings of itself."""
    k = np.minimum(i, n - i)
    factors = np.arange(1, _FEW_FACTORS + 1)
    product = np.log(np.where(factors <= k[:, None], (n[:, None] + 1 - factors) / factors, 1)).sum(axis=1)
    if k.max() <= _FEW_FACTORS:
        return np.asarray(product)

    # Stirling's form, in which no large terms cancel.
    rest = n - k
    sizes = np.array([n, k, rest], float)
    s = 1 / (sizes * sizes)
    errors = (1 / 12 - (1 / 360 - (1 / 1260 - (1 / 1680 - s / 1188) * s) * s) * s) / sizes
    entropy = k * np.log(n / k) + rest * np.log1p(k / rest)
    stirling = entropy + np.log(n / (2 * math.pi * k * rest)) / 2 + errors[0] - errors[1] - errors[2]
    return np.asarray(np.where(k <= _FEW_FACTORS, product, stirling))
