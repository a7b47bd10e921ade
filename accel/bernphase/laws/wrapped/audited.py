"""A library's distribution, whose formulas are not the user's own word for the target, and so must earn their trust."""

from functools import cached_property

import numpy as np

from bernphase.laws.piecewise import resolve
from bernphase.laws.wrapped.probed import ProbedLaw
from bernphase_kernels.panels import MEAN_WEIGHTS

_DEPTH = 1e-9  # how far into each tail the audit goes
_SAFETY = 10  # what a proof allows for, over what was measured
_UNAUDITED = 1e-10  # the same where there is no density to compare with


class AuditedLaw(ProbedLaw):
    """The rises of its cdf are compared with the integrals of its density. Two such formulas seldom share a fault."""

    #: Its formulas may break down as soon as the mass has run out.
    _WATCHED = 1.0

    @cached_property
    def error_growth(self) -> float:  # type: ignore[override]
        if not self.has_density:
            return _UNAUDITED

        first, last = self.quantiles(np.array([_DEPTH, 1 - _DEPTH])).clip(
            1e-30 * self.scale, 1e30 * self.scale
        )
        x = np.union1d(np.geomspace(first, self.scale, 16), np.geomspace(self.scale, last, 16))

        # Next to an end, x has too few digits to follow the density.
        x = x[(x > self.support[0] * (1 + 1e-3)) & (x < self.support[1] * (1 - 1e-3))]
        if len(x) < 2:
            return _UNAUDITED

        table = resolve(self.pdf, x, lambda right: 1e-20 / right)
        areas = np.diff(table.edges) * (table.values @ MEAN_WEIGHTS)
        masses = np.add.reduceat(areas, np.searchsorted(table.edges, x[:-1]))
        left = x[1:] <= self.scale
        cdf = self.cdf(x)
        sf = self.sf(x)
        rises, sizes = np.where(left, [np.diff(cdf), cdf[1:]], [-np.diff(sf), sf[:-1]])
        misses = np.abs(rises - masses) - 2 * np.where(left, self.cdf_noise, self.sf_noise)
        sizes = np.maximum(sizes, masses) + 1e-300
        return _SAFETY * float((misses / (sizes * (1 + np.abs(np.log(sizes))))).max(initial=0))
