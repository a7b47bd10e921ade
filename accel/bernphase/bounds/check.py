"""Whether an approximant bounds its target."""

import math
from dataclasses import dataclass

from bernphase import arguments
from bernphase.distributions.continuous import Continuous, law_of_approximant
from bernphase.proofs.proof import decide
from bernphase.targets.convert import TargetLike, as_law


@dataclass(frozen=True)
class BoundCheck:
    """The verdict on a bound.

    `proved` says that the verdict is certain, up to rounding. `witness` is an x at which the bound fails, or
    None if it holds; it is 0 or inf if the failure lies beyond the range of floats. `reason` says what was
    found, and what was checked if that falls short of a proof.
    """

    holds: bool
    proved: bool
    witness: float | None
    reason: str

    def __bool__(self) -> bool:
        return self.holds


def check_bound(
    approx: Continuous,
    target: TargetLike,
    side: str,
    x_range: tuple[float, float] = (0, math.inf),
    *,
    backend: str = "auto",
) -> BoundCheck:
    """Whether approx's survival function is at least ("upper") or at most ("lower") the target's on x_range."""
    side, (start, end) = arguments.side(side), arguments.interval(x_range, "x_range", least=0)
    verdict = decide(law_of_approximant(approx, backend), as_law(target, backend), side, start, end)
    return BoundCheck(verdict.holds, verdict.proved, next(iter(verdict.witnesses), None), verdict.reason)
