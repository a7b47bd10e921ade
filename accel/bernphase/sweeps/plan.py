"""Cuts a sweep into blocks of bounded memory.

The blocks depend on the grid alone, never on the number of threads, so neither do the results.
"""

import itertools
from dataclasses import dataclass

from bernphase.bernstein.grid_meter import BLOCK_VALUES, rows_per_block
from bernphase_kernels.threads import spans

MAX_CELLS = 10_000_000

# What the blocks under way may take in all, which leaves room under 1 GiB for the interpreter.
_MEMORY = 600 * 2**20
# Enough blocks to keep the cores busy, yet with enough rows each to share the cost of the basis.
_FEWEST_BLOCKS = 16
_FEWEST_ROWS = 6
_BLOCKS_IN_A_BATCH = 8  # of the largest size


@dataclass(frozen=True)
class Block:
    """Cells of one order, by their positions on the three axes."""

    order: int
    rates: slice
    shifts: slice

    @property
    def cells(self) -> int:
        return int((self.rates.stop - self.rates.start) * (self.shifts.stop - self.shifts.start))


def require_cells_fit(cells: int) -> None:
    if cells > MAX_CELLS:
        raise ValueError(f"the grid has {cells:,} cells, past the limit of {MAX_CELLS:,}; sweep it in parts")


def plan_blocks(orders: list[int], rates: int, shifts: int) -> list[Block]:
    """The blocks of a grid with these orders, and so many rates and shifts. Stored checkpoints depend on the cuts."""
    blocks = []
    for position, n in enumerate(orders):
        rows = min(rows_per_block(n), max(rates * shifts // _FEWEST_BLOCKS, shifts, _FEWEST_ROWS))
        blocks += [
            Block(position, slice(*rate_span), slice(*shift_span))
            for rate_span in spans(rates, rows // shifts)
            for shift_span in spans(shifts, rows)
        ]

    return blocks


def plan_batches(blocks: list[Block], orders: list[int]) -> list[list[int]]:
    """For a GPU: runs of blocks that make up a rectangle of one order, to be computed together."""
    batches: list[list[int]] = []
    for order, of_order in itertools.groupby(range(len(blocks)), lambda k: blocks[k].order):
        strips = [list(strip) for _, strip in itertools.groupby(of_order, lambda k: blocks[k].rates.start)]
        strip_cells = sum(blocks[k].cells for k in strips[0])
        count = _BLOCKS_IN_A_BATCH * rows_per_block(orders[order]) // strip_cells
        if not count:
            batches += [[k] for strip in strips for k in strip]
            continue

        for first, last in spans(len(strips), count):
            batches.append([k for strip in strips[first:last] for k in strip])

    return batches


def blocks_at_once(largest_order: int) -> int:
    """How many blocks may be under way within the memory limit, with room for their temporaries."""
    return max(1, _MEMORY // (8 * (5 * BLOCK_VALUES + 20 * largest_order)))
