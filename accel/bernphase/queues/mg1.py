"""The M/G/1 queue."""

from __future__ import annotations

from functools import partial
from typing import Any

from bernphase.distributions.phase_type import ME, PhaseType
from bernphase.inputs import arguments
from bernphase.queues.numerics.model import ENCLOSURE, Model, interarrival_and_rate
from bernphase.queues.numerics.times import QueueTime
from bernphase.queues.queue import LEAST_TOL, Queue
from bernphase.targets.convert import TargetLike


class MG1(Queue):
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
        self, service: TargetLike, arrival_rate: float, *, tol: float = ENCLOSURE, backend: str = "auto"
    ) -> None:
        # Only a chain that is given as one is solved as one. The lattice's cost does not grow with an Erlang's order.
        work = QueueTime(service, backend, find_erlangs=False)
        interarrival, rate = interarrival_and_rate(arguments.rate(arrival_rate, "arrival_rate"), backend)
        tol = arguments.between(tol, "tol", LEAST_TOL, 1, below=True)
        self._solve(arrival_rate, Model(interarrival, work, rate, backend, enclosure=tol))

    def __reduce__(self) -> tuple[Any, ...]:
        model = self._model
        return partial(MG1, tol=model.enclosure, backend=model.backend), (self._service, self.arrival_rate)

    def __repr__(self) -> str:
        if isinstance(self._service, PhaseType | ME):
            service = repr(self._service)
        else:
            service = self._model.service.law.label
        return f"MG1({service}, arrival_rate={self.arrival_rate:g}, utilization={self.utilization:.6g})"
