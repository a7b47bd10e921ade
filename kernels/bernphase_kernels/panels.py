"""How kernels hold a piecewise polynomial: by its values at 16 Chebyshev points of each panel."""

import numpy as np
from numpy.polynomial import chebyshev, legendre

from bernphase_kernels.arrays import Floats

#: Rising from −1 to 1, both ends included.
NODES: Floats = chebyshev.chebpts2(16)

#: ``values @ TO_SERIES`` are the coefficients in the Chebyshev basis.
TO_SERIES: Floats = np.ascontiguousarray(np.linalg.inv(chebyshev.chebvander(NODES, 15)).T)

#: ``values @ MEAN_WEIGHTS`` is the mean over the panel (the Clenshaw–Curtis rule).
MEAN_WEIGHTS: Floats = TO_SERIES[:, ::2] @ (1 / (1 - np.arange(0.0, 16, 2) ** 2))

#: Gauss's rule is exact for the square of such a polynomial.
GAUSS_NODES, GAUSS_WEIGHTS = legendre.leggauss(16)
GAUSS_TO_SERIES: Floats = np.ascontiguousarray(np.linalg.inv(chebyshev.chebvander(GAUSS_NODES, 15)).T)


def panel_points(left: Floats, right: Floats) -> Floats:
    """The nodes of each panel [left, right], one row per panel."""
    return left[:, None] + (right - left)[:, None] * ((NODES + 1) / 2)
