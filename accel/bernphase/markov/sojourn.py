"""Solves with s·I − T: the expected, discounted time that a chain spends in each state before it exits."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from bernphase.markov.chain import Chain
from bernphase_kernels.arrays import Complexes, Floats
from bernphase_kernels.backends import Backend

_MOST_STATES_WITHOUT_SUBTRACTION = 2000

Solve = Callable[[NDArray[Any]], NDArray[Any]]


class SojournSolver:
    """`left(v)` is v·(s·I − T)^(−1) and `right(c)` is (s·I − T)^(−1)·c.

    For s ≥ 0 nothing is subtracted, so stiffness costs no digits. The exception is a chain with cycles and
    over 2000 states, which takes a plain sparse factorisation.
    """

    left: Solve
    right: Solve

    def __init__(self, chain: Chain, shift: complex, kernels: Backend) -> None:
        if isinstance(shift, complex):
            # These come by the thousand, so only small chains get the slower method.
            careful = shift.real >= 0 and len(chain) <= 300 and not chain.acyclic
            (self._factor_dense if careful else self._factor_sparse)(chain, shift)
        elif (upper := chain.upper) is not None:
            diag = -chain.rates
            flipped = diag[::-1].copy(), upper[::-1].copy()
            self.left = lambda v: kernels.bidiagonal_solve(diag, upper, np.ascontiguousarray(v), shift)
            self.right = lambda c: kernels.bidiagonal_solve(*flipped, c[::-1].copy(), shift)[::-1]
        elif shift >= 0 and not chain.acyclic and len(chain) <= _MOST_STATES_WITHOUT_SUBTRACTION:
            self._factor_dense(chain, shift)
        else:
            self._factor_sparse(chain, shift)

    def _factor_sparse(self, chain: Chain, shift: complex) -> None:
        # With pivots on the diagonal, only a cycle can bring a subtraction.
        matrix = scipy.sparse.csc_array(scipy.sparse.diags_array(chain.rates + shift) - chain.moves)
        ordering = "COLAMD" if scipy.sparse.tril(chain.moves).nnz else "NATURAL"
        factors = scipy.sparse.linalg.splu(
            matrix, ordering, diag_pivot_thresh=0.0 if shift.real >= 0 or chain.acyclic else 0.1
        )
        self.left = lambda v: factors.solve(v.astype(matrix.dtype), "T")
        self.right = lambda c: factors.solve(c.astype(matrix.dtype))

    def _factor_dense(self, chain: Chain, shift: complex) -> None:
        """The elimination of Grassmann, Taksar and Heyman: each pivot is the sum of the rates that are left."""
        rates, exits = chain.moves.toarray().astype(type(shift + 0.0)), chain.exits + shift
        for k in range(len(chain)):
            pivot = exits[k] + rates[k, k + 1 :].sum()
            sources, targets = (k + 1 + np.flatnonzero(line[k + 1 :]) for line in (rates[:, k], rates[k]))
            rates[sources, k] /= pivot
            exits[sources] += rates[sources, k] * exits[k]
            if sources.size and targets.size:
                rows, columns = slice(sources[0], sources[-1] + 1), slice(targets[0], targets[-1] + 1)
                rates[rows, columns] += np.outer(rates[rows, k], rates[k, columns])
            rates[k, k] = -pivot
        factors = np.asfortranarray(-rates), np.arange(len(chain))
        self.left = lambda v: scipy.linalg.lu_solve(factors, v, trans=1, check_finite=False)
        self.right = lambda c: scipy.linalg.lu_solve(factors, c, check_finite=False)


def transforms(chain: Chain, start: Floats, weights: Floats, s: Complexes, kernels: Backend) -> Complexes:
    """start·(s·I − T)^(−1)·w for the two rows w of `weights`, as an array over (2, s)."""
    if chain.upper is not None:
        with np.errstate(all="ignore"):
            return kernels.bidiagonal_transforms(-chain.rates, chain.upper, start, weights, s)
    sums = np.full((2, len(s)), np.nan, complex)
    for k, point in enumerate(s.tolist()):
        try:
            solver = SojournSolver(chain, point if point.imag else point.real, kernels)
        except RuntimeError:  # s is a pole
            continue
        sums[:, k] = (weights * solver.left(start)).sum(axis=1)
    return sums


def discounted_time(chain: Chain, start: Floats, shift: float, kernels: Backend) -> float:
    """∫ e^(−shift·x)·sf(x) dx, or inf where a negative shift makes it diverge."""
    if shift <= -chain.rates.min():
        return np.inf
    try:
        with np.errstate(all="ignore"):
            times = SojournSolver(chain, shift, kernels).right(np.ones(len(chain)))
            return float((start * times).sum()) if (times > 0).all() and np.isfinite(times).all() else np.inf
    except RuntimeError:  # exactly singular
        return np.inf
