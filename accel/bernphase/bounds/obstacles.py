"""Why no chain at all can bound a target as asked, and what to ask for instead."""

import math
from typing import NamedTuple

import numpy as np

from bernphase.laws.law import Law
from bernphase.optimize.grid import Grid
from bernphase.proofs.claim import Claim
from bernphase.proofs.existence import phase_type_obstacle


class Obstacle(NamedTuple):
    reason: str
    #: Whether it proves that no bound exists.
    is_proof: bool = True
    #: A range on which there can be a bound.
    offered_range: tuple[float, float] | None = None


def obstacle_to_any_bound(grid: Grid, claim: Claim, gap: float) -> Obstacle | None:
    """The first reason that is known, if there is one."""
    law = grid.law
    return (
        _unknown_tail(law, claim)
        or _mass_at_infinity(law, claim, gap)
        or _large_jump(law, claim, gap)
        or _wrong_end(grid, claim, gap)
    )


def _unknown_tail(law: Law, claim: Claim) -> Obstacle | None:
    start, end = claim.x_range
    if end <= law.horizon:
        return None

    reason = (
        f"nothing is known of the data beyond {law.horizon:.6g}, so a bound needs a range, such as "
        f"x_range=({start:.6g}, {law.horizon:.6g})"
    )
    return Obstacle(reason, is_proof=False, offered_range=(start, law.horizon))


def _mass_at_infinity(law: Law, claim: Claim, gap: float) -> Obstacle | None:
    if law.horizon < math.inf:
        return None

    _, end = claim.x_range
    reason = f"the target has a mass of {law.defect:.3g} at infinity, more than the"
    if 0 < claim.slack < law.defect and claim.side == "upper" and end == math.inf:
        return Obstacle(f"{reason} slack")
    if law.defect > gap:
        return Obstacle(f"{reason} gap")
    return None


def _large_jump(law: Law, claim: Claim, gap: float) -> Obstacle | None:
    # An infinite density can put much mass within one rounding of x, and that is no jump.
    if claim.sense == "convex" or law.has_density or law.smooth_edges() is not None:
        return None

    start, end = claim.x_range
    x = np.array(law.breakpoints)
    x = x[(start < x) & (x <= end)]
    jump = float((law.sf(np.nextafter(x, 0)) - law.sf(x)).max(initial=0))
    if jump <= gap + claim.slack:
        return None

    return Obstacle(
        f"the target's cdf jumps by {jump:.3g}, so no chain stays on one side within {gap:g}; "
        "use a larger gap, or sense='convex'"
    )


def _wrong_end(grid: Grid, claim: Claim, gap: float) -> Obstacle | None:
    """A head or a tail that no phase-type distribution can bound without a slack."""
    if claim.slack:
        return None

    law = grid.law
    start, end = claim.x_range
    first, last = law.support
    head, tail = phase_type_obstacle(law, claim.side)

    # A range may begin on the very jump with which the mass does, and then leaves the head out too.
    begins_with_mass = start > 0 and law.cdf(np.array([start]))[0] > law.atom
    if start > first or begins_with_mass or claim.sense == "convex":
        head = ""
    if end < last:
        tail = ""
    if not (head or tail):
        return None

    # The range that is offered leaves out a tenth of the gap, in mass and in time, at each end that is at fault.
    early, late = (float(f"{x:.3g}") for x in grid.quantiles(np.array([gap / 10, 1 - gap / 10])))
    if head:
        start = max(early, first + gap * law.scale / 10)
    if tail:
        end = min(late, last - gap * law.scale / 10)

    if claim.sense == "convex":
        ways = "slack=1e-6"
    elif tail:
        ways = "slack=1e-6, in the usual sense or with sense='convex'"
    else:
        ways = "slack=1e-6 or sense='convex'"

    reason = (
        f"no phase-type {claim.side} bound exists: {tail or head}; there can be one with {ways}, or on a range, "
        f"such as x_range=({start:.6g}, {end:.6g})"
    )
    return Obstacle(reason, offered_range=(start, end))
