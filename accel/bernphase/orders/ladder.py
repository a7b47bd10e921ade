"""Refutes the orders up to a top one at each cell's witness, all in one round.

The orders are cut into rungs, each with a sure table of its own. A rung far below the least order fails by much, so its
table is coarse, and one sum over its hull refutes all of it. The top rung's table is fine enough to tell neighbouring
orders apart. What a hull leaves standing is tried order by order.
"""

from typing import NamedTuple

import numpy as np

from bernphase.laws.law import Law
from bernphase.orders.chords import is_tabulated_by_rises
from bernphase.orders.convex_order import Hulls
from bernphase.orders.tables import (
    Frame,
    Tables,
    deviation,
    reach,
    windows_between,
)
from bernphase.proofs.claim import Claim
from bernphase.ragged import Runs, sums_before
from bernphase_kernels.arrays import Floats, Ints

# The last order of each rung, as a share of the top one. No rung ends under _LOWEST_END.
_ENDS = np.append(1, 0.85 / 3.0 ** np.arange(12))
_LOWEST_END = 24
# A table's error may hide this share of the amount by which its last order is expected to fail.
_HIDDEN = 1 / 8
# An estimate of a table's error is 8 times a sure bound, so its steps are √8 times as fine.
_ESTIMATED_STEP = 8**-0.5
# The most entries of a table: at no effort, and at any.
_USUAL_ENTRIES = 2**13
_MOST_ENTRIES = 2**17
# A hull that does not refute its whole rung is tried at so many orders, from this far below the last one downward.
_HULL_TRIALS = 7
_NEAREST_TRIAL = 4
# If more orders of a rung than this are left, a hull that may bend is tried at so many of them.
_WORTH_BENDING = 48
_BENT_TRIALS = 16
# What a sum costs beside its terms, in the units of a budget.
_SUM_SETUP = 2


class Climb(NamedTuple):
    """What is asked of the ladder for each cell."""

    cell: Ints
    witness: Floats
    #: The orders to refute.
    first: Ints
    top: Ints
    #: The least order, as far as it can be told.
    aim: Ints
    #: Each unit of effort makes the tables twice as fine.
    effort: Ints
    #: The most that the orders that are tried one by one may cost, in units of about √n for each.
    budget: Ints


class Standing(NamedTuple):
    """The orders that were not refuted, by their cells' places in the `Climb`. They rise for each place."""

    place: Ints
    orders: Ints
    #: For each place: the first order that was not looked at.
    frontier: Ints


class _Rungs(NamedTuple):
    place: Ints
    first: Ints
    last: Ints


def climb(frame: Frame, asked: Climb) -> Standing:
    rungs = _rungs(asked)
    cell = asked.cell[rungs.place]
    x = asked.witness[rungs.place]
    tables, aside = _tables(frame, asked, rungs)
    rungs = rungs._replace(first=_first_left_by_hulls(Hulls(frame, tables, rungs.first), rungs, x, aside))
    rung, first, last = _left_by_bent_hulls(frame, tables, rungs, x, asked.aim[rungs.place])
    place = rungs.place[rung]

    # The lowest orders that are left are tried one by one, as far as the budget goes. A sum costs as much as its
    # weights are wide.
    left_over = last + 1 - first
    costs = (_SUM_SETUP + 2 * last * deviation(frame.z_of(cell, x)[rung], last)).astype(np.int64)
    room = asked.budget[place] - sums_before(place, left_over * costs)
    counts = np.clip(room // costs, 0, left_over)
    frontier = asked.top + 1
    is_cut_short = counts < left_over
    np.minimum.at(frontier, place[is_cut_short], (first + counts)[is_cut_short])

    tried = Runs.of(counts)
    orders = first[tried.owner] + tried.rank
    which = rung[tried.owner]
    logs = frame.log_sums(frame.favouring_beyond(tables), which, orders, x[which])
    target = frame.target(cell, x)
    stands = ~frame.fails(logs, target.low[which], target.high[which]) & (
        orders < frontier[rungs.place[which]]
    )
    return Standing(rungs.place[which[stands]], orders[stands], frontier)


def _rungs(asked: Climb) -> _Rungs:
    """Each cell's rungs, from the lowest up."""
    lasts = (asked.top[:, None] * _ENDS[::-1]).astype(np.int64)
    is_rung = (lasts >= asked.first[:, None]) & ((lasts >= _LOWEST_END) | (lasts == asked.top[:, None]))

    below = np.zeros(lasts.shape, np.int64)
    below[:, 1:] = np.where(is_rung, lasts, 0)[:, :-1]
    firsts = np.maximum(below + 1, asked.first[:, None])
    return _Rungs(np.nonzero(is_rung)[0], firsts[is_rung], lasts[is_rung])


def _tables(frame: Frame, asked: Climb, rungs: _Rungs) -> tuple[Tables, Floats]:
    """The rungs' tables, and for each a second witness.

    A hull cuts across the target's steep part. For wide weights, a point that is one deviation further from it does
    better than the witness.
    """
    cell = asked.cell[rungs.place]
    eps = frame.cells.eps[cell]
    effort = 2.0 ** asked.effort[rungs.place]
    z = frame.z_of(asked.cell, asked.witness)[rungs.place]
    centre = frame.centres(asked.cell, asked.witness)[rungs.place]

    spread = deviation(z, rungs.last)
    if frame.above:
        aside = np.minimum(z + spread, (1 + z) / 2)
    else:
        aside = np.maximum(z - spread, z / 2)

    # Order n is off by about eps·aim/n, so the last one fails by this share of that.
    share = np.maximum(_HIDDEN * (1 - rungs.last / asked.aim[rungs.place]), 1 / rungs.last)
    margin = reach(centre, rungs.first, eps * share / effort)
    windows = windows_between(np.minimum(z, aside), np.maximum(centre, aside), margin)

    # A step h hides g″·h²/4 of the g″·σ²/2 by which an order is off. By rises, it hides about h itself.
    fineness = frame.cells.targets.each(lambda law: _fineness(law, frame.cells.claim))[cell]
    step = np.maximum(deviation(centre, rungs.last), 1 / (2 * rungs.last)) * np.sqrt(2 * share)
    step = np.where(fineness > 0, step * fineness, np.minimum(step, eps * share)) / effort
    most_entries = np.minimum(_USUAL_ENTRIES * effort, _MOST_ENTRIES)
    step = np.maximum(step, (windows.stop - windows.start) / most_entries)

    divisions = np.ceil(1 / step).astype(np.int64)
    second_witness = np.where((aside > 0) & (aside < 1), frame.x_of(cell, aside), asked.witness[rungs.place])
    return frame.sure_tables(cell, divisions, windows), frame.cells.inside(second_witness)


def _fineness(law: Law, claim: Claim) -> float:
    """A table's step, as a share of the one for a smooth law with a density range. It is 0 for a table by rises."""
    if is_tabulated_by_rises(law, claim):
        return 0.0
    if law.has_density_range:
        return 1.0
    return float(_ESTIMATED_STEP)


def _first_left_by_hulls(hulls: Hulls, rungs: _Rungs, x: Floats, aside: Floats) -> Ints:
    """For each rung, the first order that its hull does not refute."""
    is_refuted = hulls.first_refuted(np.arange(len(x)), aside, rungs.last[:, None])[:, 0] <= rungs.first
    first = np.where(is_refuted, rungs.last + 1, rungs.first)

    # The least order is near the last, so the trials thin out downward.
    again = np.flatnonzero(rungs.last - first > 2 * _NEAREST_TRIAL)
    if again.size:
        lengths = (rungs.last - rungs.first)[again, None]
        distances = _NEAREST_TRIAL * (lengths / _NEAREST_TRIAL) ** (np.arange(_HULL_TRIALS) / _HULL_TRIALS)
        trials = rungs.last[again, None] - distances.astype(np.int64)
        refuted = np.where(
            hulls.first_refuted(again, x[again], trials) <= rungs.first[again, None], trials, 0
        ).max(axis=1)
        first[again] = np.maximum(first[again], refuted + 1)
    return first


def _left_by_bent_hulls(
    frame: Frame, tables: Tables, rungs: _Rungs, x: Floats, aims: Ints
) -> tuple[Ints, Ints, Ints]:
    """The stretches of orders that are still left, from the lowest up: the rung, the first and the last of each."""
    lengths = rungs.last + 1 - rungs.first
    is_long = lengths > _WORTH_BENDING
    short = np.flatnonzero(~is_long & (lengths > 0))
    long = np.flatnonzero(is_long)
    if not long.size:
        return short, rungs.first[short], rungs.last[short]

    # A sum refutes about as many orders below it as lie between it and the aim.
    first = rungs.first[long, None]
    last = rungs.last[long, None]
    nearest = np.maximum(aims[long, None] - last, _NEAREST_TRIAL)
    shares = np.arange(_BENT_TRIALS - 1, -1, -1) / _BENT_TRIALS
    trials = last - (nearest * ((1 + (last - first) / nearest) ** shares - 1)).astype(np.int64)

    hulls = Hulls(frame, tables.take(long), rungs.first[long], may_bend=True)
    refuted_from = hulls.first_refuted(np.arange(len(long)), x[long], trials)

    # A stretch runs from past one trial to where any later one's range begins.
    starts = np.hstack([first, trials[:, :-1] + 1])
    stops = np.minimum.accumulate(refuted_from[:, ::-1], axis=1)[:, ::-1] - 1
    is_left = starts <= stops
    rung = np.append(short, long.repeat(is_left.sum(axis=1)))
    in_order = np.argsort(rung, kind="stable")
    firsts = np.append(rungs.first[short], starts[is_left])
    lasts = np.append(rungs.last[short], stops[is_left])
    return rung[in_order], firsts[in_order], lasts[in_order]
