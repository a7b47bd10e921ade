"""Puts any step on a lattice, by bounding how far its cdf may lie from each cell's chord.

Each cell is cut into parts, and the cdf is taken at their ends. A cdf never falls, so within a part it is no less than
at the part's start. That bound is as close as the parts are small, so the cells that matter get the most. If the
density is known to lie within a range of width d, then on a part of width w the cdf is also within w·d/4 of that part's
own chord, which needs far fewer parts.
"""

import numpy as np

from bernphase.laws.composite.lattice import Curves, Lattice, LatticeTime, Rounding, above_curves, monotone
from bernphase.laws.composite.step import Evaluation, Step
from bernphase.ragged import Runs
from bernphase_kernels.arrays import Floats, Ints

# The parts in all, for each cell that the evaluation asks for. An estimate needs fewer than a bound.
_PARTS_FOR_A_BOUND = 6.0
_PARTS_WITH_DENSITIES = 0.25
_PARTS_FOR_AN_ESTIMATE = 1.0
# A step that fills few of the cells gets no more than this for each, as the cells' own error then decides.
_MOST_PARTS_IN_BULK = 40
# This share of them follows the tails, and the rest the bulk.
_TAILS_SHARE = 0.4


def on_lattice(step: Step, lattice: Lattice, evaluation: Evaluation) -> LatticeTime:
    """The step, rounded as the evaluation asks. Its mass outside the lattice goes to ±∞."""
    edges = lattice.edges()
    if evaluation.rounding is Rounding.NEAREST:
        # Each edge gets the mean of the cdf within half a cell of it. That keeps the step's own mean.
        middles = np.append(edges, edges[-1] + lattice.width) - lattice.width / 2
        return monotone(lattice, _cell_means(step, middles, evaluation))

    at_edges = step.curves(edges, evaluation).paired()
    rises, bulges = _rises_and_bulges(step, edges, at_edges, evaluation)
    if evaluation.rounding is Rounding.UP:
        return above_curves(lattice, at_edges, rises, bulges)

    mirror = LatticeTime(lattice, *at_edges).mirrored()
    return above_curves(mirror.lattice, Curves(mirror.cdf, mirror.sf), rises[::-1], bulges[::-1]).mirrored()


def _rises_and_bulges(
    step: Step, edges: Floats, at_edges: Curves, evaluation: Evaluation
) -> tuple[Floats, Floats]:
    """Each cell's mass, and how far the cdf may lie under its chord, or over it if times are rounded down."""
    per_cell = _PARTS_WITH_DENSITIES if step.has_density_range else _PARTS_FOR_A_BOUND
    parts = _parts(at_edges, evaluation, per_cell)
    runs, x = _points(edges, parts)
    evaluation.work += len(x)

    # Each cell is measured on its smaller curve, signed so that it rises.
    is_left = at_edges.cdf[:-1] <= at_edges.sf[:-1]
    starts = np.where(is_left, at_edges.cdf[:-1], -at_edges.sf[:-1])
    rises = np.where(is_left, at_edges.cdf[1:], -at_edges.sf[1:]) - starts

    # By the start of each part: how far the cdf has risen within its cell, and how far the chord has.
    inner = np.flatnonzero(runs.rank)
    cell = runs.owner[inner]
    inside = step.curves(x[inner], evaluation)
    risen = np.zeros(len(x))
    chords = np.zeros(len(x))
    risen[inner] = np.where(is_left[cell], inside.cdf, -inside.sf) - starts[cell]
    chords[inner] = (x[inner] - edges[cell]) / (edges[1] - edges[0]) * rises[cell]

    over, under = (chords, risen) if evaluation.rounding is Rounding.UP else (risen, chords)
    over_at_end = _at_ends(over, rises, runs)
    gaps = over_at_end - under
    if step.has_density_range:
        ends = np.append(x[1:], edges[-1])
        at_both_ends = np.maximum(over - under, over_at_end - _at_ends(under, rises, runs))
        np.minimum(gaps, at_both_ends + (ends - x) * step.density_spread(x, ends) / 4, out=gaps)

    return rises, np.maximum(np.maximum.reduceat(gaps, runs.firsts), 0)


def _parts(curves: Curves, evaluation: Evaluation, per_cell: float) -> Ints:
    """Into how many parts to cut each cell.

    The error in the mean is least if they go with the square root of a cell's mass. The relative error in the tails is
    least if they go with the change in log(cdf/sf).
    """
    floors = evaluation.floors
    bulk = np.sqrt(np.abs(np.diff(curves.cdf)))
    tails = np.abs(np.diff(np.log(curves.cdf + floors.cdf) - np.log(curves.sf + floors.sf)))

    shares = np.zeros(len(bulk))
    for needs, share in ((bulk, 1 - _TAILS_SHARE), (tails, _TAILS_SHARE)):
        if needs.any():
            shares += needs * (share / needs.sum())

    # (Σ √mass)² is about the number of cells that the bulk fills.
    total = min(per_cell * evaluation.cells, _MOST_PARTS_IN_BULK * bulk.sum() ** 2)
    return 1 + (shares * total).astype(np.int64)


def _points(edges: Floats, parts: Ints) -> tuple[Runs, Floats]:
    """The start of each part of each cell."""
    runs = Runs.of(parts)
    return runs, edges[:-1].repeat(parts) + runs.rank * (np.diff(edges) / parts).repeat(parts)


def _at_ends(at_starts: Floats, at_cells_ends: Floats, runs: Runs) -> Floats:
    """A value at the end of each part, from those at the parts' starts and at the cells' ends."""
    values = np.append(at_starts[1:], 0.0)
    values[runs.lasts] = at_cells_ends
    return values


def _cell_means(step: Step, edges: Floats, evaluation: Evaluation) -> Curves:
    """The mean of each curve over each cell, by the midpoint rule on its parts."""
    parts = _parts(step.curves(edges, evaluation), evaluation, _PARTS_FOR_AN_ESTIMATE)
    runs, starts = _points(edges, parts)
    inside = step.curves(starts + (np.diff(edges) / (2 * parts)).repeat(parts), evaluation)
    evaluation.work += len(starts) + len(edges)
    return Curves(*(np.add.reduceat(curve, runs.firsts) / parts for curve in inside))
