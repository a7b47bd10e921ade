"""All that differs between continuous time and discrete steps.

The integrals are taken in an exponent ζ, with the factor e^(ζt). In continuous time ζ = s. A discrete phase that moves
on with chance p has the generating function p/(p + s) at z = 1/(1 + s), so there ζ = log(1 + s).

A discrete phase takes one step to leave, and *waits* for the others. A continuous one only waits. Under the tilt s₀,
a phase's mean wait is share/(λ + s₀). As in the kernels, tilts are given by a floor and an offset, and tilted
times and exponents are in units of the offset.
"""

import math
from typing import Any, Protocol

import numpy as np

from bernphase_kernels.arrays import Complexes, Floats


class Clock(Protocol):
    #: The time that a phase takes besides its wait.
    step: float
    #: The integrand repeats after this much of Im ζ.
    period: float

    def shares(self, rates: Floats) -> Floats:
        """Each phase's mean wait, times its rate."""

    def shift(self, exponent: Any) -> Any:
        """s, from ζ."""

    def exponent(self, floors: Floats, offsets: Floats, discount: float = 0.0) -> Floats:
        """ζ at the tilt, less ζ at s = −discount."""

    def slope(self, floors: Floats, offsets: Floats) -> Floats:
        """ds/dζ at the tilt."""

    def difference(self, exponent: Any) -> Any:
        """What the transform is divided by to give that of the cdf."""

    def wait_nodes(self, exponents: Complexes, offsets: Floats) -> Complexes:
        """The d for which a phase's wait has the tilted transform 1/(1 + d·mean), at these exponents past the tilt."""


class ContinuousTime:
    step = 0.0
    period = math.inf

    def shares(self, rates: Floats) -> Floats:
        return np.ones(len(rates))

    def shift(self, exponent: Any) -> Any:
        return exponent

    def exponent(self, floors: Floats, offsets: Floats, discount: float = 0.0) -> Floats:
        return offsets - (floors - discount)

    def slope(self, floors: Floats, offsets: Floats) -> Floats:
        return np.ones(len(floors))

    def difference(self, exponent: Any) -> Any:
        return exponent

    def wait_nodes(self, exponents: Complexes, offsets: Floats) -> Complexes:
        return exponents


class DiscreteSteps:
    step = 1.0
    period = 2 * math.pi

    def shares(self, rates: Floats) -> Floats:
        return 1 - rates

    def shift(self, exponent: Any) -> Any:
        return np.expm1(exponent)

    def exponent(self, floors: Floats, offsets: Floats, discount: float = 0.0) -> Floats:
        growth = (offsets - (floors - discount)) / (1 - discount)
        return np.where(growth > -0.5, np.log1p(growth), np.log(self.slope(floors, offsets) / (1 - discount)))

    def slope(self, floors: Floats, offsets: Floats) -> Floats:
        return 1 - floors + offsets

    def difference(self, exponent: Any) -> Any:
        return -np.expm1(-exponent)

    def wait_nodes(self, exponents: Complexes, offsets: Floats) -> Complexes:
        return np.asarray(self.difference(exponents * offsets[:, None]) / offsets[:, None])


CONTINUOUS: Clock = ContinuousTime()
DISCRETE: Clock = DiscreteSteps()
