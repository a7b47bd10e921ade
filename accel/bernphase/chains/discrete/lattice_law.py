"""An ADPH as a target."""

import math
from typing import Any

import numpy as np

from bernphase.laws.law import UNDERFLOW_NOISE, Law
from bernphase_kernels.arrays import Floats


class LatticeLaw(Law):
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
        edges = (
            np.arange(len(self._distribution._masses(self._backend, 1e-19)) + 1.0) * self._distribution.step
        )
        return edges, self.sf(edges[:-1])
