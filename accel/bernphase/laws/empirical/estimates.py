"""The likeliest distribution of any shape for incomplete observations: Kaplan and Meier's, and Turnbull's."""

from typing import NamedTuple

import numpy as np
import scipy

from bernphase.inputs.notices import warn
from bernphase.tolerances import TINY
from bernphase_kernels.arrays import Bools, Floats, Ints

_MOST_ROUNDS = 300

# Gains of a round in log-likelihood, per observation: one that ends the search, and one that is worth a warning.
_SETTLED = 1e-12
_UNSETTLED = 1e-8

# Shares closer than this differ only by the rounding of their sums.
_SHARE_ROUNDING = 1e-12

# The steps that are tried towards the convex minorant, as shares of the way.
_STEP_SHARES = 0.5 ** np.arange(8)


class Estimate(NamedTuple):
    """Masses in the stretches (starts, ends], or at a point where the two are equal. Beyond the last, sf may remain."""

    starts: Floats
    ends: Floats
    #: The share that has ended before the first stretch, and by the end of each.
    ended: Floats


def kaplan_meier(
    x: Floats, weights: Floats, censored: Bools, entries: Floats, entry_weights: Floats
) -> Estimate:
    """sf(t) = Π (1 − deaths/at risk) over the times up to t.

    `entries` are the rising, positive ages at which watching began.
    """
    times, which = np.unique(x, return_inverse=True)
    deaths = np.bincount(which, weights * ~censored)

    # At risk are those who last until a time, less those who have not yet entered.
    lasting = np.bincount(which, weights)[::-1].cumsum()[::-1]
    not_yet = np.append(entry_weights[::-1].cumsum()[::-1], 0)
    at_risk = lasting - not_yet[np.searchsorted(entries, times)]

    hazards = deaths / np.maximum(at_risk, deaths + TINY)
    survivals = np.where(hazards > 1 - _SHARE_ROUNDING, 0, 1 - hazards)
    return Estimate(times, times, np.append(0, 1 - np.cumprod(survivals)))


def turnbull(x: Floats, until: Floats, weights: Floats, conditions: Floats) -> Estimate:
    """Each end came in (x, until], or at x if the two are equal.

    All mass lies in the innermost intervals, where a left end is followed by a right one.
    `conditions` are a sample's. An entry counts as a right end, and a cutoff as a left one.
    """
    entries, cutoffs, entry_weights = conditions
    lefts = np.where(until > x, np.nextafter(x, np.inf), x)
    starts = np.union1d(lefts, np.nextafter(cutoffs[cutoffs < until.max()], np.inf))
    rights = np.unique(np.append(until, entries[entries > 0]))
    following = rights[np.searchsorted(rights, starts)]
    is_innermost = following < np.append(starts[1:], np.nan)
    is_innermost[-1] = True
    starts = starts[is_innermost]
    ends = following[is_innermost]

    # A condition divides by its chance, so it is an interval of negative weight. One from 0 takes in the zeros.
    first = np.append(
        np.searchsorted(starts, lefts), np.searchsorted(starts, entries, side="right") * (entries > 0)
    )
    last = np.searchsorted(ends, np.append(until, cutoffs), side="right")

    # Observations that span the same innermost intervals become one.
    spans, which = np.unique(first * (len(ends) + 1) + last, return_inverse=True)
    shares = np.bincount(which, np.append(weights, -entry_weights)) / weights.sum()
    first, last = np.divmod(spans, len(ends) + 1)
    kept = (first < last) & (np.abs(shares) > TINY)
    ended = _likeliest_cdf(first[kept], last[kept], shares[kept], len(ends))

    # An open last interval holds what outlasts the data, so it is no stretch of the estimate.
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
        """Each value added at its span's last end, and with this sign at its first."""
        at_last = np.bincount(last, values, count + 1)
        at_first = np.bincount(first, values, count + 1)
        return np.add(at_last, sign * at_first, dtype=float)

    def after_em_step(cdf: Floats) -> Floats:
        """Each mass is scaled by the share that the observations ascribe to it."""
        ratios = shares / (cdf[last] - cdf[first])
        seen = -at_ends(ratios * is_seen, -1).cumsum()[:-1]
        unseen = -at_ends(ratios * ~is_seen, -1).cumsum()[:-1]
        masses = np.diff(cdf) * seen / np.maximum(max(shares.sum(), 0) - unseen, _SHARE_ROUNDING)

        totals = masses.cumsum()
        trial = np.append(0, totals / totals[-1])
        if value(trial) >= value(cdf):
            return trial
        return cdf

    def after_minorant_step(cdf: Floats) -> Floats:
        """Newton's step with a diagonal Hessian, made monotone, and halved until it gains."""
        chances = cdf[last] - cdf[first]
        ratios = shares / chances
        slopes = at_ends(ratios, -1)[1:-1]
        bends = at_ends(ratios / chances * is_seen, 1)[1:-1] + _SHARE_ROUNDING
        inner = scipy.optimize.isotonic_regression(cdf[1:-1] + slopes / bends, weights=bends).x
        goal = np.concatenate([[0], inner.clip(0, 1), [1]])

        before = value(cdf)
        for share in _STEP_SHARES:
            trial: Floats = cdf + share * (goal - cdf)
            if value(trial) > before:
                return trial
        return cdf

    cdf = np.linspace(0, 1, count + 1)
    if count <= 1 or not is_seen.any():
        return cdf

    reached = -np.inf
    for _ in range(_MOST_ROUNDS):
        cdf = after_minorant_step(after_em_step(cdf))
        previous = reached
        reached = value(cdf)
        gain = reached - previous
        if gain < _SETTLED:
            break

    if gain > _UNSETTLED:
        warn(
            "the estimate of the data's distribution (Turnbull's) had not quite settled, so errors and summaries that "
            "compare a fit with it are rough"
        )
    return np.minimum(cdf, 1)
