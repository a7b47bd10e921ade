"""The values of functions that are held as a Chebyshev series on each of their panels."""

import numpy as np
from numpy.polynomial import chebyshev

from bernphase_kernels.arrays import Floats


def piecewise_values(edges: Floats, series: Floats, x: Floats) -> Floats:
    """Each row of `series`, which is over (row, panel, term), at each x. It is NaN outside edges[0] ≤ x < edges[−1]."""
    inside = (edges[0] <= x) & (x < edges[-1])
    panel = edges.searchsorted(x[inside], "right") - 1
    place = 2 * (x[inside] - edges[panel]) / (edges[panel + 1] - edges[panel]) - 1

    values = np.full((len(series), len(x)), np.nan)
    for row, own in zip(values, series, strict=True):
        row[inside] = chebyshev.chebval(place, own[panel].T, tensor=False)
    return values
