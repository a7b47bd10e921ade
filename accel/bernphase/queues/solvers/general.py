"""The M/G/1 queue with any service time."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import special

from bernphase.inputs.notices import warn
from bernphase.laws.law import LARGEST_X
from bernphase.laws.piecewise import Piecewise
from bernphase.laws.tables import Tabulation, stop_loss_table, survival_table
from bernphase.queues.numerics.lattice import WaitEnclosure
from bernphase.queues.numerics.model import Model
from bernphase.queues.numerics.poisson_counts import gauss_rule, poisson_edges, poisson_integrals
from bernphase_kernels.arrays import Floats

# Each lattice serves so many octaves of time, up to this many mean service times in all.
_OCTAVES = 3
_SPAN = 2.0**_OCTAVES
_FARTHEST = 1e290
_FEWEST_CELLS = 2**12
_MOST_CELLS = 2**22
_LAST_SUMMED = 20_000  # the recursion for the length is quadratic
_UNSEEN_SHARE = 1e-5  # of the second moment, beyond which a tail that cannot be read gives a warning
# A survival function with more noise than this comes from a subtraction. It can be read down to the next multiple.
_COMPLEMENT_NOISE = 1e-20
_READABLE = 1e3
# An estimated survival function is taken to be off by this many times the share by which its area misses the mean, plus
# the share that its table may be off by.
_MISS_SAFETY = 3
_LEAST_ESTIMATE_ERROR = 2e-6


class GeneralSolver:
    """Pollaczek and Khinchine's formula for the mean, a lattice for the wait, and a recursion for the length."""

    served = 1.0
    blocked = 0.0
    abandoned = 0.0

    def __init__(self, model: Model) -> None:
        self._model = model
        self.enclosure: float | None = model.enclosure
        self._law = model.service.law
        self._rate = model.arrival_rate
        self._load = model.load
        self._lattices: dict[int, WaitEnclosure] = {}
        self._known = np.array([[1 - model.load], [model.load]])

    @cached_property
    def _survival(self) -> Tabulation:
        return survival_table(self._law)

    @cached_property
    def _stop_loss(self) -> Piecewise:
        return stop_loss_table(self._survival)

    def mean_waiting_time(self) -> float:
        law = self._law
        second = self._model.service.second_moment
        if law.sf_noise > _COMPLEMENT_NOISE and law.support[1] == math.inf:
            level = _READABLE * law.sf_noise
            if level * law.quantiles(np.array([1 - level]))[0] ** 2 > _UNSEEN_SHARE * second:
                warn(
                    "the mean wait depends on the service time's tail beyond what can be read of it, which was "
                    "extrapolated; give the target's own survival function, as in Target(sf=...)"
                )

        return self._rate * second / (2 * (1 - self._load))

    def mean_number_waiting(self) -> None:
        return None

    def _lattice(self, group: int) -> WaitEnclosure:
        """The enclosure for one group of times. It depends on the queue alone, and not on which times were asked
        for.
        """
        if group not in self._lattices:
            reach = self._model.service.mean * _SPAN ** (group + 1)
            tol = self._model.enclosure
            cells = _FEWEST_CELLS
            while True:
                lattice = WaitEnclosure(self._law, self._stop_loss, self._rate, self._load, reach, cells)
                width = lattice.width(reach / _SPAN if group else 0)
                if width <= tol or cells == _MOST_CELLS:
                    break

                # The width falls with the square of the cells' size.
                cells = min(cells << math.ceil(math.log2(width / tol) / 2), _MOST_CELLS)

            if width > tol:
                warn(
                    f"P(wait > t) up to t = {reach:.3g} is enclosed only within {width:.1e}, and not tol = {tol:g}"
                )

            self._lattices[group] = lattice

        return self._lattices[group]

    def _on_lattices(
        self, measure: Callable[[WaitEnclosure, Floats], Floats], t: Floats, values: Floats
    ) -> Floats:
        # The time is measured against the mean before any logarithm, as two logarithms of one number may round apart.
        mean = self._model.service.mean
        is_near = t < min(LARGEST_X, mean * _FARTHEST)
        groups = (np.frexp(np.clip(t, mean, mean * _FARTHEST) / mean)[1] - 1) // _OCTAVES
        for group in np.unique(groups[is_near]).tolist():
            members = is_near & (groups == group)
            values[..., members] = measure(self._lattice(group), t[members])
        return values

    def waiting_time(self, t: Floats) -> Floats:
        rows = self._on_lattices(WaitEnclosure.waiting_time, t, np.zeros((3, len(t))))
        if self._law.is_enclosed:
            doubt = np.where((t > 0) & (t < math.inf), self._doubt_of_the_service, 0)
            rows[0] = np.maximum(rows[0] - doubt, 0)
            rows[2] = np.minimum(rows[2] + doubt, self._load)
        return rows

    @cached_property
    def _doubt_of_the_service(self) -> float:
        """How far P(W > t) may be off because a composite time's sf is only an estimate.

        If that is off by the share δ, then the term of n residual lives is off by n·δ. The mean of n is ρ/(1 − ρ).
        """
        miss = abs(self._survival.integral() / self._model.service.mean - 1)
        return (_MISS_SAFETY * miss + _LEAST_ESTIMATE_ERROR) * self._load / (1 - self._load)

    def response_time_sf(self, t: Floats) -> Floats:
        return self._on_lattices(WaitEnclosure.response_time_sf, t, np.zeros(len(t)))

    def lengths(self, longest: int) -> Floats:
        if self._known.shape[1] <= min(longest, _LAST_SUMMED):
            self._known = self._summed(min(longest, _LAST_SUMMED))
        if longest <= _LAST_SUMMED:
            return self._known
        # That far out, k arrivals take k/λ to within 1%.
        waits = self.waiting_time(np.arange(_LAST_SUMMED + 1, longest + 1) / self._rate)[1]
        tails = np.minimum.accumulate(np.append(self._known[1, -1], waits))
        return np.hstack([self._known, [-np.diff(tails), tails[1:]]])

    def _summed(self, longest: int) -> Floats:
        """Those who wait are the arrivals in a wait: a geometric sum of the arrivals in residual lives."""
        jumps, beyond = self._arrivals(longest)
        more = beyond + np.append(jumps[:0:-1].cumsum()[::-1], 0)
        quiet = 1 - jumps[0]
        waiting = np.zeros((2, longest))
        backward = jumps[:0:-1].copy()
        waiting[:, 0] = (1 - self._load) / quiet, more[0] / quiet

        for k in range(1, longest):
            waiting[:, k] = (
                np.einsum("rk,k->r", waiting[:, :k], backward[-k:]) + np.array([0, more[k]])
            ) / quiet

        waiting[0, 0] *= jumps[0]
        return np.hstack([self._known[:, :1], waiting])

    def _arrivals(self, count: int) -> tuple[Floats, float]:
        """For k below `count`, the chance of over k arrivals in a service, ∫ sf·Poisson(k; u) du; and the later sum."""
        far_edges = poisson_edges(count) / self._rate
        own_edges = self._survival.body.edges
        edges = np.union1d(far_edges, own_edges[own_edges < far_edges[-1]])

        x, weights = gauss_rule(self._law, edges, self._rate)
        u = self._rate * x
        weights *= self._law.sf(x)

        past_the_edges = self._rate * self._stop_loss.at(edges[-1:])[0]
        beyond = (weights * special.gammainc(count, u)).sum() + past_the_edges
        return poisson_integrals(u, weights, count), float(beyond)


def solver(model: Model) -> GeneralSolver | None:
    if model.is_mg1:
        return GeneralSolver(model)
    return None
