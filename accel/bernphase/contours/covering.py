"""Contours for many pieces, in rounds, until each piece is served at each of its times.

A round gives each open piece the saddle of its middle time. That contour serves the times around it, and leaves an
earlier and a later piece for the next round. A piece whose phases lie too far apart under the tilt, or whose contour
fails its check, is halved.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bernphase.contours.pieces import Pieces, by_side, by_support, halved, lead
from bernphase.contours.quadrature import Contours, lay_contours
from bernphase.contours.saddles import Saddles, find_saddles
from bernphase.contours.series import Series
from bernphase_kernels.arrays import Floats, Ints

# A contour serves the times within this many deviations of the tilted mean. Its terms then cancel by up to e^(2.5²/2).
_REACH = 2.5
# Before the mean it serves at most this share of the time that the slow phases take, or its integrand would not fall.
_EARLY_SHARE = 0.3


class Known(NamedTuple):
    """Pieces that get no contour. The logarithm of their value is −inf, or NaN if no contour passed its check."""

    pieces: Pieces
    log: float


def cover(series: Series, pieces: Pieces, times: Floats) -> Iterator[Contours | Known]:
    """Every phase and time of these pieces, once. The times rise."""
    pieces = by_side(series, pieces, times)
    while True:
        pieces, impossible = by_support(series, pieces, times)
        if impossible.starts.size:
            yield Known(impossible, -np.inf)
        if not pieces.starts.size:
            return

        saddles = find_saddles(series, pieces, times)
        lows, highs = _served_times(series, pieces, saddles, times)
        is_served = lows < highs
        served = pieces.only(is_served)
        lows = lows[is_served]
        highs = highs[is_served]
        remaining = [served.before(lows), served.since(highs)]
        failed = [pieces.only(~is_served)]

        chosen = Saddles(*(field[..., is_served] for field in saddles))
        for contours in lay_contours(series, served._replace(lows=lows, highs=highs), chosen, times):
            passed = contours.are_accurate(series, times)
            failed.append(contours.pieces.only(~passed))
            if passed.any():
                yield contours.only(passed)

        smaller, hopeless = _divided(series, Pieces.joined(*failed), times)
        if hopeless.starts.size:
            yield Known(hopeless, np.nan)
        pieces = Pieces.joined(*remaining, smaller)


def _served_times(series: Series, pieces: Pieces, saddles: Saddles, times: Floats) -> tuple[Ints, Ints]:
    """The run of times that each saddle serves. It is empty unless it has the middle time."""
    reach = _REACH * np.sqrt(saddles.last_variances)
    early_reach = np.minimum(reach, _EARLY_SHARE * saddles.last_variances / saddles.last_stays)
    offsets = saddles.tilts[1]
    unwaited = series.steps_from(pieces.starts) - lead(series, pieces.sides)
    earliest = unwaited + (saddles.waits - early_reach) / offsets
    latest = unwaited + (saddles.waits - saddles.spreads + reach) / offsets

    middles = pieces.middles
    lows = np.maximum(times.searchsorted(earliest), pieces.lows)
    highs = np.minimum(times.searchsorted(latest, "right"), pieces.highs)
    has_middle = (lows <= middles) & (middles < highs)

    # A single phase has no better saddle, so the check decides.
    is_single = pieces.stops - pieces.starts == 1
    return np.where(has_middle, lows, middles), np.where(has_middle, highs, middles + is_single)


def _divided(series: Series, failed: Pieces, times: Floats) -> tuple[Pieces, Pieces]:
    """Smaller pieces to try instead, and the pieces of one phase and one time, which have none."""
    if not failed.starts.size:
        return failed, failed

    is_single = failed.stops - failed.starts == 1
    fewer_phases = by_side(series, halved(series, failed.only(~is_single)), times)

    is_last = failed.highs - failed.lows == 1
    longer = failed.only(is_single & ~is_last)
    smaller = Pieces.joined(fewer_phases, longer.before(longer.middles), longer.since(longer.middles))
    return smaller, failed.only(is_single & is_last)
