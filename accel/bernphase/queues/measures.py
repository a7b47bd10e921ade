"""The measures that all queues share."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bernphase.inputs import arguments
from bernphase.inputs.notices import warn
from bernphase.laws.law import LARGEST_X
from bernphase.queues.numerics.model import Model
from bernphase.queues.numerics.ranges import Approximation, warn_if_unresolved, warn_of_quantiles
from bernphase.queues.solver_list import Solution, Solver
from bernphase.targets.convert import TargetLike
from bernphase.tolerances import SUM_ERROR
from bernphase_kernels.arrays import Floats

MAX_LENGTH = 1_000_000
_LOOSE_TAIL = 0.1  # a quantile warns if its tail is enclosed no better than this share of it
# The relative error of a quantile's time.
_QUANTILE_ERROR = 1e-13
# A quantile's bracket starts at this share of the mean service time, off the jump that a constant has there.
_FIRST_RUNG = 0.9


class QueueMeasures:
    """The measures of a solved queue."""

    _service: TargetLike
    _model: Model
    _solver: Solver

    @property
    def service(self) -> TargetLike:
        """The distribution of the service time, as it was given."""
        return self._service

    @property
    def arrival_rate(self) -> float:
        """Arrivals per unit of time, admitted or not."""
        return self._model.arrival_rate

    @property
    def utilization(self) -> float:
        """The share of time that a server is busy: the load that is carried."""
        return min(self._model.load * self._solver.served, 1.0)

    @property
    def error(self) -> float:
        """How far the mean wait may be off, as a share of it, at 95%. It is 0 where that is exact."""
        if self._approximation:
            return self._approximation.error
        return 0.0

    @property
    def _approximation(self) -> Approximation | None:
        if isinstance(self._solver, Approximation):
            return self._solver
        return None

    @property
    def blocking_probability(self) -> float:
        """The share of arrivals that find no room, and are lost."""
        if self._approximation:
            warn_if_unresolved(
                self._approximation.blocked_range()[:, None], lambda _: "the share that is blocked"
            )
        return self._solver.blocked

    @property
    def abandonment_probability(self) -> float:
        """The share of arrivals that give up before their service begins."""
        if self._approximation:
            warn_if_unresolved(
                self._approximation.abandoned_range()[:, None], lambda _: "the share that gives up"
            )
        return self._solver.abandoned

    def service_level(self, t: ArrayLike) -> Any:
        """The share of all arrivals whose service begins within t. Those that are blocked or give up count against it.

        Parameters
        ----------
        t : array_like
            Times of 0 or more.

        Returns
        -------
        float or ndarray
        """
        return self._solver.served * (1 - _at_times(self._waiting_time_sf, t))

    def mean_waiting_time(self) -> float:
        """The mean time from arrival to the start of service. It may be inf if the service's variance is infinite."""
        return self._solver.mean_waiting_time()

    def mean_response_time(self) -> float:
        """The mean time from arrival to departure."""
        return self.mean_waiting_time() + self._model.service.mean

    def mean_queue_length(self) -> float:
        """The mean number of jobs present."""
        in_service = self.arrival_rate * self._solver.served * self._model.service.mean
        return self.mean_number_waiting() + in_service

    def mean_number_waiting(self) -> float:
        """The mean number of jobs present that are not in service, with those that will give up."""
        own = self._solver.mean_number_waiting()
        if own is None:
            return self.arrival_rate * self._solver.served * self.mean_waiting_time()
        return own

    def queue_length_pmf(self, k: ArrayLike) -> Any:
        """P(N = k).

        Parameters
        ----------
        k : array_like
            Numbers of jobs present, up to a million.

        Returns
        -------
        float or ndarray
        """
        lengths = arguments.real_array(k, "k")
        masses = np.where(lengths == np.floor(lengths), self._look_up(0, lengths, 0.0), 0.0)[()]
        if self._approximation:
            counts = lengths[(lengths == np.floor(lengths)) & (lengths >= 0)]
            warn_if_unresolved(self._approximation.length_masses(counts), lambda i: f"P(N = {counts[i]:.0f})")
        return masses

    def queue_length_sf(self, k: ArrayLike) -> Any:
        """P(N > k). For a chain it has a small relative error, however small it is.

        Parameters
        ----------
        k : array_like
            Numbers of jobs present, up to a million.

        Returns
        -------
        float or ndarray
        """
        lengths = arguments.real_array(k, "k")
        tails = self._look_up(1, lengths, 1.0)[()]
        if self._approximation:
            counts = lengths.ravel()
            warn_if_unresolved(self._approximation.length_tails(counts), lambda i: f"P(N > {counts[i]:g})")
        return tails

    def waiting_time_sf(self, t: ArrayLike) -> Any:
        """P(W > t).

        Parameters
        ----------
        t : array_like
            Times of 0 or more.

        Returns
        -------
        float or ndarray
        """
        if self._approximation:
            times = arguments.times(t, endless=True).ravel()
            warn_if_unresolved(self._approximation.waiting_time(times), lambda i: f"P(wait > {times[i]:g})")
        return _at_times(self._waiting_time_sf, t)

    def waiting_time_bounds(self, t: ArrayLike) -> tuple[Any, Any]:
        """Bounds on P(W > t). They are sure, and at most `tol` apart, unless the queue is `approximate`.

        For a queue that is, they are a 95% range.

        Parameters
        ----------
        t : array_like
            Times of 0 or more.

        Returns
        -------
        low, high : float or ndarray
        """
        low, _, high = _at_times(self._solver.waiting_time, t)
        return low, high

    def response_time_sf(self, t: ArrayLike) -> Any:
        """The chance that a job stays longer than t, service included.

        Parameters
        ----------
        t : array_like
            Times of 0 or more.

        Returns
        -------
        float or ndarray
        """
        if self._approximation:
            times = arguments.times(t, endless=True).ravel()
            warn_if_unresolved(
                self._approximation.response_time(times), lambda i: f"P(response > {times[i]:g})"
            )
        return _at_times(self._solver.response_time_sf, t)

    def waiting_time_quantile(self, q: ArrayLike) -> Any:
        """The least t with P(W ≤ t) ≥ q. It is 0 up to the share of jobs that do not wait.

        Parameters
        ----------
        q : array_like
            Probabilities, such as 0.99 for the 99th percentile.

        Returns
        -------
        float or ndarray
        """
        times = self._quantiles(self._waiting_time_sf, q)
        if self._approximation:
            warn_of_quantiles(self._approximation.waiting_time, times, q)
        return times

    def response_time_quantile(self, q: ArrayLike) -> Any:
        """The least t within which the share q of jobs has left.

        Parameters
        ----------
        q : array_like
            Probabilities, such as 0.99 for the 99th percentile.

        Returns
        -------
        float or ndarray
        """
        if not self._model.service.is_constant:
            times = self._quantiles(self._solver.response_time_sf, q)
            if self._approximation:
                warn_of_quantiles(self._approximation.response_time, times, q)
            return times

        # The jobs that do not wait all leave at one time, which a search would only come near.
        waits = self.waiting_time_quantile(q)
        return np.where(arguments.real_array(q, "q") > 0, waits + self._model.service.mean, 0.0)[()]

    def _waiting_time_sf(self, t: Floats) -> Floats:
        _, values, _ = self._solver.waiting_time(t)
        return np.asarray(values)

    def _quantiles(self, sf: Callable[[Floats], Floats], q: ArrayLike) -> Any:
        from scipy.optimize.elementwise import find_root

        levels = arguments.real_array(q, "q")
        if not ((levels >= 0) & (levels <= 1)).all():
            raise ValueError("q must lie between 0 and 1; for the 99th percentile, give 0.99")

        tails = 1 - levels.ravel()
        is_positive = tails < sf(np.zeros(1))[0] * (1 - SUM_ERROR)
        times = np.where(is_positive, math.inf, 0)
        sought = is_positive & (tails > 0)
        if not sought.any():
            return times.reshape(levels.shape)[()]

        # Times that grow fourfold bracket each level.
        ladder = [0.0]
        reached = [1.0]
        while reached[-1] > tails[sought].min():
            ladder.append(min(max(4 * ladder[-1], _FIRST_RUNG * self._model.service.mean), LARGEST_X))
            reached.append(min(reached[-1], sf(np.array(ladder[-1:]))[0]))
        rung = np.searchsorted(-np.array(reached), -tails[sought])
        before = np.take(ladder, rung - 1)
        after = np.take(ladder, rung)

        tolerances = {"xrtol": _QUANTILE_ERROR}
        found = find_root(
            lambda t, tail: sf(t) - tail, (before, after), args=(tails[sought],), tolerances=tolerances
        )
        times[sought] = np.where(after < LARGEST_X, found.x, math.inf)
        if self._solver.enclosure:
            self._warn_if_loose(times[sought], tails[sought])
        return times.reshape(levels.shape)[()]

    def _warn_if_loose(self, times: Floats, tails: Floats) -> None:
        low, _, high = self._solver.waiting_time(times)
        loose = high - low > _LOOSE_TAIL * tails
        if loose.any():
            warn(
                f"the quantile at q = {1 - tails[loose].max():.15g} may be off, as the tail there is known only "
                f"within {(high - low)[loose].max():.0e}; use a smaller tol"
            )

    def _look_up(self, row: int, lengths: Floats, below_zero: float) -> Floats:
        """Entries of one row of the solver's `lengths`. Past its end they are 0."""
        if np.isnan(lengths).any():
            raise ValueError("k holds NaN; give whole numbers")
        longest = math.floor(lengths.max(initial=0, where=np.isfinite(lengths)))
        values = np.append(self._solver.lengths(arguments.whole_number(longest, "k", 0, MAX_LENGTH))[row], 0)
        return np.where(lengths < 0, below_zero, values[np.clip(lengths, 0, len(values) - 1).astype(int)])


def solution_of(queue: QueueMeasures) -> Solution:
    """The model that was solved for a queue, and its solver."""
    return Solution(queue._model, queue._solver)


def _at_times(measure: Callable[[Floats], Floats], t: ArrayLike) -> Any:
    times = arguments.times(t, endless=True)
    values = measure(times.ravel())
    return values.reshape(values.shape[:-1] + times.shape)[()]
