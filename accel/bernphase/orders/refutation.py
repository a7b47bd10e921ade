"""Refutes single orders of many cells, without building their chains.

A *witness* is an x at which an order may fail. The sum at one x needs only the coefficients within a few standard
deviations of it, which are some 7·√n of the n.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bernphase.laws.law import Law
from bernphase.orders.cells import Cells
from bernphase.orders.tables import Frame, deviation, reach, windows_between
from bernphase.tolerances import DENSITY_ERROR
from bernphase_kernels.arrays import Bools, Floats, Ints

_WHOLE = 1 - 1e-14  # keeps a power or a ratio that is whole but for rounding from being rounded up
# The orders that fail at an end are found by trying so many at a time.
_END_TRIALS = 16

# A first guess looks at these multiples of the target's scale.
_GUESS_STEP = math.log(2) / 24
_GUESS_POINTS = np.exp(_GUESS_STEP * np.arange(-144, 97))

# Where a witness may move, in standard deviations of the weights. No such deviation counts for over _WIDEST in log x.
_MOVES = np.linspace(-2, 2, 9)
_WIDEST = 0.25
# It moves at most so many times more in one round.
_MOST_CLIMBS = 6
# The spread of the weights in x is measured at no greater rate·x, where it has long passed that.
_LARGEST_U = 50


class Probes(NamedTuple):
    """Where each order does worst near its witness."""

    witness: Floats
    #: Whether it is sure to fail there, and by about how much. An order that holds there has a negative shortfall.
    fails: Bools
    shortfall: Floats
    #: Whether it may fail by more, further on.
    is_climbing: Bools


def frames(cells: Cells, cell: Ints, x: Floats) -> Iterator[tuple[Frame, Ints]]:
    """The places of the witnesses that are left of their targets' medians, and then of the others, with their
    frames.
    """
    is_left = x <= cells.targets.median[cell]
    for left in (True, False):
        places = np.flatnonzero(is_left == left)
        if places.size:
            yield Frame(cells, left), places


def first_past_the_ends(cells: Cells, last: int) -> Ints:
    """For each cell, the first order up to last + 1 that does not fail at an end. Any below one that does fails too."""
    failing = np.zeros(len(cells), np.int64)
    standing = np.full(len(cells), last + 1)
    cell = np.flatnonzero(_end_nodes(cells) >= 1)
    standing[_end_nodes(cells) < 1] = 1

    shares = np.arange(_END_TRIALS) / _END_TRIALS
    while cell.size:
        low = failing[cell, None] + 1
        high = standing[cell, None]
        trials = np.minimum(np.maximum(low * (high / low) ** shares, low + np.arange(_END_TRIALS)), high - 1)
        trials = trials.astype(np.int64)

        fails = fail_at_an_end(cells, cell.repeat(_END_TRIALS), trials.ravel()).reshape(trials.shape)
        failing[cell] = np.where(fails, trials, low - 1).max(axis=1)
        standing[cell] = np.where(trials > failing[cell, None], trials, high).min(axis=1)
        cell = cell[standing[cell] - failing[cell] > 1]

    return standing


def fail_at_an_end(cells: Cells, cell: Ints, orders: Ints) -> Bools:
    """The orders whose first or last weight is known to be too near the end of the chain."""
    k = _end_nodes(cells)[cell]
    rates = cells.rates[cell]
    with np.errstate(divide="ignore"):
        if cells.is_upper:
            x = np.log1p(k / np.maximum(orders - k, 1)) / rates
            values = cells.targets.apply(cell, lambda law, part: law.cdf(x[part]))
        else:
            x = np.log(np.maximum(orders / k, 1)) / rates
            values = cells.targets.apply(cell, lambda law, part: law.sf(x[part]))
    return (k >= 1) & ((orders <= k) | (values > cells.eps[cell] * (1 + DENSITY_ERROR)))


def _end_nodes(cells: Cells) -> Floats:
    """How many nodes next to the end must have samples under eps. It is 0 where nothing is known.

    An upper bound's cdf starts as x^k if the k-th node from 0 is the first with a cdf above eps. A lower bound's tail
    falls at k·rate if node k is the first with a survival above eps.
    """
    traits = cells.targets.traits
    start, end = cells.claim.x_range
    if cells.claim.slack:
        needed = np.zeros(len(cells))
    elif cells.is_upper:
        needed = np.where((traits.atom == 0) & (start == 0), traits.head_power, 0)
    else:
        needed = np.where(end == math.inf, traits.tail_rate / cells.rates, 0)
    return np.asarray(np.fmax(np.ceil(np.minimum(needed * _WHOLE, 1e15)) - 1, 0))


def first_guess(cells: Cells) -> tuple[Floats, Floats]:
    """For each cell, a witness and about the least order. Neither is sure.

    By Voronovskaya's theorem, order n is off at x by about A(x)/n, where A = ±(e^(λx) − 1)·(f′/λ² + f/λ)/2, with + for
    the upper side. So n is about the largest A over eps. Where a curve is under eps, the shift's clipping takes over.
    """
    curves = cells.targets.each(_derivatives).transpose(1, 2, 0)
    x, smaller, density, slope = curves
    rates = cells.rates[:, None]
    with np.errstate(all="ignore"):
        bias = np.expm1(rates * x) * (slope / rates + density) / (2 * rates)
    if not cells.is_upper:
        bias = -bias
    bias[~(np.isfinite(bias) & (2 * smaller > cells.eps[:, None]) & (cells.inside(x) == x))] = 0

    rows = np.arange(len(cells))
    best = np.clip(bias.argmax(axis=1), 1, bias.shape[1] - 2)
    move, largest = _vertex(bias[rows, best - 1], bias[rows, best], bias[rows, best + 1])
    witness = np.where(largest > 0, x[rows, best] * np.exp(move * _GUESS_STEP), cells.targets.scale)
    with np.errstate(over="ignore"):
        return cells.inside(witness), largest / (cells.eps + cells.claim.slack)


def _derivatives(law: Law) -> Floats:
    """Over (quantity, point): x, the smaller of the cdf and the sf, and the density and its slope by differences."""
    x = law.scale * _GUESS_POINTS
    sf = law.sf(x)
    first = (sf[2:] - sf[:-2]) / (2 * _GUESS_STEP)
    second = np.diff(sf, 2) / _GUESS_STEP**2

    inner = x[1:-1]
    with np.errstate(all="ignore"):
        return np.array(
            [inner, np.minimum(sf, 1 - sf)[1:-1], -first / inner, (first - second) / inner / inner]
        )


def _vertex(before: Floats, at: Floats, after: Floats) -> tuple[Floats, Floats]:
    """The top of the parabola through three values a step apart: its place in steps from the middle one, and its
    value.
    """
    bend = 2 * at - before - after
    with np.errstate(all="ignore"):
        move = np.where((at >= before) & (at >= after) & (bend > 0), (after - before) / (2 * bend), 0)
    return move, at + move * (after - before) / 4


def fail_at(cells: Cells, cell: Ints, orders: Ints, witness: Floats) -> Bools:
    """Which orders are sure to fail at their witnesses."""
    fails = np.zeros(len(cell), bool)
    for frame, places in frames(cells, cell, witness):
        own = cell[places]
        n = orders[places]
        x = witness[places]

        centre = frame.centres(own, x)
        tables = frame.exact_tables(
            own, n, windows_between(centre, centre, reach(centre, n, cells.eps[own] / n))
        )
        target = frame.target(own, x)
        fails[places] = frame.fails(frame.log_sums(tables, np.arange(len(x)), n, x), target.low, target.high)
    return fails


def probe(cells: Cells, cell: Ints, orders: Ints, witness: Floats) -> Probes:
    """Look about each witness for where its order does worst."""
    count = len(cell)
    found = Probes(np.empty(count), np.empty(count, bool), np.empty(count), np.empty(count, bool))
    for frame, places in frames(cells, cell, witness):
        own = _probe_in(frame, cell[places], orders[places], witness[places])
        for column, values in zip(found, own, strict=True):
            column[places] = values
    return found


def probe_uphill(cells: Cells, cell: Ints, orders: Ints, witness: Floats) -> Probes:
    """`probe`, and again from where it ends for as long as that is still uphill."""
    found = probe(cells, cell, orders, witness)
    for _ in range(_MOST_CLIMBS):
        k = np.flatnonzero(found.is_climbing)
        if not k.size:
            break
        for column, values in zip(found, probe(cells, cell[k], orders[k], found.witness[k]), strict=True):
            column[k] = values
    return found


def _probe_in(frame: Frame, cell: Ints, orders: Ints, witness: Floats) -> Probes:
    centre = frame.centres(cell, witness)
    margin = reach(centre, orders, frame.cells.eps[cell] / orders) + _MOVES[-1] * deviation(centre, orders)
    tables = frame.exact_tables(cell, orders, windows_between(centre, centre, margin))
    rows = np.arange(len(cell))

    def measure(x: Floats) -> tuple[Bools, Floats]:
        which = rows.repeat(x.shape[1])
        logs = frame.log_sums(tables, which, orders[which], x.ravel())
        target = frame.target(cell[which], x.ravel())
        excess = np.exp(logs) - np.exp(target.value)
        shortfall = -excess if frame.above else excess
        return frame.fails(logs, target.low, target.high).reshape(x.shape), shortfall.reshape(x.shape)

    # The weights' standard deviation in log x is √((e^u − 1)/n)/u.
    u = frame.cells.rates[cell] * witness
    spread = np.minimum(np.sqrt(np.expm1(np.minimum(u, _LARGEST_U)) / orders) / u, _WIDEST)
    moved = witness[:, None] * np.exp(_MOVES * spread[:, None])
    x = frame.cells.inside(moved)
    fails, shortfalls = measure(x)

    # The worst point that fails, if any does. Otherwise an outermost point may only be nearer to where all gaps vanish.
    middle = len(_MOVES) // 2
    best = np.where(fails == fails.any(axis=1, keepdims=True), shortfalls, -math.inf).argmax(axis=1)
    is_outermost = np.abs(best - middle) == middle
    best[is_outermost & ~fails[rows, best]] = middle
    is_failing = fails[rows, best]
    shortfall = shortfalls[rows, best]

    # The top of a parabola through it and its neighbours is better still, unless the target has a kink there.
    inner = np.clip(best, 1, len(_MOVES) - 2)
    move, _ = _vertex(shortfalls[rows, inner - 1], shortfalls[rows, inner], shortfalls[rows, inner + 1])
    top = frame.cells.inside(witness * np.exp((_MOVES[inner] + move * (_MOVES[1] - _MOVES[0])) * spread))
    top_fails, top_shortfall = (values[:, 0] for values in measure(top[:, None]))
    is_better = (top_shortfall > shortfall) & (top_fails >= is_failing) & ~is_outermost

    return Probes(
        np.where(is_better, top, x[rows, best]),
        np.where(is_better, top_fails, is_failing),
        np.where(is_better, top_shortfall, shortfall),
        is_outermost & is_failing & (x == moved)[rows, best],
    )
