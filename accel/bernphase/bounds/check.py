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
    """Whether approx's survival function is at least ("upper") or at most ("lower") the target's on x_range."""
    side, (start, end) = arguments.side(side), arguments.interval(x_range, "x_range", least=0)
    return decide(law_of_approximant(approx, backend), as_law(target, backend), side, start, end)[0]
