"""Time cut into cells of one width h, and times that are uniform within each cell.

Such a time is h·(K + U), for a whole K and a uniform U, so its cdf is straight between the cells' edges. A straight
line can lie within O(h²) of a smooth curve and still stay on one side of it. Composite times and the M/G/1 wait are
both enclosed in that way.

If two such times have the masses a and b, their sum has the mass c = a ∗ b spread over a triangle two cells wide. In
cell k its cdf lies under the chord by (c_k − c_(k−1))·u·(1 − u)/2 at the share u of the cell, so by an eighth of that
difference at most. Moving the chords by as much gives a time of the same kind, on the safe side of the sum.
"""

import math
from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from bernphase.laws.composite.convolution import Allowance, convolve, sharpen_tail
from bernphase_kernels.arrays import Floats, Ints

# The relative error that one operation leaves in a curve: that of a tilt, and that of a running sum for each cell.
_OPERATION_ROUNDING = 4e-12
_CELL_ROUNDING = 2.0**-52

# A time's place on a lattice is known to this share of a cell.
_PLACE_ROUNDING = 1e-8


class Rounding(IntEnum):
    """Which way times are rounded. UP gives a time that is stochastically larger than the true one."""

    DOWN = -1
    NEAREST = 0
    UP = 1


class Curves(NamedTuple):
    """P(X ≤ x) and P(X > x). Both are kept, as the smaller one cannot be had from the larger."""

    cdf: Floats
    sf: Floats

    def widened(self, rounding: Rounding, share: float) -> "Curves":
        """The curves with this relative error allowed for."""
        cdf = np.minimum(self.cdf * (1 - rounding * share), 1)
        sf = np.minimum(self.sf * (1 + rounding * share), 1)
        return Curves(cdf, sf)

    def paired(self) -> "Curves":
        """The curves with the larger of each pair taken from the smaller, so that they sum to 1."""
        is_left = self.cdf <= self.sf
        return Curves(np.where(is_left, self.cdf, 1 - self.sf), np.where(is_left, 1 - self.cdf, self.sf))


class Lattice(NamedTuple):
    """The cells whose edges are width·first, …, width·(first + cells)."""

    width: float
    first: int
    cells: int

    @property
    def last(self) -> int:
        return self.first + self.cells

    def edges(self) -> Floats:
        return self.width * np.arange(self.first, self.last + 1, dtype=np.float64)

    def locate(self, t: Floats, nudge: float = 0.0) -> tuple[Ints, Floats]:
        """The cell of each time, and the share of that cell that lies before it. Times outside go to the ends."""
        since = np.clip(t - self.width * self.first, -self.width, self.width * (self.cells + 1))
        places = np.clip(since / self.width + nudge, 0, self.cells)
        cell = np.minimum(places.astype(np.int64), self.cells - 1)
        return cell, places - cell


def chord(values: Floats, cell: Ints, share: Floats) -> Floats:
    """The straight line between the values at a cell's edges."""
    return np.asarray((1 - share) * values[cell] + share * values[cell + 1])


class Floors(NamedTuple):
    """The errors that a result may have: a share of either curve, plus a floor for each."""

    share: float
    cdf: float
    sf: float

    def mirrored(self) -> "Floors":
        return Floors(self.share, self.sf, self.cdf)


class LatticeTime(NamedTuple):
    """A time by its curves at a lattice's edges. The mass cdf[0] lies at −∞, and the mass sf[−1] at +∞."""

    lattice: Lattice
    cdf: Floats
    sf: Floats

    def at(self, t: Floats, rounding: Rounding) -> Curves:
        cell, share = self.lattice.locate(t, nudge=-rounding * _PLACE_ROUNDING)
        curves = Curves(chord(self.cdf, cell, share), chord(self.sf, cell, share))
        return curves.widened(rounding, _OPERATION_ROUNDING)

    def masses(self) -> Floats:
        """The mass of each cell, from whichever curve is the smaller there."""
        split = int(np.count_nonzero(self.cdf <= self.sf))
        parts = [np.diff(self.cdf[:split]), -np.diff(self.sf[split:])]
        if 0 < split < len(self.cdf):
            parts.insert(1, np.array([1 - self.cdf[split - 1] - self.sf[split]]))
        return np.maximum(np.concatenate(parts), 0)

    def mirrored(self) -> "LatticeTime":
        """The time −X. Rounding it up is rounding X down."""
        lattice = self.lattice._replace(first=-self.lattice.last)
        return LatticeTime(lattice, self.sf[::-1], self.cdf[::-1])

    def between(self, first: int, last: int) -> "LatticeTime":
        """The part between these edges, or an empty cell if there is none. The rest of the mass goes to ±∞."""
        if last <= self.lattice.first:
            return LatticeTime(Lattice(self.lattice.width, last, 1), self.cdf[[0, 0]], self.sf[[0, 0]])
        if first >= self.lattice.last:
            return LatticeTime(Lattice(self.lattice.width, first, 1), self.cdf[[-1, -1]], self.sf[[-1, -1]])

        start = max(first - self.lattice.first, 0)
        stop = min(last - self.lattice.first, self.lattice.cells)
        lattice = Lattice(self.lattice.width, self.lattice.first + start, stop - start)
        return LatticeTime(lattice, self.cdf[start : stop + 1], self.sf[start : stop + 1])

    def trimmed(self, rounding: Rounding, floors: Floors) -> "LatticeTime":
        """The time without the cells at either end that hold no more than the floors."""
        if rounding is Rounding.DOWN:
            return self.mirrored().trimmed(Rounding.UP, floors.mirrored()).mirrored()

        # A floor is a share of the mass that is not past that end already, which may be tiny itself.
        is_before = self.cdf <= self.cdf[0] + floors.cdf * self.sf[0]
        is_before &= self.sf >= self.sf[0] * (1 - floors.cdf - _CELL_ROUNDING)
        is_after = self.sf <= self.sf[-1] + floors.sf * self.cdf[-1]
        is_after &= self.cdf >= self.cdf[-1] * (1 - floors.sf - _CELL_ROUNDING)

        empty_at_start = int(np.count_nonzero(is_before)) - 1
        empty_at_end = int(np.count_nonzero(is_after)) - 1
        if empty_at_start + empty_at_end >= self.lattice.cells:
            return self
        kept = self.between(self.lattice.first + empty_at_start, self.lattice.last - empty_at_end)

        # What is cut from the start moves up into the first cell, and not down to −∞.
        cdf = np.append(self.cdf[0], kept.cdf[1:])
        sf = np.append(self.sf[0], kept.sf[1:])
        return LatticeTime(kept.lattice, cdf, sf)


def above_curves(lattice: Lattice, curves: Curves, rises: Floats, bulges: Floats) -> LatticeTime:
    """A lattice time that is larger than one with these curves at the edges.

    In each cell the cdf rises by `rises`, and lies no further than `bulges` under its chord. A line that much under the
    chord will do, and so will a flat line at the cell's first value. Each edge takes the lower of its two cells' lines.
    """
    cdf, sf = curves

    # A line that starts under the edge before it would pull all earlier edges down, however fine the cells. So it is
    # at a jump, where the flat line costs only one cell.
    room_below = np.minimum(np.append(0.0, rises[:-1]), cdf[:-1])
    is_flat = 2 * bulges > np.minimum(rises, room_below)
    drops = np.where(is_flat, 0.0, bulges)

    new_cdf = np.append(cdf[0], np.where(is_flat, cdf[:-1], cdf[1:] - drops))
    new_sf = np.append(sf[0], np.where(is_flat, sf[:-1], sf[1:] + drops))
    np.minimum(new_cdf[:-1], cdf[:-1] - drops, out=new_cdf[:-1])
    np.maximum(new_sf[:-1], sf[:-1] + drops, out=new_sf[:-1])
    return monotone(lattice, Curves(new_cdf, new_sf).widened(Rounding.UP, _OPERATION_ROUNDING))


def monotone(lattice: Lattice, curves: Curves) -> LatticeTime:
    """The least lattice time that is no smaller than these curves say."""
    cdf, sf = curves.paired()
    rising = np.minimum.accumulate(cdf[::-1])[::-1]
    falling = np.maximum.accumulate(sf[::-1])[::-1]
    return LatticeTime(lattice, rising, falling)


def add(x: LatticeTime, y: LatticeTime, rounding: Rounding, floors: Floors) -> LatticeTime:
    """The sum of two independent times. If it is rounded up, −∞ + ∞ counts as +∞, and if down as −∞."""
    if rounding is Rounding.DOWN:
        first = x.mirrored()
        second = first if y is x else y.mirrored()
        return add(first, second, Rounding.UP, floors.mirrored()).mirrored()

    a = x.masses()
    b = a if y is x else y.masses()
    below = x.cdf[0] * y.cdf[-1] + a.sum() * y.cdf[0]
    above = x.sf[-1] + x.cdf[-1] * y.sf[-1]

    result = convolve(a, b)
    sharpen_tail(result, a, b, above, Allowance(floors.share, floors.sf))
    sharpen_tail(result.reversed(), a[::-1], b[::-1], below, Allowance(floors.share, floors.cdf))

    # Entry k is the mass of the triangle whose peak is at edge k. Two empty edges stand at each end.
    lattice = Lattice(x.lattice.width, x.lattice.first + y.lattice.first - 1, len(result.masses) + 3)
    masses = _padded(result.masses)
    if rounding is Rounding.NEAREST:
        curves = _curves_of_triangles(masses, masses, below, above)
        return monotone(lattice, curves).trimmed(rounding, floors)

    errors = _padded(result.errors)
    least = np.maximum(masses - errors, 0)
    most = masses + errors
    curves = _curves_of_triangles(least, most, below, above).widened(rounding, _CELL_ROUNDING * len(masses))

    rises = (most[:-1] + most[1:]) / 2
    bulges = np.maximum(most[1:] - least[:-1], 0) / 8
    return above_curves(lattice, curves, rises, bulges).trimmed(rounding, floors)


def _padded(row: Floats) -> Floats:
    empty = np.zeros(2)
    return np.concatenate([empty, row, empty])


def _curves_of_triangles(for_cdf: Floats, for_sf: Floats, below: float, above: float) -> Curves:
    """Half of each triangle lies on either side of its edge."""
    cdf = below + (for_cdf.cumsum() - for_cdf / 2)
    sf = above + (for_sf[::-1].cumsum()[::-1] - for_sf / 2)
    return Curves(cdf, sf)


def mix(times: Sequence[LatticeTime], chances: Sequence[float], rounding: Rounding) -> LatticeTime:
    """One of the times, picked with these chances."""
    first = min(time.lattice.first for time in times)
    last = max(time.lattice.last for time in times)
    cdf = np.zeros(last - first + 1)
    sf = np.zeros(last - first + 1)
    for time, chance in zip(times, chances, strict=True):
        margins = (time.lattice.first - first, last - time.lattice.last)
        cdf += chance * np.pad(time.cdf, margins, "edge")
        sf += chance * np.pad(time.sf, margins, "edge")

    lattice = Lattice(times[0].lattice.width, first, last - first)
    curves = Curves(cdf, sf).widened(rounding, _OPERATION_ROUNDING)
    if rounding is Rounding.DOWN:
        mirror = LatticeTime(lattice, *curves).mirrored()
        return monotone(mirror.lattice, Curves(mirror.cdf, mirror.sf)).mirrored()
    return monotone(lattice, curves)


def exact_width(least: float) -> float:
    """A width of at least this, with so few binary digits that its multiples are exact floats."""
    mantissa, exponent = math.frexp(least)
    return math.ldexp(math.ceil(16 * mantissa) / 16, exponent)
