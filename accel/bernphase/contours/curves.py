"""A curve of the whole chain, as the sum of its groups' parts.

At a time t, the groups whose divide is later are *slow*, and the others *quick*. Only those next to that crossing need
an integral. Further out, the slow ones have surely not ended, and the quick ones surely have.

How sure that is follows from the last group that was integrated on each side. The cdf from phase i rises with i, and
the density has one peak in i. So what that group has per unit of weight bounds what all beyond it can have. The
window is widened until those bounds are negligible.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from bernphase.contours.covering import Known, cover
from bernphase.contours.pieces import Pieces
from bernphase.contours.quadrature import Contours
from bernphase.contours.series import ABOVE, BELOW, DENSITY, Series
from bernphase.ragged import Runs
from bernphase.summation import remaining_sum, running_sum
from bernphase_kernels.arrays import Bools, Floats, Ints
from bernphase_kernels.threads import spans

# The groups on each side that are tried first. The last is ten deviations off, which is enough unless the weights are
# steep.
_FIRST_REACH = 6
# The logarithm of the share of a value that the groups outside the window may amount to.
_NEGLIGIBLE = np.log(1e-16)
# A mass under e to minus this power underflows, even times the fastest rate that is allowed.
_UNDERFLOW = 980
# So many times are worked on at once, which bounds the memory.
_TIMES_AT_ONCE = 2**16

# About the nanoseconds for one call; for one group at one time; and for a contour, and for each of its phases.
_CALL_COST = 4e6
_PAIR_COST = 4000
_CONTOUR_COST = 60_000
_PHASE_COST = 2
# A group's contours in the body of the distribution, which are about three deviations apart.
_CONTOURS_PER_GROUP = 8

#: Is shown each set of contours, and which of all times its pieces' numbers stand for.
Visitor = Callable[[Contours, Ints], None]


def least_contour_cost(times: int) -> float:
    """The nanoseconds that a curve takes at so many times, for the simplest chain."""
    return _CALL_COST + times * _PAIR_COST


def contour_cost(series: Series, times: Any) -> Any:
    """About the nanoseconds that a curve takes at so many times."""
    # A slow phase puts many entries in one group, but under some tilt that is parted like any other.
    groups = max(len(series.groups.starts), math.isqrt(len(series.entered)))
    pairs = times * min(groups, 2 * _FIRST_REACH)
    contours = np.minimum(pairs, groups * _CONTOURS_PER_GROUP)
    return _CALL_COST + pairs * _PAIR_COST + contours * (_CONTOUR_COST + len(series) * _PHASE_COST)


def plain_values(series: Series, side: int, t: Floats) -> Floats:
    """The curve where it is 0 or the whole weight as far as floats go, and NaN elsewhere."""
    first, last = series.window(_UNDERFLOW)
    values = np.full(len(t), np.nan)
    values[(t < first) | (t > last)] = 0
    values[_is_whole(series, side, t)] = series.alpha.sum()
    return values


def _is_whole(series: Series, side: int, t: Floats) -> Bools:
    """The times at which the mass on the other side is negligible."""
    first, last = series.window(-_NEGLIGIBLE)
    return np.asarray(((side == ABOVE) & (t < first)) | ((side == BELOW) & (t > last)))


def log_curve(series: Series, side: int, t: Floats) -> Floats:
    """The logarithm of the DENSITY, or of the mass BELOW or ABOVE, at finite positive times in any order.

    It is NaN where an integral failed its check. Any mass at zero is left out.
    """
    times, places = np.unique(t, return_inverse=True)
    logs = np.full(len(times), np.log(series.alpha.sum()))
    unknown = np.flatnonzero(~_is_whole(series, side, times))
    for first, last in spans(len(unknown), _TIMES_AT_ONCE):
        some = unknown[first:last]
        logs[some] = Window(series, side, times[some]).widen()
    return logs[places]


class Window:
    """The groups that have been integrated at each of some rising times."""

    def __init__(self, series: Series, side: int, times: Floats) -> None:
        self._series = series
        self._side = side
        self._times = times

        #: The number of slow groups at each time.
        divides = series.groups.divides - abs(side) * series.clock.step / 2
        self._crossings = (-divides).searchsorted(-times, "right")
        self._reach = 0
        self._inside = np.full(len(times), -np.inf)

    def widen(self, visit: Visitor | None = None, depths: Floats | None = None) -> Floats:
        """The curve's logarithms. With `depths`, go on until the logarithm per unit of weight is under those."""
        groups = self._series.groups
        count = len(groups.starts)
        logs = np.empty(len(self._times))
        unsure = np.arange(len(self._times))

        with np.errstate(all="ignore"):
            log_weights = np.log(groups.weights)
            log_before = np.log(np.append(0, running_sum(groups.weights)))
            log_after = np.log(np.append(remaining_sum(groups.weights), 0))

            while unsure.size:
                edges = self._integrate(unsure, max(2 * self._reach, _FIRST_REACH), visit)
                first = np.maximum(self._crossings[unsure] - self._reach, 0)
                stop = np.minimum(self._crossings[unsure] + self._reach, count)

                outside = np.array([log_before[first], log_after[stop]])
                sure = {ABOVE: outside[0], BELOW: outside[1], DENSITY: -np.inf}[self._side]
                logs[unsure] = np.logaddexp(self._inside[unsure], sure)

                per_weight = edges - log_weights[[first, stop - 1]]
                if depths is None:
                    matters = per_weight + outside > logs[unsure] + _NEGLIGIBLE
                else:
                    matters = (per_weight > depths[unsure]) & (outside > -np.inf)
                unsure = unsure[matters.any(axis=0)]

        return logs

    def _integrate(self, unsure: Ints, reach: int, visit: Visitor | None) -> Floats:
        """Take in the groups up to this reach at these times.

        Returns the logarithms of the outermost slow group's cdf and of the outermost quick group's sf, or of their
        densities.
        """
        times = self._times[unsure]
        crossings = self._crossings[unsure]
        edges = np.full((2, len(unsure)), -np.inf)
        outermost = crossings - reach, crossings + reach - 1

        for found in cover(self._series, self._new_pieces(crossings, reach), times):
            pieces = found.pieces
            log_weights = np.log(self._series.weights(pieces.starts, pieces.stops))
            if visit and isinstance(found, Contours):
                visit(found, unsure)

            for which, at, logs in self._values(found, times):
                parts = pieces.sides[which], logs, log_weights[which]
                np.logaddexp.at(self._inside, unsure[at], _on_side(self._side, *parts))
                for edge, group, side in zip(edges, outermost, (BELOW, ABOVE), strict=True):
                    is_edge = pieces.groups[which] == group[at]
                    np.logaddexp.at(edge, at[is_edge], _on_side(side, *(part[is_edge] for part in parts)))

        self._reach = reach
        return edges

    def _new_pieces(self, crossings: Ints, reach: int) -> Pieces:
        """Each group, with the times at which it is within this reach of the crossing but was not before."""
        groups = self._series.groups
        numbers = np.arange(len(groups.starts))

        def with_crossings(least: Ints, most: Ints) -> Pieces:
            lows = (-crossings).searchsorted(-most)
            highs = (-crossings).searchsorted(-least, "right")
            return Pieces(
                groups.starts, groups.stops, lows, highs, np.full(len(numbers), self._side), numbers
            )

        if not self._reach:
            return Pieces.joined(with_crossings(numbers + 1 - reach, numbers + reach))
        as_slow = with_crossings(numbers + 1 + self._reach, numbers + reach)
        as_quick = with_crossings(numbers + 1 - reach, numbers - self._reach)
        return Pieces.joined(as_slow, as_quick)

    def _values(self, found: Contours | Known, times: Floats) -> Iterator[tuple[Ints, Ints, Floats]]:
        """Numbers of pieces, numbers of times, and the logarithms of their values."""
        if isinstance(found, Known):
            runs = Runs.of(found.pieces.highs - found.pieces.lows)
            yield runs.owner, found.pieces.lows[runs.owner] + runs.rank, np.full(len(runs.owner), found.log)
        else:
            for which, at in found.pairs():
                yield which, at, found.logs(self._series, which, times[at])


def _on_side(wanted: int, sides: Ints, logs: Floats, log_weights: Floats) -> Floats:
    """The logarithms of the pieces' mass on the wanted side, from those on the sides that were integrated."""
    complements = log_weights + np.log1p(-np.exp(logs - log_weights))
    return np.where(sides * wanted < 0, complements, logs)
