"""Cuts a sweep into blocks of bounded memory.

The blocks depend on the grid alone, never on the number of threads, so neither do the results.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from bernphase.bernstein.grid_meter import BLOCK_VALUES, rows_per_block
from bernphase.orders.candidates import PASS_WORK
from bernphase_kernels.arrays import Bools, Ints
from bernphase_kernels.threads import spans

# What the tasks under way may take in all, which leaves room under 1 GiB for the interpreter.
_MEMORY = 600 * 2**20
# A task of checks takes up to this many bytes for each unit of its work, or for each phase of its longest chain.
_BYTES_PER_WORK = 120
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


def merged_for_a_device(blocks: list[Block], orders: list[int]) -> list[Block]:
    """Larger blocks, each a rectangle of these."""
    merged = []
    for order, of_order in itertools.groupby(blocks, lambda block: block.order):
        strips = [list(strip) for _, strip in itertools.groupby(of_order, lambda block: block.rates.start)]
        count = _BLOCKS_IN_A_BATCH * rows_per_block(orders[order]) // sum(block.cells for block in strips[0])
        if not count:
            merged += [block for strip in strips for block in strip]
            continue

        for first, last in spans(len(strips), count):
            corner = strips[last - 1][-1]
            merged.append(
                Block(
                    order,
                    slice(strips[first][0].rates.start, corner.rates.stop),
                    slice(0, corner.shifts.stop),
                )
            )

    return merged


def missing_rectangles(block: Block, missing: Bools) -> list[tuple[Ints, Ints]]:
    """The block's missing cells, as the places of the rates and of the shifts of each rectangle that they make up.

    `missing` is over (order, rate, shift).
    """
    own = missing[block.order, block.rates, block.shifts]
    rates = np.arange(block.rates.start, block.rates.stop)
    shifts = np.arange(block.shifts.start, block.shifts.stop)
    if own.all():
        return [(rates, shifts)]

    patterns, which = np.unique(own, axis=0, return_inverse=True)
    return [
        (rates[which.ravel() == k], shifts[pattern]) for k, pattern in enumerate(patterns) if pattern.any()
    ]


def blocks_at_once(largest_order: int) -> int:
    """How many blocks may be under way within the memory limit, with room for their temporaries."""
    return max(1, _MEMORY // (8 * (5 * BLOCK_VALUES + 20 * largest_order)))


def checks_at_once(largest_order: int) -> int:
    """The same for tasks that search for orders or check bounds."""
    return max(1, _MEMORY // (_BYTES_PER_WORK * max(PASS_WORK, largest_order)))
