"""What every fit returns."""

import math
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Generic, TypeVar

from bernphase.distributions.conventions import Distribution
from bernphase.fitting.target_conditions import MEASURES, PERCENTILES

Fitted = TypeVar("Fitted", bound=Distribution)
_UNKNOWN = (math.nan,) * len(MEASURES)


@dataclass(frozen=True)
class Fit(Generic[Fitted]):
    """What every fit returns.

    Attributes
    ----------
    distribution : BPH, CF1, PH, ME or ADPH
        What was fitted.
    error : float
        The largest error in the cdf, measured afresh over all of [0, ∞). A fit to moments says what it is
        instead.
    method : str
        "bph", "heavy_tail", "cf1", "aph", "adph" or "me".
    reason : str
        What was chosen, in words.
    loglik : float or None
        The log-likelihood, if one was maximised.
    wanted : tuple of float
        The target's column of `summary`.

    Examples
    --------
    >>> fit = bp.fit_bph("exponential(rate=2)", 1)
    >>> fit.method, fit.distribution, fit.error < 1e-9, fit.loglik
    ('bph', BPH(order=1, rate=2, mean=0.5), True, None)
    """

    distribution: Fitted
    error: float
    method: str
    reason: str
    loglik: float | None = None
    wanted: tuple[float, ...] = field(default=_UNKNOWN, kw_only=True, repr=False, compare=False)

    def summary(self) -> str:
        """The target beside the fit in mean, SCV and the 50th, 90th and 99th percentiles.

        Returns
        -------
        str
            A table, for printing.

        Examples
        --------
        >>> print(bp.fit_aph("erlang(k=2)").summary())
                              target          fit   off by
        mean                       1            1     0.0%
        SCV                      0.5          0.5     0.0%
        50th percentile     0.839173     0.839173     0.0%
        90th percentile      1.94486      1.94486     0.0%
        99th percentile      3.31918      3.31918     0.0%
        """
        lines = [f"{'':<15}  {'target':>11}  {'fit':>11}  {'off by':>7}"]
        for name, (theirs, ours) in compared(self).items():
            if math.isnan(theirs):
                shown = "unknown"
            else:
                shown = f"{theirs:.6g}"
            if 0 < theirs < math.inf:
                off = f"{round(ours / theirs - 1, 3) + 0.0:.1%}"
            else:
                off = ""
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


def compared(fit: Fit[Any]) -> dict[str, tuple[float, float]]:
    """For each of the MEASURES, the target's value and the fit's."""
    chain = fit.distribution
    ours = (chain.mean(), chain.scv(), *chain.ppf(PERCENTILES).tolist())
    return dict(zip(MEASURES, zip(fit.wanted, ours, strict=True), strict=True))
