"""A composite time as a target."""

import math
import threading
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from bernphase.laws.composite.expression import Expression, GivenTime, step_of
from bernphase.laws.composite.given import Staircase
from bernphase.laws.composite.lattice import Rounding
from bernphase.laws.composite.outline import SF_DEPTH, outline_of
from bernphase.laws.composite.refinement import VALUE_TOLERANCE, Refinement
from bernphase.laws.law import Law
from bernphase.laws.logit_table import LogitTable
from bernphase.tolerances import FEW_ROUNDINGS
from bernphase_kernels.arrays import Floats

#: The highest moment of a composite time. The work grows with its square.
HIGHEST_MOMENT = 100

# A proof reads bounds that are this share apart, down to that depth, where lattices of so many cells allow it.
_PROOF_TOLERANCE = 2e-3
_PROOF_DEPTH = 1e-13
_PROOF_CELLS = 2**16

# One panel of a polynomial follows the outline over so many of its points.
_POINTS_PER_PANEL = 16
# Past the outline, panels of an octave each follow a heavy tail this far.
_TAIL_OCTAVES = 100


class CompositeLaw(Law):
    """Where lattices are needed, the curves come from one table of estimates, and `sf_limits` from the bounds."""

    has_density = False

    def __init__(self, expression: Expression) -> None:
        self.expression = expression
        self.step = step_of(expression)
        self.label = expression.label
        self.support = self.step.support
        self.is_enclosed = self.step.needs_lattice

        given = [one.law for one in expression.in_order() if isinstance(one, GivenTime)]
        self.unproved = next((law.unproved for law in given if law.unproved), "")
        self.may_never_end = any(law.defect for law in given)
        self.cdf_noise = max(law.cdf_noise for law in given)
        self.sf_noise = max(law.sf_noise for law in given)
        self._start_afresh()

    def _start_afresh(self) -> None:
        self._lock = threading.Lock()
        self._for_proofs = Refinement(self.step, _PROOF_TOLERANCE, _PROOF_CELLS)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name not in ("_lock", "_for_proofs")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._start_afresh()

    @cached_property
    def breakpoints(self) -> tuple[float, ...]:  # type: ignore[override]
        points = np.unique(self.step.breakpoints())
        return tuple(points[points > 0].tolist())

    @cached_property
    def _outline(self) -> LogitTable:
        return outline_of(self.step)

    def _direct(self, x: Floats, left: bool) -> Floats:
        refinement = Refinement(self.step, VALUE_TOLERANCE)
        return refinement.curve(x, left, refinement.rough(Rounding.NEAREST, SF_DEPTH, left))

    @cached_property
    def _at_start(self) -> float:
        return float(self._direct(np.array([self.support[0]]), left=True)[0])

    def _logits(self, x: Floats) -> Floats:
        start, end = self.support
        at_start = special.logit(self._at_start)
        logits = np.where(x < start, -math.inf, at_start)
        if start < end:
            logits[x > start] = np.maximum(self._outline.at(x[x > start]), at_start)
        if not self.may_never_end:
            logits[x >= end] = math.inf
        return logits

    def _curve(self, x: Floats, left: bool) -> Floats:
        if self.is_enclosed:
            return np.asarray(special.expit(self._logits(x) if left else -self._logits(x)))

        values = self._direct(x, left)
        if not self.may_never_end:
            values[x == math.inf] = left
        return values

    def cdf(self, x: Floats) -> Floats:
        return self._curve(x, left=True)

    def sf(self, x: Floats) -> Floats:
        return self._curve(x, left=False)

    def sf_limits(self, x: Floats) -> tuple[Floats, Floats]:
        """The bounds on whichever curve is the smaller."""
        is_left = x < self.median
        with self._lock:
            cdf = self._for_proofs.bounds(x[is_left], True, _PROOF_DEPTH)
            sf = self._for_proofs.bounds(x[~is_left], False, _PROOF_DEPTH)

        least = np.empty(len(x))
        most = np.empty(len(x))
        least[is_left] = np.where(cdf.high > 0, np.maximum(1 - cdf.high - FEW_ROUNDINGS, 0), 1)
        most[is_left] = np.minimum(1 - cdf.low + FEW_ROUNDINGS, 1)
        least[~is_left] = sf.low
        most[~is_left] = sf.high
        return least, most

    def steps(self) -> tuple[Floats, Floats] | None:
        if not isinstance(self.step, Staircase):
            return None
        edges = np.array([0.0, *self.breakpoints])
        return edges, self.sf(edges[:-1])

    def smooth_edges(self) -> Floats | None:
        start, end = self.support
        if not self.is_enclosed or start == end:
            return None

        x = self._outline.x
        edges: list[Any] = [[0.0, start, x[-1]], x[::_POINTS_PER_PANEL], self.breakpoints]
        if end == math.inf:
            with np.errstate(over="ignore"):
                beyond = start + np.ldexp(x[-1] - start, np.arange(_TAIL_OCTAVES))
            beyond = beyond[np.isfinite(beyond)]
            edges.append(beyond[beyond * self.sf(beyond) > SF_DEPTH * self.scale])
        return np.unique(np.concatenate(edges))

    def moment_formula(self, order: int) -> float:
        if order > HIGHEST_MOMENT:
            raise ValueError(f"a composite time has moments up to the order {HIGHEST_MOMENT}; got {order}")

        # The mean and the variance are nearly always wanted together.
        series = self.step.series(max(order, 2)) or self.step.series(order)
        if series is None:
            return math.inf
        return float(series.moment(order))
