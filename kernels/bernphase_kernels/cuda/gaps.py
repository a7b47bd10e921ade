"""Norms of the difference between piecewise polynomials. gaps.cu has the method."""

from typing import Any

import numpy as np

from bernphase_kernels.arrays import Floats
from bernphase_kernels.cuda._launch import cupy, launch, on_device, upload
from bernphase_kernels.panels import GAUSS_NODES, GAUSS_TO_SERIES, GAUSS_WEIGHTS, TO_SERIES

_RULES = np.vstack([GAUSS_NODES, GAUSS_WEIGHTS, GAUSS_TO_SERIES, TO_SERIES])


@on_device
def gap_norms(edges: Floats, rows: Floats, target_edges: Floats, target: Floats) -> Any:
    """See the reference."""
    xp = cupy()
    merged, norms = xp.unique(xp.concatenate([edges, target_edges])), xp.empty((len(rows), 3))
    panels = [xp.searchsorted(own, merged, side="right") - 1 for own in (edges, target_edges)]
    arrays = merged, *panels, edges, rows, target_edges, target, upload(_RULES), norms
    launch(
        "gaps.gap_norms",
        (len(rows),),
        64,
        *arrays,
        len(merged) - 1,
        len(edges) - 1,
        len(target),
        target.shape[1] == 1,
    )
    return norms
