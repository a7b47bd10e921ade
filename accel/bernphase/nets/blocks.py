"""Small sparse matrices as lists of entries. A net needs thousands of them, for which SciPy's are slow to make."""

import functools
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bernphase_kernels.arrays import Floats, Ints


class Block(NamedTuple):
    """Entries at the same place add up."""

    rows: Ints
    columns: Ints
    values: Floats
    shape: tuple[int, int]

    @classmethod
    def of(cls, values: Any, rows: Any, columns: Any, shape: tuple[int, int]) -> "Block":
        """From arrays that broadcast together. Zeros are left out."""
        values, rows, columns = np.broadcast_arrays(values, rows, columns)
        kept = values != 0
        return cls(rows[kept], columns[kept], values[kept], shape)

    @classmethod
    def identity(cls, size: int) -> "Block":
        places = np.arange(size)
        return cls(places, places, np.ones(size), (size, size))

    def then(self, other: "Block") -> "Block":
        """The matrix product."""
        product = (self._as_matrix() @ other._as_matrix()).tocoo()
        return Block(product.row.astype(np.int64), product.col.astype(np.int64), product.data, product.shape)

    def _as_matrix(self) -> Any:
        return sparse.csr_array((self.values, (self.rows, self.columns)), shape=self.shape)


def kronecker(blocks: Iterable[Block]) -> Block:
    """The Kronecker product: all of them act at once, each on its own part of the state."""
    return functools.reduce(_pair, blocks, _ONE)


_ONE = Block.identity(1)


def _pair(a: Block, b: Block) -> Block:
    height, width = b.shape
    rows = a.rows[:, None] * height + b.rows
    columns = a.columns[:, None] * width + b.columns
    values = a.values[:, None] * b.values
    return Block(rows.ravel(), columns.ravel(), values.ravel(), (a.shape[0] * height, a.shape[1] * width))
