"""The derivatives of a log-likelihood in the weights and the rates, from the contours of the density.

With G_j = Σ_{i≤j} alpha_i·F_i, the transform's derivatives are

    ∂F/∂alpha_i = F_i  and  ∂F/∂λ_j = G_j·s/(λ_j·(λ_j + s)).

The survival function has the transform (Σ alpha − F)/s, so its derivative in λ_j is that of the density over −s. Its
derivative in alpha_i is Σ_{j≥i} f_j/λ_j. All of these are integrals along the density's contours. The observations
that share a contour are added up at its nodes, so the memory is O(n) beyond them.
"""

import itertools

import numpy as np

from bernphase.contours.curves import Window, contour_cost, log_curve
from bernphase.contours.quadrature import Contours
from bernphase.contours.series import ABOVE, DENSITY, Series
from bernphase.ragged import bounds_of
from bernphase.summation import remaining_sum
from bernphase_kernels.arrays import Complexes, Floats, Ints
from bernphase_kernels.threads import spans

# A phase's share in an observation is left out once its logarithm is under this, where it would underflow.
_UNDERFLOW = -700.0
# A gradient costs about as much as this many curves, as its windows are wider and it passes over them twice.
_CURVES = 10
# From so many mean times on, an observation is past every divide, and the slowest decay is taken out of its logarithms.
_FAR_MEANS = 2
# So many observations are worked on at once, which bounds the memory.
_TIMES_AT_ONCE = 2**16
# A contour's whole steps are crowded if there is one in so many, and they then go in rows of this length.
_CROWDED = 16
_ROW = 32


class Gradient:
    """Σ weights·log(likelihood) of the observations that have been added, and its derivatives."""

    def __init__(self, series: Series) -> None:
        self.value = 0.0
        self.d_alpha = np.zeros(len(series))
        self.d_rates = np.zeros(len(series))
        self.series = series

        #: The times at which an integral failed its check.
        self.unchecked: list[float] = []

        #: A phase with no weight has a derivative too, so the contours are planned as if all had the same.
        self.evenly = Series(np.ones(len(series)), series.rates, series.clock, series.kernels)

    def cost(self, times: int) -> float:
        """About the nanoseconds that adding so many distinct times takes."""
        return float(contour_cost(self.evenly, times)) * _CURVES

    def add(self, t: Floats, weights: Floats, censored: bool = False) -> None:
        """Take in finite positive times with positive weights. Either all are censored, or none."""
        times, places = np.unique(t, return_inverse=True)
        totals = np.bincount(places, weights, len(times)).astype(float)
        if not self.series.entered.size:
            self._take_value(times, totals, np.full(len(times), -np.inf))
            return

        first = self.series.entered[:1]
        slowest = float(self.series.floors[first[0]])
        far = len(times)
        if self.series.mean_waits[first[0]] > 0:
            far = int(times.searchsorted(_FAR_MEANS * self.series.means(first)[0]))

        for part, discount in ((slice(far), 0.0), (slice(far, None), slowest)):
            for some in itertools.starmap(slice, spans(len(times[part]), _TIMES_AT_ONCE)):
                self._add_rising(times[part][some], totals[part][some], censored, discount)

    def _add_rising(self, times: Floats, weights: Floats, censored: bool, discount: float) -> None:
        series = self.series.discounted(discount)
        logs = log_curve(series, ABOVE if censored else DENSITY, times)
        with np.errstate(all="ignore"):
            decay = series.clock.exponent(np.array([discount]), np.zeros(1))
            self._take_value(times, weights, logs + decay * times)
        if not np.isfinite(logs).all():
            return

        log_shares = np.log(weights) - logs

        def visit(contours: Contours, numbers: Ints) -> None:
            sums, scales = node_sums(series, contours, times[numbers], log_shares[numbers])
            d_alpha, d_rates = slopes(series, series.alpha, contours, sums, scales, censored)
            self.d_alpha += d_alpha
            self.d_rates += d_rates

        depths = logs + _UNDERFLOW
        if censored:
            depths += np.log(series.floors[0])
        evenly = Window(self.evenly.discounted(discount), DENSITY, times).widen(visit, depths)
        self.unchecked += times[np.isnan(evenly)].tolist()

    def _take_value(self, times: Floats, weights: Floats, logs: Floats) -> None:
        self.value += float(weights @ logs)
        self.unchecked += times[np.isnan(logs)].tolist()
        if not np.isfinite(logs).all():
            self.d_alpha[:] = np.nan
            self.d_rates[:] = np.nan

    def require_checked(self) -> None:
        if self.unchecked:
            raise ValueError(
                f"the gradient at the time {self.unchecked[0]:g} failed its own check of accuracy, so none is given; "
                "please report this chain"
            )


def slopes(
    series: Series, alpha: Floats, contours: Contours, sums: Complexes, scales: Floats, censored: bool = False
) -> tuple[Floats, Floats]:
    """What these contours' phases add to the derivatives in alpha and in the rates. `node_sums` gives the sums."""
    floors, offsets = contours.tilts
    by_entry = contours.bare_terms * sums

    # The kernel divides by (λ + s)/offset.
    if censored:
        by_rate = -by_entry / offsets[:, None]
    else:
        by_rate = by_entry * ((1 - floors / offsets)[:, None] + contours.shifts)

    own_phases = np.array([contours.pieces.starts, contours.pieces.stops])
    tilts = np.ascontiguousarray(contours.tilts)
    weights = np.array([by_entry, by_rate])
    d_alpha, d_rates = series.kernels.series_slopes(
        series.rates, alpha, own_phases, tilts, contours.shifts, weights, contours.bare_levels + scales
    )

    if censored:
        d_alpha = remaining_sum(d_alpha / series.rates)
    return d_alpha, d_rates / series.rates


def node_sums(
    series: Series, contours: Contours, times: Floats, log_shares: Floats
) -> tuple[Complexes, Floats]:
    """For each contour: Σ e^(log share + ζt) over its times at each node, over e^scale, and that scale.

    A time's share is its weight over its likelihood.
    """
    pieces = contours.pieces
    sums = np.zeros(contours.nodes.shape, complex)
    scales = np.full(len(sums), -np.inf)

    counts = pieces.highs - pieces.lows
    steps_spanned = times[pieces.highs - 1] - times[pieces.lows]
    is_crowded = (counts > _ROW) & (steps_spanned < _CROWDED * counts * series.clock.step)
    for c in np.flatnonzero(is_crowded).tolist():
        own = slice(pieces.lows[c], pieces.highs[c])
        sums[c], scales[c] = _crowded_sums(series, contours, c, times[own], log_shares[own])

    others = contours._replace(pieces=pieces._replace(highs=np.where(is_crowded, pieces.lows, pieces.highs)))
    for which, at in others.pairs():
        np.maximum.at(scales, which, log_shares[at] + contours.exponents[which] * times[at])
    for which, at in others.pairs():
        sizes = np.exp(log_shares[at] + contours.exponents[which] * times[at] - scales[which])
        firsts = bounds_of(which)[:-1]
        sums[which[firsts]] += np.add.reduceat(
            sizes[:, None] * contours.waves(series, which, times[at]), firsts
        )

    return sums, scales


def _crowded_sums(
    series: Series, contours: Contours, c: int, steps: Floats, log_shares: Floats
) -> tuple[Complexes, float]:
    """The same for one contour with many whole steps. Laid out in rows, they need a wave per row and per column."""
    logs = log_shares + contours.exponents[c] * steps
    places = (steps - steps[0]).astype(np.int64)
    sizes = np.zeros((places[-1] // _ROW + 1, _ROW))
    sizes.ravel()[places] = np.exp(logs - logs.max())

    by_row = contours.waves(series, np.full(len(sizes), c), steps[0] + _ROW * np.arange(len(sizes)))
    by_column = np.exp(np.outer(np.arange(_ROW) * contours.tilts[1, c], contours.nodes[c]))
    within_rows = np.einsum("rj,jk->rk", sizes, by_column.view(float)).view(complex)
    return (by_row * within_rows).sum(axis=0), float(logs.max())
