"""The chains that stand for a model's time, from rough to fine.

A time that is a chain stands for itself. A *fitted* one gets closer fits, which reach deeper into both tails. No fit
follows a constant or a sharp end well, so such a time is *staged* instead: it is rounded to a whole number of stages of
length mean/k, and each stage becomes an exponential phase. That keeps the mean, and adds about 1/k to the SCV. A
constant becomes an Erlang. The error that this leaves in an answer is a series in 1/k, so it can be extrapolated away.
"""

import itertools
import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bernphase.distributions.exact_chains import erlang
from bernphase.distributions.phase_type import CF1, PhaseType
from bernphase.fitting.auto_fit import fit
from bernphase.fitting.rates.cf1_fit import MAX_CF1_ORDER, fit_cf1
from bernphase.fitting.result import Fit
from bernphase.inputs.notices import held_back
from bernphase.laws.composite.expression import GivenTime
from bernphase.laws.composite.law import CompositeLaw
from bernphase.laws.empirical.sample import Sample
from bernphase.laws.law import Law
from bernphase.laws.moments import moment_of
from bernphase.laws.tables import stop_loss_table, survival_table
from bernphase_kernels.arrays import Floats


class _Aim(NamedTuple):
    """The arguments of one fit. `phases` is how many it may have beyond the fewest that keep the SCV."""

    tol: float
    rtol: float | None
    depth: float
    phases: int


# Before these come an exponential, and a chain of a few phases.
_AIMS = (
    _Aim(1e-2, None, 1e-2, 8),
    _Aim(3e-3, 0.05, 1e-4, 16),
    _Aim(8e-4, 0.01, 1e-5, 32),
    _Aim(2e-4, 0.003, 1e-7, 64),
    _Aim(2e-5, 0.0005, 1e-9, 128),
)
_FEW_PHASES = 3
_WIDE_SCV = 0.5

MOST_STAGES = 2048

# An error is taken as this many times the last change, or this share of the change before, if that is more.
_LAST_CHANGE_WEIGHT = 2
_EARLIER_CHANGE_WEIGHT = 0.25

# A time is staged if its SCV is under the first of these, or under the second and it is bounded.
_NARROW_SCV = 1 / 40
_BOUNDED_SCV = 0.1
# But all except this much of its mass must lie within so many means.
_BEYOND = 1e-12
_MOST_MEANS = 8


def error_from_changes(answers: Floats) -> Floats:
    """How far the last of two or three rows of answers may be off, if they come from ever closer chains."""
    changes = np.abs(np.diff(answers, axis=0))
    return np.asarray(np.maximum(_LAST_CHANGE_WEIGHT * changes[-1], _EARLIER_CHANGE_WEIGHT * changes[0]))


class StandIns:
    def __init__(self, law: Law, exact: PhaseType | None) -> None:
        self._exact = exact
        self._law = law
        self._fits: list[PhaseType] = []
        self._later_fits = self._finer_fits()

        # A fit to observations would stop at their noise. Here they count as exactly the law that was seen.
        if isinstance(self._law, Sample):
            self._law = CompositeLaw(GivenTime(self._law, self._law))

    @cached_property
    def mean(self) -> float:
        return float(moment_of(self._law, 1))

    @cached_property
    def _scv(self) -> float:
        if self.mean == math.inf:
            return math.inf
        return max(float(moment_of(self._law, 2).value / self.mean / self.mean) - 1, 0.0)

    @cached_property
    def _top(self) -> float:
        return float(self._law.quantiles(np.array([1 - _BEYOND]))[0])

    @cached_property
    def is_staged(self) -> bool:
        is_bounded = self._law.support[1] < math.inf
        if self._exact or self._scv > (_BOUNDED_SCV if is_bounded else _NARROW_SCV):
            return False
        return self._top <= _MOST_MEANS * self.mean

    @property
    def is_fitted(self) -> bool:
        return not (self._exact or self.is_staged)

    @property
    def is_sharp(self) -> bool:
        """Whether an answer may jump, or nearly so, as this time grows."""
        return self.is_staged and (self._scv < _NARROW_SCV or not self._law.has_density)

    def rhythm_left(self, cycles: np.ndarray) -> np.ndarray:
        """How much of a periodic swing is left after so many of these times: the transform of their normal sum."""
        if not self._law.has_density:
            return np.ones(len(cycles))
        return np.asarray(np.exp(-2 * math.pi**2 * self._scv * cycles))

    def chain(self, fit_level: int, stages: int) -> PhaseType:
        if self._exact:
            return self._exact
        if self.is_staged:
            return self._staged(stages)

        return self._fits[self.fits_up_to(fit_level)]

    def fits_up_to(self, level: int) -> int:
        """The finest level of fit that there is, up to this one."""
        try:
            with held_back():
                self._fits += itertools.islice(self._later_fits, max(level + 1 - len(self._fits), 0))
        except BaseException:  # such as Ctrl-C, after which a generator would seem to have no more
            self._fits = []
            self._later_fits = self._finer_fits()
            raise
        return min(level, len(self._fits) - 1)

    def within(self, tol: float) -> PhaseType:
        """The chain that a user gets for this tolerance."""
        if self._exact:
            return self._exact
        if self.is_staged:
            return self._staged(min(math.ceil(1 / tol), MOST_STAGES))
        return fit(self._law, tol, keep_moments=self._moments_to_keep).distribution

    @property
    def _moments_to_keep(self) -> int:
        return (self.mean < math.inf) + (self._scv < math.inf)

    def _finer_fits(self) -> Iterator[PhaseType]:
        """Each has more phases than the last. Two that were the same would make an answer seem settled."""
        kept = self._moments_to_keep
        yield erlang(1, 1 / (self.mean if kept else self._law.scale))

        fewest = math.ceil(1 / max(self._scv, _NARROW_SCV)) if self._scv < 1 else 1
        order = min(max(fewest, 2), _FEW_PHASES)
        yield fit_cf1(self._law, order, keep_moments=kept).distribution

        # A rare event often goes with the third moment of a wide time, which lies beyond the depth of a fit.
        keeps_third = _WIDE_SCV < self._scv < math.inf and float(moment_of(self._law, 3)) < math.inf
        for aim in _AIMS:
            if aim.rtol and keeps_third:
                kept = 3
            most = min(fewest + aim.phases, MAX_CF1_ORDER)
            found: Fit[Any] = fit(
                self._law, aim.tol, rtol=aim.rtol, depth=aim.depth, keep_moments=kept, max_order=most
            )
            if found.error > aim.tol and found.distribution.order <= order:
                found = fit_cf1(self._law, most, keep_moments=kept)
            if found.distribution.order > order:
                order = found.distribution.order
                yield found.distribution

    def _staged(self, stages: int) -> PhaseType:
        start, end = self._law.support
        if start == end:
            return erlang(stages, stages / self.mean)

        # If the time is rounded up or down so as to keep its mean, P(j stages or more) is the mean sf in stage j.
        length = self.mean / stages
        edges = length * np.arange(math.ceil(self._top / length) + 1, dtype=np.float64)
        losses = stop_loss_table(survival_table(self._law)).at(edges)
        at_least = np.minimum.accumulate(np.clip(-np.diff(losses) / length, 0, 1))

        # Only a true zero takes no stage at all.
        at_least[0] = max(1 - self._law.atom, at_least[0])
        chances = -np.diff(at_least, append=0)
        return CF1(chances[::-1], np.full(len(chances), at_least.sum() / self.mean))
