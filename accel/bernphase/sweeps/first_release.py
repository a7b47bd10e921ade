"""A target as the first release computed it. That release's checkpoints know their target by those very bits."""

import numpy as np
from scipy import special

from bernphase.laws.families.family import Shifted
from bernphase.laws.families.standard import Gamma
from bernphase.laws.law import Law
from bernphase.targets.from_scipy import family_name, law_of_methods
from bernphase_kernels.arrays import Floats

#: The SciPy families that the first release recognised. It took any other through its methods.
_FIRST_KNOWN = {
    "chi2",
    "erlang",
    "expon",
    "gamma",
    "lognorm",
    "lomax",
    "pareto",
    "rayleigh",
    "truncexpon",
    "uniform",
    "weibullmin",
}


class _ScipyGamma(Gamma):
    """A gamma that takes SciPy's incomplete integrals at every shape, even where they lose digits."""

    def cdf(self, x: Floats) -> Floats:
        return np.asarray(special.gammainc(self._shape, self._scaled(x)))

    def sf(self, x: Floats) -> Floats:
        return np.asarray(special.gammaincc(self._shape, self._scaled(x)))


def as_released(law: Law) -> Law:
    """A law with the values that the first release had for this one. It serves for digests only."""
    if law.origin is not None and family_name(law.origin) not in _FIRST_KNOWN:
        return law_of_methods(law.origin)
    if isinstance(law, Shifted):
        return Shifted(as_released(law.base), law.shift)
    if isinstance(law, Gamma):
        return _ScipyGamma(*law.parameters)
    return law
