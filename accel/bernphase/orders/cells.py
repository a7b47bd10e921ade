"""What a batch of searches is about, and the samples of its targets."""

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bernphase.bernstein.nodes import smaller_curve, snapped
from bernphase.laws.law import Law
from bernphase.proofs.batch import Laws
from bernphase.proofs.claim import Claim
from bernphase.proofs.existence import obstacle
from bernphase.ragged import bounds_of
from bernphase_kernels.arrays import Bools, Floats, Ints
from bernphase_kernels.backends import Backend


class Samples(NamedTuple):
    """The target at some nodes: its sf in the tail, and its cdf before."""

    x: Floats
    smaller: Floats
    is_tail: Bools

    def curve(self, left: bool) -> Floats:
        """The cdf (left) or sf."""
        return np.where(self.is_tail == left, 1 - self.smaller, self.smaller)


@dataclass(frozen=True)
class Cells:
    """Cell k asks for a bound on its target that has this claim, with the rate rates[k] and the shift eps[k]."""

    targets: Laws
    rates: Floats
    eps: Floats
    claim: Claim
    kernels: Backend

    def __len__(self) -> int:
        return len(self.rates)

    def take(self, cells: Ints) -> "Cells":
        return Cells(self.targets.take(cells), self.rates[cells], self.eps[cells], self.claim, self.kernels)

    @property
    def is_upper(self) -> bool:
        return self.claim.side == "upper"

    def inside(self, x: Floats) -> Floats:
        """The nearest points of the claim's range."""
        start, end = self.claim.x_range
        return np.minimum(np.maximum(x, start), end)

    def raises(self, left: bool) -> bool:
        """Whether the shift raises the cdf (left) or the sf. The bound's curve must then lie above the target's."""
        return self.is_upper != left

    def shifts(self, left: bool) -> Floats:
        """What is added to the samples of the cdf (left) or the sf."""
        if self.raises(left):
            return self.eps
        return -self.eps

    def obstacles(self) -> NDArray[Any]:
        """For each cell: why no order at all gives a bound, or empty text. Neighbours share the question."""
        reasons = np.full(len(self), "", object)
        bounds = np.union1d(bounds_of(self.targets.which), bounds_of(self.rates.view(np.int64)))
        for start, stop in itertools.pairwise(bounds.tolist()):
            reasons[start:stop] = (
                obstacle(self.targets.law(start), self.claim, float(self.rates[start])) or ""
            )
        return reasons

    def where_clipping_ends(self, cell: Ints) -> Floats:
        """The x at which each cell's lowered curve leaves 0: the cdf of an upper bound, or the sf of a lower one."""
        unknown = np.unique(cell[np.isnan(self._clipping_ends[cell])])
        levels = self.eps[unknown] if self.is_upper else 1 - self.eps[unknown]

        def quantiles(law: Law, part: slice) -> Floats:
            distinct, places = np.unique(levels[part], return_inverse=True)
            return law.quantiles(distinct)[places]

        if unknown.size:
            self._clipping_ends[unknown] = self.targets.apply(unknown, quantiles)
        return self._clipping_ends[cell]

    @cached_property
    def _clipping_ends(self) -> Floats:
        """Those that have been asked for so far, as quantiles are costly."""
        return np.full(len(self), np.nan)

    def sample(self, cell: Ints, i: Ints, n: Ints) -> Samples:
        """The targets at node i of order n, which is x = log(n/i)/rate."""
        with np.errstate(divide="ignore"):
            nodes = np.log1p((n - i) / i) / self.rates[cell]

        samples = Samples(nodes, np.empty(len(nodes)), np.empty(len(nodes), bool))
        for law, part in self.targets.runs(cell):
            if law.breakpoints:
                nodes[part] = snapped(law, nodes[part])
            samples.is_tail[part] = nodes[part] >= law.median
            samples.smaller[part] = smaller_curve(law, nodes[part], samples.is_tail[part])
        return samples
