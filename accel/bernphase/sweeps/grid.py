"""The axes of a study. A cell is known by its place in the flattened grid."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from bernphase_kernels.arrays import Ints

MAX_CELLS = 10_000_000

#: Two values of an axis that are this close, as a share of either, differ only by rounding.
AXIS_ROUNDING = 1e-13


class Grid:
    """Named axes, of which the last varies fastest.

    A `hidden` axis has one value, and is no dimension of the result.
    """

    def __init__(self, axes: dict[str, list[Any]], hidden: Sequence[str] = ()) -> None:
        self.axes = axes
        self.dims = [name for name in axes if name not in hidden]
        self.shape = tuple(map(len, axes.values()))
        self.size = math.prod(self.shape)
        if self.size > MAX_CELLS:
            raise ValueError(
                f"the grid has {self.size:,} cells, past the limit of {MAX_CELLS:,}; sweep it in parts"
            )

    def places(self, cells: Ints) -> dict[str, Ints]:
        """Each cell's place on each axis."""
        return dict(zip(self.axes, np.unravel_index(cells, self.shape), strict=True))

    def cells(self, places: Sequence[Ints]) -> Ints:
        """The cells at these places, which are given for each axis in turn."""
        return np.asarray(np.ravel_multi_index(tuple(places), self.shape))

    def locate(self, name: str, values: list[Any]) -> Ints:
        """The place of each value on this axis, or −1 if it is not there."""
        axis = self.axes[name]
        if not all(isinstance(value, int | float) for value in (axis[0], *values)):
            exact = {value: place for place, value in enumerate(axis)}
            return np.array([exact.get(value, -1) for value in values])

        wanted = np.array(values, float)
        rising = np.argsort(axis)
        known = np.array(axis, float)[rising]
        after = np.minimum(known.searchsorted(wanted), len(known) - 1)
        before = np.maximum(after - 1, 0)
        nearest = np.where(wanted - known[before] < known[after] - wanted, before, after)
        return np.where(
            np.abs(known[nearest] - wanted) <= AXIS_ROUNDING * np.abs(wanted), rising[nearest], -1
        )
