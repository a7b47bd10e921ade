"""Bounds of few phases: the weights come from a linear program, and `decide_claim` proves the result."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bernphase.bounds.fixed_rates import FixedRateProgram
from bernphase.bounds.free_rates import FreeRateProgram
from bernphase.bounds.obstacles import obstacle_to_any_bound
from bernphase.bounds.program import BoundProgram
from bernphase.distributions.bph import BPH
from bernphase.distributions.continuous import law_on, with_claim
from bernphase.distributions.phase_type import CF1
from bernphase.inputs import arguments
from bernphase.metrics.distance import GapMeter
from bernphase.optimize.grid import Grid
from bernphase.optimize.least_order import MAX_FITTED_ORDER, Bisection, least_order
from bernphase.orders.minimal import MinimalOrder
from bernphase.proofs.claim import Claim, checked_claim
from bernphase.proofs.convex import decide_claim, require_finite_mean
from bernphase.proofs.verdict import Verdict
from bernphase.targets.convert import TargetLike, as_law
from bernphase_kernels.backends import select

DEFAULT_MAX_ORDER = 200

# A chain is solved for again, with the witnesses against it, at most so many times.
_MOST_ROUNDS = 12
# A narrower gap would need more phases than the programs can take.
_LEAST_GAP = 1e-6
# The slack that is suggested where no bound is found.
_USUAL_SLACK = 1e-6


@dataclass(frozen=True)
class TightBound(MinimalOrder):
    """As `MinimalOrder`, except that `proved` does not claim that no smaller order would do.

    Attributes
    ----------
    gap : float or None
        The largest distance between the cdfs, or in the convex sense the stop-loss distance, measured afresh.
    offered_range : (float, float) or None
        If there is no bound on the whole range asked for, an `x_range` on which there can be one.

    Examples
    --------
    >>> bp.tight_bound("pareto(alpha=1)", "upper", 0.1).offered_range
    (0.0, 99.0)
    """

    distribution: BPH | CF1 | None  # type: ignore[assignment]
    gap: float | None = None
    offered_range: tuple[float, float] | None = None


def tight_bound(
    target: TargetLike,
    side: str,
    gap: float,
    *,
    sense: str = "usual",
    slack: float = 0.0,
    x_range: tuple[float, float] = (0, math.inf),
    max_order: int = DEFAULT_MAX_ORDER,
    backend: str = "auto",
) -> TightBound:
    """A chain of few phases that bounds the target, and stays near it.

    It is a BPH, or with a slack or the convex sense a CF1. A lower bound has a mass at zero if the target has one,
    or has an infinite density there.

    Parameters
    ----------
    target : target
        A distribution on [0, ∞): text such as "erlang(k=10)", a SciPy or bernphase distribution, a
        `Target`, or a 1-D array of observations.
    side : str
        "upper" is stochastically larger than the target, and "lower" smaller.
    gap : float
        The most that the cdfs may differ anywhere, from 1e-6.
    sense : str, default "usual"
        "convex" is the increasing convex order, which compares E(X − x)⁺ in place of P(X > x). It suits
        delays, constants and data, and `gap` is then the stop-loss distance.
    slack : float, default 0
        By how much the order may be missed: as a probability, or in the convex sense as a share of the
        target's mean. With any slack, even 1e-6, a bound exists whatever the target's two ends are like.
    x_range : (float, float), default (0, inf)
        Where the bound must hold.
    max_order : int, default 200
        Where the search gives up, 500 at most.
    backend : str, default "auto"
        Where to compute: "auto", "numba", "numpy" or "cupy".

    Returns
    -------
    TightBound

    Examples
    --------
    >>> bound = bp.tight_bound("erlang(k=2)", "upper", 0.05)
    >>> bound.proved, bound.gap <= 0.05
    (True, True)
    """
    claim = checked_claim(side, sense, slack, x_range)
    gap = arguments.between(gap, "gap", _LEAST_GAP, 1, below=True)
    max_order = arguments.whole_number(max_order, "max_order", 1, MAX_FITTED_ORDER)
    law = as_law(target, backend)
    meter = GapMeter(law, select(backend))
    is_convex = claim.sense == "convex"
    if is_convex:
        require_finite_mean(law, meter.mean)

    rest = float(law.sf(np.zeros(1))[0])
    if rest <= _negligible_mass(claim, gap):
        return TightBound(
            1, True, "all the mass at zero is near enough", with_claim(BPH([0]), claim, True), rest
        )

    grid = Grid(law)
    obstacle = obstacle_to_any_bound(grid, claim, gap)
    if obstacle:
        return TightBound(None, obstacle.is_proof, obstacle.reason, None, None, obstacle.offered_range)

    program: BoundProgram
    if is_convex or claim.slack:
        program = FreeRateProgram(meter, claim, gap)
    else:
        program = FixedRateProgram(grid, claim, gap)
    return _smallest_bound(program, meter, max_order) or _none_found(claim, gap, max_order)


def _negligible_mass(claim: Claim, gap: float) -> float:
    """The most mass past 0 that a target may have, and still be bounded by a mass at zero alone."""
    if claim.sense == "convex":
        return 0.0
    if claim.side == "lower":
        return gap
    return min(gap, claim.slack)


def _smallest_bound(program: BoundProgram, meter: GapMeter, max_order: int) -> TightBound | None:
    """The program alone nearly always finds the order. Only if that fails its proof does each higher one get one."""
    attempt = functools.cache(lambda n: _attempt(program, meter, n))

    n = least_order(program.is_promising, range(1, max_order + 1), Bisection())
    if n is not None and not attempt(n):
        n = least_order(attempt, range(n + 1, max_order + 1), Bisection())
    if n is None:
        return None
    return attempt(n)


def _none_found(claim: Claim, gap: float, max_order: int) -> TightBound:
    others = []
    if claim.slack < _USUAL_SLACK:
        others.append("slack=1e-6")
    if claim.sense == "usual":
        others.append("sense='convex'")

    reason = f"no bound within {gap:g} was found up to max_order = {max_order}; raise gap or max_order"
    if others:
        reason += f", or try {' or '.join(others)}"
    return TightBound(None, False, reason, None)


def _attempt(program: BoundProgram, meter: GapMeter, n: int) -> TightBound | None:
    """The first of the program's chains of order n that holds, and is within the gap."""
    for make in program.makers(n):
        checked = _checked_chain(make, program, meter)
        if checked is None:
            continue

        bound, verdict = checked
        if program.claim.sense == "usual":
            width = meter.cdf_error(bound)
        else:
            width = meter.measure(law_on(bound, meter.kernels), "stop_loss")
        if width > program.gap:
            continue

        where = f"at order {bound.order}"
        if isinstance(bound, BPH):
            where += f" and the rate {bound.rate:.6g}"
        bound = with_claim(bound, program.claim, verdict.proved)
        return TightBound(bound.order, verdict.proved, f"{where}, {verdict.reason}", bound, width)

    return None


def _checked_chain(
    make: Callable[[], BPH | CF1 | None], program: BoundProgram, meter: GapMeter
) -> tuple[BPH | CF1, Verdict] | None:
    """Solve the program, add the places where its solution fails, and repeat until a chain holds."""
    for _ in range(_MOST_ROUNDS):
        bound = make()
        if bound is None:
            return None

        # Witnesses beside a verdict that holds show what stands in the way of its proof.
        verdict, witnesses = decide_claim(law_on(bound, meter.kernels), meter.law, program.claim)
        if not program.add_witnesses(witnesses):
            break

    if bound is not None and verdict.holds:
        return bound, verdict
    return None
