"""An ADPH as a target."""

import math
from typing import Any

import numpy as np

from bernphase.laws.law import UNDERFLOW_NOISE, Law
from bernphase_kernels.arrays import Floats

# A tail with less mass than this changes no sum over the steps.
NEGLIGIBLE_TAIL = 1e-19


class LatticeLaw(Law):
    """A discrete chain's staircase, in true time."""

    has_density = False
    head_power = math.inf
    cdf_noise = sf_noise = UNDERFLOW_NOISE

    def __init__(self, distribution: Any, backend: str) -> None:
        self._distribution = distribution
        self._backend = backend
        self.label = repr(distribution)
        self.support = distribution.support()

    def cdf(self, x: Floats) -> Floats:
        return np.asarray(self._distribution.cdf(x, backend=self._backend))

    def sf(self, x: Floats) -> Floats:
        return np.asarray(self._distribution.sf(x, backend=self._backend))

    def quantiles(self, levels: Floats) -> Floats:
        return np.asarray(np.maximum(self._distribution.ppf(levels, backend=self._backend), 0))

    def steps(self) -> tuple[Floats, Floats]:
        step = self._distribution.step
        last = round(self._distribution.isf(NEGLIGIBLE_TAIL, backend=self._backend) / step)
        edges = np.arange(last + 2) * step
        return edges, self.sf(edges[:-1])
