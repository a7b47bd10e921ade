"""The units of work: a run of entry phases, at a run of times."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from bernphase.contours.series import ABOVE, BELOW, DENSITY, Series
from bernphase_kernels.arrays import Floats, Ints


class Pieces(NamedTuple):
    """Piece k is the phases from starts[k] up to stops[k], at the rising times from lows[k] up to highs[k]."""

    starts: Ints
    stops: Ints
    lows: Ints
    highs: Ints
    #: DENSITY, BELOW or ABOVE.
    sides: Ints
    #: The group that the phases belong to.
    groups: Ints

    @classmethod
    def joined(cls, *parts: Pieces) -> Pieces:
        """All those that have a time."""
        whole = cls(*map(np.concatenate, zip(*parts, strict=True)))
        return whole.only(whole.lows < whole.highs)

    def only(self, chosen: Any) -> Pieces:
        return Pieces(*(field[chosen] for field in self))

    def before(self, cuts: Ints) -> Pieces:
        return self._replace(highs=np.clip(cuts, self.lows, self.highs))

    def since(self, cuts: Ints) -> Pieces:
        return self._replace(lows=np.clip(cuts, self.lows, self.highs))

    @property
    def middles(self) -> Ints:
        return (self.lows + self.highs) // 2


def lead(series: Series, sides: Ints) -> Floats:
    """A tail at step k parts k from k + 1, so it is planned as if half a step later."""
    return np.abs(sides) * (series.clock.step / 2)


def by_side(series: Series, pieces: Pieces, times: Floats) -> Pieces:
    """The pieces of a tail, cut at their divides, so that each is integrated on the side where it is small."""
    if (pieces.sides == DENSITY).all():
        return pieces

    divides = series.divides(pieces.starts, pieces.stops) - lead(series, pieces.sides)
    cuts = times.searchsorted(divides, "right")
    early = pieces.before(cuts)._replace(sides=np.full(len(cuts), BELOW))
    late = pieces.since(cuts)._replace(sides=np.full(len(cuts), ABOVE))
    return Pieces.joined(early, late)


def halved(series: Series, pieces: Pieces) -> Pieces:
    """Each piece as two, with half of its entry phases each."""
    entered = series.entered
    middles = (entered.searchsorted(pieces.starts) + entered.searchsorted(pieces.stops)) // 2
    return Pieces.joined(
        pieces._replace(stops=entered[middles - 1] + 1), pieces._replace(starts=entered[middles])
    )


def by_support(series: Series, pieces: Pieces, times: Floats) -> tuple[Pieces, Pieces]:
    """The parts whose value is positive, and those where it is 0.

    A discrete chain needs a step for each phase, and no more than that if none of them waits.
    """
    shortest = series.steps_from(pieces.stops - 1)
    earliest = np.where(pieces.sides == ABOVE, 0, times.searchsorted(shortest))

    longest = np.where(series.mean_waits[pieces.starts] > 0, np.inf, series.steps_from(pieces.starts))
    longest -= pieces.sides == ABOVE
    latest = np.where(pieces.sides == BELOW, len(times), times.searchsorted(longest, "right"))

    possible = Pieces.joined(pieces.since(earliest).before(latest))
    return possible, Pieces.joined(pieces.before(earliest), pieces.since(np.maximum(earliest, latest)))
