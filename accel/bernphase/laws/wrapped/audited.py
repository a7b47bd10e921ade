"""A library's distribution, whose formulas are not the user's own word for the target, and so must earn their trust."""

from functools import cached_property

import numpy as np

from bernphase.laws.piecewise import resolve
from bernphase.laws.wrapped.probed import ProbedLaw
from bernphase.tolerances import TINY
from bernphase_kernels.panels import MEAN_WEIGHTS

_DEPTH = 1e-9  # how far into each tail the audit goes
_SAFETY = 10  # what a proof allows for, over what was measured
_UNAUDITED = 1e-10  # the same where there is no density to compare with
# The audit stays within these multiples of the scale.
_AUDITED_RANGE = (1e-30, 1e30)
# It keeps this share away from the ends of the support.
_END_MARGIN = 1e-3
# The density's integral over an octave needs no smaller error.
_MASS_ERROR = 1e-20


class AuditedLaw(ProbedLaw):
    """The rises of its cdf are compared with the integrals of its density. Two such formulas seldom share a fault."""

    #: Its formulas may break down as soon as the mass has run out.
    _WATCHED = 1.0

    @cached_property
    def error_growth(self) -> float:  # type: ignore[override]
        if not self.has_density:
            return _UNAUDITED

        nearest, farthest = (self.scale * factor for factor in _AUDITED_RANGE)
        first, last = self.quantiles(np.array([_DEPTH, 1 - _DEPTH])).clip(nearest, farthest)
        x = np.union1d(np.geomspace(first, self.scale, 16), np.geomspace(self.scale, last, 16))

        # Next to an end, x has too few digits to follow the density.
        x = x[(x > self.support[0] * (1 + _END_MARGIN)) & (x < self.support[1] * (1 - _END_MARGIN))]
        if len(x) < 2:
            return _UNAUDITED

        # The mass between neighbouring points, by the density.
        table = resolve(self.pdf, x, lambda right: _MASS_ERROR / right)
        areas = np.diff(table.edges) * (table.values @ MEAN_WEIGHTS)
        masses = np.add.reduceat(areas, np.searchsorted(table.edges, x[:-1]))

        # The same by the cdf left of the median, and by the survival function right of it.
        left = x[1:] <= self.scale
        cdf = self.cdf(x)
        sf = self.sf(x)
        rises, sizes = np.where(left, [np.diff(cdf), cdf[1:]], [-np.diff(sf), sf[:-1]])
        misses = np.abs(rises - masses) - 2 * np.where(left, self.cdf_noise, self.sf_noise)

        # The misses are measured as `Law.error_growth` is: in a logarithm L, per unit of 1 + |L|.
        sizes = np.maximum(sizes, masses) + TINY
        growths = misses / (sizes * (1 + np.abs(np.log(sizes))))
        return _SAFETY * float(growths.max(initial=0))
