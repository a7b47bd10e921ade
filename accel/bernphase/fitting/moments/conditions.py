"""The conditions that an ME is fitted to: moments, and values of the density and its derivatives at zero.

They are one sequence, with r_i = m_i/i! for i > 0, r_0 = 1, and f(0), −f′(0), f″(0), … for i = −1, −2, −3, ….
"""

import decimal
import math
import numbers
import reprlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from bernphase.inputs import arguments
from bernphase.precision import Context, Precise, context

MAX_CONDITIONS = 59

# The precision that a value is taken to have: a float, a whole number or fraction, and anything at most.
_FLOAT_BITS = 53
_EXACT_BITS = 250
_MOST_BITS = 2000
# The work takes twice the digits of the values, and a bit is 0.3 digits.
_DIGITS_PER_BIT = 0.6
_BITS_PER_DIGIT = 3.3


@dataclass(frozen=True)
class Conditions:
    """`rounding` is the relative error that the values came with."""

    mp: Context
    moments: tuple[Precise, ...]
    at_zero: tuple[Precise, ...]
    rounding: Precise

    @classmethod
    def checked(cls, moments: Any, at_zero: Any, rounding: float = 0.0) -> "Conditions":
        given = {"moments": _listed(moments, "moments"), "at_zero": _listed(at_zero, "at_zero")}
        values = [*given["moments"], *given["at_zero"]]
        if not 0 < len(values) <= MAX_CONDITIONS:
            raise ValueError(
                f"moments and at_zero hold {len(values)} values; give from 1 to the limit of {MAX_CONDITIONS}"
            )

        # Hankel systems lose about three digits for each condition, and twice that is allowed for.
        bits = _significant_bits(values)
        mp = context(100 + bits * _DIGITS_PER_BIT + 6 * len(values))
        precise_moments = tuple(_finite(mp, x, f"moments[{k}]") for k, x in enumerate(given["moments"]))
        precise_at_zero = tuple(_finite(mp, x, f"at_zero[{k}]") for k, x in enumerate(given["at_zero"]))
        conditions = cls(mp, precise_moments, precise_at_zero, max(mp.ldexp(1, 1 - bits), mp.mpf(rounding)))

        sizes = [abs(value) for value in conditions.sequence() if value]
        least_rate, most_rate = arguments.RATE_LIMITS
        if not least_rate < conditions.unit < most_rate or max(sizes) > mp.mpf(10) ** 1000 * min(sizes):
            raise ValueError(
                "the conditions call for rates outside the limits of 1e-100 and 1e100; check them"
            )

        mp.dps += int(2 * mp.log10(max(sizes) / min(sizes)))
        conditions._require_possible_moments()
        return conditions

    def __len__(self) -> int:
        return len(self.moments) + len(self.at_zero)

    def first(self, moments: int, at_zero: int) -> "Conditions":
        return Conditions(self.mp, self.moments[:moments], self.at_zero[:at_zero], self.rounding)

    @property
    def unit(self) -> Precise:
        """A typical time: the mean, if there is one."""
        speeds = [self.mp.root(abs(value), k) for k, value in enumerate(self.at_zero, 1)]
        if self.moments:
            return abs(self.moments[0]) or 1
        return 1 / (max(speeds) or self.mp.one)

    def sequence(self) -> list[Precise]:
        """r_i in the unit of time, from i = −len(at_zero) on."""
        unit = self.unit
        return [
            *reversed([(-1) ** k * value * unit ** (k + 1) for k, value in enumerate(self.at_zero)]),
            self.mp.one,
            *(value / math.factorial(k) / unit**k for k, value in enumerate(self.moments, 1)),
        ]

    def sizes(self) -> list[Precise]:
        """What the error of each r_i is a share of. A value at zero may be a difference of larger ones."""
        return [
            max(abs(value), 1) if k < len(self.at_zero) else abs(value)
            for k, value in enumerate(self.sequence())
        ]

    def _require_possible_moments(self) -> None:
        """Stieltjes' condition: the Hankel matrices of 1, m1, … and of m1, m2, … are positive semidefinite."""
        mp = self.mp
        m = [self.mp.one, *self.moments]
        for k, value in enumerate(m):
            if value <= 0:
                raise ValueError(
                    f"no distribution on (0, inf) has these moments: m{k} = {float(value):g} is not positive"
                )
            if k == 2 and value <= m[1] ** 2:
                raise ValueError(
                    f"no distribution with a density has these moments: the variance m2 - m1^2 = "
                    f"{float(value - m[1] ** 2):.6g} is not positive; give raw moments E X^k, starting at k = 1"
                )

            # The matrix that ends at m_k, scaled to a unit diagonal, must be positive but for rounding.
            rows = range(k // 2 + 1)
            roots = [mp.sqrt(m[2 * i + k % 2]) for i in rows]
            hankel = mp.matrix([[m[i + j + k % 2] / (roots[i] * roots[j]) for j in rows] for i in rows])
            try:
                mp.cholesky(hankel + mp.eye(len(rows)) * (16 * len(rows) * self.rounding))
            except ValueError:
                raise ValueError(
                    f"no distribution on (0, inf) has these moments: m{k} = {float(value):.6g} is too small for "
                    "the ones before it; give raw moments E X^k, starting at k = 1"
                ) from None


def _listed(values: Any, name: str) -> list[Any]:
    if isinstance(values, str | bytes | dict | set) or not (np.iterable(values) or hasattr(values, "rows")):
        raise TypeError(f"{name} must be a list of numbers; got {reprlib.repr(values)}")

    listed = [value for value, _ in zip(values, range(100 * MAX_CONDITIONS), strict=False)]
    for k, value in enumerate(listed):
        if isinstance(value, bool) or not (
            isinstance(value, numbers.Real | decimal.Decimal) or hasattr(value, "_mpf_")
        ):
            raise TypeError(f"{name}[{k}] must be a real number; got {reprlib.repr(value)}")

    return listed


def _significant_bits(values: list[Any]) -> int:
    """The bits of the coarsest kind of number among the values."""
    floats = [np.finfo(type(x)).nmant + 1 for x in values if isinstance(x, float | np.floating) and x]
    long = [value._mpf_[3] for value in values if hasattr(value, "_mpf_")]
    long += [
        int(_BITS_PER_DIGIT * len(x.as_tuple().digits)) for x in values if isinstance(x, decimal.Decimal)
    ]
    others = _EXACT_BITS
    if long:
        others = max(_FLOAT_BITS, *long)
    return int(min(*floats, others, _MOST_BITS))


def _finite(mp: Context, value: Any, name: str) -> Precise:
    if isinstance(value, decimal.Decimal) and not value.is_finite():
        if value.is_nan():
            value = math.nan
        else:
            value = math.inf
    if isinstance(value, numbers.Rational):
        return mp.mpf(int(value.numerator)) / int(value.denominator)
    if isinstance(value, np.floating):
        number = mp.mpf(float(value))
    else:
        number = mp.convert(value)
    if not mp.isfinite(number):
        raise ValueError(
            f"{name} is {'NaN' if mp.isnan(number) else 'infinite'}; every condition must be finite"
        )

    return number
