"""What a bound claims."""

import math
from dataclasses import dataclass
from typing import Any, TypeVar

from bernphase.inputs import arguments

SENSES = ("usual", "convex")
Item = TypeVar("Item")


@dataclass(frozen=True)
class Claim:
    """In what way a distribution bounds its target. A bound keeps it as `claim`, and takes it into files and plots.

    Attributes
    ----------
    side : str
        "upper" or "lower".
    sense : str
        "usual" compares P(X > x), and "convex" compares E(X − x)⁺.
    slack : float
        By how much the order may be missed: as a probability, or in the convex sense as a share of the target's mean.
    x_range : (float, float)
        Where it holds.
    proved : bool
        Whether it was proved, or only checked.

    Examples
    --------
    >>> print(bp.tight_bound("lognormal()", "upper", 0.05, slack=1e-6).distribution.claim)
    upper bound, usual sense, slack 1e-06, range 0 to inf, proved
    """

    side: str
    sense: str = "usual"
    slack: float = 0.0
    x_range: tuple[float, float] = (0.0, math.inf)
    proved: bool = False

    def __str__(self) -> str:
        start, end = self.x_range
        proof = "proved" if self.proved else "not proved"
        kind = f"{self.side} bound, {self.sense} sense"
        return f"{kind}, slack {self.slack:.15g}, range {start:.15g} to {end:.15g}, {proof}"


def checked_claim(side: Any, sense: Any, slack: Any, x_range: Any, proved: bool = False) -> Claim:
    side = arguments.side(side)
    x_range = arguments.interval(x_range, "x_range", least=0)
    sense = arguments.choice(sense, "sense", SENSES)
    slack = arguments.between(slack, "slack", 0, 1, below=True)
    return Claim(side, sense, slack, x_range, proved)


def larger_and_smaller(side: str, approximant: Item, target: Item) -> tuple[Item, Item]:
    """The two in the order that a bound of this side claims."""
    if side == "upper":
        return approximant, target
    return target, approximant
