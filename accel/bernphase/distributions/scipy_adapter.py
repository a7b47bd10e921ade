"""Presents a distribution of ours to `scipy.stats.make_distribution`."""

import math
from typing import Any


class ScipyAdapter:
    """It has to be a separate object: SciPy wants `support` as data, and `ccdf` in place of `sf`."""

    __make_distribution_version__ = "1.16.0"
    parameters = ()

    def __init__(self, distribution: Any) -> None:
        if distribution.cdf(0.0) > 0:
            raise ValueError(
                "SciPy's new-style continuous distributions cannot have a mass at zero, and this one has "
                f"{distribution.cdf(0.0):.3g}; use its own methods, or build it with keep_atom=False"
            )

        self._distribution = distribution
        self.support = {"endpoints": (0.0, math.inf), "inclusive": (True, False)}
        self.pdf = distribution.pdf
        self.logpdf = distribution.logpdf
        self.cdf = distribution.cdf
        self.logcdf = distribution.logcdf
        self.ccdf = distribution.sf
        self.logccdf = distribution.logsf
        self.icdf = distribution.ppf
        self.iccdf = distribution.isf
        self.median = distribution.median
        self.entropy = distribution.entropy

    def moment(self, order: int, kind: str = "raw") -> float | None:
        """None leaves the moment for SciPy to derive."""
        if kind == "raw":
            return float(self._distribution.moment(order))
        if order not in (2, 3, 4):
            return None
        variance, skewness, excess = self._distribution.stats("vsk")
        standardized = {2: 1.0, 3: skewness, 4: excess + 3}[int(order)]
        return float(standardized if kind == "standardized" else standardized * variance ** (order / 2))

    def sample(self, shape: tuple[int, ...], *, rng: Any) -> Any:
        return self._distribution.rvs(shape, rng)
