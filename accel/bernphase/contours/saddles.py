"""Where a contour crosses the real axis.

The integrand's saddle is the tilt under which the mean time from a piece's first phase is t. The mean wait is
m = Σ share/(λ − floor + offset). Its reciprocal is concave and nearly straight in the offset, so Newton's method is
applied to that.
"""

from typing import NamedTuple

import numpy as np

from bernphase.contours.pieces import Pieces, lead
from bernphase.contours.series import ABOVE, BELOW, Series
from bernphase_kernels.arrays import Floats

# A saddle is close enough once the tilted mean is within this many deviations of t.
_CLOSE_ENOUGH = 0.2
# Newton's method needs two or three steps in the body, and some tens past a cluster of rates.
_MOST_STEPS = 100
# A tail's transform has a pole at 0. Its tilt keeps away by this much over the deviation, and by at most this per step.
_POLE_DISTANCE = 0.5
# A discrete chain is aimed at no less waiting than this many steps, as no tilt gives it none.
_LEAST_WAIT = 0.5


class Saddles(NamedTuple):
    """One for each piece. Times are those under the tilt, in units of 1/offset."""

    #: The floors and the offsets, in two rows.
    tilts: Floats
    #: From the piece's first phase: the mean wait and the variance.
    waits: Floats
    variances: Floats
    #: By how much the mean time from its last phase is shorter.
    spreads: Floats
    #: From its last phase: the variance, and half the third cumulant over that. The second is a typical phase's stay.
    last_variances: Floats
    last_stays: Floats


def find_saddles(series: Series, pieces: Pieces, times: Floats) -> Saddles:
    """The saddle of each piece at its middle time."""
    clock = series.clock
    starts = pieces.starts
    floors = series.floors[starts]
    wanted = times[pieces.middles] + lead(series, pieces.sides) - series.steps_from(starts)
    wanted = np.maximum(wanted, _LEAST_WAIT * clock.step)
    least, most = _offset_limits(series, pieces, wanted)

    # The first step starts from no tilt, where the moments are known.
    offsets = floors.copy()
    waits = series.mean_waits[starts] * floors
    variances = (series.deviations[starts] * floors) ** 2
    powers = np.zeros((3, 2, len(starts)))
    unsettled = np.ones(len(starts), bool)

    for count in range(_MOST_STEPS):
        excess = waits / (wanted * offsets) - 1
        growth = clock.slope(floors, offsets) * waits * excess / variances
        following = np.clip(offsets * (1 + np.nan_to_num(growth)), least, most)
        if count:
            is_off = np.abs(waits - wanted * offsets) > _CLOSE_ENOUGH * np.sqrt(variances)
            unsettled &= is_off & (following != offsets)
        if not unsettled.any():
            break

        offsets[unsettled] = following[unsettled]
        powers[..., unsettled] = _powers(
            series, pieces.only(unsettled), floors[unsettled], offsets[unsettled]
        )
        waits, squares, _ = powers.sum(axis=1)
        variances = squares + clock.step * offsets * waits

    # A geometric wait with mean v has the variance v + v², and the third cumulant v + 3v² + 2v³.
    step = clock.step * offsets
    plain, squares, cubes = powers[:, 1]
    last_variances = squares + step * plain
    last_stays = (cubes + 1.5 * step * squares + step * step * plain / 2) / last_variances
    spreads = powers[0, 0] + step * (pieces.stops - 1 - starts)
    return Saddles(np.array([floors, offsets]), waits, variances, spreads, last_variances, last_stays)


def _offset_limits(series: Series, pieces: Pieces, wanted: Floats) -> tuple[Floats, Floats]:
    """The range in which the offset must lie."""
    clock = series.clock
    floors = series.floors[pieces.starts]

    # The slowest phase waits no longer than all do, and no phase waits longer than the slowest.
    slowest_share = clock.shares(floors)
    least = np.where(slowest_share > 0, slowest_share / wanted, floors)
    most = least * (len(series) - pieces.starts)

    distance = _POLE_DISTANCE / np.maximum(series.deviations[pieces.starts], clock.step)
    nearest = floors + clock.shift(pieces.sides * distance)
    lowest = np.where(pieces.sides == BELOW, nearest, 0)
    highest = np.where(pieces.sides == ABOVE, nearest, np.inf)
    return np.clip(least, lowest, highest), np.clip(most, lowest, highest)


def _powers(series: Series, pieces: Pieces, floors: Floats, offsets: Floats) -> Floats:
    """The power sums of the tilted waits, over (power, the phases before each piece's last and from there, piece)."""
    lasts = pieces.stops - 1
    tilts = np.array([floors, offsets])
    before = series.kernels.stay_powers(series.rates, series.shares, np.array([pieces.starts, lasts]), tilts)
    return np.stack([before, series.stay_powers(lasts, tilts)], axis=1)
