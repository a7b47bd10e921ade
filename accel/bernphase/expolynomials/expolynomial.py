"""Expolynomials, held to as many digits as the cancellation among their terms calls for."""

import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from bernphase.expolynomials import polynomials
from bernphase.precision import Context, Precise, context
from bernphase_kernels.arrays import Floats


class Term(NamedTuple):
    """x ↦ Re(weight·x^power·e^(pole·x)). Of a conjugate pair, the upper pole stands for both."""

    weight: Precise
    power: int
    pole: Precise


@dataclass(frozen=True)
class Expolynomial:
    """The sum of the terms. Its first `flat` derivatives at zero, from the value on, count as exactly 0."""

    mp: Context
    terms: tuple[Term, ...]
    flat: int = 0

    @property
    def order(self) -> int:
        """The degree of its Laplace transform's denominator."""
        return sum(2 if term.pole.imag else 1 for term in self.terms)

    def slope(self, sign: int = 1, flat: int = 0) -> "Expolynomial":
        """The derivative, times the sign."""
        weights = {(term.pole, term.power): term.weight for term in self.terms}
        terms = (
            Term(sign * (pole * weight + (power + 1) * weights.get((pole, power + 1), 0)), power, pole)
            for weight, power, pole in self.terms
        )
        return Expolynomial(self.mp, tuple(terms), flat)

    def taken_from(self, constant: Precise, flat: int) -> "Expolynomial":
        """The constant minus this function."""
        negated = (Term(-weight, power, pole) for weight, power, pole in self.terms)
        return Expolynomial(self.mp, (Term(self.mp.mpc(constant), 0, self.mp.mpc(0)), *negated), flat)

    def derivatives_at_zero(self, count: int) -> list[Precise]:
        values = [self.mp.zero] * count
        for weight, power, pole in self.terms:
            for k in range(power, count):
                values[k] += (weight * math.perm(k, power)).real
                weight *= pole
        return [self.mp.zero if k < self.flat else value for k, value in enumerate(values)]

    def integral(self, k: int, s: Precise = 0) -> Precise:
        """∫ x^k/k!·e^(−sx) times the function, over [0, ∞), continued analytically in s."""
        mp = self.mp
        both = (*self.terms, *(Term(mp.conj(w), power, mp.conj(pole)) for w, power, pole in self.terms))
        return mp.fsum(w / (s - pole) ** (k + m + 1) * math.perm(k + m, m) for w, m, pole in both) / 2


@dataclass(frozen=True)
class Transform:
    """The Laplace transform of x ↦ alpha·e^(Ax)·closing, with the eigenvalues of A and their multiplicities."""

    mp: Context
    numerator: list[Precise]
    denominator: list[Precise]
    poles: dict[Precise, int]

    @classmethod
    def of(cls, alpha: Floats, matrix: Floats, closing: Floats) -> "Transform":
        """The polynomials are exact, as floats are rational. So a repeated eigenvalue is known to be one."""
        n = len(matrix)
        entries, shift = polynomials.as_integers(matrix)
        row, row_shift = polynomials.as_integers(alpha)
        column, column_shift = polynomials.as_integers(closing)

        # The denominator is the product of the characteristic polynomials of the irreducible blocks.
        count, labels = scipy.sparse.csgraph.connected_components(matrix != 0, connection="strong")
        denominator = [1]
        factors = list[list[int]]()

        for members in (labels == label for label in range(count)):
            block = polynomials.characteristic(entries[np.ix_(members, members)])
            denominator = polynomials.multiply(denominator, block)
            factors += polynomials.simple_factors(block)

        # The transform is Σ alpha·A^k·closing/s^(k + 1). Times the denominator, that series ends.
        derivatives = []
        for _ in range(n):
            derivatives.append(row @ column)
            column = entries @ column

        numerator = polynomials.multiply(denominator, derivatives)[:n]

        def in_true_units(p: list[int], extra: int = 0) -> list[Precise]:
            return [mp.ldexp(mp.mpf(coefficient), k * shift + extra) for k, coefficient in enumerate(p)]

        # How many digits are needed shows only once the poles are known.
        digits: float = 90 + 6 * n
        while True:
            mp = context(digits)
            found = [z for factor in factors for z in polynomials.roots(mp, in_true_units(factor))]
            poles = count_repeats(mp, found, mp.sqrt(mp.eps))
            needed = _digits_needed(mp, poles)
            if needed <= digits:
                return cls(
                    mp, in_true_units(numerator, row_shift + column_shift), in_true_units(denominator), poles
                )
            digits = needed + 10

    def inverse(self) -> Expolynomial:
        """The function with this transform, by partial fractions. A pole that the numerator cancels leaves no term."""
        mp = self.mp
        terms = []
        for pole, repeats in self.poles.items():
            if pole.imag < 0:
                continue

            # The numerator's Taylor series about the pole. A coefficient that is all rounding counts as 0.
            series = []
            rest = self.numerator
            sizes = [abs(c) for c in self.numerator]
            for _ in range(repeats):
                rest, (value,) = polynomials.divide(rest, [1, -pole])
                sizes, (size,) = polynomials.divide(sizes, [1, -abs(pole)])
                series.append(mp.mpc(value if abs(value) > mp.sqrt(mp.eps) * size else 0))

            # Divide that series by each other factor of the denominator.
            for other, times in self.poles.items():
                if other == pole:
                    continue
                for _ in range(times):
                    previous = 0
                    for k in range(repeats):
                        series[k] = (series[k] - previous) / (pole - other)
                        previous = series[k]

            while series and not series[0]:
                series.pop(0)
            for power, weight in enumerate(reversed(series)):
                if pole.imag:
                    whole = 2 * weight
                else:
                    whole = mp.mpc(weight.real)
                terms.append(Term(whole / math.factorial(power), power, pole))

        return Expolynomial(mp, tuple(terms))


def count_repeats(mp: Context, values: list[Precise], nearness: Precise) -> dict[Precise, int]:
    """The mean and the size of each cluster, in which neighbours differ by this share of their size."""
    clusters: list[list[Precise]] = []
    for z in values:
        joined = [z]
        apart = []
        for cluster in clusters:
            if any(abs(z - member) <= nearness * abs(z) for member in cluster):
                joined += cluster
            else:
                apart.append(cluster)
        clusters = [*apart, joined]

    sizes = {}
    for cluster in clusters:
        mean = mp.mpc(mp.fsum(cluster) / len(cluster))
        if abs(mean.imag) <= nearness * abs(mean) / 2:
            mean = mp.mpc(mean.real)
        sizes[mean] = len(cluster)
    return sizes


def _digits_needed(mp: Context, poles: dict[Precise, int]) -> float:
    """Close poles have huge weights that cancel, and near zero all the terms cancel to the order's power."""
    n = sum(poles.values())
    sizes = [abs(pole) for pole in poles if pole] or [1]
    ratios = {(a, b): max(abs(a), abs(b)) / abs(a - b) for a, b in itertools.permutations(poles, 2)}
    crowding = max(mp.fprod(ratios[a, b] ** poles[b] for b in poles if b != a) for a in poles)
    return float(70 + 2 * mp.log10(max(crowding, 1)) + 2 * n * mp.log10(n * max(sizes) / min(sizes)))
