"""Polynomials with integer or mpmath coefficients, as lists that start with the highest power."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from bernphase.precision import Context, Precise
from bernphase_kernels.arrays import Floats

# Aberth's iteration is cubic at simple roots, and needs this many steps only near a cluster.
_MOST_ITERATIONS = 5000

# The seeds come from floats, so coefficients are clipped to where their products cannot overflow.
_LARGEST_COEFFICIENT = 1e150

# Each seed is moved by this share of itself, and by this much in case it is 0.
_NUDGE = 1e-9
_LEAST_NUDGE = 1e-200


def as_integers(values: Floats) -> tuple[Any, int]:
    """Python integers m and an exponent e, such that values = m·2^e exactly."""
    fractions, exponents = np.frexp(values)
    least = int(exponents[values != 0].min(initial=1024))
    shifts = np.maximum(exponents - least, 0).astype(object)
    return (fractions * 2.0**53).astype(np.int64).astype(object) << shifts, least - 53


def multiply(p: Sequence[Any], q: Sequence[Any]) -> list[Any]:
    return list(np.convolve(np.array(p, object), np.array(q, object)))


def divide(p: Sequence[Any], monic: Sequence[Any]) -> tuple[list[Any], list[Any]]:
    """The quotient and the remainder."""
    work = [0] * (len(monic) - 1 - len(p)) + list(p)
    degree = len(monic) - 1
    for k in range(len(work) - degree):
        for j in range(1, degree + 1):
            work[k + j] -= work[k] * monic[j]
    return work[: len(work) - degree], work[len(work) - degree :]


def evaluate(p: Sequence[Any], z: Any) -> Any:
    value = 0
    for coefficient in p:
        value = value * z + coefficient
    return value


def derivative(p: Sequence[Any]) -> list[Any]:
    return [coefficient * (len(p) - 1 - k) for k, coefficient in enumerate(p[:-1])]


def characteristic(matrix: Any) -> list[int]:
    """det(z·I − matrix) for integers, by Berkowitz's method, which never divides."""
    p = [1]
    for k in range(len(matrix)):
        factors = [1, -matrix[k, k]]
        column = matrix[:k, k]
        for _ in range(k):
            factors.append(-(matrix[k, :k] @ column))
            column = matrix[:k, :k] @ column
        p = multiply(factors, p)[: k + 2]

    return p


def simple_factors(p: list[int]) -> Iterator[list[int]]:
    """Factors of a monic polynomial that each have no repeated root."""
    while len(p) > 1:
        repeated = _common_factor(p, derivative(p))
        yield divide(p, repeated)[0]
        p = repeated


def _common_factor(monic: list[int], q: list[int]) -> list[int]:
    """The polynomials' gcd, read from the digits of the integer gcd of their values at a very large point."""
    base = 1 << (max(map(abs, monic + q)).bit_length() + 2 * len(monic) + 64)
    while True:
        number = math.gcd(evaluate(monic, base), evaluate(q, base))
        digits = list[int]()
        while number:
            number, digit = divmod(number + base // 2, base)
            digits.insert(0, digit - base // 2)

        # An unlucky point gives a false factor, and a larger one is tried.
        factor = [digit // digits[0] for digit in digits]
        if not any(divide(monic, factor)[1]) and not any(divide(q, factor)[1]):
            return factor
        base = base * base + 1


def roots(mp: Context, monic: Sequence[Precise]) -> list[Precise]:
    """All the roots, by Aberth's iteration. mpmath's own finder stops on an absolute error, which stiff roots
    defeat.
    """
    degree = len(monic) - 1
    if not monic[-1]:
        return [mp.mpc(0), *roots(mp, monic[:-1])]
    if degree <= 1:
        return [mp.mpc(-coefficient) for coefficient in monic[1:]]

    unit = mp.root(abs(monic[-1]), degree)
    scaled = np.array([float(coefficient / unit**k) for k, coefficient in enumerate(monic)])
    seeds = np.roots(np.clip(scaled, -_LARGEST_COEFFICIENT, _LARGEST_COEFFICIENT))

    # Off the real axis and out of conjugate pairs, as the iteration keeps both symmetries.
    turns = np.exp(1j * np.arange(1, degree + 1))
    found = [mp.mpc(seed) * unit for seed in seeds * (1 + _NUDGE * turns) + _LEAST_NUDGE * turns]

    slope = derivative(monic)
    sizes = [abs(coefficient) for coefficient in monic]
    moving = set(range(degree))

    for _ in range(_MOST_ITERATIONS):
        for k in sorted(moving):
            z = found[k]
            value = evaluate(monic, found[k])

            # A root is found once the value is within the rounding of its terms.
            if abs(value) <= 8 * degree * mp.eps * evaluate(sizes, abs(z)):
                moving.remove(k)
                continue
            repulsion = mp.fsum(1 / (z - other) for other in found if other != z)
            found[k] = z - value / (evaluate(slope, z) - value * repulsion)
        if not moving:
            return [mp.mpc(z.real) if abs(z.imag) < mp.sqrt(mp.eps) * abs(z) else z for z in found]

    raise RuntimeError(f"the roots of a polynomial of degree {degree} did not converge")
