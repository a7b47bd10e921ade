"""What a program for the chain of a bound provides, whether its rates are fixed or free."""

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from bernphase.distributions.bph import BPH
from bernphase.distributions.phase_type import CF1
from bernphase.laws.law import Law
from bernphase.proofs.claim import Claim


class BoundProgram(Protocol):
    """A program holds a chain to its claim at finitely many points. A proof then checks the rest.

    Where the proof fails, its witnesses join those points, and the program is solved again.
    """

    claim: Claim
    gap: float

    def is_promising(self, n: int) -> bool:
        """Whether some chain of n phases meets the claim and the gap at the program's points."""

    def makers(self, n: int) -> Sequence[Callable[[], BPH | CF1 | None]]:
        """Ways to make such a chain, best first. Each call solves with the witnesses so far, and may find none."""

    def add_witnesses(self, witnesses: tuple[float, ...]) -> bool:
        """Hold later chains to the claim at these points too. It returns whether any of them is new."""


def may_have_atom(law: Law, claim: Claim) -> bool:
    """Whether a bound may have a mass at zero: if the target has one, or a lower bound must follow a pole there."""
    if law.atom > law.cdf_noise:
        return True

    start, _ = claim.x_range
    if claim.side == "upper" or start > 0:
        return False
    if law.head_power is not None:
        return law.head_power < 1
    return law.has_density and bool(np.isinf(law.pdf(np.zeros(1))[0]))
