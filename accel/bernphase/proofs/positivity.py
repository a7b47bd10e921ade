"""Whether an expolynomial is nonnegative on all of [0, ∞).

A polynomial lies within the range of its Bernstein coefficients, so halving each panel settles it. The
panels go on until the slowest term outweighs all the others for good.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np
import scipy

from bernphase.expolynomials.panels import Panels, Series
from bernphase.proofs.verdict import Verdict
from bernphase.tolerances import SUM_ERROR
from bernphase_kernels.arrays import Bools, Floats
from bernphase_kernels.threads import spans

# Past this many panels in all, each further octave is only sampled, by so many.
_MOST_PANELS = 100_000
_PANELS_SAMPLED = 64
# A panel halved this often is as narrow as the floats allow.
_MOST_HALVINGS = 50
_BASIS_ERROR = 4e-15  # of the change to the Bernstein basis, as a share of the magnitudes summed
# Series this accurate settle most panels. Ties are examined again in full precision.
_ROUGH_SERIES = 1e-9
# With no proof left to seek, the search ends where the slowest term has decayed by this exponent.
_UNDERFLOWED = 800
# A point stands for a dip if nothing in its panel is deeper by more than this factor.
_NEAR_BOTTOM = 1.1


def decide(panels: Panels, survives_rounding: Callable[[Floats], Bools]) -> Verdict:
    """Whether the function is nonnegative.

    `survives_rounding` tells which of some negative values the rounding of the inputs cannot explain.
    """
    doubt = ""
    for left, width, complete in _stretches(panels):
        start = float(left[0])
        if start and _tail_is_settled(panels, start):
            break
        if doubt and panels.decay * start > _UNDERFLOWED:
            break

        if start:
            dips, ties = _examine_panels(panels, left, width, seek_proof=not doubt)
        else:
            dips, ties = _examine_head(panels)

        if dips.size:
            sure = dips[survives_rounding(dips * panels.unit)]
            if sure.size:
                return _refuted(panels, sure * panels.unit)

        unsure = np.append(dips, ties)
        if not doubt and unsure.size:
            doubt = f"the density is within rounding of 0 near x = {unsure.min() * panels.unit:.6g}"
        if not doubt and not complete:
            doubt = (
                f"no eigenvalue settles its tail, which was only sampled past x = {start * panels.unit:.3g}"
            )
    else:
        doubt = doubt or "no eigenvalue settles its tail"

    if doubt:
        return Verdict(True, False, None, f"no negative value was found, but {doubt}")

    reason = f"bounds on intervals cover x up to {start * panels.unit:.3g}, and the slowest term the rest"
    return Verdict(True, True, None, reason)


def _examine_head(panels: Panels) -> tuple[Floats, Floats]:
    """The dips and ties in the panel that starts at 0."""
    flat, series = panels.head
    dips, ties = _examine(series, np.zeros(1), panels.head_end)

    # The series leaves out a factor x^flat, so a negative start shows only just after 0.
    if flat and 0 in dips:
        dips = np.append(dips[dips > 0], panels.head_end * 2.0 ** -np.arange(60))
    return dips, ties


def _examine_panels(panels: Panels, left: Floats, width: float, seek_proof: bool) -> tuple[Floats, Floats]:
    """The dips and ties in later panels. For a proof, some with ties are summed again in full precision."""
    dips, ties = _examine(panels.series(left, _ROUGH_SERIES), left, width)
    if ties.size and seek_proof:
        tied = np.unique(left[np.searchsorted(left, ties, "right") - 1])[:_PANELS_SAMPLED]
        more, ties = _examine(panels.series(tied, 0.0), tied, width)
        dips = np.append(dips, more)
    return dips, ties


def _refuted(panels: Panels, dips: Floats) -> Verdict:
    """The verdict that names the deepest of these dips."""
    mantissa, exponent = panels.signed_logs(dips)
    k = int((np.log(-mantissa) + exponent).argmax())
    value = mantissa[k] * math.exp(exponent[k])
    if value:
        depth = f"{value:.6g}"
    else:
        depth = f"-exp({exponent[k] + math.log(-mantissa[k]):.6g})"
    return Verdict(False, True, float(dips[k]), f"the density is {depth} at x = {dips[k]:.6g}")


def _stretches(panels: Panels) -> Iterator[tuple[Floats, float, bool]]:
    """Batches of panels from 0 outward, with their width, and whether they leave no gap."""
    yield np.zeros(1), panels.head_end, True
    budget = _MOST_PANELS
    for octave in itertools.count():
        start = panels.head_end * 2.0**octave
        width = float(panels.widths(np.array([start]))[0])
        # Further out, the rounding of a pole would decide.
        if start > 2.0**70 or start > width * 2.0**44:
            return
        count = int(start / width)
        budget -= count
        for first, last in spans(count if budget >= 0 else min(count, _PANELS_SAMPLED), 2048):
            yield start + width * np.arange(first, last), width, budget >= 0


def _tail_is_settled(panels: Panels, start: float) -> bool:
    """Whether a real, positive, slowest term exceeds the sum of all that may be negative, from here on."""
    poles = panels.poles
    powers = panels.powers
    log_weights = panels.log_weights
    harmless = (poles.imag == 0) & (log_weights.imag == 0)
    slowest = np.flatnonzero(harmless & (poles.real == 0))
    if not slowest.size:
        return False

    lead = slowest[powers[slowest].argmax()]
    excess = (powers - powers[lead])[~harmless]
    lag = -poles.real[~harmless]
    if ((excess > 0) & (lag == 0)).any():
        return False

    # Over the leading term, each other is greatest at the start, or where x^excess·e^(−lag·x) peaks.
    peak = np.maximum(start, np.maximum(excess, 0) / np.where(lag > 0, lag, 1))
    logs = log_weights.real[~harmless] + excess * np.log(peak) - lag * peak
    return not logs.size or bool(scipy.special.logsumexp(logs) < log_weights[lead].real - SUM_ERROR)


def _examine(series: Series, left: Floats, width: float) -> tuple[Floats, Floats]:
    """The bottoms of the clear dips in these panels, and the places that are within the error of 0."""
    to_bernstein, halves = _bernstein_maps(series.coeffs.shape[1])
    values = series.coeffs @ to_bernstein
    errors = _BASIS_ERROR * np.abs(series.coeffs) @ to_bernstein + series.error[:, None]
    dips = [np.empty(0)]
    ties = [np.empty(0)]

    for _ in range(_MOST_HALVINGS):
        # The first and last Bernstein coefficients are the values at the ends. Take the lower of them.
        lowest = (values - errors).min(axis=1)
        rows = np.arange(len(values))
        end = np.where(values[:, 0] <= values[:, -1], 0, -1)
        value = values[rows, end]
        error = errors[rows, end]
        where = left - width * end

        is_dip = (value < -2 * error) & (values.min(axis=1) >= _NEAR_BOTTOM * value)
        is_tie = (lowest <= 0) & (np.abs(value) <= 2 * error) & (values + 3 * errors >= 0).all(axis=1)
        dips.append(where[is_dip])
        ties.append(where[is_tie])
        pending = (lowest <= 0) & ~is_dip & ~is_tie
        if not pending.any():
            break

        values = np.vstack([values[pending] @ half for half in halves])
        errors = np.vstack([errors[pending] @ half for half in halves])
        width /= 2
        left = np.append(left[pending], left[pending] + width)
    else:
        ties.append(left)

    return np.unique(np.concatenate(dips)), np.unique(np.concatenate(ties))


@functools.cache
def _bernstein_maps(count: int) -> tuple[Floats, tuple[Floats, Floats]]:
    """From a power series to Bernstein coefficients on [0, 1], and from those to the ones of each half."""
    k = np.arange(count)
    choices = scipy.special.comb(k, k[:, None])
    first_half = choices / 2.0**k
    return choices / scipy.special.comb(count - 1, k)[:, None], (first_half, first_half[::-1, ::-1])
