"""Norms of the difference between piecewise polynomials. gaps.cu has the method."""

from typing import Any

import numpy as np

from bernphase_kernels.arrays import Floats
from bernphase_kernels.cuda._launch import blocks, cupy, in_launches, launch, on_device, upload
from bernphase_kernels.devices import lasting
from bernphase_kernels.panels import GAUSS_NODES, GAUSS_TO_SERIES, GAUSS_WEIGHTS, TO_SERIES

_RULES = lasting(np.vstack([GAUSS_NODES, GAUSS_WEIGHTS, GAUSS_TO_SERIES, TO_SERIES]))
_STRETCHES_PER_BLOCK = 2048


@on_device
def gap_norms(edges: Floats, rows: Floats, target_edges: Floats, target: Floats) -> Any:
    """See the reference."""
    xp = cupy()
    panels = edges.shape[-1] - 1
    count = int(np.prod(rows.shape[:-2]))
    parts = blocks(panels + len(target) + 2, _STRETCHES_PER_BLOCK)
    found = xp.empty((count, parts, 3))
    sizes = (rows.shape[-3], panels, len(target), target.shape[1] == 1)
    arrays = edges, rows, target_edges, target, upload(_RULES), found

    for first, last in in_launches(count, 6000 * (panels + len(target))):
        launch("gaps.gap_norms", (last - first, parts), 64, *arrays, first, *sizes)
    norms = found.sum(axis=1)
    norms[:, 0] = found[:, :, 0].max(axis=1)
    return norms.reshape(*rows.shape[:-2], 3)
