"""The fewest servers that meet a service level."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bernphase.distributions.phase_type import CF1
from bernphase.fitting.bootstrap import sampling_range
from bernphase.inputs import arguments
from bernphase.inputs.notices import held_back, warn
from bernphase.laws.empirical.sample import Sample
from bernphase.laws.law import Law
from bernphase.queues.numerics.model import Model, interarrival_and_rate, is_rate, is_stable, patience_law
from bernphase.queues.numerics.times import QueueTime
from bernphase.queues.queue import MAX_SERVERS, Queue
from bernphase.targets.convert import TargetLike, as_law

# A simulation with this `tol` takes its fewest jobs, which is enough to find the neighbourhood.
_ROUGH_TOL = 0.1
# A rough service level may be off by the range of the waits, and by this much more for the jobs that give up.
_CLOSE_CALL = 0.002
# With so many resamples, a 95% range ends exactly at the fifth from either side.
_RESAMPLES = 199
# A resample of patiences is binned to so many values, which keeps its queue quick to solve.
_PATIENCE_VALUES = 64
# Outside these, the sum of the two SCVs is no guide to the waits.
_VARIABILITY_LIMITS = (0.05, 50)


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

    guess = _ExponentialModel.of(model).servers_for(within, share)
    needed = _fewest(level, share, math.ceil(guess))

    # The queue that the user gets has the last word.
    servers = math.ceil(needed)
    while queue_with(servers, model.fit_tol)[0].service_level(within) < share:
        servers += 1
    queue, messages = queue_with(servers, model.fit_tol)
    for message in messages:
        warn(message)

    fewer, more = _sampling_shifts(model, patience, within, share, arguments.seeded(seed))
    low = max(min(math.ceil(needed + fewer), servers), 1)
    return Staffing(servers, queue, low, max(math.ceil(needed + more), servers))


def _fewest(level: Callable[[int], float], share: float, guess: int) -> float:
    """The servers at which a rising level reaches the share, interpolated between the two whole numbers around it."""
    level = functools.cache(level)
    enough = min(max(guess, 1), MAX_SERVERS)
    too_few = enough - 1

    # Steps that double bracket it.
    step = 1
    while level(enough) < share:
        if enough == MAX_SERVERS:
            raise ValueError(
                f"even the limit of {MAX_SERVERS:,} servers would serve only {level(enough):.1%} in time"
            )
        too_few = enough
        enough = min(enough + step, MAX_SERVERS)
        step *= 2
    while too_few and level(too_few) >= share:
        enough = too_few
        too_few = max(too_few - step, 0)
        step *= 2

    while enough - too_few > 1:
        middle = (too_few + enough) // 2
        if level(middle) >= share:
            enough = middle
        else:
            too_few = middle

    part = (share - level(too_few)) / (level(enough) - level(too_few))
    return max(too_few + part, math.nextafter(too_few, math.inf))


class _ExponentialModel(NamedTuple):
    """A queue with the same load and patience, but with Poisson arrivals and exponential service, which is quick.

    Waits go roughly with the sum of the two SCVs (Allen and Cunneen), so its times are stretched by half that sum.
    """

    offered: float
    #: The mean service time, times half that sum.
    unit: float
    patience: Law | None

    @classmethod
    def of(cls, model: Model) -> _ExponentialModel:
        variability = np.clip(model.interarrival.scv + model.service.scv, *_VARIABILITY_LIMITS)
        return cls(model.load, model.service.mean * float(variability) / 2, model.patience)

    def servers_for(self, within: float, share: float, guess: float | None = None) -> float:
        if not self.offered:
            return 1.0
        service = CF1([1], [1 / self.unit])
        staying = self.patience.defect if self.patience else 1

        def level(servers: int) -> float:
            if servers == MAX_SERVERS:
                return 1.0
            if not servers or not is_stable(staying * self.offered / servers):
                return 0.0
            with held_back():
                queue = Queue(self.offered / self.unit, service, servers, patience=self.patience)
            return float(queue.service_level(within))

        return _fewest(level, share, math.ceil(guess or self.offered))


def _sampling_shifts(
    model: Model, patience: TargetLike, within: float, share: float, rng: np.random.Generator
) -> tuple[float, float]:
    """The ends of the 95% range of how the servers change, when the data is resampled in the exponential model."""
    patience_data = None if patience is None or is_rate(patience) else as_law(patience)
    draw_gaps, draw_services, draw_patiences = (
        law.resampler() if isinstance(law, Sample) and not law.is_exact else None
        for law in (model.interarrival.law, model.service.law, patience_data)
    )
    if not (draw_gaps or draw_services or draw_patiences):
        return 0.0, 0.0

    def resampled(draw: Callable[[np.random.Generator], Sample] | None, time: QueueTime) -> QueueTime:
        if draw is None:
            return time

        # A resample may end with a censored time, and then needs a guess for its tail as a patience does.
        return QueueTime(patience_law(draw(rng), "auto"), "auto")

    def binned(law: Law | None) -> Law | None:
        return (
            patience_law(law.binned(_PATIENCE_VALUES), "auto") if isinstance(law, Sample) else model.patience
        )

    with held_back():
        usual = (
            _ExponentialModel.of(model)._replace(patience=binned(patience_data)).servers_for(within, share)
        )
        shifts = []
        for _ in range(_RESAMPLES):
            gaps = resampled(draw_gaps, model.interarrival)
            leaving = binned(draw_patiences(rng) if draw_patiences else patience_data)
            other = Model(
                gaps, resampled(draw_services, model.service), 1 / gaps.mean, "auto", patience=leaving
            )
            guess = usual + other.load - model.load
            shifts.append(_ExponentialModel.of(other).servers_for(within, share, max(guess, 1)) - usual)

    fewer, more = sampling_range(shifts)
    return float(fewer), float(more)
