"""Bounds of few phases: the weights come from a linear program, and `decide` proves the result."""

import bisect
import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bernphase import arguments
from bernphase.bounds.bound_program import BoundProgram
from bernphase.bounds.minimal import MinimalOrder
from bernphase.distributions.bph import BPH
from bernphase.fitting.weights.basis import Basis
from bernphase.fitting.weights.bph_fit import MAX_FITTED_ORDER
from bernphase.fitting.weights.grid import Grid, order_ladder
from bernphase.metrics.distance import GapMeter
from bernphase.proofs.existence import phase_type_obstacle
from bernphase.proofs.proof import decide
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
        The largest distance between the cdfs, measured afresh.
    offered_range : (float, float) or None
        If there is no bound on the whole range asked for, an `x_range` on which there can be one.

    Examples
    --------
    >>> bp.tight_bound("pareto(alpha=1)", "upper", 0.1).offered_range
    (0.0, 99.0)
    """

    gap: float | None = None
    offered_range: tuple[float, float] | None = None


def tight_bound(
    target: TargetLike,
    side: str,
    gap: float,
    *,
    x_range: tuple[float, float] = (0, math.inf),
    max_order: int = DEFAULT_MAX_ORDER,
    backend: str = "auto",
) -> TightBound:
    """A BPH of few phases that bounds the target, and whose cdf stays near the target's.

    A lower bound has a mass at zero if the target has one, or has an infinite density there.

    Parameters
    ----------
    target : target
        A distribution on [0, ∞): text such as "erlang(k=10)", a SciPy or bernphase distribution, a
        `Target`, or a 1-D array of observations.
    side : str
        "upper" is stochastically larger than the target, and "lower" smaller.
    gap : float
        The most that the cdfs may differ anywhere, from 1e-6.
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
    side, (start, end) = arguments.side(side), arguments.interval(x_range, "x_range", least=0)
    gap = arguments.between(gap, "gap", 1e-6, 1, below=True)
    max_order = arguments.whole_number(max_order, "max_order", 1, MAX_FITTED_ORDER)
    law = as_law(target, backend)
    grid = Grid(law)
    if law.defect >= gap:
        reason = f"the target has a mass of {law.defect:.3g} at infinity, more than the gap"
        return TightBound(None, True, reason, None)
    if (jump := _largest_jump(grid, start, end)) >= gap:
        reason = f"the target's cdf jumps by {jump:.3g}, so no chain stays on one side within {gap:g}; use a larger gap"
        return TightBound(None, True, reason, None)
    head, tail = phase_type_obstacle(law, side)
    head, tail = head if start <= law.support[0] else "", tail if end >= law.support[1] else ""
    if head or tail:
        first, last = (float(f"{x:.3g}") for x in grid.quantiles(np.array([gap / 10, 1 - gap / 10])))
        offer = (
            max(first, law.support[0] + gap * law.scale / 10) if head else start,
            min(last, law.support[1] - gap * law.scale / 10) if tail else end,
        )
        reason = (
            f"no phase-type {side} bound exists: {tail or head}; there can be one on a range, such as "
            f"x_range=({offer[0]:.6g}, {offer[1]:.6g})"
        )
        return TightBound(None, True, reason, None, None, offer)
    return _least_order(BoundProgram(grid, side, gap, start, end), GapMeter(law, select(backend)), max_order)


def _largest_jump(grid: Grid, start: float, end: float) -> float:
    if (steps := grid.law.steps()) is None:
        return 0.0
    where = steps[0][1:]
    return float((-np.diff(steps[1], append=0)).max(initial=0, where=(start < where) & (where <= end)))


def _least_order(program: BoundProgram, meter: GapMeter, max_order: int) -> TightBound:
    """More phases at the same rate can do all that fewer can, so the order is found by bisection.

    The program alone nearly always finds it. Only if that order cannot be proved does each higher one get a proof.
    """
    at = functools.cache(lambda n: _attempt(program, meter, n))
    n = _first(program.is_promising, 0, max_order)
    if n and (found := at(n) or ((n := _first(at, n, max_order)) and at(n))):
        return found
    reason = (
        f"no bound within {program.gap:g} was found up to max_order = {max_order}; raise gap or max_order"
    )
    return TightBound(None, False, reason, None)


def _first(suits: Callable[[int], object], failed: int, max_order: int) -> int:
    """The least order above `failed` that suits, or 0."""
    for n in (n for n in order_ladder(max_order) if n > failed):
        if suits(n):
            return bisect.bisect_left(range(n), True, lo=failed + 1, key=lambda k: bool(suits(k)))
        failed = n
    return 0


def _attempt(program: BoundProgram, meter: GapMeter, n: int) -> TightBound | None:
    """Solve the program, add the places where its solution fails, and repeat."""
    for rate in program.promising_rates(n):
        for _ in range(_MOST_ROUNDS):
            weights, width = program.refined(Basis(n, rate))
            if weights is None or width > program.gap:
                break
            bound = BPH(weights, rate)
            verdict, witnesses = decide(
                bound._law_on(meter.kernels), meter.law, program.side, program.start, program.end
            )
            if verdict.holds:
                if (width := meter.cdf_error(bound)) > program.gap:
                    break
                reason = f"at order {n} and the rate {rate:.6g}, {verdict.reason}"
                return TightBound(n, verdict.proved, reason, bound, width)
            if not program.add_witnesses(witnesses):
                break
    return None
