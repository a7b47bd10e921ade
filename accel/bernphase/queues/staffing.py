"""The fewest servers that meet a service level."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

from bernphase.inputs import arguments
from bernphase.inputs.notices import held_back, warn
from bernphase.queues.numerics.model import Model, interarrival_and_rate, is_stable, patience_law
from bernphase.queues.numerics.times import QueueTime
from bernphase.queues.queue import Queue
from bernphase.queues.staffing_range import sampling_shifts
from bernphase.queues.staffing_search import ExponentialModel, fewest_servers
from bernphase.targets.convert import TargetLike

# A simulation with this `tol` takes its fewest jobs, which is enough to find the neighbourhood.
_ROUGH_TOL = 0.1
# A rough service level may be off by the range of the waits, and by this much more for the jobs that give up.
_CLOSE_CALL = 0.002


@dataclass(frozen=True)
class Staffing:
    """The fewest servers that meet a service level.

    Attributes
    ----------
    servers : int
        The fewest with which `service_level(within)` is at least `share`.
    queue : Queue
        The queue with so many.
    low : int
        The low end of a 95% range, from the sampling of whatever was given as data. With no data it is `servers`.
    high : int
        Its high end.

    Examples
    --------
    >>> found = bp.servers_needed(10, "exponential(mean=1)", within=0.1, share=0.8)
    >>> found.low, found.servers, found.high
    (14, 14, 14)
    """

    servers: int
    queue: Queue
    low: int
    high: int


def servers_needed(
    arrivals: float | TargetLike,
    service: TargetLike,
    *,
    within: float,
    share: float,
    patience: float | TargetLike | None = None,
    seed: int = 0,
) -> Staffing:
    """The fewest servers with which a given share of all arrivals begins service in time.

    Parameters
    ----------
    arrivals : float or target
        The rate of Poisson arrivals, or the time between arrivals in any form of target.
    service : target
        The service time.
    within : float
        The longest wait that counts as in time.
    share : float
        The share of the arrivals that must be in time, such as 0.8. Those that give up are not.
    patience : target or float, optional
        A job gives up if its service has not begun within this time.
    seed : int, default 0
        For a queue that is simulated, and for the resamples of data.

    Returns
    -------
    Staffing

    Examples
    --------
    >>> calls = "exponential(mean=180)"
    >>> bp.servers_needed(1 / 1.8, calls, within=20, share=0.8, patience="exponential(mean=120)").servers
    96
    """
    within = arguments.between(within, "within", 0, math.inf, below=True)
    share = arguments.real_number(share, "share")
    if not 0 < share < 1:
        raise ValueError(
            f"share must lie strictly between 0 and 1; for 80% of the arrivals give 0.8, not {share:g}"
        )

    with held_back():
        interarrival, rate = interarrival_and_rate(arrivals, "auto")
        model = Model(
            interarrival, QueueTime(service, "auto"), rate, "auto", patience=patience_law(patience, "auto")
        )
    if model.service.mean == math.inf:
        raise ValueError("the service time has no finite mean, so no number of servers is enough")

    @functools.cache
    def queue_with(servers: int, tol: float) -> tuple[Queue, list[str]]:
        with held_back() as messages:
            return Queue(arrivals, service, servers, patience=patience, seed=seed, tol=tol), messages

    def level(servers: int) -> float:
        """A rough answer will do, unless it is too close to call."""
        if not servers or not is_stable(model.share_that_never_leaves * model.load / servers):
            return 0.0

        queue, _ = queue_with(servers, _ROUGH_TOL)
        low, high = queue.waiting_time_bounds(within)
        if queue.approximate and abs(queue.service_level(within) - share) < high - low + _CLOSE_CALL:
            queue, _ = queue_with(servers, model.fit_tol)
        return float(queue.service_level(within))

    guess = ExponentialModel.of(model).servers_for(within, share)
    needed = fewest_servers(level, share, math.ceil(guess))

    # The queue that the user gets has the last word.
    servers = math.ceil(needed)
    while queue_with(servers, model.fit_tol)[0].service_level(within) < share:
        servers += 1
    queue, messages = queue_with(servers, model.fit_tol)
    for message in messages:
        warn(message)

    fewer, more = sampling_shifts(model, patience, within, share, arguments.seeded(seed))
    low = max(min(math.ceil(needed + fewer), servers), 1)
    return Staffing(servers, queue, low, max(math.ceil(needed + more), servers))
