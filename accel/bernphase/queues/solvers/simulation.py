"""A queue of any size, by a simulation of its true targets that measures its own error."""

import math
from functools import cached_property

import numpy as np

from bernphase.queues.numerics.limits import (
    has_endless_mean_wait,
    longest_wait,
    may_find_all_busy,
    warm_up_jobs,
)
from bernphase.queues.numerics.model import FIT_TOL, Model
from bernphase.queues.numerics.ranges import PRECISION_PER_TOL, Approximation, percent_upward
from bernphase.queues.numerics.replications import PARTS, RUNS, Replications, rows_of
from bernphase.queues.numerics.simulated_tails import LEAST_WITNESSES, SimulatedTail
from bernphase_kernels.arrays import Floats
from bernphase_kernels.queue_arrays import ABANDONED, ALL_WAITED, BLOCKED, SERVED, WAITED, bin_edges

#: The fewest jobs in all, which the tails need; the most at the default `tol`; and the most at any.
FEWEST_JOBS = 3 * 2**20
USUAL_JOBS = 3 * 2**24
MOST_JOBS = 3 * 2**28
# A queue that is slow to settle gets up to so many for that.
_JOBS_TO_SETTLE = 3 * 2**25

# Chance alone passes this many 95% margins once in a thousand times.
_DRIFT_MARGINS = 1.7


class SimulationSolver(Approximation):
    def __init__(self, model: Model) -> None:
        self._model = model
        self._longest_wait = longest_wait(model)
        self._may_wait = may_find_all_busy(model)
        self.is_endless = has_endless_mean_wait(model)

        runs = Replications(model)
        self._unit = runs.unit
        self._run_until_precise(runs)
        self._totals = runs.totals()
        self._tallies = runs.tallies()

        self.blocked = float(self.blocked_range()[1])
        self.abandoned = float(self.abandoned_range()[1])
        self.served = 1 - self.blocked - self.abandoned

    def _run_until_precise(self, runs: Replications) -> None:
        model = self._model
        most = min(USUAL_JOBS * max(FIT_TOL / model.fit_tol, 1) ** 2, MOST_JOBS)
        warm_up = warm_up_jobs(model)

        self.jobs = FEWEST_JOBS
        while self.jobs < min(RUNS * PARTS * warm_up, max(most, _JOBS_TO_SETTLE)):
            self.jobs *= 2
        runs.start(self.jobs // (RUNS * PARTS))

        while True:
            self._estimator = runs.estimator()
            self._mean_wait, self.error = self._mean_wait_and_error(runs)
            is_precise = self.error <= PRECISION_PER_TOL * model.fit_tol and not self.is_endless
            if is_precise or 2 * self.jobs > most:
                break
            self.jobs *= 2
            runs.double()

        #: Whether the runs were long enough to forget how they began.
        self.has_settled = (PARTS - 1) * runs.jobs_in_a_part >= warm_up
        if not (self.has_settled or self.is_endless) and self._longest_wait:
            self.error = math.inf

    def _mean_wait_and_error(self, runs: Replications) -> tuple[float, float]:
        if self.is_endless:
            return math.inf, 0.0
        if not self._longest_wait:
            return 0.0, 0.0

        def means(parts: slice) -> Floats:
            totals = runs.totals(parts)
            return np.asarray(totals[WAITED] / np.maximum(totals[SERVED], 1))

        waits = means(slice(1, None))
        value, margin = self._estimator.of(waits)
        if np.count_nonzero(waits) < LEAST_WITNESSES or margin >= value:
            return float(waits.mean()) * self._unit, math.inf

        # If the early parts differ from the late ones by more than chance, some of the start is left in them.
        drift, noise = self._estimator.of(means(slice(1, PARTS // 2)) - means(slice(PARTS // 2, None)))
        margin = margin + np.maximum(abs(drift) - _DRIFT_MARGINS * noise, 0)
        return float(value) * self._unit, float(margin / value)

    def blocked_range(self) -> Floats:
        return self._share(BLOCKED)

    def abandoned_range(self) -> Floats:
        return self._share(ABANDONED)

    def _share(self, outcome: int) -> Floats:
        counts = self._totals[[SERVED, BLOCKED, ABANDONED]].sum(axis=0)
        limit = self._model.capacity if outcome == BLOCKED else self._model.patience
        if not (limit and self._may_wait):
            return np.zeros(3)

        masses = np.column_stack([counts - self._totals[outcome], self._totals[outcome]])
        return np.asarray(SimulatedTail(masses, self._estimator).rows[:, 0])

    def mean_waiting_time(self) -> float:
        return self._mean_wait

    def mean_number_waiting(self) -> float:
        """By Little's law, from the waits of the jobs that are served and of those that give up."""
        model = self._model
        arrivals = self._totals[[SERVED, BLOCKED, ABANDONED]].sum(axis=0)
        in_vain, _ = self._estimator.of((self._totals[ALL_WAITED] - self._totals[WAITED]) / arrivals)
        return model.arrival_rate * (self.served * self._mean_wait + max(float(in_vain), 0) * self._unit)

    @cached_property
    def _lengths(self) -> SimulatedTail:
        masses = rows_of([tally.lengths for tally in self._tallies])
        return SimulatedTail(masses, self._estimator)

    def lengths(self, longest: int) -> Floats:
        _, tails, _ = self._lengths.rows
        return np.array([-np.diff(tails, prepend=1), tails])

    def length_tails(self, k: Floats) -> Floats:
        model = self._model
        rows = self._lengths.rows
        most = model.capacity or math.inf
        if not self._may_wait:
            most = model.servers
        found = rows[:, np.clip(k, 0, rows.shape[1] - 1).astype(int)]
        return np.select([k < 0, k >= most], [1.0, 0.0], found)

    def length_masses(self, k: Floats) -> Floats:
        times = rows_of([tally.lengths for tally in self._tallies])
        shares = np.column_stack([times, np.zeros(RUNS)]) / times.sum(axis=1, keepdims=True)
        chosen = shares[:, np.minimum(k, times.shape[1]).astype(int)]
        values, margins = self._estimator.of(chosen)

        # What few runs saw is no more than the tail on either side of it.
        at_least = self.length_tails(k - 1)[2]
        at_most = 1 - self.length_tails(k)[0]
        is_seen = np.count_nonzero(chosen, axis=0) >= LEAST_WITNESSES
        high = np.where(is_seen, values + margins, np.minimum(at_least, np.maximum(at_most, 1 / self.jobs)))
        return np.array([np.where(is_seen, values - margins, 0.0), values, high]).clip(0, 1)

    @cached_property
    def _waits(self) -> SimulatedTail:
        return SimulatedTail(np.array([tally.waits for tally in self._tallies]), self._estimator)

    @cached_property
    def _responses(self) -> SimulatedTail:
        return SimulatedTail(np.array([tally.responses for tally in self._tallies]), self._estimator)

    def waiting_time(self, t: Floats) -> Floats:
        return np.where(t < self._longest_wait, self._waits.between(self._unit * bin_edges(), t), 0.0)

    def response_time(self, t: Floats) -> Floats:
        """A job stays at least for its service, whose tail is known."""
        law = self._model.service.law
        rows = np.maximum(self._responses.between(self._unit * bin_edges(), t), law.sf(t))
        if self._longest_wait < math.inf:
            rows = np.minimum(
                rows, np.where(t < self._longest_wait, 1.0, law.sf(np.maximum(t - self._longest_wait, 0)))
            )
        return np.where(t < math.inf, rows, 0.0)

    @property
    def remark(self) -> str:
        source = f"the answer is approximate: it comes from a simulation of {self.jobs:,} jobs"
        if self.is_endless:
            return f"{source}. The mean wait is infinite, as the service time's tail is so heavy"
        if not self._longest_wait:
            return f"{source}, in which nobody waits"
        if not self.has_settled:
            return (
                f"{source}, which are too few for this queue to settle, so its waits and lengths may be far too short. "
                "A smaller tol allows more jobs"
            )
        if self.error == math.inf:
            return f"{source}, too few of which waited long to say how far off the mean wait may be"
        return f"{source}, and the mean wait may be off by {percent_upward(self.error)}, at 95%"
