"""The one answer that every check gives."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Verdict:
    """Whether a bound holds, or a density is nowhere negative. It is true if it does.

    `BoundCheck` and `DensityCheck` are other names for it.

    Attributes
    ----------
    holds : bool
        The verdict.
    proved : bool
        Whether it is certain, up to rounding.
    witness : float or None
        An x at which the claim fails. It is 0 or inf if the failure lies beyond the range of floats.
    reason : str
        What was found, and what was checked if that falls short of a proof.

    Examples
    --------
    >>> verdict = bp.check_bound(bp.BPH([1], 0.5), "exponential(rate=1)", "upper")
    >>> verdict.holds, verdict.proved, verdict.witness
    (True, True, None)
    """

    holds: bool
    proved: bool
    witness: float | None
    reason: str

    def __bool__(self) -> bool:
        return self.holds


BoundCheck = DensityCheck = Verdict
