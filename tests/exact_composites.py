"""Composite times by other means: exact sums of exponentials, and a plain simulation. It imports nothing of ours."""

import itertools
import math
from collections import defaultdict
from fractions import Fraction

import mpmath
import numpy as np

WORKFLOW = (
    "sum(5, max(lognormal(mu=3.5, sigma=0.6), weibull(scale=50, shape=1.5)), min(lognormal(mu=4, sigma=1), 100), "
    "retry(weibull(scale=20, shape=0.8), fail=0.2, pause=25))"
)


class Survival:
    """sf(x) = Σ c·x^k·e^(−r·x), as {(k, r): c} in exact fractions. What it lacks of 1 at x = 0 is a mass there."""

    def __init__(self, terms):
        self.terms = defaultdict(Fraction)
        for key, weight in terms:
            self.terms[key] += weight

    def __add__(self, other):
        return Survival([*self.terms.items(), *other.terms.items()])

    def scaled(self, factor):
        return Survival((key, factor * weight) for key, weight in self.terms.items())

    def __mul__(self, other):
        pairs = itertools.product(self.terms.items(), other.terms.items())
        return Survival(((j + k, r + s), a * b) for ((j, r), a), ((k, s), b) in pairs)

    def maximum(self, other):
        return self + other + (self * other).scaled(-1)

    def density(self):
        falls = [((k, r), r * c) for (k, r), c in self.terms.items()]
        return Survival(falls + [((k - 1, r), -k * c) for (k, r), c in self.terms.items() if k])

    def followed_by(self, other):
        """P(X + Y > x) = sf_X(x) + P(X = 0)·sf_Y(x) + ∫ f_X(u)·sf_Y(x − u) du."""
        at_zero = 1 - sum(c for (k, _), c in self.terms.items() if k == 0)
        pairs = itertools.product(self.density().terms.items(), other.terms.items())
        terms = [(key, a * b * c) for (one, a), (two, b) in pairs for key, c in _convolved(one, two)]
        return self + other.scaled(at_zero) + Survival(terms)

    def moment(self, order):
        terms = self.terms.items()
        return sum(c * order * math.factorial(k + order - 1) / r ** (k + order) for (k, r), c in terms)

    def curves(self, x):
        """The cdf and the sf."""
        with mpmath.workdps(400):
            x = mpmath.mpf(float(x))
            sf = mpmath.fsum(
                _precise(c) * x**k * mpmath.exp(-_precise(r) * x) for (k, r), c in self.terms.items()
            )
            return float(1 - sf), float(sf)


def _precise(fraction):
    return mpmath.mpf(fraction.numerator) / fraction.denominator


def _convolved(one, two):
    """The terms of x^j·e^(−r·x) ∗ x^k·e^(−s·x), by partial fractions."""
    (j, r), (k, s) = one, two
    size = math.factorial(j) * math.factorial(k)
    if r == s:
        yield (j + k + 1, r), Fraction(size, math.factorial(j + k + 1))
        return
    for (own, rate), (other, other_rate) in ((one, two), (two, one)):
        for i in range(own + 1):
            weight = (-1) ** i * math.comb(other + i, i) / (other_rate - rate) ** (other + i + 1)
            yield (own - i, rate), size * weight / math.factorial(own - i)


def exact_expression(rng, levels):
    """The text and the survival function of a random expression in exponentials, whose rates differ by up to 1e6."""
    if not levels:
        rate = Fraction(int(rng.choice([1, 2, 3, 3, 1000, 3_000_000])), 3)
        text = f"exponential(rate={rate.numerator}/{rate.denominator})"
        survival = Survival([((0, Fraction(rate.numerator / rate.denominator)), Fraction(1))])
        if rng.random() < 0.2:
            return f"0.25*0 + 0.75*{text}", survival.scaled(Fraction(3, 4))
        return text, survival

    a, first = exact_expression(rng, levels - 1)
    b, second = exact_expression(rng, rng.integers(levels))
    operation = rng.choice(["sum", "sum", "max", "min", "kth", "mixture", "retry"])
    if operation == "sum":
        return f"sum({a}, {b})", first.followed_by(second)
    if operation == "max":
        return f"max({a}, {b})", first.maximum(second)
    if operation == "min":
        return f"min({a}, {b})", first * second
    if operation == "mixture":
        return f"0.125*sum({a}) + 0.875*sum({b})", first.scaled(Fraction(1, 8)) + second.scaled(
            Fraction(7, 8)
        )
    if operation == "kth":
        two_alive = second * second + (first * second).scaled(2) + (first * second * second).scaled(-2)
        return f"kth(2, {b}, {a}, {b})", two_alive

    attempts = int(rng.choice([2, 6])) if levels == 1 else 2
    total = second
    for _ in range(attempts - 1):
        again = second.followed_by(first).followed_by(total)
        total = second.scaled(Fraction(3, 4)) + again.scaled(Fraction(1, 4))
    return f"retry({b}, fail=0.25, pause={a}, attempts={attempts})", total


def simulated_expression(rng, levels):
    """The text of a random expression in any kinds of time, and a function that draws so many of it."""
    if not levels:
        s = float(rng.choice([1e-3, 1, 1, 3, 1e3]))
        leaves = [
            (f"{s}", lambda n: np.full(n, s)),
            (f"pareto(alpha=1.2, scale={s})", lambda n: s * rng.pareto(1.2, n)),
            (f"lognormal(mu={math.log(s)}, sigma=1.5)", lambda n: s * rng.lognormal(0, 1.5, n)),
            (f"weibull(scale={s}, shape=0.4)", lambda n: s * rng.weibull(0.4, n)),
            (f"uniform(a={s}, b={2 * s})", lambda n: rng.uniform(s, 2 * s, n)),
            (f"gamma(shape=30, scale={s / 30})", lambda n: rng.gamma(30, s / 30, n)),
            (f"sum(0.7*0 + 0.3*{s})", lambda n: s * (rng.random(n) < 0.3)),
        ]
        return leaves[rng.integers(len(leaves))]

    (a, first), (b, second), (c, third) = (simulated_expression(rng, rng.integers(levels)) for _ in range(3))

    def retried(n):
        total = first(n)
        failed = np.flatnonzero(rng.random(n) < 0.4)
        while failed.size:
            total[failed] += second(failed.size) + first(failed.size)
            failed = failed[rng.random(failed.size) < 0.4]
        return total

    operations = [
        (f"sum({a}, {b}, {c})", lambda n: first(n) + second(n) + third(n)),
        (f"sum({a}, {a}, {a}, {b})", lambda n: first(n) + first(n) + first(n) + second(n)),
        (f"max({a}, {b})", lambda n: np.maximum(first(n), second(n))),
        (f"min({a}, {b})", lambda n: np.minimum(first(n), second(n))),
        (f"kth(2, {a}, {b}, {c})", lambda n: np.median([first(n), second(n), third(n)], axis=0)),
        (f"sum(0.2*{a} + 0.8*{b})", lambda n: np.where(rng.random(n) < 0.2, first(n), second(n))),
        (f"retry({a}, fail=0.4, pause={b})", retried),
    ]
    return operations[rng.integers(len(operations))]
