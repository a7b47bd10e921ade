"""A law for each of many cells, which is all that a proof sees of an approximant or of a target.

An array of points comes with an array `cell` of the same length, which says whose law each point is for. A cell's
points stand together, so one call serves them all.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from bernphase.laws.law import Law
from bernphase.proofs.rounding import log_interval
from bernphase.ragged import bounds_of
from bernphase_kernels.arrays import Bools, Floats, Ints

#: A panel of a law is checked at this many points. A curve that may turn back is followed wave by wave.
POINTS_PER_PANEL = 4
_POINTS_PER_WAVY_PANEL = 64
# Of more breakpoints than this, a starting grid takes a sample.
_MOST_BREAKPOINTS = 1000


class Traits(NamedTuple):
    """These attributes of `Law`, for each cell. What is not known is NaN."""

    atom: Floats
    head_power: Floats
    tail_rate: Floats
    tail_power: Floats
    support_start: Floats
    support_end: Floats
    error_growth: Floats
    has_density_range: Bools


class CurveValues(NamedTuple):
    """The logarithm of a cdf or sf at some points, between sure limits on the true one."""

    low: Floats
    value: Floats
    high: Floats
    #: For indices k: the least and the most of the density between point k and point k + 1.
    density_range: Callable[[Ints], Floats]


class LawBatch(Protocol):
    """The laws of cells 0, 1 and so on."""

    @property
    def traits(self) -> Traits: ...

    def unproved(self) -> dict[int, str]:
        """By cell: why its values can refute a claim but cannot prove one, where that is so."""

    def curve(self, cell: Ints, x: Floats, left: bool, rough: Bools | None = None) -> CurveValues:
        """The cdf (left) or sf. At `rough` points, a tiny value need only be bounded."""

    def envelope(self, cell: Ints, x: Floats, end: float, above: bool) -> Floats:
        """Curves above or below the log-density between x and `end`, which is 0 or inf.

        The axes are (term of a `Curve`, curve, point). A curve that is not finite is to be ignored.
        """

    def features(self, cells: Ints) -> Floats:
        """A row for each cell, with points that resolve its law. They need not be in order, and NaN fills a row."""


class Laws:
    """A batch of laws of any kind, in which cell k has laws[which[k]]. A call costs one for each run of equal laws."""

    def __init__(self, laws: Sequence[Law], which: Ints) -> None:
        self.laws = laws
        self.which = which

    @classmethod
    def of(cls, law: Law, count: int = 1) -> "Laws":
        return cls([law], np.zeros(count, np.int64))

    def take(self, cells: Ints) -> "Laws":
        return Laws(self.laws, self.which[cells])

    def law(self, cell: int) -> Law:
        return self.laws[int(self.which[cell])]

    def runs(self, cell: Ints) -> list[tuple[Law, slice]]:
        """The parts of the points that have one law each."""
        if len(self.laws) == 1 or not len(cell):
            return [(self.laws[0], slice(0, len(cell)))]

        # Only where the cell changes can the law.
        starts = bounds_of(cell)
        bounds = starts[bounds_of(self.which[cell[starts[:-1]]])].tolist()
        return [(self.law(cell[start]), slice(start, stop)) for start, stop in itertools.pairwise(bounds)]

    def apply(self, cell: Ints, function: Callable[[Law, slice], Any]) -> Floats:
        """function(law, part) for each part of the points that has one law, joined along the last axis."""
        parts = [function(law, part) for law, part in self.runs(cell)]
        if len(parts) == 1:
            return np.asarray(parts[0])
        return np.concatenate(parts, axis=-1)

    def each(self, value: Callable[[Law], Any]) -> NDArray[Any]:
        """The value of each cell's law. The last axis runs over the cells."""
        if len(self.laws) == 1:
            return np.array([value(self.laws[0])])[self.which].T
        used, places = np.unique(self.which, return_inverse=True)
        return np.array([value(self.laws[k]) for k in used.tolist()])[places].T

    @cached_property
    def median(self) -> Floats:
        return self.each(lambda law: law.median)

    @cached_property
    def scale(self) -> Floats:
        return self.each(lambda law: law.scale)

    @cached_property
    def traits(self) -> Traits:
        *numbers, has_density_range = self.each(_traits_of)
        return Traits._make([*numbers, has_density_range > 0])

    def unproved(self) -> dict[int, str]:
        cells = np.flatnonzero(self.each(lambda law: bool(law.unproved)))
        return {cell: self.law(cell).unproved for cell in cells.tolist()}

    def curve(self, cell: Ints, x: Floats, left: bool, rough: Bools | None = None) -> CurveValues:
        def logs(law: Law, part: slice) -> Any:
            return log_interval(law, x[part], left, None if rough is None else rough[part])

        def density_range(k: Ints) -> Floats:
            return self.apply(cell[k], lambda law, part: law.density_range(x[k[part]], x[k[part] + 1]))

        low, value, high = self.apply(cell, logs)
        return CurveValues(low, value, high, density_range)

    def envelope(self, cell: Ints, x: Floats, end: float, above: bool) -> Floats:
        found = []
        for law, part in self.runs(cell):
            distinct, places = np.unique(x[part], return_inverse=True)
            curves = [_curves_of(law, point, end, above) for point in distinct.tolist()]
            found.append(_padded(curves, (3,))[places])
        return _stacked(found).transpose(2, 1, 0)

    def features(self, cells: Ints) -> Floats:
        found = []
        for law, part in self.runs(cells):
            points = features_of(law)
            found.append(np.broadcast_to(points, (part.stop - part.start, len(points))))
        return _stacked(found)


class SelfBatching:
    """A law that has a faster batch of its own."""

    def as_batch(self) -> LawBatch:
        raise NotImplementedError


def batch_of(law: Law) -> LawBatch:
    """One law, as a batch of one."""
    if isinstance(law, SelfBatching):
        return law.as_batch()
    return Laws.of(law)


def within_panels(edges: Floats, count: int) -> Floats:
    """So many evenly spaced points to each panel between these edges, along the last axis."""
    inner = edges[..., :-1, None] + np.diff(edges)[..., None] * (np.arange(count) / count)
    return np.concatenate([inner.reshape(*edges.shape[:-1], -1), edges[..., -1:]], axis=-1)


def _traits_of(law: Law) -> list[float]:
    powers = [math.nan if value is None else value for value in (law.head_power, law.tail_rate)]
    return [law.atom, *powers, law.tail_power, *law.support, law.error_growth, float(law.has_density_range)]


def _curves_of(law: Law, x: float, end: float, above: bool) -> list[Any]:
    if end:
        envelope = law.tail_envelope(x)
    else:
        envelope = law.head_envelope(x)
    return list(envelope.above if above else envelope.below)


def features_of(law: Law) -> Floats:
    """Points that resolve a law."""
    breakpoints = np.asarray(law.breakpoints[:: len(law.breakpoints) // _MOST_BREAKPOINTS + 1], float)
    edges = law.smooth_edges()
    if edges is None:
        return breakpoints

    if law.unproved and law.has_density:
        return np.append(breakpoints, within_panels(edges, _POINTS_PER_WAVY_PANEL))
    return np.append(breakpoints, within_panels(edges, POINTS_PER_PANEL))


def _padded(lists: list[list[Any]], shape: tuple[int, ...]) -> Floats:
    """Lists of items of this shape, as one array in which NaN fills the shorter lists."""
    padded = np.full((len(lists), max(map(len, lists), default=0), *shape), math.nan)
    for row, items in zip(padded, lists, strict=True):
        if items:
            row[: len(items)] = items
    return padded


def _stacked(blocks: list[Floats]) -> Floats:
    """The blocks one below the other. NaN fills those that are narrower along the second axis."""
    if len(blocks) == 1:
        return blocks[0]

    width = max(block.shape[1] for block in blocks)
    stacked = np.full((sum(map(len, blocks)), width, *blocks[0].shape[2:]), math.nan)
    top = 0
    for block in blocks:
        stacked[top : top + len(block), : block.shape[1]] = block
        top += len(block)
    return stacked
