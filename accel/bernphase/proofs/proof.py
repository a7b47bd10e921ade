"""Proves or refutes that one law is stochastically larger than another on a range."""

import math
from typing import NamedTuple

import numpy as np

from bernphase.laws.law import Law
from bernphase.laws.wrapped.probed import require_monotone
from bernphase.proofs import comparison, ends
from bernphase.proofs.claim import larger_and_smaller
from bernphase.proofs.comparison import (
    BOTTOM,
    BOTTOM_LOW,
    TOP,
    TOP_LOW,
    HalfAxis,
    X,
    clearly_fails,
    clearly_holds,
)
from bernphase.proofs.verdict import Verdict
from bernphase.tolerances import HUGE
from bernphase_kernels.arrays import Bools, Floats

# An open interval is cut into at least and at most so many parts.
_PARTS = 4
_MOST_PARTS = 32
_POINTS_PER_ROUND = 500  # a round costs about as much as this many points, so few intervals are cut finely
#: Open intervals beyond which a proof is given up, and beyond which the search stops altogether.
_PROOF_BUDGET = 60_000
_SEARCH_BUDGET = 120_000


class Decision(NamedTuple):
    """A verdict, with the points that bear it out."""

    verdict: Verdict
    #: Points where the order fails, the plainest first. They may lie beyond the floats.
    witnesses: tuple[float, ...] = ()


class Stretch(NamedTuple):
    """A claim on [start, end], which is settled outside [first, last]. None stands for an end that is not."""

    side: str
    start: float
    end: float
    slack: float
    first: float | None
    last: float | None
    curve: str = "survival function"


def decide(
    approximant: Law, target: Law, side: str, start: float = 0.0, end: float = math.inf, slack: float = 0.0
) -> Decision:
    """Whether the larger law's sf, plus the slack, is at least the smaller's on [start, end]."""
    larger, smaller = larger_and_smaller(side, approximant, target)
    ruled_out = None
    if not slack:
        ruled_out = ruled_out_by_the_ends(larger, smaller, side, start, end)

    first = None
    if start:
        first = start
    elif not ruled_out:
        first = ends.close_head(larger, smaller, target.scale, slack)

    last = None
    if end < math.inf:
        last = end
    elif not ruled_out:
        last = ends.close_tail(larger, smaller, target.scale, slack)

    return settle(approximant, target, Stretch(side, start, end, slack, first, last), ruled_out)


def settle(approximant: Law, target: Law, stretch: Stretch, ruled_out: Decision | None) -> Decision:
    """Decide the claim between its ends: scan a grid for a crossing, and then cut intervals until each is settled."""
    side, start, end, slack, first, last, curve = stretch
    larger, smaller = larger_and_smaller(side, approximant, target)

    # An end that is closed needs no points, and those far out cost the most.
    low = max(first or 0, start)
    high = min(end if last is None else last, end)
    if low < high:
        grid = comparison.starting_grid(approximant, target, low, high)
    else:
        grid = np.array([low])

    scans = [
        (half, half.evaluate(x)) for half, x in comparison.halves(larger, smaller, target.median, grid, slack)
    ]
    for half, points in scans:
        row = TOP if half.top is target else BOTTOM
        require_monotone(points[X], np.exp(points[row]) * (1 if half.left else -1), target.label)

    witnesses = _witnesses(scans)
    if witnesses:
        return _refuted(witnesses, side, curve)
    if ruled_out:
        return ruled_out

    doubts = [law.unproved for law in (approximant, target) if law.unproved]
    if first is None and scans:
        doubts.append(f"nothing settles the order as x → 0, so it was checked from x = {_told(scans)[0]:.3g}")
        half, points = scans[0]
        scans[0] = (half, points[:, 1:])
    if end > target.horizon:
        doubts.append(f"nothing is known of the target beyond x = {target.horizon:.6g}")
    elif last is None and scans:
        doubts.append(f"nothing settles the tails, so they were checked up to x = {_told(scans)[-1]:.3g}")

    for half, points in scans:
        search = _IntervalSearch(half, seek_proof=not doubts)
        witnesses = search.run(points)
        if witnesses:
            return _refuted(witnesses, side, curve)
        if search.doubt:
            doubts.append(search.doubt)

    if doubts:
        return Decision(Verdict(True, False, None, "no crossing was found, but " + "; ".join(doubts)))
    return Decision(Verdict(True, True, None, f"every x in [{start:g}, {end:g}] is covered by an inequality"))


def _told(scans: list[tuple[HalfAxis, Floats]]) -> Floats:
    """The x past 0 at which a crossing would have shown: both curves are above their noise, or are clearly in order."""
    points = np.hstack([points for _, points in scans])
    is_told = np.isfinite(points[TOP_LOW] + points[BOTTOM_LOW]) | clearly_holds(points)
    x: Floats = points[X, is_told & (points[X] > 0)]
    if x.size:
        return x
    return np.array([math.nan])


def ruled_out_by_the_ends(larger: Law, smaller: Law, side: str, start: float, end: float) -> Decision | None:
    if start == 0 and ends.head_rules_out(larger, smaller):
        return _refuted(
            (0.0,), side, reason="the cdfs start as powers of x that put them in the wrong order near 0"
        )
    if end == math.inf and ends.tail_rules_out(larger, smaller):
        return _refuted(
            (math.inf,), side, reason="the tails fall at rates that put them in the wrong order far out"
        )

    return None


def _refuted(witnesses: tuple[float, ...], side: str, curve: str = "", reason: str = "") -> Decision:
    where = "below" if side == "upper" else "above"
    reason = reason or f"the approximant's {curve} is {where} the target's at x = {witnesses[0]:.6g}"
    return Decision(Verdict(False, True, witnesses[0], reason), witnesses)


class _IntervalSearch:
    """Cuts intervals until each is settled. Where no proof can be had, it still hunts for a crossing."""

    def __init__(self, half: HalfAxis, seek_proof: bool) -> None:
        self._half = half
        self._seek_proof = seek_proof
        self.doubt = ""

    def run(self, points: Floats) -> tuple[float, ...]:
        """The witnesses of a crossing between these points, if there is one."""
        # A run is a row of neighbouring points, from one interval that was cut. The axes are (curve, run, point).
        runs = points[:, None, :]
        while runs.shape[2] > 1:
            if clearly_fails(runs).any():
                return _witnesses([(self._half, np.unique(runs.reshape(len(runs), -1), axis=1))])

            start = runs[:, :, :-1].reshape(len(runs), -1)
            end = runs[:, :, 1:].reshape(len(runs), -1)
            pending = ~self._half.proved_between(start, end)
            if not pending.any():
                break

            # Cutting cannot settle an interval whose ends are both within rounding, or are neighbouring floats.
            tied = pending & ~clearly_holds(start) & ~clearly_holds(end)
            tied |= pending & (end[X] <= np.nextafter(start[X], math.inf))
            if tied.any():
                self._give_up(f"the two agree within rounding near x = {start[X][tied][0]:.6g}")

            pending &= ~tied
            if pending.sum() > _PROOF_BUDGET:
                self._give_up(f"they are too close to tell apart near x = {start[X][pending][0]:.6g}")
            if not self._seek_proof and runs.shape[2] == _PARTS + 1:
                pending &= ~_looks_clear(runs).ravel()

            start = start[:, pending]
            end = end[:, pending]
            count = start.shape[1]
            if not 0 < count <= _SEARCH_BUDGET:
                break
            if self._seek_proof:
                parts = min(max(_POINTS_PER_ROUND // count, _PARTS), _MOST_PARTS)
            else:
                parts = _PARTS

            inner = self._half.evaluate(comparison.subdivide(start[X], end[X], parts).ravel())
            runs = np.dstack([start, inner.reshape(len(inner), -1, parts - 1), end])

        return ()

    def _give_up(self, doubt: str) -> None:
        if self._seek_proof:
            self._seek_proof = False
            self.doubt = doubt


def _looks_clear(runs: Floats) -> Bools:
    """Whether each interval's gap is large beside the bends in its run. This is evidence, and no proof."""
    with np.errstate(all="ignore"):
        gaps = np.nan_to_num(runs[TOP] - runs[BOTTOM], posinf=HUGE, neginf=-HUGE)
    bend = np.abs(np.diff(gaps, 2)).max(axis=1, keepdims=True)
    clear: Bools = np.minimum(gaps[:, :-1], gaps[:, 1:]) > bend
    return clear


def _witnesses(scans: list[tuple[HalfAxis, Floats]]) -> tuple[float, ...]:
    """For each half that fails: where it fails by the most, and the far end of the failure if that is deep.

    The worst point is the one most likely to refute the neighbouring orders too.
    """
    ranked = []
    for half, points in scans:
        failing = np.flatnonzero(clearly_fails(points))
        if not failing.size:
            continue

        outermost = points[X, failing[0] if half.left else failing[-1]]

        # Close in on the worst point.
        for _ in range(3):
            worst = int(_log_excess(points).argmax())
            around = points[X, [max(worst - 1, 0), worst, min(worst + 1, points.shape[1] - 1)]]
            if around[0] == 0 or around[0] == around[2]:
                break
            closer = half.evaluate(comparison.subdivide(around[:2], around[1:], 8).ravel())
            points = np.unique(np.hstack([points[:, max(worst - 1, 0) : worst + 2], closer]), axis=1)

        excess = _log_excess(points)
        ranked += [(excess.max(), points[X, excess.argmax()]), (-math.inf, outermost)]

    ranked.sort(key=lambda entry: -entry[0])
    return tuple(dict.fromkeys(float(x) for _, x in ranked))


def _log_excess(points: Floats) -> Floats:
    """log(bottom − top) where the claim clearly fails."""
    with np.errstate(all="ignore"):
        excess = points[BOTTOM] + np.log(-np.expm1(points[TOP] - points[BOTTOM]))
    return np.where(clearly_fails(points), excess, -math.inf)
