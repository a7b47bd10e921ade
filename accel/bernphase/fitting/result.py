"""What every fit returns."""

import math
from dataclasses import KW_ONLY, dataclass, field
from typing import Generic, TypeVar

from bernphase.distributions.conventions import Distribution
from bernphase.fitting.target_conditions import MEASURES, PERCENTILES

Fitted = TypeVar("Fitted", bound=Distribution)
_UNKNOWN = (math.nan,) * len(MEASURES)


@dataclass(frozen=True)
class Fit(Generic[Fitted]):
    """A fit."""

    distribution: Fitted
    error: float
    method: str
    reason: str
    loglik: float | None = None
    wanted: tuple[float, ...] = field(default=_UNKNOWN, kw_only=True, repr=False, compare=False)

    def _compared(self) -> dict[str, tuple[float, float]]:
        ours = self.distribution.mean(), self.distribution.scv(), *self.distribution.ppf(PERCENTILES).tolist()
        return dict(zip(MEASURES, zip(self.wanted, ours, strict=True), strict=True))

    def summary(self) -> str:
        """A table."""
        lines = [f"{'':<15}  {'target':>11}  {'fit':>11}  {'off by':>7}"]
        for name, (theirs, ours) in self._compared().items():
            shown = "unknown" if math.isnan(theirs) else f"{theirs:.6g}"
            off = f"{round(ours / theirs - 1, 3) + 0.0:.1%}" if 0 < theirs < math.inf else ""
            lines.append(f"{name:<15}  {shown:>11}  {ours:>11.6g}  {off:>7}".rstrip())
        return "\n".join(lines)


@dataclass(frozen=True)
class LikelihoodFit(Fit[Fitted]):
    """The fits that take (distribution, loglik, converged, aic) by position."""

    loglik: float = field()
    converged: bool
    aic: float
    _: KW_ONLY
    error: float = math.nan
    method: str = ""
    reason: str = ""
