"""Distributions in ball arithmetic, written from their definitions. This file imports nothing of bernphase.

A curve takes a ball x > 0, and gives balls that hold the cdf and the survival function.
"""

import itertools
import math

import numpy as np
from flint import arb, ctx
from scipy import stats

ctx.prec = 400


def phi(t):
    if abs(t) < 1e4:
        return (-t / arb(2).sqrt()).erfc() / 2
    # The asymptotic series, which is off by less than its next term.
    terms = [math.prod(range(-1, -2 * k, -2)) / t ** (2 * k) for k in range(9)]
    tail = (-t * t / 2).exp() / abs(t) / (2 * arb.pi()).sqrt() * (sum(terms[:-1]) + terms[-1] * arb(0, 1))
    return tail if t < 0 else 1 - tail


def hazard(total):
    return -(-total).expm1(), (-total).exp()


def gamma(a, z):
    if a < 500:
        return z.gamma_lower(a, regularized=1), z.gamma_upper(a, regularized=1)
    # A whole shape gives a Poisson tail, whose terms fall faster than a geometric series.
    is_early, k = z < a, int(float(a)) - (z >= a)
    term, total, ratio = (k * z.log() - z - arb(k + 1).lgamma()).exp(), 0, 1
    while not term <= 1e-25 * total:
        ratio, k = (z / (k + 1), k + 1) if is_early else (k / z, k - 1)
        total, term = total + term, term * ratio
    total += term / (1 - ratio) * arb(0, 1)
    return (total, 1 - total) if is_early else (1 - total, total)


def beta(a, b, z):
    if z >= 1:
        return arb(1), arb(0)
    return z.beta_lower(a, b, regularized=1), (1 - z).beta_lower(b, a, regularized=1)


def inverse_gaussian(z, mu):
    u, far = (z / mu - 1) / z.sqrt(), (2 / mu).exp() * phi(-(z / mu + 1) / z.sqrt())
    return phi(u) + far, phi(-u) - far


def truncated_normal(z, a, b):
    def mass(start, end):
        start, end = (-end, -start) if start > 0 else (start, end)
        return (phi(end) if end.is_finite() else 1) - (phi(start) if start.is_finite() else 0)

    return (arb(1), arb(0)) if a + z >= b else (mass(a, a + z) / mass(a, b), mass(a + z, b) / mass(a, b))


def generalised_pareto(z, c):
    return (arb(1), arb(0)) if c * z <= -1 else hazard((c * z).log1p() / c)


def triangular(z, c):
    sf = 1 - z * z / c if z < c else (1 - z) ** 2 / (1 - c) if z < 1 else arb(0)
    return z * z / c if z < c else 1 - sf, sf


def both_ways(t):
    return phi(t), phi(-t)


#: By SciPy's name: the curves at the scale 1, and the ranges from which shapes are drawn.
FAMILIES = {
    "gamma": (lambda z, a: gamma(a, z), [(0.3, 12)]),
    "weibull_min": (lambda z, c: hazard(z**c), [(0.5, 4)]),
    "lognorm": (lambda z, s: both_ways(z.log() / s), [(0.3, 1.5)]),
    "lomax": (lambda z, c: hazard(c * z.log1p()), [(1.5, 9)]),
    "invgauss": (inverse_gaussian, [(0.1, 3)]),
    "fisk": (lambda z, c: (1 / (1 + z**-c), 1 / (1 + z**c)), [(0.7, 8)]),
    "burr12": (lambda z, c, d: hazard(d * (z**c).log1p()), [(0.7, 5), (0.5, 4)]),
    "burr": (lambda z, c, d: hazard(d * (z**-c).log1p())[::-1], [(1.2, 5), (0.5, 4)]),
    "gengamma": (lambda z, a, c: gamma(a, z**c)[:: 1 if c > 0 else -1], [(0.5, 5), (0.5, 3)]),
    "halfnorm": (lambda z: gamma(0.5, z * z / 2), []),
    "maxwell": (lambda z: gamma(1.5, z * z / 2), []),
    "nakagami": (lambda z, m: gamma(m, m * z * z), [(0.4, 5)]),
    "gompertz": (lambda z, c: hazard(c * z.expm1()), [(0.02, 4)]),
    "fatiguelife": (lambda z, c: both_ways((z.sqrt() - 1 / z.sqrt()) / c), [(0.3, 2)]),
    "invgamma": (lambda z, a: gamma(a, 1 / z)[::-1], [(1.5, 8)]),
    "genpareto": (generalised_pareto, [(-0.8, 0.6)]),
    "beta": (lambda z, a, b: beta(a, b, z), [(0.6, 5), (0.6, 5)]),
    "triang": (triangular, [(0.05, 0.95)]),
    "truncnorm": (truncated_normal, [(-2, 2), (2.5, 6)]),
}


def target(name, shapes, scale=1.0, shift=0.0):
    """SciPy's distribution, and its curve."""
    start = shapes[0] * scale if name == "truncnorm" else 0
    frozen = getattr(stats, name)(*shapes, loc=shift - start, scale=scale)

    def curve(x):
        return FAMILIES[name][0]((x - shift) / scale, *map(arb, shapes)) if x > shift else (arb(0), arb(1))

    return frozen, curve


def random_shapes(name, rng):
    return [float(rng.uniform(*limits)) for limits in FAMILIES[name][1]]


def series(alpha, rates, integrals=0):
    """The curve of phases in series, by partial fractions. With one integral, sf becomes E(X − x)⁺."""
    with ctx.workprec(8000):
        poles = [arb(float(rate)) * (1 + j * arb(2) ** -150) for j, rate in enumerate(rates)]
        total = sum(map(arb, map(float, alpha)))
        unit = total if abs(total - 1) < 1e-14 else 1  # weights that miss 1 by rounding are meant to sum to 1
        residues, weights = [], [arb(0)] * len(poles)
        for j, pole in enumerate(poles):
            residues = [r * poles[j - 1] / (pole - p) for r, p in zip(residues, poles, strict=False)]
            residues.append(float(alpha[j]) / arb(unit) - sum(residues))
            weights[: j + 1] = [w + r for w, r in zip(weights, residues, strict=False)]
        weights = [w / pole**integrals for w, pole in zip(weights, poles, strict=True)]
        bits = 1200 + max(
            0, *(float(abs(w).upper().log()) / math.log(2) for w in weights if not w.contains(0))
        )

    def curve(x):
        with ctx.workprec(int(bits)):
            sf = sum(w * (-pole * x).exp() for w, pole in zip(weights, poles, strict=True))
            return 1 - sf, sf

    return curve


def chain(distribution, integrals=0):
    return series(distribution.alpha, -distribution.generator().diagonal(), integrals)


def exceeds(larger, smaller, slack=0):
    """Whether the first pair of values is surely that of the larger law."""
    return larger[1] + slack >= smaller[1] or smaller[0] + slack >= larger[0]


def prove_order(larger, smaller, start, end, slack=0, most=20_000):
    """By monotony alone, on a finite range past 0. It raises if it cannot."""
    x = np.geomspace(start, end, 9).tolist()
    points = [(t, larger(arb(t)), smaller(arb(t))) for t in x]
    stack = list(itertools.pairwise(points))
    for _ in range(most):
        if not stack:
            return
        left, right = stack.pop()
        assert exceeds(left[1], left[2], slack), left[0]
        if not exceeds(right[1], left[2], slack):
            t = math.sqrt(left[0]) * math.sqrt(right[0])
            middle = t, larger(arb(t)), smaller(arb(t))
            stack += [(left, middle), (middle, right)]
    raise AssertionError("too close to prove")
