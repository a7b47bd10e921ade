"""Whether a law whose ends are unknown looks as if it had no exact bound. This is evidence, and no proof.

A phase-type tail falls like an exponential, and its cdf starts as a whole power of x. So we look at whether the slope
of log sf in x, and that of log cdf in log x, settle as the curve gets small.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bernphase.laws.law import DEEP, Law, quiet_log
from bernphase.proofs.claim import Claim
from bernphase_kernels.arrays import Floats

# A curve is followed from the scale over so many octaves, which reaches 1e±60.
_OCTAVES = np.concatenate([np.arange(0, 1, 1 / 64), np.arange(1, 12, 1 / 8), np.arange(12, 200, 2)])
# It counts while it is this many times its noise.
_ABOVE_NOISE = 1e3
# A slope has not settled if it changes by more than this factor from the second quarter of the depth to the last. A
# curve that can be followed only to about 1e-12 may change by the second.
_UNSETTLED = 1.1
_UNSETTLED_IF_SHALLOW = 1.45
_SHALLOW = 100
# A settled slope is taken to be below a value if it is under this share of it.
_CLEARLY = 0.97
# The slopes need this many points.
_FEWEST_POINTS = 5


def suspicions(law: Law, claim: Claim, rates: Floats) -> NDArray[Any]:
    """For each rate: words to put before the reason of a search that has no proof, or empty text."""
    words = np.full(len(rates), "", object)
    if claim.slack:
        return words

    start, end = claim.x_range
    is_upper = claim.side == "upper"
    if start == 0 and law.head_power is None and not law.atom:
        power, change = _slope(law, left=True)
        if is_upper and change > 0:
            words[:] = _sentence("cdf looks too flat at 0", claim)
        elif not is_upper and power < _CLEARLY:
            words[:] = _sentence("cdf looks too steep at 0", claim)

    if end == math.inf and law.tail_rate is None:
        decay, change = _slope(law, left=False)
        if is_upper:
            words[(change < 0) | (decay < _CLEARLY * rates)] = _sentence("tail looks too heavy", claim)
        elif change > 0:
            words[:] = _sentence("tail looks too light", claim)

    return words


def _sentence(finding: str, claim: Claim) -> str:
    return (
        f"the target's {finding} for an exact {claim.side} bound, so give a slack, such as slack=1e-9, with which an "
        "order can be proved. As far as it could be checked, "
    )


def _slope(law: Law, left: bool) -> tuple[float, int]:
    """The size of the slope at the greatest depth, and whether it still grows (1), shrinks (−1) or has settled (0)."""
    if left:
        x = law.scale * 2.0**-_OCTAVES
        values = law.cdf(x)
        place = -np.log(x)
    else:
        x = law.scale * 2.0**_OCTAVES
        values = law.sf(x)
        place = x

    is_told = np.logical_and.accumulate(values > max(DEEP, _ABOVE_NOISE * law.proof_noise(left)))
    depth = np.maximum.accumulate(-quiet_log(values[is_told]))
    if len(depth) < _FEWEST_POINTS:
        return math.nan, 0

    # A curve that drops to nothing from a plain value has come to the end of its support.
    has_ended = not is_told.all() and values[len(depth)] == 0 and depth[-1] < _SHALLOW / 10
    quarters = np.interp(depth[-1] * np.arange(1, 5) / 4, depth, place[is_told])
    with np.errstate(all="ignore"):
        early, _, late = depth[-1] / 4 / np.diff(quarters)

    allowed = _UNSETTLED if depth[-1] > _SHALLOW else _UNSETTLED_IF_SHALLOW
    if has_ended or late > allowed * early:
        return math.inf, 1
    return float(late), -int(early > allowed * late)
