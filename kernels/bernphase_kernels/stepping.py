"""The two ways of advancing x' = x·A for a bidiagonal A, and the choice between them.

**Uniformization** sums Poisson(q·t) weights times the powers of I + A/q, whose entries are nonnegative.
It takes about q·t steps, with q the largest rate.

**Collocation** takes equal steps of the 16-stage Radau IIA rule, which is the (15, 16) Padé approximant R
of the exponential. Their number does not depend on the rates. Entry (i, j) of e^(tA) is an integral of
e^z·Π 1/(z − t·A_ll) through a saddle z*, and for any entry above 1e-300 of a contraction,
−700 < z* < min(n, 45√n). With steps of at most 3 in z*, R(z/steps)^steps matches e^z there to rounding. On
the rest of the negative axis |R| < 0.05, so 250 steps damp a fast phase below 1e-300. This argument is
asymptotic, not a proved bound; the tests check it against mpmath entry by entry.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre

from bernphase_kernels.arrays import Floats
from bernphase_kernels.devices import lasting, to_host

STAGES = 16

#: Above this rate × step, a phase is near equilibrium with its inflow, and is computed as a change from that.
FAST_PHASE = 8.0
# A link may pass its phase's rate by this share through rounding alone.
_RATE_ROUNDING = 1e-15


def _radau_matrix() -> Floats:
    """Entry (k, s): the weight of the slope at stage k in the value at stage s. The last stage ends the step."""
    radau = np.append(np.zeros(STAGES - 1), [-1.0, 1.0])
    nodes = legendre.legroots(radau).real
    nodes -= legendre.legval(nodes, radau) / legendre.legval(nodes, legendre.legder(radau))
    nodes[-1] = 1
    integrals = legendre.legval(nodes, legendre.legint(np.eye(STAGES), lbnd=-1)) / 2
    return np.ascontiguousarray(np.linalg.solve(legendre.legvander(nodes, STAGES - 1).T, integrals), float)


RADAU = lasting(_radau_matrix())


def excess_growth(diag: Floats, upper: Floats) -> float:
    """0 if A is a sub-generator by rows or by columns, and otherwise a bound on how fast e^(tA) can grow."""
    if not len(upper):
        return 0.0

    by_rows = (upper * (1 - _RATE_ROUNDING) + diag[:-1]).max()
    by_columns = (upper * (1 - _RATE_ROUNDING) + diag[1:]).max()
    return max(float(min(to_host(by_rows, by_columns))), 0.0)


def collocation_steps(n: int, pace: float, growth: float, t: float) -> int:
    """The number of steps for collocation, or 0 if uniformization is the better. `pace` is the largest rate."""
    if not growth and 0 < pace * t <= 4000 + 400 * math.sqrt(n):
        return 0
    return math.ceil((750 + min(n, 45 * math.sqrt(n) + 3 * growth * t)) / 3)


def march(
    uniformize: Callable[..., Floats],
    collocate: Callable[..., Floats],
    diag: Floats,
    upper: Floats,
    v: Floats,
    times: Floats,
) -> Floats:
    """Go through the times in order, each from the one before if the chain forgets its errors.

    Every √T-th time is reached from the last such, so rounding builds up over 2√T steps and not T.
    """
    pace = -float(diag.min())
    growth = excess_growth(diag, upper)
    result = np.empty((len(times), len(v)))
    stride = max(math.isqrt(len(times)), 64)
    anchor = (0.0, v)
    latest = anchor

    for count, k in enumerate(np.argsort(times).tolist(), 1):
        since, x = anchor if count % stride == 0 or growth else latest
        t = times[k] - since
        if t > 0 and x.any():
            steps = collocation_steps(len(v), pace, growth, t)
            if steps:
                x = collocate(diag, upper, x, t, steps)
            else:
                x = uniformize(diag, upper, x, t)

        result[k] = x
        latest = (times[k], x)
        if count % stride == 0 and not growth:
            anchor = latest

    return result


def squarings(diag: Floats, t: float) -> int:
    """Halvings of t after which a piece holds under one jump on average, even on the longest path."""
    return math.ceil(math.log2(2 * max(-float(diag.min()) * t, len(diag))))


#: Terms of Taylor's series for such a piece. The first one left out is under 1e-17.
TAYLOR_TERMS = 18

#: In `series_basis`, an entry this far below the largest of its matrix or row is 0, so no product is subnormal.
SERIES_FLOOR = 1e-150


def series_plan(rates: Floats, x: Floats) -> tuple[int, int]:
    """For `series_basis`: the terms of Taylor's series, and the binary digits in the longest time's steps."""
    terms = min(len(rates) + 1 + TAYLOR_TERMS, 100)  # 1/100! is under the floor
    return terms, max(math.frexp(float(rates.max()) * float(x.max(initial=0)))[1], 0)
