"""What every fit returns."""

import math
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np

from bernphase.distributions.conventions import Distribution
from bernphase.fitting.bootstrap import Bootstrap, sampling_range
from bernphase.fitting.target_conditions import MEASURES, PERCENTILES, USUAL_MEASURES
from bernphase.inputs import arguments
from bernphase_kernels.arrays import Floats

Fitted = TypeVar("Fitted", bound=Distribution)
_UNKNOWN = (math.nan,) * USUAL_MEASURES

_MOST_RESAMPLES = 100_000
# With these numbers of resamples, a 95% range ends exactly at the second and at the first from either side.
_USUAL_RESAMPLES = 79
_FEW_RESAMPLES = 39
_SHORT_CHAIN = 8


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
    bootstrap : object or None
        What `resamples` works from. It is not for direct use.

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
    bootstrap: Bootstrap | None = field(default=None, kw_only=True, repr=False, compare=False)

    def resamples(self, count: int = 200, seed: int | np.random.Generator = 0) -> list[Any]:
        """Chains that are refitted to bootstrap resamples of the observations, from this fit's own parameters.

        Put each through your model, and the spread of the answers shows how much is the luck of the sample.

        Parameters
        ----------
        count : int, default 200
            How many.
        seed : int or Generator, default 0
            For the resampling.

        Returns
        -------
        list of CF1, or of ADPH

        Examples
        --------
        >>> times = np.random.default_rng(0).exponential(2, 400)
        >>> means = [chain.mean() for chain in bp.fit_cf1(times, 1).resamples()]
        >>> np.percentile(means, [2.5, 97.5]).round(1).tolist()
        [2.1, 2.5]
        """
        count = arguments.whole_number(count, "count", 1, _MOST_RESAMPLES)
        if self.bootstrap is None:
            raise ValueError(
                "resamples need a fit by likelihood to observations, and this fit has none behind it"
            )
        if self.bootstrap.sample.is_exact:
            raise ValueError(
                "shares and percentiles have no sample size, so they cannot be resampled; give the counts"
            )
        return self.bootstrap.chains(count, arguments.seeded(seed))

    @cached_property
    def _ranges(self) -> Floats | None:
        """The ends of each measure's sampling range. A long chain gets fewer resamples, as each costs more."""
        if self.bootstrap is None or self.bootstrap.sample.is_exact:
            return None

        is_long = getattr(self.distribution, "order", 0) > _SHORT_CHAIN
        chains = self.resamples(_FEW_RESAMPLES if is_long else _USUAL_RESAMPLES)
        return sampling_range([_measures_of(chain) for chain in chains])

    def summary(self) -> str:
        """The target beside the fit in mean, SCV and percentiles.

        The 0.1th and 99.9th are shown where the target knows them. For observations, each row has the 95% range of
        the fit's value over `resamples`.

        Returns
        -------
        str
            A table, for printing.

        Examples
        --------
        >>> print(bp.fit_aph("erlang(k=2)").summary())
                                target          fit   off by
        mean                         1            1     0.0%
        SCV                        0.5          0.5     0.0%
        0.1th percentile      0.022701     0.022701     0.0%
        50th percentile       0.839173     0.839173     0.0%
        90th percentile        1.94486      1.94486     0.0%
        99th percentile        3.31918      3.31918     0.0%
        99.9th percentile      4.61671      4.61671     0.0%
        """
        ranges = sampling_ranges(self)
        lines = [
            f"{'':<17}  {'target':>11}  {'fit':>11}  {'off by':>7}  {'95% sampling range' if ranges else ''}".rstrip()
        ]
        for name, (theirs, ours) in compared(self).items():
            if math.isnan(theirs):
                shown = "unknown"
            else:
                shown = f"{theirs:.6g}"
            if 0 < theirs < math.inf:
                off = f"{round(ours / theirs - 1, 3) + 0.0:.1%}"
            else:
                off = ""

            spread = "{:.3g} to {:.3g}".format(*ranges[name]) if ranges else ""
            lines.append(f"{name:<17}  {shown:>11}  {ours:>11.6g}  {off:>7}  {spread}".rstrip())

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


def _measures_of(chain: Distribution) -> tuple[float, ...]:
    return chain.mean(), chain.scv(), *chain.ppf(PERCENTILES).tolist()


def _shown(fit: Fit[Any]) -> list[int]:
    """The places of the MEASURES that a summary has, with the percentiles in their order."""
    known = [k for k, value in enumerate(fit.wanted) if k < USUAL_MEASURES or not math.isnan(value)]
    return sorted(known, key=lambda k: (0, 0, *PERCENTILES)[k])


def compared(fit: Fit[Any]) -> dict[str, tuple[float, float]]:
    """For each measure that is shown, the target's value and the fit's."""
    ours = _measures_of(fit.distribution)
    return {MEASURES[k]: (fit.wanted[k], ours[k]) for k in _shown(fit)}


def sampling_ranges(fit: Fit[Any]) -> dict[str, list[float]]:
    """For each of those, the ends of its 95% sampling range. It is empty unless the fit is to observations."""
    if fit._ranges is None:
        return {}
    return {MEASURES[k]: fit._ranges[:, k].tolist() for k in _shown(fit)}
