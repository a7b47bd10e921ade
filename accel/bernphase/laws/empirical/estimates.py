"""The likeliest distribution of any shape for incomplete observations: Kaplan and Meier's, and Turnbull's."""

from typing import NamedTuple

import numpy as np
import scipy

from bernphase.inputs.notices import warn
from bernphase_kernels.arrays import Bools, Floats, Ints

# The least gain in a round, per observation.
_MOST_ROUNDS = 300
_SETTLED = 1e-12


class Estimate(NamedTuple):
    """Masses in the stretches (starts, ends], or at a point where the two are equal. Beyond the last, sf may remain."""

    starts: Floats
    ends: Floats
    #: The share that has ended before the first stretch, and by the end of each.
    ended: Floats


def kaplan_meier(
    x: Floats, weights: Floats, censored: Bools, entries: Floats, entry_weights: Floats
) -> Estimate:
    """`entries` are the rising, positive ages at which watching began."""
    times, which = np.unique(x, return_inverse=True)
    deaths = np.bincount(which, weights * ~censored)
    not_yet = np.append(entry_weights[::-1].cumsum()[::-1], 0)
    at_risk = np.bincount(which, weights)[::-1].cumsum()[::-1] - not_yet[np.searchsorted(entries, times)]
    hazards = deaths / np.maximum(at_risk, deaths + 1e-300)
    return Estimate(times, times, np.append(0, 1 - np.cumprod(np.where(hazards > 1 - 1e-12, 0, 1 - hazards))))


def turnbull(x: Floats, until: Floats, weights: Floats, entries: Floats, entry_weights: Floats) -> Estimate:
    """Each end came in (x, until], or at x if the two are equal.

    All mass lies in the innermost intervals, where a left end is followed by a right one.
    An entry counts as a right end.
    """
    lefts = np.where(until > x, np.nextafter(x, np.inf), x)
    starts = np.unique(lefts)
    rights = np.unique(np.append(until, entries))
    following = rights[np.searchsorted(rights, starts)]
    is_innermost = following < np.append(starts[1:], np.nan)
    is_innermost[-1] = True
    starts = starts[is_innermost]
    ends = following[is_innermost]

    # An entry divides by the chance of outliving it, which is a censored time of negative weight.
    first = np.append(np.searchsorted(starts, lefts), np.searchsorted(starts, entries, side="right"))
    last = np.append(np.searchsorted(ends, until, side="right"), np.full(len(entries), len(ends)))
    spans, which = np.unique(first * (len(ends) + 1) + last, return_inverse=True)
    shares = np.bincount(which, np.append(weights, -entry_weights)) / weights.sum()
    (first, last) = np.divmod(spans, len(ends) + 1)
    kept = (first < last) & (np.abs(shares) > 1e-300)
    ended = _likeliest_cdf(first[kept], last[kept], shares[kept], len(ends))
    starts = np.where(starts < ends, np.nextafter(starts, 0), starts)
    if ends[-1] == np.inf:
        ends[-1] = starts[-1]
        ended[-1] = ended[-2]

    return Estimate(starts, ends, ended)


def _likeliest_cdf(first: Ints, last: Ints, shares: Floats, count: int) -> Floats:
    """The rising F with the greatest Σ shares·log(F[last] − F[first]).

    Steps of EM take turns with those of the iterative convex minorant, as Wellner and Zhan propose.
    """
    is_seen = shares > 0

    def value(cdf: Floats) -> float:
        chances = cdf[last] - cdf[first]
        if chances.min(initial=1) > 0:
            return float((shares * np.log(chances)).sum())
        return -np.inf

    def at_ends(values: Floats, sign: int) -> Floats:
        return np.add(
            np.bincount(last, values, count + 1), sign * np.bincount(first, values, count + 1), dtype=float
        )

    cdf = np.linspace(0, 1, count + 1)
    reached = -np.inf
    for _ in range(_MOST_ROUNDS if count > 1 and is_seen.any() else 0):
        ratios = shares / (cdf[last] - cdf[first])
        seen, unseen = (-at_ends(ratios * part, -1).cumsum()[:-1] for part in (is_seen, ~is_seen))
        masses = np.diff(cdf) * seen / np.maximum(max(shares.sum(), 0) - unseen, 1e-12)
        trial = np.append(0, (totals := masses.cumsum()) / totals[-1])
        if value(trial) >= value(cdf):
            cdf = trial

        ratios = shares / (chances := cdf[last] - cdf[first])
        bends = at_ends(ratios / chances * is_seen, 1)[1:-1] + 1e-12
        goal = scipy.optimize.isotonic_regression(
            cdf[1:-1] + at_ends(ratios, -1)[1:-1] / bends, weights=bends
        ).x
        trials = (
            cdf + step * (np.concatenate([[0], goal.clip(0, 1), [1]]) - cdf) for step in 0.5 ** np.arange(8)
        )
        before = value(cdf)
        cdf = next((trial for trial in trials if value(trial) > before), cdf)
        gain = -reached + (reached := value(cdf))
        if gain < _SETTLED:
            break
    else:
        if count > 1 and is_seen.any() and gain > 1e4 * _SETTLED:
            warn("Turnbull's estimate had not quite settled, so errors and summaries against it are rough")

    return np.minimum(cdf, 1)
