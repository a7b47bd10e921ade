"""The 95% sampling range of a queue's answers, where its times are observations.

A chain is fitted to each set of observations, and refitted to bootstrap resamples. The queue is solved for each. A
short chain may be a little off throughout, so the answers are scaled by the direct answer over that of the first fit.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

import bernphase as bp
from bernphase.fitting.bootstrap import sampling_range
from bernphase.inputs.notices import held_back
from bernphase.laws.empirical.sample import Sample
from bernphase.laws.moments import moment_of
from bernphase.queues.measures import solution_of
from bernphase.queues.numerics.model import is_stable
from bernphase.targets.convert import as_law

Measures = dict[str, Any]

# With so many resamples, a 95% range ends exactly at the second from either side.
_USUAL_RESAMPLES = 79
# The spread of an answer rests on a few moments and the tail, which so many phases follow.
_MOST_PHASES = 8
# Resamples that would take longer are solved only if they were asked for.
_PATIENCE_SECONDS = 30
_CHANCES = (
    "utilization",
    "blocking_probability",
    "abandonment_probability",
    "queue_length_sf",
    "waiting_time_sf",
    "service_level",
)


@dataclass(frozen=True)
class SamplingRange:
    """The two ends of each measure, if they were found, and what to say of them."""

    remark: str = ""
    low: Measures | None = None
    high: Measures | None = None
    is_load_unsure: bool = False


class _UncertainTime:
    """One of a queue's times. Observations are fitted and resampled, and anything else stays as it is."""

    def __init__(self, target: Any) -> None:
        self._fit = None
        self.usual = target
        if _is_sample(target):
            self._fit = bp.fit(target, max_order=_MOST_PHASES)
            self.usual = self._fit.distribution

    def resamples(self, count: int, seed: int) -> list[Any]:
        if self._fit is None:
            return [self.usual] * count
        return self._fit.resamples(count, seed)


def queue_range(
    direct: Any,
    times: tuple[Any, Any],
    solve: Callable[[Any, Any], Any],
    measure: Callable[[Any], Measures],
    count: int | None,
) -> SamplingRange:
    """`times` are the arrivals and the service. With no `count` of resamples, a slow queue gets no range."""
    if count == 0 or not any(map(_is_sample, times)):
        return SamplingRange()

    with held_back():
        try:
            return _resampled(direct, times, solve, measure, count)
        except ValueError as error:
            return SamplingRange(f"There is no sampling range: {error}.")


def _is_sample(target: Any) -> bool:
    if isinstance(target, float):
        return False
    law = as_law(target)
    return isinstance(law, Sample) and not law.is_exact


def _resampled(
    direct: Any,
    times: tuple[Any, Any],
    solve: Callable[[Any, Any], Any],
    measure: Callable[[Any], Measures],
    count: int | None,
) -> SamplingRange:
    arrivals, service = map(_UncertainTime, times)
    fitted = arrivals.usual, service.usual
    first = measure(solve(*fitted))

    # The second solve is timed, as the first may compile kernels.
    if count is None:
        count = _USUAL_RESAMPLES
        began = time.perf_counter()
        measure(solve(*fitted))
        seconds = count * (time.perf_counter() - began)
        if seconds > _PATIENCE_SECONDS:
            return SamplingRange(
                f"A sampling range takes about {seconds:.0f} s; ask with --resamples {count}."
            )

    # The two times are resampled independently, so each has a seed of its own.
    gaps = arrivals.resamples(count, seed=0)
    services = service.resamples(count, seed=1)

    staying = solution_of(direct).model.share_that_never_leaves
    loads = []
    answers = []
    for gap, work in zip(gaps, services, strict=True):
        load = _arrival_rate(gap) * _mean(work) / direct.servers
        loads.append(load)
        if is_stable(staying * load, direct.capacity):
            answers.append(measure(solve(gap, work)))
        else:
            answers.append(_overloaded(first))

    low, high = _ends(answers, first, measure(direct))
    least, most = sampling_range(loads)
    if is_stable(staying * most, direct.capacity):
        remark = f"The 95% sampling range is from {count} resamples of the data, taken as independent."
        return SamplingRange(remark, low, high)

    remark = (
        f"The load's 95% sampling range, {least:.3g} to {most:.3g}, reaches 1: the queue may be unstable."
    )
    return SamplingRange(remark, low, high, is_load_unsure=True)


def _arrival_rate(arrivals: Any) -> float:
    """A number is the rate itself, and a target is the time between arrivals."""
    if isinstance(arrivals, float):
        return arrivals
    return 1 / _mean(arrivals)


def _mean(target: Any) -> float:
    return float(moment_of(as_law(target), 1))


def _overloaded(like: Measures) -> Measures:
    """The measures of a queue that grows without end."""
    endless = {
        name: np.full(np.shape(value), 1 if name in _CHANCES else math.inf) for name, value in like.items()
    }
    return endless | {
        name: 0 * endless[name]
        for name in ("blocking_probability", "abandonment_probability", "service_level")
    }


def _ends(answers: list[Measures], first: Measures, direct: Measures) -> tuple[Measures, Measures]:
    """The ends of each range, scaled to lie about the direct answer."""
    low = {}
    high = {}
    for name, value in direct.items():
        ours = np.asarray(value, float)
        fitted = np.asarray(first[name], float)
        is_scaled = (ours > 0) & (fitted > 0)
        factor = np.divide(ours, fitted, out=np.ones_like(ours), where=is_scaled)

        ends = factor * sampling_range([answer[name] for answer in answers])
        if name in _CHANCES:
            ends = np.minimum(ends, 1)
        low[name] = np.minimum(ends[0], ours).tolist()
        high[name] = np.maximum(ends[1], ours).tolist()

    return low, high
