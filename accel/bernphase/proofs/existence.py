"""When no order at all gives a bound: Theorem 2 and Corollary 1 of bph-cdf."""

import math

from bernphase.laws.law import Law, nearly_equal
from bernphase.proofs.claim import Claim
from bernphase.tolerances import LEAST_DEFECT, TYPED_SLACK


def obstacle(target: Law, claim: Claim, rate: float) -> str | None:
    """Why no shifted BPH of this rate can bound the target as claimed, if that is known."""
    start, end = claim.x_range
    if claim.slack:
        return _obstacle_beyond_a_slack(target, claim)

    # An end counts only if the range reaches it. A bounded target's tail ends with its support.
    head, tail = phase_type_obstacle(target, claim.side)
    if claim.side == "upper":
        reaches_the_tail = end == math.inf
        tail_of_this_rate = _upper_obstacle(target, rate)
        head_of_a_shift = None
    else:
        reaches_the_tail = end >= target.support[1]
        tail_of_this_rate = None
        head_of_a_shift = _lower_obstacle(target)

    reasons = [
        (tail, reaches_the_tail),
        (head, start == 0),
        (tail_of_this_rate, reaches_the_tail),
        (head_of_a_shift, start == 0),
    ]
    return next((reason for reason, applies in reasons if reason and applies), None)


def _obstacle_beyond_a_slack(target: Law, claim: Claim) -> str | None:
    """Only a mass at 0 or at ∞ can be too much for a slack at every order."""
    start, end = claim.x_range
    if (
        claim.side == "lower"
        and start == 0
        and target.atom > claim.slack * (1 + TYPED_SLACK) + target.cdf_noise
    ):
        return "the target has a mass at zero of more than the slack, which the lower bound leaves out"

    is_defective = target.defect > claim.slack + target.sf_noise + LEAST_DEFECT and target.horizon == math.inf
    if claim.side == "upper" and end == math.inf and is_defective:
        return "the target is defective by more than the slack, and every bound's survival function reaches 0"
    return None


def phase_type_obstacle(target: Law, side: str) -> tuple[str, str]:
    """Why no phase-type distribution at all can bound the target near 0, and far out. Either may be empty."""
    head = tail = ""
    if side == "lower":
        if target.support[1] < math.inf:
            tail = "the target's support is bounded, so its tail ends below every phase-type tail"
        elif target.tail_rate == math.inf:
            tail = "the target's tail is lighter than any exponential, so it ends below every phase-type tail"
        return head, tail

    if target.head_power == math.inf and target.atom == 0:
        head = "the target's cdf is flatter at 0 than any power of x, so every phase-type cdf starts above it"
    if target.defect > target.sf_noise + LEAST_DEFECT and target.horizon == math.inf:
        tail = "the target is defective: its survival function never reaches 0, and every bound's does"
    elif target.tail_rate == 0:
        tail = "the target's tail is heavier than any exponential, so it ends above every phase-type tail"

    return head, tail


def _upper_obstacle(target: Law, rate: float) -> str | None:
    # The bound has weight on phase 1, so its tail falls as e^(−rate·x) at every order.
    decay = target.tail_rate
    if decay is None:
        return None
    if nearly_equal(decay, rate):
        is_heavier = target.tail_power > 0
    else:
        is_heavier = decay < rate
    if not is_heavier:
        return None

    remedy = "below" if target.tail_power > 0 else "of at most"
    return f"the target's tail is heavier than the bound's, exp(-{rate:g} x); use a rate {remedy} {decay:g}"


def _lower_obstacle(target: Law) -> str | None:
    if target.atom > target.cdf_noise:
        return "the target has a mass at zero, which the lower bound leaves out"
    if target.head_power is not None and target.head_power < 1:
        return "the target's density is infinite at 0, so its cdf starts above every phase-type cdf"
    return None
