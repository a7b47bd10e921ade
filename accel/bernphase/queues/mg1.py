"""The M/G/1 queue."""

from __future__ import annotations

import dataclasses
import math
from functools import partial
from typing import Any

from bernphase.distributions.bph import BPH
from bernphase.distributions.matrix_exponential import check_density
from bernphase.distributions.phase_type import ME, PhaseType
from bernphase.fitting.target_conditions import TargetConditions
from bernphase.inputs import arguments
from bernphase.inputs.notices import warn
from bernphase.laws.law import Law
from bernphase.queues.measures import QueueMeasures
from bernphase.queues.numerics.model import Model
from bernphase.queues.solver_list import solve
from bernphase.targets.convert import TargetLike, as_law
from bernphase.tolerances import LEAST_DEFECT
from bernphase_kernels.backends import select

LEAST_TOL = 1e-8


class MG1(QueueMeasures):
    """One server, first come first served, with Poisson arrivals, in its steady state.

    The queue's length counts the job in service. The waiting time ends when service starts.

    Parameters
    ----------
    service : target
        The service time, in any form of target. A chain or an ME is solved exactly.
    arrival_rate : float
        Arrivals per unit of time.
    tol : float, default 1e-4
        For any other service time, how closely P(W > t) is enclosed, from 1e-8.
    backend : str, default "auto"
        Where to compute: "auto", "numba", "numpy" or "cupy".

    Examples
    --------
    >>> queue = bp.MG1(bp.BPH([1], rate=1), arrival_rate=0.5)
    >>> queue.mean_waiting_time(), float(queue.queue_length_sf(1))
    (1.0, 0.25)
    >>> round(float(bp.MG1("constant(value=1)", 0.9).waiting_time_sf(5)), 4)
    0.3313
    """

    def __init__(
        self, service: TargetLike, arrival_rate: float, *, tol: float = 1e-4, backend: str = "auto"
    ) -> None:
        self._service = service
        self._backend = backend
        law = as_law(service, backend)
        rate = arguments.rate(arrival_rate, "arrival_rate")
        tol = arguments.between(tol, "tol", LEAST_TOL, 1, below=True)
        law.require_known_tail("a queue")
        mean, second = (partial(moment_of, service, law, order) for order in (1, 2))
        self._model = model = Model(service, law, mean(), second, rate, tol, select(backend))
        model.require_stable()
        if isinstance(service, PhaseType | ME) and not (verdict := check_density(service)):
            warn(f"the service time is not a distribution, so results may be negative: {verdict.reason}")

        self._solver = solve(model if model.mean else dataclasses.replace(model, service=BPH([0])))

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(MG1, tol=self._model.tol, backend=self._backend), (self._service, self.arrival_rate)

    def __repr__(self) -> str:
        if isinstance(self._service, PhaseType | ME):
            service = repr(self._service)
        else:
            service = self._model.law.label
        return f"MG1({service}, arrival_rate={self.arrival_rate:g}, utilization={self.utilization:.6g})"


def moment_of(time: TargetLike, law: Law, order: int) -> float:
    if isinstance(time, PhaseType | ME):
        return time.moment(order)
    if law.defect > LEAST_DEFECT:
        moments = []
    else:
        moments = TargetConditions(law, "auto").moments(order)
    if len(moments) == order:
        return float(moments[-1])

    return math.inf
