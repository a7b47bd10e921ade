"""Cuts the intervals of many cells together, until each is settled or a crossing is found.

A round evaluates every open cell's points in one call for each half of the axis. How a cell's intervals are cut depends
on that cell alone. Where no proof can be had, the search still hunts for a crossing.
"""

import math

import numpy as np

from bernphase.proofs.comparison import HalfAxis, Points
from bernphase.proofs.grids import Grid, cut
from bernphase.proofs.witnesses import MOST_WITNESSES, find_witnesses
from bernphase.ragged import bounds_of
from bernphase.tolerances import HUGE
from bernphase_kernels.arrays import Bools, Floats, Ints

# An open interval is cut into so many parts if nothing says better, and never into more than the second.
_PARTS = 4
_MOST_PARTS = 32
# Where the curves tell how many parts are needed, this many times as many spare most intervals another round.
_SPARE_PARTS = 1.2
# A cell with few open intervals has them cut finely, up to this many points, as that spares rounds.
_POINTS_PER_ROUND = 24
_BLIND_POINTS_PER_ROUND = 128
# A cell's open intervals in one half, beyond which a proof is given up, and beyond which the search stops altogether.
_PROOF_BUDGET = 60_000
_SEARCH_BUDGET = 120_000
# No finer cut than the usual gives one cell more points than this in a round.
_MOST_POINTS_OF_A_CELL = 500_000
# A round takes at most this many points, which bounds its memory and its time, unless they are all of one cell.
_MOST_POINTS = 600_000

Scans = list[tuple[Grid, Points]]


class IntervalSearch:
    """The state of the cells 0, 1 and so on. Those that `seek_proof` does not mark are only checked for a crossing."""

    def __init__(self, halves: tuple[HalfAxis, HalfAxis], seek_proof: Bools) -> None:
        self._halves = halves
        self._count = len(seek_proof)
        self._seeks = {half.left: seek_proof.copy() for half in halves}
        self._is_stopped = np.zeros(self._count, bool)

        #: A row for each cell, which is all NaN unless its claim fails.
        self.witnesses = np.full((self._count, MOST_WITNESSES), math.nan)
        #: By cell: why its proof was given up.
        self.doubts: dict[int, list[str]] = {}
        #: For a cell that was left undecided to keep a round small: the points that it asked for. Otherwise 0.
        self.deferred = np.zeros(self._count, np.int64)

    def scan(self, grids: tuple[Grid, ...]) -> Scans:
        """Evaluate the two halves' points, and stop the cells whose claim fails at any."""
        scans = [
            (grid, half.evaluate(grid.cell, grid.x))
            for half, grid in zip(self._halves, grids, strict=True)
            if len(grid.x)
        ]
        if any(points.fails.any() for _, points in scans):
            witnesses = find_witnesses(scans, self._count)
            is_refuted = ~np.isnan(witnesses[:, 0])
            self.witnesses[is_refuted] = witnesses[is_refuted]
            self._is_stopped |= is_refuted
        return scans

    def stop(self, cells: Ints | Bools) -> None:
        self._is_stopped[cells] = True

    def finish(self, scans: Scans, stop_at_a_doubt: bool) -> None:
        """Go on from these points, until no cell has an open interval."""
        while scans:
            cuts = [(grid, points.half.left, *self._plan_cuts(grid, points)) for grid, points in scans]
            if stop_at_a_doubt and self.doubts:
                self.stop(np.array(list(self.doubts)))
            self._defer_the_largest([(grid.cell[places], parts) for grid, _, places, parts in cuts])

            grids = {
                left: Grid(np.empty(0, np.int64), np.empty(0), np.empty(0, bool)) for left in (True, False)
            }
            for grid, left, places, parts in cuts:
                goes_on = ~self._is_stopped[grid.cell[places]]
                if goes_on.any():
                    grids[left] = cut(grid, places[goes_on], parts[goes_on])
            scans = self.scan(tuple(grids.values()))

    def _plan_cuts(self, grid: Grid, points: Points) -> tuple[Ints, Ints]:
        """The intervals that stay open, and into how many parts to cut each."""
        seeks = self._seeks[points.half.left]
        places, needed = points.unsettled(grid.intervals & ~self._is_stopped[grid.cell[:-1]])
        if not places.size:
            return places, places
        cell = grid.cell[places]

        # Cutting cannot settle an interval whose ends are both within rounding, or are neighbouring floats.
        is_tied = ~(points.holds[:-1] | points.holds[1:])[places]
        is_tied |= grid.x[places + 1] <= np.nextafter(grid.x[places], math.inf)
        self._give_up(seeks, grid, places[is_tied], "the two agree within rounding")

        is_open = ~is_tied
        counts = np.bincount(cell[is_open], minlength=self._count)
        if counts.max() > _PROOF_BUDGET:
            is_crowded = is_open & (counts[cell] > _PROOF_BUDGET)
            self._give_up(seeks, grid, places[is_crowded], "they are too close to tell apart")

        is_hunting = ~seeks[cell]
        if is_hunting.any():
            is_open &= ~(is_hunting & _looks_clear(grid, points)[places])
            counts = np.bincount(cell[is_open], minlength=self._count)
            is_open &= counts[cell] <= _SEARCH_BUDGET

        siblings = np.maximum(counts, 1)[cell]
        told = np.maximum(np.ceil(_SPARE_PARTS * needed), np.maximum(_POINTS_PER_ROUND // siblings, 2))
        blind = np.maximum(_BLIND_POINTS_PER_ROUND // siblings, _PARTS)
        most = np.clip(_MOST_POINTS_OF_A_CELL // siblings, _PARTS, _MOST_PARTS)
        parts = np.where(is_hunting, _PARTS, np.minimum(np.where(np.isfinite(needed), told, blind), most))
        return places[is_open], parts[is_open].astype(np.int64)

    def _give_up(self, seeks: Bools, grid: Grid, places: Ints, doubt: str) -> None:
        """No longer seek a proof for the cells of these intervals."""
        places = places[seeks[grid.cell[places]]]
        if not places.size:
            return

        for place in places[bounds_of(grid.cell[places])[:-1]].tolist():
            self.doubts.setdefault(int(grid.cell[place]), []).append(f"{doubt} near x = {grid.x[place]:.6g}")
        seeks[grid.cell[places]] = False

    def _defer_the_largest(self, cuts: list[tuple[Ints, Ints]]) -> None:
        """Stop the cells that ask for the most points, until the round is small enough."""
        if sum(parts.sum() for _, parts in cuts) <= _MOST_POINTS:
            return

        asked = sum(np.bincount(cell, parts, self._count) for cell, parts in cuts) * ~self._is_stopped
        smallest_first = np.flatnonzero(asked)[np.argsort(asked[asked > 0], kind="stable")]
        waiting = smallest_first[1:][asked[smallest_first].cumsum()[1:] > _MOST_POINTS]
        self.deferred[waiting] = asked[waiting]
        self.stop(waiting)


def _looks_clear(grid: Grid, points: Points) -> Bools:
    """Which intervals have a gap that is large beside the bends in the interval that they were cut from.

    This is evidence, and no proof.
    """
    is_clear = np.zeros(len(grid.intervals), bool)
    places = grid.cut_starts[grid.cut_parts == _PARTS] + np.arange(_PARTS + 1)[:, None]
    with np.errstate(all="ignore"):
        gaps: Floats = np.nan_to_num(points.top.value - points.bottom.value, posinf=HUGE, neginf=-HUGE)[
            places
        ]

    bend = np.abs(np.diff(gaps, 2, axis=0)).max(axis=0)
    is_clear[places[:-1]] = np.minimum(gaps[:-1], gaps[1:]) > bend
    return is_clear
