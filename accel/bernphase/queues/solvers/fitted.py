"""A queue whose times are replaced by ever closer chains. The error follows from how much its answers still change.

This serves few servers where a simulation is poor: under a load near 1, or where hardly anybody waits.
"""

import dataclasses
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from bernphase.distributions.phase_type import PhaseType
from bernphase.fitting.stand_ins import StandIns, error_from_changes
from bernphase.inputs.notices import counted, held_back
from bernphase.queues.numerics.model import Model
from bernphase.queues.numerics.model_size import ModelSize
from bernphase.queues.numerics.ranges import PRECISION_PER_TOL, Approximation, percent_upward
from bernphase.queues.numerics.times import QueueTime
from bernphase_kernels.arrays import Floats

# The levels of fit that are tried, and how many answers an error is judged from.
_LEVELS = range(1, 7)
_COMPARED = 3
# The stages that go with the first level, at one server and at several. They double with each level.
_FIRST_STAGES = (64, 2)
# A model with no more ways into a level than this is solved in about a second.
_QUICK_WAYS = 1200
# Fits of fewer phases are not worth trying.
_USEFUL_PHASES = 6
# No fit is trusted for a chance that is under this share of the chance of waiting, over 1 − load.
_LEAST_SHARE = 1e-6
# The fits keep their moments to about this share.
_LEAST_ERROR = 1e-9


class FittedSolver(Approximation):
    """`solvers` are exact for the last few pairs of chains, from rough to fine."""

    abandoned = 0.0

    def __init__(self, model: Model, solvers: list[Any], chains: list[PhaseType]) -> None:
        self._model = model
        self._solvers = solvers
        self.chains = chains
        self._finest = solvers[-1]
        self.served: float = self._finest.served
        self.blocked: float = self._finest.blocked

        means = [solver.mean_waiting_time() for solver in solvers]
        self.error = _LEAST_ERROR
        if means[-1]:
            self.error += float(error_from_changes(np.array(means))) / means[-1]

        _, (waiting,), _ = self._finest.waiting_time(np.zeros(1))
        spare = 1.0 if model.capacity else 1 - model.load
        self._floor = _LEAST_SHARE * max(waiting, self.blocked) / spare

    def _range(self, measure: Callable[[Any], Any], may_happen: Any = True) -> Floats:
        answers = np.array([measure(solver) for solver in self._solvers])
        margins = np.where(may_happen, error_from_changes(answers) + self._floor, 0)
        return np.array([answers[-1] - margins, answers[-1], answers[-1] + margins]).clip(0, 1)

    def mean_waiting_time(self) -> float:
        return float(self._finest.mean_waiting_time())

    def mean_number_waiting(self) -> None:
        return None

    def lengths(self, longest: int) -> Floats:
        return np.asarray(self._finest.lengths(longest))

    def blocked_range(self) -> Floats:
        return self._range(lambda solver: solver.blocked, bool(self._model.capacity))

    def abandoned_range(self) -> Floats:
        return np.zeros(3)

    def _length_range(self, row: int, k: Floats, may_happen: Any) -> Floats:
        def measure(solver: Any) -> Floats:
            values = np.append(solver.lengths(int(k.max(initial=0, where=np.isfinite(k))))[row], 0)
            return np.where(k < 0, 1.0, values[np.clip(k, 0, len(values) - 1).astype(int)])

        return self._range(measure, may_happen)

    def length_masses(self, k: Floats) -> Floats:
        return self._length_range(0, k, k < (self._model.capacity or math.inf) + 1)

    def length_tails(self, k: Floats) -> Floats:
        return self._length_range(1, k, k < (self._model.capacity or math.inf))

    def waiting_time(self, t: Floats) -> Floats:
        return self._range(lambda solver: solver.waiting_time(t)[1], t < math.inf)

    def response_time(self, t: Floats) -> Floats:
        return self._range(lambda solver: solver.response_time_sf(t), t < math.inf)

    @property
    def remark(self) -> str:
        names = ("time between arrivals", "service time")
        times = (self._model.interarrival, self._model.service)
        parts = [
            f"the {name} ({time.law.label}) is a chain of {counted(chain.order, 'phase')}"
            for name, time, chain in zip(names, times, self.chains, strict=True)
            if not time.chain
        ]
        return (
            f"the answer is approximate: {' and '.join(parts)}, and the mean wait may be off by "
            f"{percent_upward(self.error)}"
        )


def _is_quick(model: Model, between: int, in_service: int) -> bool:
    return model.is_single or ModelSize(between, in_service, model.servers, model.capacity).fits(_QUICK_WAYS)


def _finer_chains(model: Model) -> Iterator[list[PhaseType]]:
    """Pairs of chains for the time between arrivals and for the service, while they are quick to solve."""
    ladders = [StandIns(time.law, time.chain) for time in (model.interarrival, model.service)]
    stages = _FIRST_STAGES[not model.is_single]
    for level in _LEVELS:
        if any(ladder.is_fitted and ladder.fits_up_to(level) < level for ladder in ladders):
            return
        chains = [ladder.chain(level, stages) for ladder in ladders]
        if not _is_quick(model, *(chain.order for chain in chains)):
            return
        yield chains
        stages *= 2


def _as_time(chain: PhaseType, true: QueueTime, backend: str) -> QueueTime:
    """The chain, with the target's own mean, so that rounding in the fit does not move the load."""
    time = QueueTime(chain, backend)
    time.mean = true.mean
    return time


def fitted_solver(model: Model, solve_exactly: Callable[[Model], Any]) -> FittedSolver | None:
    """None unless enough fits have room."""
    times = (model.interarrival, model.service)
    if model.patience or all(time.chain for time in times) or max(time.scv for time in times) == math.inf:
        return None
    if not _is_quick(model, *(time.chain.order if time.chain else _USEFUL_PHASES for time in times)):
        return None

    solvers = []
    found = None
    for chains in _finer_chains(model):
        interarrival, service = (_as_time(*pair, model.backend) for pair in zip(chains, times, strict=True))
        try:
            with held_back():
                solvers.append(
                    solve_exactly(dataclasses.replace(model, interarrival=interarrival, service=service))
                )
        except (RuntimeError, ValueError):  # these chains are too stiff, so the last ones stand
            break

        if len(solvers) >= _COMPARED:
            found = FittedSolver(model, solvers[-_COMPARED:], chains)
            if found.error <= PRECISION_PER_TOL * model.fit_tol:
                break
    return found
