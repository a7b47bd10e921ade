"""What the M/G/1 queue needs of its service time, whether that is a Markov chain or an ME."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bernphase.distributions.phase_type import ME, PhaseType
from bernphase.markov.sojourn import SojournSolver
from bernphase.queues.solvers.phase_type import WaitingTime
from bernphase_kernels.arrays import Floats
from bernphase_kernels.backends import Backend


class Arrivals(NamedTuple):
    """With R = λ·(λ·I − T)^(−1), which carries a service to its next arrival."""

    #: y ↦ y·R
    carry: Callable[[Floats], Floats]
    #: alpha·R
    first: Floats
    #: 1 + λ·(−T)^(−1)·1
    crossings: Floats


def in_standard_form(service: PhaseType | ME) -> PhaseType | ME:
    """A Markov chain if it is one, and else a well-conditioned ME with a closing vector of ones."""
    if isinstance(service, ME) and service._markov is None:
        service = service.minimal(1e-15)
    return service._markov or service if isinstance(service, ME) else service


def arrivals(service: PhaseType | ME, rate: float, kernels: Backend) -> Arrivals:
    ones = np.ones(service.order)
    if isinstance(service, ME):
        to_next = rate * np.linalg.inv(rate * np.diag(ones) - service.A)
        return Arrivals(
            lambda y: y @ to_next, service.alpha @ to_next, 1 - rate * np.linalg.solve(service.A, ones)
        )
    until_arrival, until_exit = (SojournSolver(service._chain, shift, kernels) for shift in (rate, 0.0))
    first, crossings = rate * until_arrival.left(service.alpha), 1 + rate * until_exit.right(ones)
    return Arrivals(lambda y: rate * until_arrival.left(y), first, crossings)


def waiting_sf(
    service: PhaseType | ME, rate: float, load: float, kernels: Backend
) -> Callable[[Floats], Floats]:
    if not isinstance(service, ME):
        return WaitingTime(service, rate, load, kernels).sf
    entry = -rate * np.linalg.solve(service.A.T, service.alpha)
    return ME(entry, service.A - np.outer(service.A.sum(axis=1), entry))._law_on(kernels).sf
