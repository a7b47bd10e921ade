"""Moment generating functions as truncated power series, in many digits.

Term k is E X^k/k!. The series of a sum of independent times is the product of theirs, and that of a mixture is their
weighted mean.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from bernphase.precision import Precise, formula_context


@dataclass(frozen=True)
class Series:
    terms: tuple[Precise, ...]

    @classmethod
    def of_moments(cls, moments: Iterable[Precise | float]) -> "Series":
        """From E X^0, E X^1 and so on."""
        mp = formula_context()
        return cls(tuple(mp.mpf(moment) / math.factorial(k) for k, moment in enumerate(moments)))

    @classmethod
    def of_constant(cls, value: float, order: int) -> "Series":
        precise = formula_context().mpf(value)
        return cls.of_moments(precise**k for k in range(order + 1))

    def moment(self, order: int) -> Precise:
        return self.terms[order] * math.factorial(order)

    def times(self, other: "Series") -> "Series":
        mp = formula_context()
        count = len(self.terms)
        return Series(tuple(mp.fdot(self.terms[: k + 1], other.terms[k::-1]) for k in range(count)))

    def power(self, exponent: int) -> "Series":
        """By repeated squaring."""
        if exponent == 0:
            return Series.of_constant(0.0, len(self.terms) - 1)
        if exponent == 1:
            return self

        half = self.power(exponent // 2)
        square = half.times(half)
        if exponent % 2:
            return square.times(self)
        return square

    def reciprocal(self) -> "Series":
        mp = formula_context()
        found = [1 / self.terms[0]]
        for k in range(1, len(self.terms)):
            found.append(-mp.fdot(self.terms[k:0:-1], found) / self.terms[0])
        return Series(tuple(found))


def combination(weights: Sequence[Precise | float], parts: Sequence[Series]) -> Series:
    """Σ weight·part."""
    mp = formula_context()
    columns = zip(*(part.terms for part in parts), strict=True)
    return Series(tuple(mp.fdot(weights, column) for column in columns))
