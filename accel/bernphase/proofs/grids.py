"""The points at which a proof looks: a starting grid for each cell, and the cutting of intervals."""

import math
from typing import NamedTuple

import numpy as np

from bernphase.proofs.batch import LawBatch, Laws
from bernphase.ragged import Runs
from bernphase.tolerances import LEAST_FLOAT
from bernphase_kernels.arrays import Bools, Floats, Ints

#: The range of x that is searched. With any allowed rate, rate·x neither underflows nor overflows.
NEAREST = 1e-200
FARTHEST = 1e200

# A starting grid has eight points to an octave near the target's scale, and ever fewer further out.
_FAR_OCTAVES = np.concatenate([np.arange(9, 32), 32 * 1.25 ** np.arange(14)])
_SCALES = 2.0 ** np.concatenate([-_FAR_OCTAVES, np.arange(-8, 8.01, 1 / 8), _FAR_OCTAVES])

# An interval is cut geometrically if its end is over this multiple of its start.
_LONG = 4
# One that starts at 0 is cut from this share of its end.
_DEEPEST_CUT = 1e-100


class Grid(NamedTuple):
    """Points of many cells. Each cell's stand together, in rising order."""

    cell: Ints
    x: Floats
    #: Whether the interval from each point to the next is still to be settled.
    intervals: Bools
    #: If the grid comes from cutting intervals: the first point of each, and into how many parts it was cut.
    cut_starts: Ints = np.empty(0, np.int64)
    cut_parts: Ints = np.empty(0, np.int64)


def starting_grids(
    targets: Laws, approximants: LawBatch | None, cells: Ints, low: Floats, high: Floats
) -> tuple[Grid, Grid]:
    """The two halves of each cell's range [low, high], with points that thin out toward 0 and ∞.

    They resolve the target, and the approximant if that is given.
    """
    low = low[:, None]
    high = np.where(high[:, None] == math.inf, np.maximum(FARTHEST, 2 * low), high[:, None])
    split = np.clip(targets.median[cells, None], low, high)

    with np.errstate(over="ignore"):
        columns = [targets.scale[cells, None] * _SCALES, targets.features(cells)]
    if approximants:
        columns.append(approximants.features(cells))

    # A row for each cell. Points outside its range become the split, and then count once.
    inner = np.hstack(columns)
    is_inside = (np.maximum(low, NEAREST) < inner) & (inner < np.minimum(high, FARTHEST))
    is_used = is_inside.any(axis=0)
    table = np.hstack([low, split, np.where(is_inside[:, is_used], inner[:, is_used], split), high])
    table.sort(axis=1)
    is_new = np.ones(table.shape, bool)
    is_new[:, 1:] = table[:, 1:] > table[:, :-1]

    def half(is_in_half: Bools) -> Grid:
        is_taken = is_new & is_in_half
        cell = cells.repeat(is_taken.sum(axis=1))
        return Grid(cell, table[is_taken], cell[:-1] == cell[1:])

    return half((table <= split) & (low < split)), half((table >= split) & (split < high))


def cut(grid: Grid, places: Ints, parts: Ints) -> Grid:
    """The grid that cuts the intervals at these places into so many parts each."""
    # An interval's end is left out where the next one starts there.
    has_own_end = np.ones(len(places), bool)
    has_own_end[:-1] = places[1:] != places[:-1] + 1
    runs = Runs.of(parts + has_own_end)
    own_ends = runs.lasts[has_own_end]

    left = grid.x[places]
    right = grid.x[places + 1]
    x = points_between(left[runs.owner], right[runs.owner], runs.rank / parts[runs.owner])
    x[runs.firsts] = left
    x[own_ends] = right[has_own_end]

    intervals = np.ones(len(x), bool)
    intervals[own_ends] = False
    return Grid(grid.cell[places][runs.owner], x, intervals[:-1], runs.firsts, parts)


def points_between(left: Floats, right: Floats, shares: Floats) -> Floats:
    """The points at these shares of the way from left to right: evenly, or geometrically if the way is long."""
    x = left + shares * (right - left)

    long = np.flatnonzero(right > _LONG * left)
    if long.size:
        end = right[long]
        log_start = np.log(np.maximum(left[long], np.minimum(end, 1) * _DEEPEST_CUT + LEAST_FLOAT))
        x[long] = np.maximum(np.exp(log_start + shares[long] * (np.log(end) - log_start)), left[long])
    return np.minimum(x, right)
