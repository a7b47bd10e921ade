"""Transient probabilities of a model whose activities take ME times."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bernphase.inputs import arguments
from bernphase.tolerances import HUGE, TYPED_SLACK
from bernphase_kernels.arrays import Floats
from bernphase_kernels.backends import NAMES

MAX_STATES = 3000

# A step's matrix has a norm of at most 1/2, so this many terms of Taylor's series reach rounding.
_TERMS = 18
# Powers that pass this size are taken to grow for ever.
_UNBOUNDED = 1e100
# The relative error that each term adds to a product of matrices.
_ROUNDING = 1e-15


def transient_me(
    Q: Any, p0: ArrayLike, t: ArrayLike, *, blocks: ArrayLike | None = None, backend: str = "auto"
) -> Floats:
    """p0·e^(tQ), where the rows of Q sum to 0 and p0 to 1, but entries may have any sign.

    Only sums over all phases of a model's state are probabilities. Errors are absolute, near 1e-15 times
    the conditioning of the MEs. It runs on the host, whatever the back end.

    Parameters
    ----------
    Q : array_like or sparse matrix
        The matrix of the whole model.
    p0 : array_like
        The initial row.
    t : array_like
        Times in any order. inf gives the long run.
    blocks : array_like, optional
        The number of rows of each state, in order. Each row is a state by default.
    backend : str, default "auto"
        Where to compute: "auto", "numba", "numpy" or "cupy".

    Returns
    -------
    ndarray
        Of shape (*t.shape, states).

    Examples
    --------
    >>> Q = [[-1, 0, 1], [0, -2, 2], [0, 0, 0]]
    >>> bp.transient_me(Q, [2, -1, 0], np.log(2), blocks=[2, 1]).round(12)
    array([0.75, 0.25])
    """
    arguments.choice(backend, "backend", NAMES)
    start = arguments.vector(p0, "p0")
    times = arguments.times(t, endless=True)
    n = arguments.whole_number(len(start), "the length of p0", 1, MAX_STATES)
    matrix = _checked_generator(arguments.square_matrix(Q, "Q", n, "one per entry of p0"))
    if abs(start.sum() - 1) > TYPED_SLACK * np.abs(start).sum():
        raise ValueError(f"p0 sums to {start.sum():.12g}, not to 1; divide it by its sum")
    if blocks is None:
        sizes = np.ones(n)
    else:
        sizes = arguments.vector(blocks, "blocks")
    if sizes.sum() != n or sizes.min() < 1 or (sizes % 1).any():
        raise ValueError(f"blocks must be whole numbers of at least 1 that sum to {n}, the rows of Q")

    arguments.require_result_fits(times.size * n, "t and the states")
    states = _advance(matrix, start, times.ravel())
    sums = np.add.reduceat(states, (np.cumsum(sizes) - sizes).astype(int), axis=1)
    return sums.reshape(*times.shape, len(sizes))


def _checked_generator(matrix: Floats) -> Floats:
    sums = matrix.sum(axis=1)
    sizes = np.abs(matrix).sum(axis=1)
    faulty = np.abs(sums) > TYPED_SLACK * sizes
    if faulty.any():
        row = faulty.argmax()
        raise ValueError(
            f"row {row} of Q sums to {sums[row]:+.6g}, and must sum to 0; "
            f"set Q[{row}, {row}] to {matrix[row, row] - sums[row]:.12g}"
        )

    arguments.rate(sizes.max() or 1, "the largest row of Q")
    return _conserving(matrix.copy())


def _conserving(matrix: Floats) -> Floats:
    """The matrix with its diagonal set so that rows sum to 0. Otherwise that sum's rounding doubles with each
    squaring.
    """
    np.fill_diagonal(matrix, 0)
    np.fill_diagonal(matrix, -matrix.sum(axis=1))
    return matrix


def _advance(matrix: Floats, start: Floats, times: Floats) -> Floats:
    """Taylor's series for what is left of t after whole steps, and then one power per binary digit of those.

    The powers are held as e^(hQ) − I, in which a slow rate keeps its digits.
    """
    step = 2.0 ** -math.frexp(2 * np.abs(matrix).sum(axis=1).max())[1]
    with np.errstate(over="ignore"):
        digits = np.floor(np.minimum(times / step, HUGE))

    shares = np.fmod(np.where(np.isinf(times), 0, times), step) / step
    jump = matrix * step

    # The terms of the start's series, and e^(step·Q) − I by Horner's rule.
    terms = [start]
    change = np.zeros_like(jump)
    for k in range(1, _TERMS + 1):
        terms.append(terms[-1] @ jump / k)
        change = (jump + jump @ change) / (_TERMS + 1 - k)

    result: Floats = np.vander(shares, _TERMS + 1, increasing=True) @ np.array(terms)
    while digits.any():
        if not np.abs(change).max() < _UNBOUNDED:
            raise ValueError("e^(tQ) grows without bound, as Q has an eigenvalue with a positive real part")
        due = np.fmod(digits, 2) == 1
        digits = np.floor(digits / 2)
        result[due] += result[due] @ _conserving(change)

        # (I + C)² − I = C + (C + C²). Once the last part is all rounding, the powers have reached their limit.
        growth = change + change @ change
        if (np.abs(growth) <= _ROUNDING * len(start) * (np.abs(change) @ np.abs(change))).all():
            result[digits > 0] += result[digits > 0] @ change
            break
        change += growth

    return result
