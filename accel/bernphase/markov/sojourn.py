"""Solves with s·I − T: the expected, discounted time that a chain spends in each state before it exits."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy

from bernphase.markov.aggregation import cycles_worth_trying, iterated_shares
from bernphase.markov.chain import Chain
from bernphase.markov.elimination import Solve, dense_solves, sparse_solves
from bernphase_kernels.arrays import Complexes, Floats
from bernphase_kernels.backends import Backend

# Complex shifts come by the thousand, so only chains this small get the slower method without subtraction.
_FEW_STATES = 300
# SuperLU leaves the diagonal if its pivot is under this share of the column's largest entry.
_PIVOT_THRESHOLD = 0.1


class SojournSolver:
    """`left(v)` is v·(s·I − T)^(−1) and `right(c)` is (s·I − T)^(−1)·c. Without `kernels`, they take columns too.

    For s ≥ 0 nothing is subtracted, so stiffness costs no digits. The exception is a chain whose cycles are so
    tangled that elimination leaves over 5000 states; those take a plain sparse factorisation. From the left, a tangled
    chain tries iteration first. A time that overflows is inf.
    """

    left: Solve
    right: Solve

    def __init__(self, chain: Chain, shift: complex, kernels: Backend | None) -> None:
        upper = chain.upper
        if isinstance(shift, complex):
            if shift.real >= 0 and len(chain) <= _FEW_STATES and not chain.acyclic:
                self.left, self.right = dense_solves(chain, shift)
            else:
                self.left, self.right = plain_solves(chain, shift)
        elif kernels and upper is not None:
            diag = -chain.rates
            flipped = diag[::-1].copy(), upper[::-1].copy()
            self.left = lambda v: kernels.bidiagonal_solve(diag, upper, np.ascontiguousarray(v), shift)
            self.right = lambda c: kernels.bidiagonal_solve(*flipped, c[::-1].copy(), shift)[::-1]
        elif shift >= 0 and not chain.acyclic:
            cyclic = _CyclicSolves(Chain(chain.moves, chain.exits + shift))
            self.left = cyclic.left
            self.right = cyclic.right
        else:
            self.left, self.right = plain_solves(chain, shift)


class _CyclicSolves:
    """Solves for a chain with cycles, which is eliminated only once that is needed."""

    def __init__(self, chain: Chain) -> None:
        self._chain = chain
        self._cycles = cycles_worth_trying(chain)

    @cached_property
    def _eliminated(self) -> tuple[Solve, Solve]:
        with np.errstate(all="ignore"):
            return sparse_solves(self._chain, plain_solves)

    def left(self, v: Any) -> Any:
        if self._cycles and v.ndim == 1 and np.isrealobj(v) and v.min() >= 0 and 0 < v.sum() < np.inf:
            times = self._by_iteration(v)
            if times is not None:
                return times
            self._cycles = 0
        return self._solve(self._eliminated[0], v)

    def right(self, c: Any) -> Any:
        return self._solve(self._eliminated[1], c)

    def _by_iteration(self, v: Floats) -> Floats | None:
        """Let the exits lead to one more state, which starts the chain again. Its times are then a long run."""
        seen = self._chain.reachable(v > 0)
        chain = self._chain.within(seen)
        pace = chain.rates.max()
        restarts = scipy.sparse.csr_array(np.append(v[seen] / v.sum() * pace, 0)[None])
        moves = scipy.sparse.vstack([chain.closed().moves[:-1], restarts], format="csr")

        shares = iterated_shares(Chain(moves, np.zeros(len(chain) + 1)), self._cycles)
        if shares is None or not shares[-1]:
            return None

        times = np.zeros(len(v))
        times[seen] = shares[:-1] / shares[-1] * (v.sum() / pace)
        return times

    @staticmethod
    def _solve(solve: Solve, x: Any) -> Any:
        """Nothing is subtracted, so a NaN can only have come from a time that overflowed."""
        with np.errstate(all="ignore"):
            result = solve(x)
        return np.where(np.isnan(result), np.inf, result)


def plain_solves(chain: Chain, shift: Any = 0.0) -> tuple[Solve, Solve]:
    """Solves by a sparse LU factorisation. With pivots on the diagonal, only a cycle can bring a subtraction."""
    matrix = scipy.sparse.csc_array(scipy.sparse.diags_array(chain.rates + shift) - chain.moves)

    # A triangular matrix has no fill-in as it stands.
    ordering = "COLAMD" if scipy.sparse.tril(chain.moves).nnz else "NATURAL"
    keeps_the_diagonal = shift.real >= 0 or chain.acyclic
    threshold = 0.0 if keeps_the_diagonal else _PIVOT_THRESHOLD
    factors = scipy.sparse.linalg.splu(matrix, ordering, diag_pivot_thresh=threshold)

    def from_left(v: Any) -> Any:
        return factors.solve(v.astype(matrix.dtype), "T")

    def from_right(c: Any) -> Any:
        return factors.solve(c.astype(matrix.dtype))

    return from_left, from_right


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
            if (times > 0).all() and np.isfinite(times).all():
                return float((start * times).sum())
            return np.inf
    except RuntimeError:  # exactly singular
        return np.inf
