"""The two ways of advancing x' = x·A for a bidiagonal A, and the choice between them.

**Uniformization** sums Poisson(q·t) weights times the powers of I + A/q, whose entries are nonnegative.
It takes about q·t steps, with q the largest rate.

**Collocation** takes equal steps of the 16-stage Radau IIA rule, which is the (15, 16) Padé approximant R
of the exponential. Their number does not depend on the rates. Entry (i, j) of e^(tA) is an integral of
e^z·Π 1/(z − t·A_ll) through a saddle z*, and for any entry above 1e-300 of a contraction,
−700 < z* < min(n, 45√n). With steps of at most 3 in z*, R(z/steps)^steps matches e^z there to rounding. On
the rest of the negative axis |R| < 0.05, so 250 steps damp a fast phase below 1e-300. This argument is
asymptotic, not a proved bound; the tests check it against mpmath entry by entry.

That number of steps is for the worst vector. A vector that is spread out, or that has been advanced already, needs
a handful. So few steps are tried first, and doubled until two results agree in every entry. The rule has the order
31, so the later one is then right to rounding. No phase depends on those after it, so a further trial needs only the
phases up to the last that disagrees. The trials stop at a fifth of what the sure way costs.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre

from bernphase_kernels.arrays import Floats
from bernphase_kernels.devices import array_module, lasting, to_host
from bernphase_kernels.threads import run_tasks

STAGES = 16

#: Above this rate × step, a phase is near equilibrium with its inflow, and is computed as a change from that.
FAST_PHASE = 8.0
# A link may pass its phase's rate by this share through rounding alone.
_RATE_ROUNDING = 1e-15

# About the nanoseconds for one phase: in a tick; in a step of collocation; and in solving its system for those steps.
_TICK_COST = 0.15
_STEP_COST = 16
_SOLVE_COST = 300
# And for one call, whatever its size.
_CALL_COST = 100_000
# The share of the sure way's cost that may go to trials.
_TRIAL_SHARE = 0.2
# A vector of which nothing is known is first tried with this many steps.
FIRST_TRIAL = 16
# Two results agree within this share of each entry, which is above their rounding, or under this share of the largest.
_AGREEMENT = 4e-12
_UNDERFLOW = 1e-305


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
    return max(float(growth_rates(diag, upper)), 0.0)


def growth_rates(diag: Floats, upper: Floats) -> Floats:
    """The same for each matrix of a batch, on the host. Anything up to 0 means none."""
    if not upper.shape[-1]:
        return np.zeros(diag.shape[:-1])

    links = upper * (1 - _RATE_ROUNDING)
    by_rows = (links + diag[..., :-1]).max(axis=-1)
    by_columns = (links + diag[..., 1:]).max(axis=-1)
    return np.asarray(np.minimum(*to_host(by_rows, by_columns)))


def collocation_steps(n: int, pace: float, growth: float, t: float) -> int:
    """The number of steps for collocation, or 0 if uniformization is the better. `pace` is the largest rate."""
    if not growth and 0 < pace * t <= 4000 + 400 * math.sqrt(n):
        return 0
    return math.ceil((750 + min(n, 45 * math.sqrt(n) + 3 * growth * t)) / 3)


def sure_cost(n: int, ticks: Any) -> Any:
    """About the nanoseconds of the way that serves any vector, for a contraction with this rate × time."""
    by_ticks = _CALL_COST + n * _TICK_COST * ticks
    return np.minimum(by_ticks, _collocation_cost(n, collocation_steps(n, math.inf, 0.0, 1.0)))


def _collocation_cost(n: int, steps: int) -> float:
    return _CALL_COST + n * (_SOLVE_COST + _STEP_COST * steps)


class Trial(NamedTuple):
    #: The action, but for so many phases at its start, which are left to the sure way.
    result: Floats
    unsettled: int
    #: The fewest steps that were enough, or the most that were tried.
    steps: int


def try_few_steps(
    collocate: Callable[[Floats, int], Floats],
    v: Floats,
    steps: int,
    ticks: float,
    at_once: int | None = None,
) -> Trial | None:
    """Double the steps until collocate(the start of v, steps) agrees with the result before it.

    `ticks` is the largest rate × time. Returns None if not even the first trials are worth their cost. Those run side
    by side, up to `at_once` of them.
    """
    n = len(v)
    budget = (
        _TRIAL_SHARE * sure_cost(n, ticks) - _collocation_cost(n, steps) - _collocation_cost(n, 2 * steps)
    )
    if budget < 0:
        return None

    least, most = (float(end) for end in to_host(v.min(), v.max()))
    trials = [(v, steps), (v, 2 * steps)]
    if least < 0 < most:
        # Entries may cancel, so they are judged beside the sums of their terms' sizes.
        trials.append((abs(v), 2 * steps))
    coarse, result, *unsigned = run_tasks(lambda trial: collocate(*trial), trials, at_once)

    unsettled = n
    while True:
        fine = result[..., :unsettled]
        sizes = abs(unsigned[0][..., :unsettled] if unsigned else fine)
        agrees = abs(fine - coarse) <= _AGREEMENT * sizes + _UNDERFLOW * max(most, -least)
        places = array_module(fine).arange(1, unsettled + 1)
        unsettled = int((places * ~agrees).max())

        cost = _collocation_cost(unsettled, 4 * steps)
        budget = min(budget, _TRIAL_SHARE * sure_cost(unsettled, ticks)) - cost
        if not unsettled or budget < 0:
            return Trial(result, unsettled, steps)

        steps *= 2
        coarse = fine[..., :unsettled].copy()
        result[..., :unsettled] = collocate(v[:unsettled], 2 * steps)
        if unsigned:
            unsigned[0][..., :unsettled] = collocate(abs(v[:unsettled]), 2 * steps)
            budget -= cost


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

    first_trial = FIRST_TRIAL

    def surely(x: Floats, t: float) -> Floats:
        leading = diag[: len(x)], upper[: len(x) - 1]
        steps = collocation_steps(len(x), -float(leading[0].min()), growth, t)
        if steps:
            return collocate(*leading, x, t, steps)
        return uniformize(*leading, x, t)

    def advance(x: Floats, t: float) -> Floats:
        nonlocal first_trial

        def briefly(start: Floats, steps: int) -> Floats:
            return collocate(diag[: len(start)], upper[: len(start) - 1], start, t, steps)

        trial = None if growth else try_few_steps(briefly, x, first_trial, pace * t)
        if trial is None:
            return surely(x, t)

        # The vector grows smoother with time, so the next trial starts lower.
        first_trial = min(max(trial.steps // 2, 1), FIRST_TRIAL)
        if trial.unsettled:
            trial.result[: trial.unsettled] = surely(x[: trial.unsettled], t)
        return trial.result

    for count, k in enumerate(np.argsort(times).tolist(), 1):
        since, x = anchor if count % stride == 0 or growth else latest
        if times[k] > since and x.any():
            x = advance(x, times[k] - since)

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

#: A batch is uniformized in pieces of time with so many ticks on average, as e to minus that must not underflow.
PIECE_TICKS = 400

#: In `series_basis`, an entry this far below the largest of its matrix or row is 0, so no product is subnormal.
SERIES_FLOOR = 1e-150


def series_plan(rates: Floats, x: Floats) -> tuple[int, int]:
    """For `series_basis`: the terms of Taylor's series, and the binary digits in the longest time's steps."""
    terms = min(len(rates) + 1 + TAYLOR_TERMS, 100)  # 1/100! is under the floor
    return terms, max(math.frexp(float(rates.max()) * float(x.max(initial=0)))[1], 0)
