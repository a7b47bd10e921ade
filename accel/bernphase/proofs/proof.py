"""Proves or refutes, for many cells at once, that one law is stochastically larger than another on a range.

1. The laws' behaviour at 0 and at ∞ may rule the claim out. Otherwise `ends` settles it beyond some x at either end.
2. Between those, a starting grid is scanned for a crossing.
3. `intervals` cuts the grid's intervals until an inequality settles each, or a point refutes the claim.

A proof finds the points that it needs, so its starting grid is coarse. A cell that can get no proof is checked on a
grid that also resolves its approximant.
"""

import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bernphase.laws.law import Law
from bernphase.laws.wrapped.probed import require_monotone
from bernphase.proofs import ends
from bernphase.proofs.batch import LawBatch, Laws, batch_of
from bernphase.proofs.claim import larger_and_smaller
from bernphase.proofs.comparison import HalfAxis, Points
from bernphase.proofs.grids import starting_grids
from bernphase.proofs.intervals import IntervalSearch, Scans
from bernphase.proofs.verdict import Verdict
from bernphase.proofs.witnesses import DEEPEST, MOST_WITNESSES
from bernphase.ragged import bounds_of
from bernphase.tolerances import TYPED_SLACK
from bernphase_kernels.arrays import Floats, Ints

_RULED_OUT_BY = {
    0.0: "the cdfs start as powers of x that put them in the wrong order near 0",
    math.inf: "the tails fall at rates that put them in the wrong order far out",
}


class Decision(NamedTuple):
    """A verdict, with the points that bear it out."""

    verdict: Verdict
    #: Points where the order fails, the plainest first. They may lie beyond the floats.
    witnesses: tuple[float, ...] = ()


class Stretch(NamedTuple):
    """A claim on [start, end]. Each cell's is settled outside [first, last]. NaN stands for an end that is not."""

    side: str
    start: float
    end: float
    slack: float
    first: Floats
    last: Floats
    #: For each cell: the end, 0 or inf, that rules its claim out, or NaN.
    ruled_out: Floats
    curve: str = "survival function"


@dataclass
class Decisions:
    """What was found for each cell."""

    stretch: Stretch
    #: A row for each cell, which is all NaN unless its claim fails.
    witnesses: Floats
    #: By cell: why there is no proof, where there is none.
    doubts: dict[int, list[str]]
    #: For a cell that is still undecided, as it would have held up the others: the points that it asked for.
    deferred: Ints

    def __post_init__(self) -> None:
        self.fails = ~np.isnan(self.witnesses[:, 0]) | ~np.isnan(self.stretch.ruled_out)
        self.holds = ~self.fails & (self.deferred == 0)
        self.proved = self.holds.copy()
        self.proved[list(self.doubts)] = False
        self.proved |= self.fails

    def why_it_holds(self, cell: int) -> str:
        if cell in self.doubts:
            return "no crossing was found, but " + "; ".join(self.doubts[cell])
        return f"every x in [{self.stretch.start:g}, {self.stretch.end:g}] is covered by an inequality"

    def of(self, cell: int) -> Decision:
        if self.holds[cell]:
            return Decision(Verdict(True, bool(self.proved[cell]), None, self.why_it_holds(cell)))

        witnesses = tuple(
            dict.fromkeys(x for x in self.witnesses[cell, :DEEPEST].tolist() if not math.isnan(x))
        )
        if witnesses:
            where = "below" if self.stretch.side == "upper" else "above"
            reason = (
                f"the approximant's {self.stretch.curve} is {where} the target's at x = {witnesses[0]:.6g}"
            )
        else:
            witnesses = (float(self.stretch.ruled_out[cell]),)
            reason = _RULED_OUT_BY[witnesses[0]]
        return Decision(Verdict(False, True, witnesses[0], reason), witnesses)


def decide_one(
    approximant: Law, target: Law, side: str, start: float = 0.0, end: float = math.inf, slack: float = 0.0
) -> Decision:
    """`decide`, for a batch of one."""
    return decide(batch_of(approximant), Laws.of(target), side, start, end, slack).of(0)


def decide(
    approximants: LawBatch,
    targets: Laws,
    side: str,
    start: float = 0.0,
    end: float = math.inf,
    slack: float = 0.0,
) -> Decisions:
    """For each cell: whether the larger law's sf, plus the slack, is at least the smaller's on [start, end]."""
    larger, smaller = larger_and_smaller(side, approximants, targets)
    ruled_out = ruled_out_by_the_ends(larger, smaller, start, end, slack)
    cells = np.flatnonzero(np.isnan(ruled_out))

    first = np.full(len(ruled_out), start or math.nan)
    if not start:
        first[cells] = ends.close_heads(larger, smaller, cells, targets.scale, slack)

    last = np.full(len(ruled_out), end if end < math.inf else math.nan)
    if end == math.inf:
        last[cells] = ends.close_tails(larger, smaller, cells, targets.scale, slack)

    return settle(approximants, targets, Stretch(side, start, end, slack, first, last, ruled_out))


def ruled_out_by_the_ends(
    larger: LawBatch, smaller: LawBatch, start: float, end: float, slack: float
) -> Floats:
    """For each cell: the end, 0 or inf, that rules its claim out, or NaN."""
    ruled_out = np.full(len(larger.traits.atom), math.nan)
    if end == math.inf and not slack:
        ruled_out[ends.tail_rules_out(larger, smaller)] = math.inf
    if start == 0 and not slack:
        ruled_out[ends.head_rules_out(larger, smaller)] = 0
    return ruled_out


def settle(approximants: LawBatch, targets: Laws, stretch: Stretch) -> Decisions:
    """Decide each cell's claim between its ends."""
    count = len(stretch.first)
    halves = HalfAxis.both(*larger_and_smaller(stretch.side, approximants, targets), stretch.slack)
    doubts: dict[int, list[str]] = {}
    for cell, doubt in itertools.chain(approximants.unproved().items(), targets.unproved().items()):
        doubts.setdefault(cell, []).append(doubt)

    # An end that is closed needs no points, and those far out cost the most.
    low = np.fmax(stretch.first, stretch.start)
    high = np.fmin(stretch.last, stretch.end)
    has_points = low < high
    horizons = targets.each(lambda law: law.horizon)
    may_be_proved = ~np.isnan(stretch.first + stretch.last) & (stretch.end <= horizons)
    may_be_proved &= np.isnan(stretch.ruled_out)
    may_be_proved[list(doubts)] = False

    witnesses = np.full((count, MOST_WITNESSES), math.nan)
    deferred = np.zeros(count, np.int64)
    told = np.full((2, count), math.nan)
    given_up: dict[int, list[str]] = {}

    # First the proofs. A cell whose proof is given up starts again among the others, on the finer grid.
    is_unproved = ~may_be_proved
    for is_fine in (False, True):
        cells = np.flatnonzero(has_points & (is_unproved == is_fine))
        if not cells.size:
            continue

        grids = starting_grids(targets, approximants if is_fine else None, cells, low[cells], high[cells])
        search = IntervalSearch(halves, may_be_proved)
        scans = search.scan(grids)
        for grid, points in scans:
            _require_monotone_targets(points, targets)
            # With no end at 0, cutting the interval that starts there would never stop.
            grid.intervals[(grid.x[:-1] == 0) & np.isnan(stretch.first[grid.cell[:-1]])] = False
        if is_fine:
            told = _told_range(scans, count)

        search.stop(~np.isnan(stretch.ruled_out))
        search.finish(scans, stop_at_a_doubt=not is_fine)
        witnesses[cells] = search.witnesses[cells]
        deferred[cells] = search.deferred[cells]
        if is_fine:
            given_up = search.doubts
        else:
            is_unproved[list(search.doubts)] = True

    for cell in np.flatnonzero(is_unproved).tolist():
        own = doubts.pop(cell, [])
        own += _doubts_of_the_ends(stretch, cell, bool(has_points[cell]), horizons[cell], told[:, cell])
        own += given_up.get(cell, [])
        if own:
            doubts[cell] = own

    return Decisions(stretch, witnesses, doubts, deferred)


def _doubts_of_the_ends(
    stretch: Stretch, cell: int, has_points: bool, horizon: float, told: Floats
) -> list[str]:
    doubts = []
    if has_points and math.isnan(stretch.first[cell]):
        doubts.append(f"nothing settles the order as x → 0, so it was checked from x = {told[0]:.3g}")
    if stretch.end > horizon:
        doubts.append(f"nothing is known of the target beyond x = {horizon:.6g}")
    elif has_points and math.isnan(stretch.last[cell]):
        doubts.append(f"nothing settles the tails, so they were checked up to x = {told[1]:.3g}")
    return doubts


def _told_range(scans: Scans, count: int) -> Floats:
    """For each cell, the least and the greatest x past 0 at which a crossing would have shown.

    There both curves are above their noise, or are clearly in order.
    """
    told = np.full((2, count), math.nan)
    for _, points in scans:
        is_told = (np.isfinite(points.top.low + points.bottom.low) | points.holds) & (points.x > 0)
        if not is_told.any():
            continue

        x = points.x[is_told]
        cell = points.cell[is_told]
        bounds = bounds_of(cell)
        cells = cell[bounds[:-1]]
        told[0, cells] = np.fmin(told[0, cells], x[bounds[:-1]])
        told[1, cells] = np.fmax(told[1, cells], x[bounds[1:] - 1])
    return told


def _require_monotone_targets(points: Points, targets: Laws) -> None:
    if points.half.top is targets:
        rising = np.exp(points.top.value)
    else:
        rising = np.exp(points.bottom.value)
    if not points.half.left:
        rising = -rising

    falls = np.flatnonzero((rising[1:] < rising[:-1]) & (points.cell[1:] == points.cell[:-1]))
    if not falls.size:
        return

    total_falls = np.bincount(points.cell[falls], rising[falls] - rising[falls + 1])
    for cell in np.flatnonzero(total_falls > TYPED_SLACK).tolist():
        is_own = points.cell == cell
        require_monotone(points.x[is_own], rising[is_own], targets.law(cell).label)
