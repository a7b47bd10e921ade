"""A continuous-time Markov chain, held by its moves and exits so that no rate is found by subtraction."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from bernphase.inputs import arguments
from bernphase.inputs.notices import warn
from bernphase.tolerances import TYPED_SLACK
from bernphase_kernels.arrays import Bools, Floats, Ints

MAX_MOVES = 100_000_000

#: The curves of the time until a chain exits.
SF, CDF, PDF = range(3)

#: By what share of its entries a row may miss 0: unremarked, as six digits do; and with a warning, as three do.
_PRINTED = 1e-5
_ROUGH = 5e-3
_LEAST_EXIT = 2.5e-16  # as a share of a row's entries; a smaller exit is the rounding of its diagonal
# A row whose sum is under this share of its entries has cancelled, and is summed again exactly.
_CANCELLING = 1e-3


@dataclass(frozen=True, eq=False)
class Chain:
    """`moves` is a sparse matrix of positive rates with an empty diagonal. `exits` lead out of the chain."""

    moves: Any
    exits: Floats

    @classmethod
    def of(cls, moves: Any, exits: Floats) -> "Chain":
        """From any sparse matrix. Its diagonal is dropped: a self-loop changes nothing."""
        entries = scipy.sparse.coo_array(moves)
        kept = (entries.row != entries.col) & (entries.data != 0)
        where = (entries.row[kept], entries.col[kept])
        return cls(scipy.sparse.csr_array((entries.data[kept], where), shape=entries.shape), exits)

    @classmethod
    def series(cls, rates: Floats) -> "Chain":
        """Phases with these rates, each leading to the next, and the last leading out."""
        n = len(rates)
        moves = scipy.sparse.csr_array(
            (rates[:-1], np.arange(1, n), np.append(np.arange(n), n - 1)), shape=(n, n)
        )
        return cls(moves, np.append(np.zeros(n - 1), rates[-1]))

    def __len__(self) -> int:
        return len(self.exits)

    @cached_property
    def rates(self) -> Floats:
        """The total rate out of each state."""
        return np.asarray(self.moves.sum(axis=1) + self.exits, float)

    @cached_property
    def upper(self) -> Floats | None:
        """The superdiagonal, if every move goes to the next state."""
        above = np.asarray(self.moves.diagonal(1), float)
        if np.count_nonzero(above) == self.moves.nnz:
            return above
        return None

    @cached_property
    def is_series(self) -> bool:
        """Whether each state leads only to the next, and only the last leads out."""
        return self.upper is not None and not self.exits[:-1].any()

    @cached_property
    def classes(self) -> Ints:
        """A label for each state, shared by those that can reach each other."""
        labels = scipy.sparse.csgraph.connected_components(self.moves, connection="strong")[1]
        return np.asarray(labels, np.int64)

    @property
    def acyclic(self) -> bool:
        return self.upper is not None or int(self.classes.max()) + 1 == len(self)

    def generator(self) -> Any:
        return scipy.sparse.csr_array(self.moves - scipy.sparse.diags_array(self.rates))

    def closed(self) -> "Chain":
        """With one more state, which takes in the exits."""
        moves = scipy.sparse.hstack([self.moves, scipy.sparse.csr_array(self.exits[:, None])], format="csr")
        moves.resize((len(self) + 1,) * 2)
        return Chain(moves, np.zeros(len(self) + 1))

    def within(self, kept: Bools) -> "Chain":
        """Only these states. Moves to the others become exits."""
        if kept.all():
            return self
        rows = self.moves[kept]
        return Chain(rows[:, kept], self.exits[kept] + rows[:, ~kept].sum(axis=1))

    def reachable(self, sources: Bools, backward: bool = False) -> Bools:
        """The states that can be reached from the sources, or that can reach them."""
        if self.upper is not None and self.upper.all():
            along = slice(None, None, -1 if backward else 1)
            return np.logical_or.accumulate(sources[along])[along]

        if backward:
            graph = self.moves.T
        else:
            graph = self.moves

        # One more state leads to all the sources, so that one search serves.
        graph = scipy.sparse.vstack([graph, scipy.sparse.csr_array(sources[None] * 1.0)], format="csr")
        graph.resize((len(self) + 1,) * 2)
        found = np.zeros(len(self) + 1, bool)
        found[scipy.sparse.csgraph.breadth_first_order(graph, len(self), return_predecessors=False)] = True
        return found[:-1]


def checked_chain(matrix: Any, name: str, may_exit: bool) -> Chain:
    """The chain of a user's generator, dense or sparse. Its rows sum to 0, or to less if `may_exit`."""
    entries = checked_entries(matrix, name)
    n = entries.shape[0]
    size = np.bincount(entries.row, np.abs(entries.data), n)
    sums = np.bincount(entries.row, entries.data, n)
    if may_exit:
        faulty = sums > TYPED_SLACK * size
    else:
        faulty = _unbalanced_rows(entries, name, size, sums)
    if faulty.any():
        raise ValueError(_row_complaint(entries, name, int(faulty.argmax()), size, sums, may_exit))
    if not may_exit:
        return Chain.of(entries, np.zeros(n))

    # A slow exit beside fast moves is a small difference of large numbers, so those sums are made exactly.
    rows = scipy.sparse.csr_array(entries)
    for row in np.flatnonzero((np.abs(sums) < _CANCELLING * size) & (np.diff(rows.indptr) > 2)).tolist():
        sums[row] = math.fsum(rows.data[rows.indptr[row] : rows.indptr[row + 1]])
    return Chain.of(entries, np.where(-sums > _LEAST_EXIT * size, -sums, 0.0))


def checked_chances(matrix: Any, name: str) -> tuple[Chain, Floats]:
    """The moves of a user's matrix of chances per step, and its diagonal. Each row is scaled to a sum of exactly 1."""
    entries = checked_entries(matrix, name)
    loops = entries.diagonal()
    if loops.min() < 0:
        row = int(loops.argmin())
        raise ValueError(
            f"{name}[{row}, {row}] = {loops[row]:g} is negative, and with discrete=True the entries are chances "
            "per step; leave that out for a generator"
        )

    sums = np.bincount(entries.row, entries.data, len(loops))
    row = int(np.abs(sums - 1).argmax())
    if abs(sums[row] - 1) > _PRINTED:
        remedy = "divide it by its sum, or put 1 on the diagonal of a state that is never left"
        if np.allclose(np.bincount(entries.col, entries.data, len(loops)), 1):
            remedy = f"its columns sum to 1, so pass {name}.T"
        raise ValueError(f"row {row} of {name} sums to {sums[row]:.6g}, and must sum to 1; {remedy}")

    return Chain.of(scipy.sparse.diags_array(1 / sums) @ entries, np.zeros(len(loops))), loops / sums


def _row_complaint(entries: Any, name: str, row: int, size: Any, sums: Any, may_exit: bool) -> str:
    """What is wrong with this row's sum, and how to mend it."""
    or_less = " or less" if may_exit else ""
    column_sums = np.bincount(entries.col, entries.data, len(size))
    if (np.abs(column_sums) <= TYPED_SLACK * size.max()).all():
        remedy = f"its columns sum to 0, so pass {name}.T"
    elif np.allclose(sums, 1) and not may_exit:
        remedy = "its rows sum to 1, as chances per step do, and first_passage takes those with discrete=True"
    else:
        diagonal = entries.data[(entries.row == row) & (entries.col == row)].sum()
        remedy = f"set {name}[{row}, {row}] to {diagonal - sums[row]:.12g}{or_less}"
    return f"row {row} of {name} sums to {sums[row]:+.6g}, and must sum to 0{or_less}; {remedy}"


def _unbalanced_rows(entries: Any, name: str, size: Any, sums: Any) -> Bools:
    """The rows that are too far off. A generator's diagonal is rebuilt from its rates, so it may be rounded, or 0."""
    is_off: Bools = np.abs(sums) > _PRINTED * size
    column_sums = np.bincount(entries.col, entries.data, len(size))
    is_transposed = np.abs(column_sums).max() <= _PRINTED * size.max()
    if is_transposed:
        return is_off

    is_bare = np.bincount(entries.row, np.abs(entries.data) * (entries.row == entries.col), len(size)) == 0
    faulty: Bools = is_off & ~is_bare & (np.abs(sums) > _ROUGH * size)
    if is_off.any() and not faulty.any():
        row = int(is_off.argmax())
        message = f"row {row} of {name} sums to {sums[row]:+.6g}, not to 0, so the diagonal was rebuilt"
        if np.allclose(sums, 1):
            message += "; if these are chances per step, they are no rates"
        warn(message)
    return faulty


def checked_entries(matrix: Any, name: str) -> Any:
    """A square matrix of finite numbers with no negative rate, in coordinate form."""
    if hasattr(matrix, "shape"):
        shape = matrix.shape
    else:
        shape = arguments.real_array(matrix, name).shape
    if len(shape) != 2 or shape[0] != shape[1] or not shape[0]:
        raise ValueError(f"{name} must be a square matrix; got shape {shape}")

    arguments.order(shape[0], f"the number of states in {name}")
    if scipy.sparse.issparse(matrix):
        given = scipy.sparse.coo_array(matrix)
        entries = scipy.sparse.coo_array((arguments.real_array(given.data, name), given.coords), shape=shape)
    else:
        arguments.require_result_fits(shape[0] ** 2, f"a dense {name}")
        entries = scipy.sparse.coo_array(arguments.real_array(matrix, name))

    is_off_diagonal = entries.row != entries.col
    faults = {
        "is not finite; give a number": ~np.isfinite(entries.data),
        "is past the limit of 1e100; change the time unit": np.abs(entries.data) > arguments.RATE_LIMITS[1],
        "is negative; rates off the diagonal must be 0 or more": (entries.data < 0) & is_off_diagonal,
    }

    for fault, found in faults.items():
        if found.any():
            k = found.argmax()
            row = entries.row[k]
            raise ValueError(f"in row {row}, {name}[{row}, {entries.col[k]}] = {entries.data[k]:g} {fault}")
    return entries


def require_room(states: float, moves: float) -> None:
    arguments.order(states, "the number of states")
    arguments.whole_number(moves, "the number of transitions", 0, MAX_MOVES)
