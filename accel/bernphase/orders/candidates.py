"""The full check of one order for each cell.

At a large order, most of a check's cost is to sample the target at every node. Yet only near its worst points is the
chain close to failing. So a chain may be *thinned*: elsewhere its coefficients are read from chords between every
√n/10-th sample, and are moved against the bound by more than those chords can err. Each coefficient is then on the
wrong
side of the true one, so if the thinned chain is a bound, the true chain is one too. If it is not, that shows nothing.
"""

import math
from typing import NamedTuple

import numpy as np

from bernphase.bernstein.nodes import unit_nodes
from bernphase.bernstein.rows import ChainRows, EndPhases, Rows
from bernphase.laws.wrapped.probed import require_monotone
from bernphase.orders.cells import Cells, Samples
from bernphase.orders.chords import SAMPLE_ERROR, chord_errors
from bernphase.proofs.batch import features_of
from bernphase.proofs.proof import Decisions, decide
from bernphase.ragged import Runs
from bernphase_kernels.arrays import Bools, Floats, Ints
from bernphase_kernels.backends import Backend, array_home

# Below this order, thinning spares too little.
_LEAST_THINNED_ORDER = 2500
# A thinned chain has this many chords, times √n. The weights' standard deviation then spans at most 5 of them.
_CHORDS = 10
# The share of eps that is given up on chords.
_GIVEN_UP = 1 / 24
# Where the chain is off by this share of eps, every node is sampled, and so it is for over 4 deviations around.
_CRITICAL = 0.87
_CHORDS_AROUND = 22
# The work that suits one call for many cells, in values of the target. It is enough to hide the cost of the Python
# calls, and little enough for Ctrl-C and for memory.
PASS_WORK = 1_000_000
# The work of a check beside its samples: with a proof, and on the fine grid of a target that can have none.
FIXED_WORK = 400
_UNPROVED_WORK = 1500
# What each point that resolves the target adds.
_FEATURE_WORK = 3
# A call takes on at most this many times as much, should the estimates of its work have been low.
_OVERRUN = 1.3
# Each call waits for a device several times, so there it takes on so many times the work.
_ON_A_DEVICE = 3


class _Knots(NamedTuple):
    """The nodes at which the targets are sampled, in order, with what each gives up of its shift."""

    cell: Ints
    node: Ints
    sf: Floats
    cdf: Floats
    given_up: Floats


class Checks(NamedTuple):
    """For each cell: the verdict on its chain, and its plainest witness, or NaN."""

    holds: Bools
    proved: Bools
    witness: Floats


def work_of_checks(cells: Cells, orders: Ints) -> Floats:
    fixed = np.where(cells.targets.traits.has_density_range, FIXED_WORK, _UNPROVED_WORK)
    features = cells.targets.each(lambda law: len(features_of(law)))
    return np.asarray(fixed + _FEATURE_WORK * features + orders, float)


def pass_work(kernels: Backend) -> int:
    """PASS_WORK, for this back end."""
    if array_home(kernels) is np:
        return PASS_WORK
    return _ON_A_DEVICE * PASS_WORK


def affordable(cells: Cells, wanted: Bools, work: Floats) -> Ints:
    """As many of the wanted cells as one call has room for, the cheapest first. There is always room for one."""
    room = _OVERRUN * pass_work(cells.kernels)
    cell = np.flatnonzero(wanted)
    if work[cell].sum() <= room:
        return cell

    cell = cell[np.argsort(work[cell], kind="stable")]
    count = work[cell].cumsum().searchsorted(room)
    return np.sort(cell[: max(count, 1)])


def check_all(cells: Cells, orders: Ints) -> Checks:
    """`check`, again and again until every cell has its verdict."""
    found = Checks(np.zeros(len(cells), bool), np.zeros(len(cells), bool), np.full(len(cells), math.nan))
    is_open = np.ones(len(cells), bool)
    may_thin = cells.eps > 0
    work = work_of_checks(cells, orders)
    while is_open.any():
        cell = affordable(cells, is_open, work)
        decisions, is_told = check(cells.take(cell), orders[cell], may_thin[cell])
        found.holds[cell] = decisions.holds
        found.proved[cell] = decisions.proved
        found.witness[cell] = decisions.witnesses[:, 0]

        is_open[cell] = ~is_told
        may_thin[cell] &= decisions.deferred > 0
        work[cell] = np.maximum(work[cell], decisions.deferred)
    return found


def check(cells: Cells, orders: Ints, may_thin: Bools) -> tuple[Decisions, Bools]:
    """Whether each cell's chain of this order is a bound, and for which cells that was told.

    The others were deferred, or else were thinned and not proved.
    """
    is_thinned = may_thin & (orders >= _LEAST_THINNED_ORDER) & cells.targets.traits.has_density_range
    if is_thinned.any():
        knots = _thinned_knots(cells, orders, is_thinned)
    else:
        runs = Runs.of(orders + 1)
        samples = cells.sample(runs.owner, runs.rank, orders[runs.owner])
        knots = _Knots(runs.owner, runs.rank, samples.curve(False), samples.curve(True), np.zeros(1))

    chains = _chains(cells, orders, knots, is_thinned)
    decisions = decide(chains, cells.targets, cells.claim.side, *cells.claim.x_range, cells.claim.slack)
    return decisions, np.where(
        is_thinned, decisions.holds & decisions.proved, decisions.holds | decisions.fails
    )


def _chains(cells: Cells, orders: Ints, knots: _Knots, is_thinned: Bools) -> ChainRows:
    """The shifted chains, as `BPH.from_cdf` makes them, with chords between the knots."""
    knot_bounds = np.append(np.flatnonzero(knots.node == 0), len(knots.node))
    shifts = cells.shifts(False)
    moves = shifts[knots.cell] * (1 - knots.given_up)
    sf = knots.sf + moves
    cdf = knots.cdf - moves

    # Rounding may leave the samples a little out of order, which is mended as `NodeSamples` does. What a thinned chain
    # gives up may do so too, and that is mended against the bound.
    is_unordered = ((sf[1:] < sf[:-1]) | (cdf[1:] > cdf[:-1])) & (knots.node[1:] > 0)
    for cell in np.unique(knots.cell[1:][is_unordered]).tolist():
        own = slice(knot_bounds[cell], knot_bounds[cell + 1])
        x = unit_nodes(int(orders[cell]))[knots.node[own]] / cells.rates[cell]
        require_monotone(x[::-1], knots.cdf[own][::-1], cells.targets.law(cell).label)
        if is_thinned[cell] and cells.is_upper:
            sf[own] = np.minimum.accumulate(sf[own][::-1])[::-1]
            cdf[own] = np.maximum.accumulate(cdf[own][::-1])[::-1]
        else:
            sf[own] = np.maximum.accumulate(sf[own])
            cdf[own] = np.minimum.accumulate(cdf[own])

    # The sample at infinity is never shifted. A lower bound has no mass at zero.
    sf[knot_bounds[:-1]] = 0
    cdf[knot_bounds[:-1]] = 1
    at_zero = knot_bounds[1:][shifts < 0] - 1
    sf[at_zero] = 1
    cdf[at_zero] = 0

    rows = Rows.through(sf, cdf, knots.node, knot_bounds, cells.kernels)
    return ChainRows(rows, cells.rates, EndPhases.of_rows(rows), cells.kernels)


def _thinned_knots(cells: Cells, orders: Ints, is_thinned: Bools) -> _Knots:
    # The chords' ends. A chain that is not thinned has one chord, which is then sampled in full.
    strides = np.where(is_thinned, np.sqrt(orders) / _CHORDS, orders).astype(np.int64)
    ends = Runs.of(-(-orders // strides) + 1)
    cell = ends.owner
    n = orders[cell]
    node = np.minimum(ends.rank * strides[cell], n)
    samples = cells.sample(cell, node, n)

    # Away from where a chain may fail, a step gives up some of the shift, and may then be a chord.
    steps = strides[cell] / n
    is_clear = is_thinned[cell] & _is_clear_of_failing(cells, ends, samples, node / n, steps, n)
    is_clear[ends.lasts] = False
    given_up: Floats = np.where(is_clear | np.roll(is_clear, 1), _GIVEN_UP, 0.0)

    noise = cells.targets.each(lambda law: max(law.cdf_noise, law.sf_noise))[cell]
    errors = chord_errors(cells, cell, ends, samples.x, samples.curve(False), steps) + 2 * (
        SAMPLE_ERROR + noise
    )
    is_chord = is_clear & (errors <= _GIVEN_UP * cells.eps[cell])

    # The ends of a row are pinned, so no chord may lean on them.
    is_chord[np.append(ends.firsts, ends.lasts - 1)] = False

    # Any other step has all its nodes sampled. What they give up goes evenly from one end's share to the other's.
    lengths = np.diff(node, append=0)
    lengths[is_chord] = 1
    lengths[ends.lasts] = 1
    runs = Runs.of(lengths)
    step = runs.owner
    knots = _Knots(
        cell[step],
        node[step] + runs.rank,
        samples.curve(False)[step],
        samples.curve(True)[step],
        given_up[step],
    )

    inner = np.flatnonzero(runs.rank)
    own_step = step[inner]
    slopes = np.diff(given_up, append=0) / lengths
    knots.given_up[inner] += slopes[own_step] * runs.rank[inner]
    more = cells.sample(cell[own_step], knots.node[inner], n[own_step])
    knots.sf[inner] = more.curve(False)
    knots.cdf[inner] = more.curve(True)
    return knots


def _is_clear_of_failing(
    cells: Cells, ends: Runs, samples: Samples, z: Floats, steps: Floats, n: Ints
) -> Bools:
    """Which steps lie far from where the chain is off by nearly all of its shift."""
    eps = cells.eps[ends.owner]
    sf = samples.curve(False)

    # Order n is off by about g″(z)·z·(1 − z)/2n. The last step is shorter, so its bend does not count.
    bends = np.zeros(len(sf))
    bends[1:-1] = np.diff(sf, 2)
    bends[ends.lasts - 1] = 0
    bias = bends / steps**2 * z * (1 - z) / (2 * n)
    is_critical = (-bias if cells.is_upper else bias) > _CRITICAL * eps

    counts = np.append(0, is_critical.cumsum())
    places = np.arange(len(sf))
    before = np.maximum(places - _CHORDS_AROUND, ends.firsts[ends.owner])
    after = np.minimum(places + _CHORDS_AROUND, ends.lasts[ends.owner])
    return np.asarray(counts[after + 1] == counts[before])
