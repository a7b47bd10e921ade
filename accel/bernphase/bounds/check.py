"""Whether an approximant bounds its target."""

import math

from bernphase.distributions.continuous import Continuous, law_of_approximant
from bernphase.proofs.claim import checked_claim
from bernphase.proofs.convex import decide_claim
from bernphase.proofs.verdict import Verdict
from bernphase.targets.convert import TargetLike, as_law


def check_bound(
    approx: Continuous,
    target: TargetLike,
    side: str,
    x_range: tuple[float, float] = (0, math.inf),
    *,
    sense: str = "usual",
    slack: float = 0.0,
    backend: str = "auto",
) -> Verdict:
    """Whether an approximant's survival function is at least, or at most, the target's.

    Parameters
    ----------
    approx : BPH, CF1, PH or ME
        A continuous distribution of ours.
    target : target
        A distribution on [0, ∞): text such as "erlang(k=10)", a SciPy or bernphase distribution, a
        `Target`, or a 1-D array of observations.
    side : str
        "upper" is stochastically larger than the target, and "lower" smaller.
    x_range : (float, float), default (0, inf)
        Where to compare.
    sense : str, default "usual"
        "convex" is the increasing convex order, which compares E(X − x)⁺ in place of P(X > x).
    slack : float, default 0
        By how much the order may be missed: as a probability, or in the convex sense as a share of the
        target's mean.
    backend : str, default "auto"
        Where to compute: "auto", "numba", "numpy" or "cupy".

    Returns
    -------
    Verdict

    Examples
    --------
    >>> bp.check_bound(bp.BPH([1], 0.5), "exponential(rate=1)", "upper").holds
    True
    """
    claim = checked_claim(side, sense, slack, x_range)
    return decide_claim(law_of_approximant(approx, backend), as_law(target, backend), claim).verdict
