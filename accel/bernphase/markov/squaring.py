"""Stiff chains, by squaring a dense matrix of transition probabilities.

All terms are nonnegative, and each row is put back to a sum of 1 after each squaring. Rounding then acts
as a small relative change of the rates, and does not double with each level. The cost grows with
log(rate × time).
"""

import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np
import scipy

from bernphase.markov.uniformization import Uniformized
from bernphase.tolerances import HUGE
from bernphase_kernels.arrays import Floats
from bernphase_kernels.stepping import TAYLOR_TERMS

MAX_DENSE_STATES = 5000

# The powers are kept for later calls, up to 128 MiB.
_KEPT_VALUES = 2**24
# A power has reached its limit once squaring moves no entry by more than this share.
_SETTLED = 1e-14
# Entries this small have too few digits to compare.
_SUBNORMAL = 1e-310


def squaring_cost(states: int) -> float:
    """About the nanoseconds that a typical 40 levels take."""
    return 40 * states**3 / 25


class Squares:
    """The powers 1, 2, 4, … of a transition matrix, which `first` gives up to a common factor."""

    def __init__(self, first: Callable[[], Floats]) -> None:
        self._first = first
        self._kept: tuple[Floats, ...] = ()

    def _levels(self) -> Iterator[Floats]:
        """The transition matrices over 1, 2, 4, … steps."""
        kept = self._kept
        yield from kept
        if kept:
            matrix = kept[-1] @ kept[-1]
        else:
            matrix = self._first()

        for level in itertools.count(len(kept)):
            matrix /= matrix.sum(axis=1, keepdims=True)
            if (level + 1) * matrix.size <= _KEPT_VALUES:
                kept = (*kept, matrix)
                self._kept = kept
            yield matrix
            matrix = matrix @ matrix

    def apply(self, result: Floats, digits: Floats) -> Floats:
        """Take each row through its own whole number of steps, in place, with a power for each binary digit."""
        previous = None

        for matrix in self._levels():
            # While any slow move is still to come, its entry doubles with each level.
            settled = (
                previous is not None and (np.abs(matrix - previous) <= _SETTLED * matrix + _SUBNORMAL).all()
            )
            if settled:
                due = digits > 0
            else:
                due = np.fmod(digits, 2) == 1

            result[due] = result[due] @ matrix
            digits = np.floor(digits / 2)
            previous = matrix
            if settled or not digits.any():
                break

        return np.asarray(result)


class DensePowers:
    """The transition matrices over step·2^level, for a chain with no exits.

    They serve times with more ticks than there are states, so that no long path crowds into one step.
    """

    def __init__(self, clock: Uniformized) -> None:
        self._clock = clock
        self._step = 2.0 ** math.floor(math.log2(0.5 / clock.pace))
        self._squares = Squares(self._first)

    def _first(self) -> Floats:
        """e^(pace·step) times the transition matrix over one step, by Horner's rule on Taylor's series."""
        chain = self._clock.chain
        pace = self._clock.pace
        jumps = (chain.moves + scipy.sparse.diags_array(pace - chain.rates)) * self._step
        if jumps.nnz > len(chain) ** 2 / 30:
            jumps = jumps.toarray()

        matrix = np.eye(len(chain))
        for k in range(TAYLOR_TERMS, 0, -1):
            matrix = jumps @ matrix / k
            matrix.flat[:: len(chain) + 1] += 1
        return matrix

    def advance(self, x: Floats, times: Floats) -> Floats:
        """x·e^(tQ), one row per time: Taylor's series for what is left of t, then a power per binary digit."""
        with np.errstate(over="ignore"):
            digits = np.floor(np.minimum(times / self._step, HUGE))

        ticks = self._clock.pace * np.fmod(times, self._step)[:, None]
        weights = np.cumprod(np.hstack([np.exp(-ticks), ticks / np.arange(1, TAYLOR_TERMS + 1)]), axis=1)
        result = weights @ self._clock.history(x, TAYLOR_TERMS)

        return self._squares.apply(result, digits)
