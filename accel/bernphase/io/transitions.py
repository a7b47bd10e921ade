"""What the model checkers' files share: a kind of model, and a list of moves."""

from typing import Any, NamedTuple

import numpy as np
import scipy

from bernphase.markov.chain import require_room


class Move(NamedTuple):
    line: int
    source: int
    target: int
    rate: float


def require_model(kind: str, wanted: str) -> None:
    """The kind that a file names must be the one that is wanted, "CTMC" or "DTMC"."""
    if kind.upper() == wanted:
        return
    if kind.upper() == "DTMC":
        raise ValueError(
            "it is a DTMC, whose entries are chances per step and not rates; export a CTMC, or give discrete=True "
            "for a passage in steps"
        )
    raise ValueError(f"it is a model of the kind {kind.upper()}, and not a {wanted}; export a {wanted}")


def as_matrix(moves: list[Move], states: int | None) -> Any:
    """The moves as a sparse matrix. Without a number of states, the highest that is named is the last."""
    if states is None:
        states = 1 + max((max(source, target) for _, source, target, _ in moves), default=0)
    require_room(states, len(moves))
    for line, source, target, _ in moves:
        if not (0 <= source < states and 0 <= target < states):
            raise ValueError(f"line {line} names a state outside the {states:,} that there are")

    _, sources, targets, rates = np.array(moves, float).reshape(-1, 4).T
    return scipy.sparse.coo_array(
        (rates, (sources.astype(np.int64), targets.astype(np.int64))), shape=(states, states)
    )
