"""The one answer that every check gives."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Verdict:
    """Whether a claim holds."""

    holds: bool
    proved: bool
    witness: float | None
    reason: str

    def __bool__(self) -> bool:
        return self.holds


BoundCheck = DensityCheck = Verdict
