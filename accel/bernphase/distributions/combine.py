"""Mixtures, sums, minima and maxima of independent phase-type times, as sparse PH distributions."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from bernphase.distributions.phase_type import PH, PhaseType, chain_of, require_phase_type
from bernphase.inputs import arguments
from bernphase.markov.chain import MAX_MOVES, Chain
from bernphase.tolerances import TYPED_SLACK
from bernphase_kernels.arrays import Floats


def mixture(distributions: Sequence[PhaseType], weights: ArrayLike) -> PH:
    """One of the distributions, picked at random. The orders add.

    Parameters
    ----------
    distributions : list of BPH, CF1 or PH
        What to pick from.
    weights : array_like
        The chance of each. They sum to 1.

    Returns
    -------
    PH

    Examples
    --------
    >>> bp.mixture([bp.BPH([1], 1), bp.BPH([1], 2)], [0.5, 0.5])
    PH(order=2, mean=0.75)
    """
    parts = _checked((distributions,))
    chances = arguments.vector(weights, "weights", len(parts), "one per distribution")
    if chances.min() < 0 or abs(chances.sum() - 1) > TYPED_SLACK:
        raise ValueError(f"weights must not be negative, and must sum to 1; got {chances.tolist()}")

    chains = [chain_of(part) for part in parts]
    _require_room(sum(map(len, chains)), sum(chain.moves.nnz for chain in chains))

    chances = chances / chances.sum()
    alpha = np.concatenate([chance * part.alpha for chance, part in zip(chances, parts, strict=True)])
    moves = sparse.block_diag([chain.moves for chain in chains])
    exits = np.concatenate([chain.exits for chain in chains])
    return PH(alpha, Chain.of(moves, exits))


def convolution(*distributions: PhaseType) -> PH:
    """The sum of the times. The orders add.

    Parameters
    ----------
    *distributions : BPH, CF1 or PH
        The independent times, one by one or as a list.

    Returns
    -------
    PH

    Examples
    --------
    >>> bp.convolution(bp.BPH([1], 1), bp.BPH([1], 2))
    PH(order=2, mean=1.5)
    """
    return _fold(_one_after_another, distributions)


def minimum(*distributions: PhaseType) -> PH:
    """The first of the times to end. The orders multiply.

    Parameters
    ----------
    *distributions : BPH, CF1 or PH
        The independent times, one by one or as a list.

    Returns
    -------
    PH

    Examples
    --------
    >>> bp.minimum(bp.BPH([1], 1), bp.BPH([1], 3))
    PH(order=1, mean=0.25)
    """
    return _fold(_first_to_end, distributions)


def maximum(*distributions: PhaseType) -> PH:
    """The last of the times to end. Orders m and n give m·n + m + n.

    Parameters
    ----------
    *distributions : BPH, CF1 or PH
        The independent times, one by one or as a list.

    Returns
    -------
    PH

    Examples
    --------
    >>> bp.maximum(bp.BPH([1], 1), bp.BPH([1], 1))
    PH(order=3, mean=1.5)
    """
    return _fold(_last_to_end, distributions)


def _checked(given: tuple[Any, ...]) -> list[PhaseType]:
    """The distributions, which may have been given one by one or as one list."""
    listed = list(given)
    if len(given) == 1 and np.iterable(given[0]):
        listed = list(given[0])
    if not listed:
        raise ValueError("distributions is empty; give at least one")
    return [require_phase_type(part, "each distribution") for part in listed]


def _fold(join: Callable[[PH, PhaseType], PH], given: tuple[Any, ...]) -> PH:
    first, *rest = _checked(given)
    return functools.reduce(join, rest, first.to_ph())


def _require_room(phases: int, moves: int) -> None:
    if phases > arguments.MAX_ORDER or moves > MAX_MOVES:
        raise ValueError(
            f"the result would have {phases:,} phases and {moves:,} moves, past the limits of "
            f"{arguments.MAX_ORDER:,} and {MAX_MOVES:,}; use lower orders"
        )


def _pairs(first: Floats, second: Floats) -> Floats:
    return np.asarray(np.kron(first, second), float)


def _column(values: Floats) -> Any:
    return sparse.csr_array(values[:, None])


def _one_after_another(a: PH, b: PhaseType) -> PH:
    """The exits of the first chain enter the second, or leave at once by its mass at zero."""
    first = a._chain
    second = b._chain
    links = int(np.count_nonzero(first.exits)) * int(np.count_nonzero(b.alpha))
    _require_room(a.order + b.order, first.moves.nnz + second.moves.nnz + links)

    moves = sparse.block_array(
        [[first.moves, _column(first.exits) @ _column(b.alpha).T], [None, second.moves]]
    )
    exits = np.concatenate([first.exits * b._atom, second.exits])
    return PH(np.concatenate([a.alpha, a._atom * b.alpha]), Chain.of(moves, exits))


def _side_by_side(a: PH, b: PhaseType, extra_phases: int) -> Any:
    """The moves while both run. Phase (i, j) has the number i·n + j."""
    first = a._chain.moves
    second = b._chain.moves
    _require_room(a.order * b.order + extra_phases, first.nnz * b.order + second.nnz * a.order)

    first_moves = sparse.kron(first, sparse.eye_array(b.order), "csr")
    second_moves = sparse.kron(sparse.eye_array(a.order), second, "csr")
    return first_moves + second_moves


def _first_to_end(a: PH, b: PhaseType) -> PH:
    moves = _side_by_side(a, b, 0)
    exits = np.add.outer(a._chain.exits, b._chain.exits).ravel()
    return PH(_pairs(a.alpha, b.alpha), Chain.of(moves, exits))


def _last_to_end(a: PH, b: PhaseType) -> PH:
    """The phases are the pairs while both run, then the first's alone, and then the second's alone."""
    both = _side_by_side(a, b, a.order + b.order)
    first = a._chain
    second = b._chain

    second_ends = sparse.kron(sparse.eye_array(a.order), _column(second.exits), "csr")
    first_ends = sparse.kron(_column(first.exits), sparse.eye_array(b.order), "csr")
    moves = sparse.block_array(
        [[both, second_ends, first_ends], [None, first.moves, None], [None, None, second.moves]]
    )

    alpha = np.concatenate([_pairs(a.alpha, b.alpha), a.alpha * b._atom, a._atom * b.alpha])
    exits = np.concatenate([np.zeros(a.order * b.order), first.exits, second.exits])
    return PH(alpha, Chain.of(moves, exits))
