"""Observations as a target."""

import math

import numpy as np

from bernphase import arguments
from bernphase.notices import counted
from bernphase.targets.law import Law
from bernphase_kernels.arrays import Floats


class Empirical(Law):
    """The staircase that gives each observation the same mass."""

    has_density = False
    head_power = tail_rate = math.inf

    def __init__(self, observations: object) -> None:
        data = checked_observations(observations, "target")
        self._values, counts = np.unique(data, return_counts=True)
        self._at_most: Floats = np.concatenate([[0.0], np.cumsum(counts)])
        self.count = data.size
        self.label = counted(data.size, "observation")
        self.support = (float(self._values[0]), float(self._values[-1]))
        self.breakpoints = tuple(self._values[self._values > 0].tolist())

    def cdf(self, x: Floats) -> Floats:
        return self._at_most[np.searchsorted(self._values, x, side="right")] / self.count

    def sf(self, x: Floats) -> Floats:
        return (self.count - self._at_most[np.searchsorted(self._values, x, side="right")]) / self.count

    def tally(self) -> tuple[Floats, Floats]:
        """The distinct values, and how often each occurs."""
        return self._values, np.diff(self._at_most)

    def steps(self) -> tuple[Floats, Floats]:
        edges = np.union1d([0.0], self._values)
        return edges, self.sf(edges[:-1])


def checked_observations(observations: object, name: str) -> Floats:
    if isinstance(observations, np.ma.MaskedArray) and observations.ndim == 1:
        observations = observations.compressed()
    data = arguments.real_array(observations, name)
    if data.ndim != 1:
        raise ValueError(f"{name} must be a 1-D array of observations; got shape {data.shape}")
    if not data.size:
        raise ValueError(f"{name} is empty; give at least one observation")
    arguments.require_finite(data, name)
    if data.min() < 0:
        raise ValueError(
            f"{name}[{data.argmin()}] = {data.min():g} is negative; observations must lie in [0, inf)"
        )
    return data + 0.0
