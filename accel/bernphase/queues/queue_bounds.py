"""Bounds on a queue of one server, from the chains that bound its service time and its gaps."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bernphase.bounds.tight import DEFAULT_MAX_ORDER, tight_bound
from bernphase.fitting.weights.bph_fit import MAX_FITTED_ORDER
from bernphase.inputs import arguments
from bernphase.inputs.notices import warn
from bernphase.laws.law import Law
from bernphase.laws.tables import survival_table
from bernphase.orders.minimal import MinimalOrder, OrderSearch
from bernphase.queues.mg1 import MG1
from bernphase.queues.queue import Queue, gaps_and_rate, is_rate
from bernphase.queues.solvers.birth_death import is_exponential
from bernphase.targets.convert import TargetLike, as_law

_DEFAULT_MAX_ORDER = 100_000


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
        low, high = (
            None if queue is None else getattr(queue, method)(*points) for queue in (self.lower, self.upper)
        )
        return (
            np.zeros_like(high)[()] if low is None else low,
            np.full_like(low, trivial_upper)[()] if high is None else high,
        )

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

    gaps, arrival_rate = gaps_and_rate(arrival_rate if arrivals is None else arrivals, backend)
    if gap is None:
        name = "eps"
        size = arguments.eps(eps)
    else:
        name = "gap"
        size = arguments.real_number(gap, "gap")

    max_order = arguments.order(max_order, "max_order")
    law = as_law(service, backend)
    law.require_known_tail("a queue")
    mean = survival_table(law).integral()
    if not 0 < arrival_rate * mean < 1 - 1e-12:
        raise ValueError(
            f"the queue is {'unstable' if mean else 'always empty'}: arrival_rate × mean service time is "
            f"{arrival_rate * mean:.6g}, and must lie between 0 and 1"
        )
    if gap is not None and max_order > MAX_FITTED_ORDER:
        if max_order != _DEFAULT_MAX_ORDER:
            warn(f"with a gap, `max_order` is cut from {max_order:,} to the limit of {MAX_FITTED_ORDER}")
        max_order = DEFAULT_MAX_ORDER if max_order == _DEFAULT_MAX_ORDER else MAX_FITTED_ORDER
    if isinstance(rate, str) and arguments.choice(rate, "rate", ["auto"]):
        rate = _first_rate(law, mean)

    def bound(time: Law, side: str, first_rate: float | str) -> MinimalOrder:
        if gap is None:
            return OrderSearch(time, side, arguments.rate(first_rate), max_order, backend).at(
                arguments.eps(size)
            )
        return tight_bound(time, side, gap, max_order=max_order, backend=backend)

    chains = {}
    reasons = {}
    proved = True
    for side, opposite in (("upper", "lower"), ("lower", "upper")):
        searches = [bound(law, side, rate)]
        if searches[0].n and not gaps.exact:
            searches.append(bound(gaps.law, opposite, _first_rate(gaps.law, gaps.mean)))

        reasons[side] = "; for the gaps, ".join(found.reason for found in searches)
        work = searches[0].distribution
        between = gaps.exact or searches[-1].distribution
        if work and between:
            chains[side] = (between, work)
            proved = proved and all(found.proved for found in searches)
            load = work.mean() / (between.mean() or 1e-300)
            if load >= 1:
                # A bound's mean is off by about eps·log(1/eps).
                smaller = 0.3 * size * (1 - arrival_rate * mean) / (load - arrival_rate * mean)
                raise NoChainBoundsError(
                    f"the upper bound's queue is unstable: at {name} = {size:g} its utilization is {load:.4g}, against "
                    f"the true {arrival_rate * mean:.4g}; use a smaller {name}, such as {smaller:.1g}"
                )

    reason = f"lower: {reasons['lower']}; upper: {reasons['upper']}"
    is_poisson = is_exponential(gaps.exact)
    if not chains:
        what = "service time" if gaps.exact else "queue"
        remedy = "MG1 solves the queue without one" if is_poisson else "Queue gives an approximate answer"
        raise NoChainBoundsError(f"the {what} has no bound on either side ({reason}); {remedy}")

    for side in reasons.keys() - chains.keys():
        warn(f"the queue has only the trivial {side} bound: {reasons[side]}")
    queues = {
        side: MG1(work, arrival_rate, backend=backend)
        if is_poisson
        else Queue(between, work, backend=backend)
        for side, (between, work) in chains.items()
    }
    return QueueBounds(
        queues.get("lower"),
        queues.get("upper"),
        proved,
        reason,
        label=f"{law.label}, arrival rate {arrival_rate:g}",
    )


def _first_rate(law: Law, mean: float) -> float:
    return float(f"{min(1 / mean, (law.tail_rate or math.inf) / (2 if law.tail_power else 1)):.15g}")
