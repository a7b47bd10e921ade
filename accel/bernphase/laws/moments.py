"""The one way to a law's moments: its own formula if it has one, and else its survival function."""

import math
from dataclasses import dataclass

import numpy as np

from bernphase.laws.law import Law
from bernphase.laws.tables import survival_table
from bernphase.precision import Precise, formula_context
from bernphase.tolerances import LEAST_DEFECT
from bernphase_kernels.arrays import Floats

#: The relative errors of a closed form in many digits, and of a sum or an integral in floats.
FORMULA_ROUNDING = 1e-60
FLOAT_ROUNDING = 1e-13


@dataclass(frozen=True)
class Moment:
    """A raw moment, which may be inf. Most callers want `float(moment)`."""

    #: A float, or an mpmath number where there are more digits or a wider range to keep.
    value: Precise

    #: About its relative error.
    rounding: float

    def __float__(self) -> float:
        return float(self.value)


def moment_of(law: Law, order: int) -> Moment:
    """E X^order."""
    value = law.moment_formula(order)
    if isinstance(value, float):
        return Moment(value, FLOAT_ROUNDING)
    if value is not None:
        return Moment(value, FORMULA_ROUNDING)

    steps = law.steps()
    if steps is None:
        return Moment(_integrated_moment(law, order), FLOAT_ROUNDING)
    if law.defect > LEAST_DEFECT:
        return Moment(math.inf, FLOAT_ROUNDING)
    return Moment(_staircase_moment(*steps, order), FLOAT_ROUNDING)


def _staircase_moment(edges: Floats, levels: Floats, order: int) -> Precise:
    """Σ level·(right^order − left^order), in units of the last edge so that no power overflows."""
    unit = edges[-1] or 1.0
    in_units = float(np.diff((edges / unit) ** order) @ levels)
    return in_units * formula_context().mpf(unit) ** order


def _integrated_moment(law: Law, order: int) -> float:
    """∫ P(X^order > x) dx."""
    in_units = survival_table(_PowerOfLaw(law, order)).integral()
    return in_units * law.scale**order


class _PowerOfLaw(Law):
    """The law of (X/scale)^power."""

    def __init__(self, base: Law, power: int) -> None:
        self._base = base
        self._power = power
        self.label = base.label
        self.breakpoints = tuple((x / base.scale) ** power for x in base.breakpoints)
        self.sf_noise = base.sf_noise
        self.scale = 1.0

    def cdf(self, x: Floats) -> Floats:
        return self._base.cdf(self._base.scale * x ** (1 / self._power))

    def sf(self, x: Floats) -> Floats:
        return self._base.sf(self._base.scale * x ** (1 / self._power))
