"""Bounds on a queue of one server, from the chains that bound its service time and its time between arrivals."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bernphase.bounds.tight import DEFAULT_MAX_ORDER, tight_bound
from bernphase.distributions.phase_type import PhaseType
from bernphase.inputs import arguments
from bernphase.inputs.notices import warn
from bernphase.laws.law import Law
from bernphase.optimize.least_order import MAX_FITTED_ORDER
from bernphase.orders.minimal import MinimalOrder, minimal_order
from bernphase.queues.mg1 import MG1
from bernphase.queues.numerics.model import Model, interarrival_and_rate, is_rate, is_stable
from bernphase.queues.numerics.times import QueueTime
from bernphase.queues.queue import Queue, exact_queue
from bernphase.targets.convert import TargetLike
from bernphase.tolerances import TINY

_DEFAULT_MAX_ORDER = 100_000
# A bound's mean is off by about eps·log(1/eps), so this share of the eps that would just do is suggested.
_SAFE_SHARE = 0.3


class NoChainBoundsError(ValueError):
    """The queue is sound, but no chains bound it."""

    @property
    def brief(self) -> str:
        return str(self).partition(" (lower:")[0]


@dataclass(frozen=True)
class QueueBounds:
    """Two queues between which the true one lies. Each method returns a pair (lower, upper).

    A side with no bound gives what is true of any queue: 0 below, and 1 or inf above.

    Attributes
    ----------
    lower : MG1, Queue or None
        The queue with the shorter service and the longer gaps. It is an `MG1` for Poisson arrivals.
    upper : MG1, Queue or None
        That with the longer service and the shorter gaps.
    proved : bool
        That each side that exists is a proved bound.
    reason : str
        The outcome of the searches.
    label : str
        The true queue's service time and arrival rate, in words.

    Examples
    --------
    >>> low, high = bp.queue_bounds("erlang(k=2)", 0.5, eps=0.01).mean_waiting_time()
    >>> low < 0.75 < high
    True
    """

    lower: MG1 | Queue | None
    upper: MG1 | Queue | None
    proved: bool
    reason: str
    label: str = field(default="", kw_only=True, repr=False, compare=False)

    def _pair(self, method: str, trivial_upper: float, *points: ArrayLike) -> tuple[Any, Any]:
        if self.lower and self.upper:
            return getattr(self.lower, method)(*points), getattr(self.upper, method)(*points)
        if self.lower:
            low = getattr(self.lower, method)(*points)
            return low, np.full_like(low, trivial_upper)[()]

        high = getattr(self.upper, method)(*points)
        return np.zeros_like(high)[()], high

    def queue_length_sf(self, k: ArrayLike) -> tuple[Any, Any]:
        """Bounds on P(N > k), where N counts the job in service.

        Parameters
        ----------
        k : array_like
            Numbers of jobs present.

        Returns
        -------
        low, high : float or ndarray
        """
        return self._pair("queue_length_sf", 1.0, k)

    def waiting_time_sf(self, t: ArrayLike) -> tuple[Any, Any]:
        """Bounds on P(W > t).

        Parameters
        ----------
        t : array_like
            Times of 0 or more.

        Returns
        -------
        low, high : float or ndarray
        """
        return self._pair("waiting_time_sf", 1.0, t)

    def mean_queue_length(self) -> tuple[float, float]:
        """Bounds on the mean number of jobs present."""
        return self._pair("mean_queue_length", math.inf)

    def mean_waiting_time(self) -> tuple[float, float]:
        """Bounds on the mean time from arrival to the start of service."""
        return self._pair("mean_waiting_time", math.inf)


def queue_bounds(
    service: TargetLike,
    arrival_rate: float | TargetLike = None,
    eps: float | None = None,
    rate: float | str = "auto",
    max_order: int = _DEFAULT_MAX_ORDER,
    *,
    gap: float | None = None,
    arrivals: float | TargetLike = None,
    backend: str = "auto",
) -> QueueBounds:
    """Bounds on the length and the waiting time of a queue with one server and unlimited room.

    Longer service and shorter gaps between arrivals give a longer wait.

    Parameters
    ----------
    service : target
        The service time, in any form of target.
    arrival_rate : float or target
        Poisson arrivals per unit of time, or the time between arrivals. That is bounded as the service time is,
        unless it is a chain already.
    eps : float, optional
        Each side is the queue of `minimal_order(service, eps, side, rate)`. A smaller eps is tighter, and
        takes more phases.
    rate : float or str, default "auto"
        The rate of the service's phase 1. "auto" is 1/mean, or less if the target's tail needs it.
    max_order : int, default 100000
        Where the searches give up. With `gap` the default stands for 200, and the limit is 500.
    gap : float, optional
        In place of eps: each side is the queue of `tight_bound`, which chooses its own rate and takes far
        fewer phases.
    arrivals : float or target, optional
        `arrival_rate`, under the name that `Queue` gives it.
    backend : str, default "auto"
        Where to compute: "auto", "numba", "numpy" or "cupy".

    Returns
    -------
    QueueBounds

    Examples
    --------
    >>> bp.queue_bounds("erlang(k=2)", 0.5, eps=0.01).proved
    True
    >>> low, high = bp.queue_bounds("erlang(k=2)", arrivals="gamma(mean=2, scv=0.4)", gap=0.01).mean_waiting_time()
    >>> 0.2 < low < high < 0.4
    True
    """
    if (eps is None) == (gap is None) or (gap is not None and rate != "auto"):
        raise ValueError("give either eps, with or without a rate, or gap alone")
    if (arrivals is None) == (arrival_rate is None):
        raise TypeError("give the arrivals once: as arrival_rate, or as arrivals")
    if is_rate(arrival_rate):
        arguments.rate(arrival_rate, "arrival_rate")

    if arrivals is None:
        arrivals = arrival_rate
    interarrival, arrival_rate = interarrival_and_rate(arrivals, backend)
    search = _Search.checked(eps, gap, max_order, backend)
    model = Model(interarrival, QueueTime(service, backend, find_erlangs=False), arrival_rate, backend)
    model.require_stable()
    if not model.service.mean:
        raise ValueError(
            "the queue is always empty: arrival_rate × mean service time is 0, and must lie between 0 and 1"
        )

    if isinstance(rate, str):
        arguments.choice(rate, "rate", ["auto"])
        rate = _first_rate(model.service)
    upper = _one_side(model, "upper", search, rate)
    lower = _one_side(model, "lower", search, rate)

    reason = f"lower: {lower.reason}; upper: {upper.reason}"
    if not (lower.queue or upper.queue):
        what = "service time" if interarrival.chain else "queue"
        remedy = (
            "MG1 solves the queue without one" if model.is_poisson else "Queue gives an approximate answer"
        )
        raise NoChainBoundsError(f"the {what} has no bound on either side ({reason}); {remedy}")

    for name, side in (("lower", lower), ("upper", upper)):
        if not side.queue:
            trivial = "0" if name == "lower" else "1 for a chance and inf for a mean"
            warn(f"the queue has only the trivial {name} bound, which is {trivial}: {side.reason}")

    label = f"{model.service.law.label}, arrival rate {arrival_rate:g}"
    return QueueBounds(lower.queue, upper.queue, lower.proved and upper.proved, reason, label=label)


class _Search(NamedTuple):
    """How chains are sought: by shifting samples by "eps", or by a program within a "gap"."""

    name: str
    size: float
    max_order: int
    backend: str

    @classmethod
    def checked(cls, eps: float | None, gap: float | None, max_order: int, backend: str) -> _Search:
        if gap is None:
            return cls("eps", arguments.eps(eps), arguments.order(max_order, "max_order"), backend)

        size = arguments.real_number(gap, "gap")
        max_order = arguments.order(max_order, "max_order")
        if max_order == _DEFAULT_MAX_ORDER:
            max_order = DEFAULT_MAX_ORDER
        elif max_order > MAX_FITTED_ORDER:
            warn(f"with a gap, `max_order` is cut from {max_order:,} to the limit of {MAX_FITTED_ORDER}")
            max_order = MAX_FITTED_ORDER
        return cls("gap", size, max_order, backend)

    def bound(self, law: Law, side: str, rate: float) -> MinimalOrder:
        if self.name == "gap":
            return tight_bound(law, side, self.size, max_order=self.max_order, backend=self.backend)
        return minimal_order(law, self.size, side, rate, self.max_order, backend=self.backend)


class _Side(NamedTuple):
    """One bounding queue, if there is one. The trivial bound that takes its place needs no proof."""

    queue: Queue | None
    proved: bool
    reason: str


def _one_side(model: Model, side: str, search: _Search, rate: float) -> _Side:
    """Longer service and shorter times between arrivals give the upper queue, and the opposite the lower."""
    found = search.bound(model.service.law, side, rate)
    service = found.distribution
    proved = found.proved
    reason = found.reason

    interarrival: PhaseType | None = model.interarrival.chain
    if service and not interarrival:
        opposite = "lower" if side == "upper" else "upper"
        found = search.bound(model.interarrival.law, opposite, _first_rate(model.interarrival))
        interarrival = found.distribution
        proved = proved and found.proved
        reason += f"; for the gaps, {found.reason}"
    if not (service and interarrival):
        return _Side(None, True, reason)

    load = service.mean() / (interarrival.mean() or TINY)
    if not is_stable(load):
        smaller = _SAFE_SHARE * search.size * (1 - model.load) / (load - model.load)
        raise NoChainBoundsError(
            f"the upper bound's queue is unstable: at {search.name} = {search.size:g} its utilization is {load:.4g}, "
            f"against the true {model.load:.4g}; use a smaller {search.name}, such as {smaller:.1g}"
        )

    if model.is_poisson:
        return _Side(MG1(service, model.arrival_rate, backend=model.backend), proved, reason)
    return _Side(exact_queue(interarrival, service, model.backend), proved, reason)


def _first_rate(time: QueueTime) -> float:
    """The inverse of the mean, unless an upper bound's tail must be slower. It is rounded so that it reads well."""
    fastest = time.law.tail_rate or math.inf
    if time.law.tail_power:
        fastest /= 2
    return float(f"{min(1 / time.mean, fastest):.15g}")
