"""What the fits that choose weights return."""

from dataclasses import dataclass

from bernphase.distributions.phase_type import PhaseType


@dataclass(frozen=True)
class Fit:
    """`error` is the largest error in the cdf, measured afresh over all of [0, ∞).

    `method` is "bph", "heavy_tail", "cf1" or "aph", and `reason` says what was chosen. `loglik` is None unless a
    likelihood was maximised.
    """

    distribution: PhaseType
    error: float
    method: str
    reason: str
    loglik: float | None = None
