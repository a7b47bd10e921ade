"""How far a target may stray from the chords between its samples, as a function of z = e^(−rate·x)."""

import math

import numpy as np

from bernphase.laws.law import Law
from bernphase.orders.cells import Cells
from bernphase.proofs.claim import Claim
from bernphase.ragged import Runs
from bernphase.tolerances import DENSITY_ERROR
from bernphase_kernels.arrays import Bools, Floats, Ints

#: The error of a target's cdf or sf, as a share of its value.
SAMPLE_ERROR = 2e-13


def chord_errors(cells: Cells, cell: Ints, runs: Runs, x: Floats, values: Floats, steps: Floats) -> Floats:
    """The error between each sample and the next of its run, which lies at most steps[k] further in z.

    It is 0 at a run's last sample.
    """
    rates = cells.rates[cell]
    is_first = runs.rank == 0

    def errors_of(law: Law, part: slice) -> Floats:
        if law.has_density_range:
            return _by_densities(law, x[part], rates[part], steps[part])
        if is_tabulated_by_rises(law, cells.claim):
            return np.full(len(x[part]), math.inf)
        return _by_bends(values[part], is_first[part])

    # A monotone function strays by no more than it rises.
    errors = np.fmin(cells.targets.apply(cell, errors_of), np.abs(np.diff(values, append=0)))
    errors[runs.lasts] = 0
    return errors


def is_tabulated_by_rises(law: Law, claim: Claim) -> bool:
    """Whether only a step's whole rise bounds its error.

    That goes for staircases, and for a law without a density range whose ends a proof could close all the same.
    """
    if law.steps() is not None:
        return True

    start, end = claim.x_range
    has_closed_head = start > 0 or law.atom > 0 or law.support[0] > 0
    has_closed_tail = min(end, law.support[1]) < math.inf
    may_be_proved = (claim.slack > 0 or (has_closed_head and has_closed_tail)) and not law.unproved
    return may_be_proved and not law.has_density_range


def _by_densities(law: Law, x: Floats, rates: Floats, steps: Floats) -> Floats:
    """The slope in z is the density times e^(rate·x)/rate.

    Between limits m and M, the error is at most (M − m)·Δz/4.
    """
    following = np.append(x[1:], math.inf)
    early = np.minimum(x, following)
    late = np.maximum(x, following)
    is_finite = late < math.inf
    early[~is_finite] = 1
    late[~is_finite] = 1

    # A law may share the values at the ends of intervals that follow one another upward.
    upward = slice(None, None, 1 if x[0] <= following[0] else -1)
    least, most = np.array(law.density_range(early[upward], late[upward]))[:, upward]

    with np.errstate(all="ignore"):
        spread = most * (1 + DENSITY_ERROR) * np.exp(rates * late) - least * np.exp(rates * early)
        return np.where(is_finite, spread / rates * steps / 4, math.inf)


def _by_bends(values: Floats, is_first: Bools) -> Floats:
    """Twice the larger second difference at a step's ends.

    This is only an estimate, for the targets that never get a proof of their ends either.
    """
    bends = np.full(len(values) + 1, math.nan)
    bends[1:-2] = np.abs(np.diff(values, 2))
    bends[:-1][is_first] = math.nan
    bends[:-2][is_first[1:]] = math.nan
    return np.asarray(2 * np.fmax(bends[:-1], bends[1:]))
