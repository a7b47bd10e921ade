"""Whether an approximant bounds its target."""

import math

from bernphase import arguments
from bernphase.distributions.continuous import Continuous, law_of_approximant
from bernphase.proofs.proof import decide
from bernphase.targets.convert import TargetLike, as_law
from bernphase.verdict import Verdict


def check_bound(
    approx: Continuous,
    target: TargetLike,
    side: str,
    x_range: tuple[float, float] = (0, math.inf),
    *,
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
    side, (start, end) = arguments.side(side), arguments.interval(x_range, "x_range", least=0)
    return decide(law_of_approximant(approx, backend), as_law(target, backend), side, start, end)[0]
