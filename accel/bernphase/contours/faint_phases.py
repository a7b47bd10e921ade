"""What some entry phases of a discrete chain add to a gradient, each with a small relative error.

Their derivatives are sums over the observations, of which only those nearest to the phase's own mean time count. So
each group takes those first. The pmf from a phase has one peak, so its value at the outermost of them bounds what any
further one can add. Only where that is not negligible are the others taken, as far as they do not underflow.
"""

import math

import numpy as np

from bernphase.contours.covering import Known, cover
from bernphase.contours.gradient import Gradient, node_sums, slopes
from bernphase.contours.pieces import Pieces
from bernphase.contours.series import DENSITY, GROUP_DEVIATIONS, Series
from bernphase_kernels.arrays import Bools, Floats

# The observations that are taken first end a group's width past where a Gaussian has fallen by e to this power.
_FALL = 40
# The logarithms of a share that is negligible, and of one that underflows.
_NEGLIGIBLE = math.log(1e-13)
_UNDERFLOW = -770


def add_faint_phases(gradient: Gradient, is_faint: Bools, steps: Floats, log_shares: Floats) -> None:
    """Add what the entries at these phases bring. A step's share is its weight over its pmf."""
    series = gradient.series
    faint = Series(is_faint.astype(float), series.rates, series.clock, series.kernels)
    starts, stops = faint.groups[:2]
    log_total = float(np.log(np.exp(log_shares).sum()))

    earliest, latest = series.windows(starts, stops, max(log_total, 0) - _UNDERFLOW)
    lows = steps.searchsorted(earliest)
    highs = steps.searchsorted(latest, "right")
    whole = Pieces(starts, stops, lows, highs, np.full(len(starts), DENSITY), np.arange(len(starts)))

    means = series.means(starts)
    after = np.minimum(steps.searchsorted(means), len(steps) - 1)
    nearest = np.minimum(np.abs(steps[after] - means), np.abs(steps[np.maximum(after - 1, 0)] - means))
    deviations = series.deviations[starts]
    reach = np.hypot(nearest, math.sqrt(2 * _FALL) * deviations) + GROUP_DEVIATIONS * deviations
    inner = whole.since(steps.searchsorted(series.means(stops - 1) - reach) - 1)
    inner = inner.before(steps.searchsorted(means + reach, "right") + 1)

    with np.errstate(all="ignore"):
        edges = _add_pieces(gradient, faint, inner, steps, log_shares)
        least = np.minimum.reduceat(np.where(is_faint, gradient.d_alpha, np.inf), starts)
        matters = edges + log_total > np.log(least) + _NEGLIGIBLE

        outer = Pieces.joined(
            whole.before(inner.lows).only(matters[0]), whole.since(inner.highs).only(matters[1])
        )
        _add_pieces(gradient, faint, outer, steps, log_shares)


def _add_pieces(
    gradient: Gradient, faint: Series, pieces: Pieces, steps: Floats, log_shares: Floats
) -> Floats:
    """Add these pieces. Returns the logarithm of each group's pmf at its first and at its last step."""
    series = gradient.series
    is_faint = faint.alpha > 0
    alpha = series.alpha * is_faint
    edges = np.full((2, len(faint.groups.starts)), -np.inf)
    edge_steps = np.zeros(edges.shape, np.int64)
    edge_steps[:, pieces.groups] = pieces.lows, pieces.highs - 1

    for found in cover(faint, Pieces.joined(pieces), steps):
        parts = found.pieces
        if isinstance(found, Known):
            if math.isnan(found.log):
                gradient.unchecked += steps[parts.lows].tolist()
            continue

        d_alpha, d_rates = slopes(series, alpha, found, *node_sums(series, found, steps, log_shares))
        gradient.d_alpha[is_faint] += d_alpha[is_faint]
        gradient.d_rates += d_rates

        for edge, wanted, own in zip(edges, edge_steps, (parts.lows, parts.highs - 1), strict=True):
            which = np.flatnonzero(own == wanted[parts.groups])
            np.logaddexp.at(edge, parts.groups[which], found.logs(faint, which, steps[own[which]]))

    return edges
