"""Lays many short discrete chains out on lanes: one chain per lane, and one phase per row."""

import numpy as np

from bernphase_kernels.arrays import Floats
from bernphase_kernels.cpu._lanes import WIDTH


def side_by_side(chains: Floats) -> Floats:
    """An array over (group, phase, lane). The last group is filled up with repeats."""
    groups = -(-len(chains) // WIDTH)
    return chains[np.arange(groups * WIDTH) % len(chains)].reshape(groups, WIDTH, -1).transpose(0, 2, 1)


def apart(lanes: Floats, count: int) -> Floats:
    """The inverse of `side_by_side`, for so many chains."""
    return lanes.transpose(0, 2, 1).reshape(len(lanes) * WIDTH, lanes.shape[1])[:count]
