"""The acyclic PH of least order with two or three given moments.

Bobbio, Horváth and Telek (2005) bound the moments of each order, and show that the least order is met by an
Erlang and one more phase in series, where the first of the two may be skipped.
"""

import bisect
import math
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from bernphase.distributions.phase_type import CF1
from bernphase.expolynomials import polynomials
from bernphase.fitting.fitters import ChainsByOrder, FitRequest, Fitter, OfferedChain
from bernphase.fitting.moments.conditions import Conditions
from bernphase.fitting.result import Fit
from bernphase.fitting.target_conditions import TargetConditions, measures_of, measures_of_moments
from bernphase.inputs.notices import counted
from bernphase.precision import Context, Precise
from bernphase.targets.convert import as_law

_MOST_PHASES = 10_000

# Moments on the edge of an order's range, as an Erlang's are, may be rounded to just outside it.
_SLACK = 1e-13
# A shorter stay, in units of the mean, would take a rate past the limits.
_LEAST_STAY = 1e-90


@dataclass(frozen=True)
class APHFit(Fit[CF1]):
    """A `Fit` to moments.

    Attributes
    ----------
    error : float
        The largest relative error in the moments.

    Examples
    --------
    >>> bp.fit_aph([1, 1.5, 3]).error < 1e-12
    True
    """

    _: KW_ONLY
    method: str = "aph"
    reason: str = ""
    loglik: float | None = None


def fit_aph(moments: Any, *, backend: str = "auto") -> APHFit:
    """The acyclic PH of least order with given moments.

    Parameters
    ----------
    moments : sequence of numbers, or target
        The raw moments (m1, m2) or (m1, m2, m3), or a distribution to take three from. Two leave a choice:
        an SCV under 1 gets a mixture of two Erlangs of one rate, and one over 1 gets a mixture of two
        exponentials that each give half of the mean.
    backend : str, default "auto"
        Where to compute: "auto", "numba", "numpy" or "cupy".

    Returns
    -------
    APHFit

    Examples
    --------
    >>> bp.fit_aph([1, 1.5, 3]).distribution.rates
    array([2., 2.])
    >>> bp.fit_aph([2, 5]).distribution
    CF1(order=4, mean=2)
    """
    source = None
    if isinstance(moments, str) or not np.iterable(moments):
        source = TargetConditions(moments, backend)
        moments = source.moments(3)
        if len(moments) < 3:
            raise ValueError(f"moment {len(moments) + 1} of the target ({source.law.label}) is infinite")

    given = Conditions.checked(moments, ())
    if len(given) not in (2, 3):
        raise ValueError(f"moments must be two or three values: m1, m2 and perhaps m3; got {len(given)}")

    if len(given) == 2:
        best = _with_two(given).to_cf1(backend=backend)
        reason = f"{counted(best.order, 'phase')} matched to two moments"
    else:
        best = _with_three(given).to_cf1(backend=backend)
        reason = f"{counted(best.order, 'phase')} matched to three moments"
    if source:
        wanted = measures_of(source.law)
    else:
        wanted = measures_of_moments(given.moments)

    return APHFit(best, _error(best, given), reason=reason, wanted=wanted)


def _with_two(given: Conditions) -> CF1:
    """Two exponentials with balanced means for an SCV over 1, and else an Erlang whose first phase may be skipped."""
    mp = given.mp
    mean, second = given.moments
    scv = second / mean**2 - 1
    if scv > 1 + _SLACK:
        slow = (1 - mp.sqrt((scv - 1) / (scv + 1))) / 2
        # In series, the slow exponential is its own phase followed by the fast one, unless it skips the first.
        first = slow * (1 - slow / (1 - slow))
        return CF1([float(first), float(1 - first)], [float(2 * p / mean) for p in (slow, 1 - slow)])
    if (scv + _SLACK) * _MOST_PHASES < 1:
        raise ValueError(
            f"an SCV of {float(scv):.3g} needs more than the limit of {_MOST_PHASES:,} phases; raise m2"
        )

    n = int(mp.ceil(1 / (scv + _SLACK)))
    if n > 1:
        skip = max((n * scv - mp.sqrt(max(n * (1 + scv) - n * n * scv, 0))) / (1 + scv), 0)
    else:
        skip = 0

    alpha = np.append([float(1 - skip), float(skip)], np.zeros(n))[:n]
    return CF1(alpha, np.full(n, float((n - skip) / mean)))


def _with_three(given: Conditions) -> CF1:
    mp = given.mp
    mean, *higher = given.moments
    m2, m3 = (value / mean**k for k, value in enumerate(higher, 2))
    least = bisect.bisect_left(
        range(_MOST_PHASES + 1), True, lo=3, key=lambda n: _is_within(mp, n, m2, m3 / m2)
    )

    # The bounds jump at an SCV of 1, so the first two orders are tried outright.
    for n in (n for n in (1, 2, least, least + 1) if n <= _MOST_PHASES):
        chains = (CF1(alpha, 1 / (stays * float(mean))) for alpha, stays in _series(mp, n, m2, m3))
        best = min(chains, key=lambda chain: _error(chain, given))
        if _error(best, given) < 100 * _SLACK:
            return best

    raise ValueError(
        f"these moments need more than the limit of {_MOST_PHASES:,} phases, as they are nearly those of a "
        "distribution on one or two points; raise m2 or m3"
    )


def _error(chain: CF1, given: Conditions) -> float:
    return max(float(abs(chain.moment(k) / value - 1)) for k, value in enumerate(given.moments, 1))


def _is_within(mp: Context, n: int, n2: Precise, n3: Precise) -> bool:
    """Whether order n reaches the normalised moments m2/m1² and m3/(m1·m2)."""
    if abs(n2 * n - n - 1) <= _SLACK * n:
        return bool(abs(n3 * n - n - 2) <= 10 * _SLACK * n)
    if n2 * n < n + 1:
        return False

    # The paper's lower and upper bounds on n3. Each has its own formula only where n2 is small.
    least = n2 * (n + 1) / n * (1 + 2 * _SLACK)
    most = mp.inf
    if n2 * (n + 1) < n + 4 and n2 < 2:
        p = (n + 1) * (n2 - 2) / (3 * n2 * (n - 1)) * (-2 * mp.sqrt((n + 1) / (4 * (n + 1) - 3 * n * n2)) - 1)
        a = (n2 - 2) / (p * (1 - n2) + mp.sqrt(max(p * p + p * n * (n2 - 2) / (n - 1), 0)))
        least = ((3 + a) * (n - 1) + 2 * a) / ((n - 1) * (1 + a * p))
        least -= 2 * a * (n + 1) / (2 * (n - 1) + a * p * (n * a + 2 * n - 2))
    if n2 * (n - 1) <= n:
        root = mp.sqrt(max(1 + n * (n2 - 2) / (n - 1), 0))
        most = (2 * (n - 2) * (n * n2 - n - 1) * root + (n + 2) * (3 * n * n2 - 2 * n - 2)) / (n * n * n2)

    return bool(least * (1 - _SLACK) <= n3 <= most * (1 + _SLACK))


def _series(mp: Context, n: int, m2: Precise, m3: Precise) -> Iterator[tuple[Any, Any]]:
    """Candidates (alpha, mean stays) of mean 1.

    One part is always passed. What remains of the moments must be those of the other part, an Erlang of some
    order k that may be skipped: (k + 1)·y1·y3 = (k + 2)·y2², which is a polynomial in the first part's stay.
    """
    yield np.eye(1, n)[0], np.full(n, 1 / n)

    shapes = {(1, n - 1), (n - 1, 1)} if n > 1 else set()
    for always, k in shapes:
        # Dividing by the Erlang's moment generating function is multiplying by (1 − stay·s)^always.
        raw = [1, 1, m2, m3]
        y1, y2, y3 = (
            [(-1) ** j * math.comb(always, j) * math.perm(i, j) * raw[i - j] for j in range(i, -1, -1)]
            for i in (1, 2, 3)
        )
        products = zip(polynomials.multiply(y1, y3), polynomials.multiply(y2, y2), strict=True)
        equation = list(
            np.trim_zeros(np.array([mp.mpf((k + 1) * a - (k + 2) * b) for a, b in products]), "f")
        )

        if not equation:
            continue

        for root in polynomials.roots(mp, [c / equation[0] for c in equation]):
            first, second = (polynomials.evaluate(y, root.real) for y in (y1, y2))
            if min(root.real, first, second) > _LEAST_STAY:
                stay = second / (first * (k + 1))
                chance = min(first / (k * stay), 1)
                alpha = np.zeros(n)
                alpha[0] = float(chance)
                alpha[k] = float(1 - chance)
                yield alpha, np.repeat([float(stay), float(root.real)], [k, always])


def _chains(request: FitRequest) -> ChainsByOrder | None:
    """One chain, for a distribution. A sample's third moment is mostly noise."""
    objective = request.objective

    def matched() -> ChainsByOrder | None:
        if objective.law.atom:
            return None
        try:
            found = fit_aph(objective.law, backend=objective.backend)
        except ValueError:  # the moments may be infinite, or need too many phases
            return None
        n = found.distribution.order
        return ChainsByOrder(range(n, n + 1), lambda _: OfferedChain(found.distribution, found.reason))

    return objective.pursued(closest=matched, likeliest=lambda points: None)


def _chosen(target: Any, backend: str, moments: Any = None) -> APHFit:
    return fit_aph(as_law(target, backend) if moments is None else moments, backend=backend)


FITTER = Fitter(_chosen, chains=_chains)
