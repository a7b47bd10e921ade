"""The least order of an expolynomial whose inputs were rounded.

That order is the rank of the Hankel matrix of its transform's Taylor series. Rounding makes the rank full, but
a minor that it alone has lifted from 0 changes entirely when the inputs are perturbed, while a true one hardly
moves.
"""

from collections.abc import Iterator

from bernphase.expolynomials import polynomials
from bernphase.expolynomials.expolynomial import Expolynomial
from bernphase.precision import Precise


def least_transform(
    function: Expolynomial, perturbed: list[Expolynomial]
) -> tuple[list[Precise], list[Precise]]:
    """The numerator and the poles of the transform of least order."""
    mp = function.mp
    n = function.order
    speeds = [abs(term.pole) for term in function.terms]

    # About an irrational point, no minor vanishes by coincidence.
    centre = mp.sqrt(min(speeds) * max(speeds)) * mp.pi / 3
    series = [mp.re(function.integral(k, centre)) for k in range(2 * n)]
    steps = list(_orthogonal_polynomials(series))
    twins = [
        list(_orthogonal_polynomials([mp.convert(mp.re(twin.integral(k, centre))) for k in range(2 * n)]))
        for twin in perturbed
    ]

    # The order is the size of the last minor that the perturbations leave nearly as it is.
    steady = [
        k + 1
        for k, (minor, _) in enumerate(steps)
        if all(k < len(twin) and abs(twin[k][0] - minor) < abs(minor) / 2 for twin in twins)
    ]
    order = max(steady, default=1)
    if order == n:
        poles = [pole for term in function.terms for pole in {term.pole, mp.conj(term.pole)}]
    else:
        poles = [centre - 1 / z for z in polynomials.roots(mp, steps[order - 1][1])]

    # The transform is Σ series[k]·w^k in w = centre − s. Times the denominator, that series ends.
    denominator = [mp.one]
    for pole in poles:
        denominator = polynomials.multiply(denominator, [centre - pole, -1])

    # Back from powers of w to powers of s, by Horner's rule.
    numerator: list[Precise] = [mp.zero]
    for coefficient in reversed(polynomials.multiply(denominator, series)[:order]):
        numerator = polynomials.multiply(numerator, [-1, centre])
        numerator[-1] += mp.re(coefficient)
    return numerator[1:], poles


def _orthogonal_polynomials(series: list[Precise]) -> Iterator[tuple[Precise, list[Precise]]]:
    """For k = 1, 2, …: the Hankel minor of size k, and the recurrence of degree k that the series starts with."""

    def weigh(p: list[Precise], power: int) -> Precise:
        return sum(coefficient * series[power + len(p) - 1 - j] for j, coefficient in enumerate(p))

    older = list[Precise]()
    current = [1]
    minor = 1
    last_pivot = 1
    for k in range(len(series) // 2):
        pivot = weigh(current, k)
        if not pivot:
            return

        # The three-term recurrence: following = (z − shift)·current − back·older.
        minor = minor * pivot
        back = pivot / last_pivot
        shift = (weigh(current, k + 1) - back * weigh(older, k)) / pivot
        following = polynomials.multiply(current, [1, -shift])
        following[2:] = [a - back * b for a, b in zip(following[2:], older, strict=True)]
        older = current
        current = following
        last_pivot = pivot
        yield minor, current
