"""Bounds of few phases: the weights come from a linear program, and `decide_claim` proves the result."""

import bisect
import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bernphase.bounds.bound_program import BoundProgram
from bernphase.bounds.free_program import FreeProgram
from bernphase.distributions.bph import BPH
from bernphase.distributions.phase_type import CF1
from bernphase.fitting.weights.bph_fit import MAX_FITTED_ORDER
from bernphase.inputs import arguments
from bernphase.laws.law import Law
from bernphase.metrics.distance import GapMeter
from bernphase.optimize.grid import Grid, order_ladder
from bernphase.orders.minimal import MinimalOrder
from bernphase.proofs.claim import Claim, checked_claim
from bernphase.proofs.convex import decide_claim, require_finite_mean
from bernphase.proofs.existence import phase_type_obstacle
from bernphase.targets.convert import TargetLike, as_law
from bernphase_kernels.backends import select

DEFAULT_MAX_ORDER = 200

_MOST_ROUNDS = 12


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
    gap = arguments.between(gap, "gap", 1e-6, 1, below=True)
    max_order = arguments.whole_number(max_order, "max_order", 1, MAX_FITTED_ORDER)
    law = as_law(target, backend)
    meter = GapMeter(law, select(backend))
    is_convex = claim.sense == "convex"
    if is_convex:
        require_finite_mean(law, meter.mean)

    rest = 1 - law.atom
    if rest <= (0 if is_convex else gap if side == "lower" else min(gap, claim.slack)):
        return TightBound(
            1, True, "all the mass at zero is near enough", BPH([0])._claiming(claim, True), rest
        )

    grid = Grid(law)
    none = _none_exists(grid, claim, gap)
    if none:
        return none
    if is_convex or claim.slack:
        program = FreeProgram(meter, claim, gap)
    else:
        program = BoundProgram(grid, claim, gap)

    return _least_order(program, meter, max_order)


def _none_exists(grid: Grid, claim: Claim, gap: float) -> TightBound | None:
    law = grid.law
    side = claim.side
    (start, end) = claim.x_range
    is_convex = claim.sense == "convex"
    if end > law.horizon:
        reason = f"nothing is known of the data beyond {law.horizon:.6g}, so a bound needs a range, such as x_range="
        return TightBound(
            None, False, f"{reason}({start:.6g}, {law.horizon:.6g})", None, None, (start, law.horizon)
        )

    is_slack_short = 0 < claim.slack < law.defect and side == "upper" and end == math.inf
    if law.horizon == math.inf and (law.defect > gap or is_slack_short):
        reason = f"the target has a mass of {law.defect:.3g} at infinity, more than the "
        return TightBound(None, True, reason + ("slack" if is_slack_short else "gap"), None)
    if not is_convex and (jump := _largest_jump(law, start, end)) > gap + claim.slack:
        reason = f"the target's cdf jumps by {jump:.3g}, so no chain stays on one side within {gap:g}"
        return TightBound(None, True, f"{reason}; use a larger gap, or sense='convex'", None)
    if claim.slack:
        head = ""
        tail = ""
    else:
        head, tail = phase_type_obstacle(law, side)
    if not (start <= law.support[0] and not is_convex):
        head = ""
    if not (end >= law.support[1]):
        tail = ""
    if not (head or tail):
        return None

    first, last = (float(f"{x:.3g}") for x in grid.quantiles(np.array([gap / 10, 1 - gap / 10])))
    offer = (
        max(first, law.support[0] + gap * law.scale / 10) if head else start,
        min(last, law.support[1] - gap * law.scale / 10) if tail else end,
    )
    if is_convex:
        ways = "slack=1e-6"
    else:
        ways = (
            "slack=1e-6, in the usual sense or with sense='convex'"
            if tail
            else "slack=1e-6 or sense='convex'"
        )

    reason = (
        f"no phase-type {side} bound exists: {tail or head}; there can be one with {ways}, or on a range, such as "
        f"x_range=({offer[0]:.6g}, {offer[1]:.6g})"
    )
    return TightBound(None, True, reason, None, None, offer)


def _largest_jump(law: Law, start: float, end: float) -> float:
    x = np.array(law.breakpoints)
    x = x[(start < x) & (x <= end)]
    # An infinite density can put much mass within one rounding of x, and that is no jump.
    if law.has_density or law.smooth_edges() is not None:
        return 0.0
    return float((law.sf(np.nextafter(x, 0)) - law.sf(x)).max(initial=0))


def _least_order(program: BoundProgram | FreeProgram, meter: GapMeter, max_order: int) -> TightBound:
    """More phases can do all that fewer can, so the order is found by bisection.

    The program alone nearly always finds it. Only if that order cannot be proved does each higher one get a proof.
    """
    at = functools.cache(lambda n: _attempt(program, meter, n))
    n = _first(program.is_promising, 0, max_order)
    if n and (found := at(n) or ((n := _first(at, n, max_order)) and at(n))):
        return found

    reason = (
        f"no bound within {program.gap:g} was found up to max_order = {max_order}; raise gap or max_order"
    )
    others = ["slack=1e-6"] * (program.claim.slack < 1e-6) + ["sense='convex'"] * (
        program.claim.sense == "usual"
    )
    reason += f", or try {' or '.join(others)}" if others else ""
    return TightBound(None, False, reason, None)


def _first(suits: Callable[[int], object], failed: int, max_order: int) -> int:
    """The least order above `failed` that suits, or 0."""
    for n in (n for n in order_ladder(max_order) if n > failed):
        if suits(n):
            return bisect.bisect_left(range(n), True, lo=failed + 1, key=lambda k: bool(suits(k)))
        failed = n
    return 0


def _attempt(program: BoundProgram | FreeProgram, meter: GapMeter, n: int) -> TightBound | None:
    """Solve the program, add the places where its solution fails, and repeat."""
    for make in program.makers(n):
        for last_round in [False] * (_MOST_ROUNDS - 1) + [True]:
            bound = make()
            if bound is None:
                break

            law = bound._law_on(meter.kernels)
            verdict, witnesses = decide_claim(law, meter.law, program.claim)

            # Witnesses beside a verdict that holds show what stands in the way of its proof.
            if program.add_witnesses(witnesses) and not (last_round and verdict.holds):
                continue
            if not verdict.holds:
                break
            if program.claim.sense == "usual":
                width = meter.cdf_error(bound)
            else:
                width = meter.measure(law, "stop_loss")
            if width > program.gap:
                break
            if isinstance(bound, BPH):
                rate = f" and the rate {bound.rate:.6g}"
            else:
                rate = ""

            reason = f"at order {bound.order}{rate}, {verdict.reason}"
            bound = bound._claiming(program.claim, verdict.proved)
            return TightBound(bound.order, verdict.proved, reason, bound, width)

    return None
