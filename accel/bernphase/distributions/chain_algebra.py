"""Mixtures, sums, minima and maxima of independent phase-type times, as sparse PH distributions."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from bernphase.distributions.phase_type import PH, PhaseType, chain_of
from bernphase.inputs import arguments
from bernphase.markov.chain import MAX_MOVES, Chain
from bernphase_kernels.arrays import Floats


class TooLargeError(ValueError):
    """The chain would be past the limits on phases or moves."""


def mixed_chain(parts: Sequence[PhaseType], chances: Floats) -> PH:
    """One of the chains, picked with these chances. The orders add."""
    chains = [chain_of(part) for part in parts]
    _require_room(sum(map(len, chains)), sum(chain.moves.nnz for chain in chains))

    chances = chances / chances.sum()
    alpha = np.concatenate([chance * part.alpha for chance, part in zip(chances, parts, strict=True)])
    moves = sparse.block_diag([chain.moves for chain in chains])
    exits = np.concatenate([chain.exits for chain in chains])
    return PH(alpha, Chain.of(moves, exits))


def joined_chain(operation: str, parts: Sequence[PhaseType]) -> PH:
    """The "sum", "min" or "max" of the chains. A result with too many phases is refused before any is built."""
    join = {"sum": _one_after_another, "min": _first_to_end, "max": _last_to_end}[operation]

    # While one of the chains runs, a maximum's others may have ended, which is a further state of each.
    log_orders = [math.log(part.order + (operation == "max")) for part in parts]
    if operation != "sum" and sum(log_orders) > math.log(2 * arguments.MAX_ORDER):
        raise TooLargeError(f"the result would be past the limit of {arguments.MAX_ORDER:,} phases")

    first, *rest = parts
    return functools.reduce(join, rest, first.to_ph())


def repeated_chain(part: PH, again: float) -> PH:
    """The sum of so many copies as there are successes before the first miss, each with the chance `again` < 1."""
    chain = chain_of(part)

    # Copies that take no time are passed over.
    entered = again * part.alpha / (1 - again * part._atom)
    ended = (1 - again) / (1 - again * part._atom)
    moves = chain.moves + _column(chain.exits) @ _column(entered).T
    return PH(entered, Chain.of(moves, ended * chain.exits))


def _require_room(phases: int, moves: int) -> None:
    if phases > arguments.MAX_ORDER or moves > MAX_MOVES:
        raise TooLargeError(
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
