"""The measures that `bernphase queue` gives, as JSON and as the rows of a table."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from bernphase.inputs.notices import held_back

PERCENTILES = (50, 90, 99)
# The usual lengths lie so far past the servers, and the usual times are these multiples of a typical one.
_STEPS = (0, 1, 2, 5, 10, 20, 50)
# With patience, a time is left out if fewer than this wait so long.
_NEGLIGIBLE = 1e-8


class Questions(NamedTuple):
    """The k for P(length > k), and the t for P(wait > t)."""

    lengths: list[float]
    times: list[float]


def usual_questions(queues: list[Any], typical_service: float) -> Questions:
    """Lengths around the numbers of servers, and times on the scale of the waits, as far as they are resolved."""
    first = min(queues, key=lambda queue: queue.servers)
    lengths: list[float] = list(_STEPS)
    typical = typical_service

    if any(queue.servers > 1 or queue.patience is not None for queue in queues):
        all_busy = {queue.servers - 1 for queue in queues}
        lengths = sorted(all_busy | {first.servers + step for step in _STEPS})
        with held_back():
            waiting = float(first.waiting_time_sf(0))
        if waiting and 0 < first.mean_waiting_time() < math.inf:
            typical = first.mean_waiting_time() / waiting / 2

    times = [step * float(f"{typical:.1g}") for step in _STEPS]
    lengths = [k for k in lengths if k < (first.capacity or math.inf)]
    if first.patience is not None:
        times = [t for t in times if not t or first.waiting_time_bounds(t)[1] > _NEGLIGIBLE]

    for queue in queues:
        if queue.approximate:
            lengths = _resolved(queue.queue_length_sf, lengths)
            times = _resolved(queue.waiting_time_sf, times)
    return Questions(lengths, times)


def _resolved(measure: Callable[[Any], Any], points: list[Any]) -> list[float]:
    """The first point, and those that follow for as long as they bring no warning."""
    for count in range(len(points), 1, -1):
        with held_back() as messages:
            measure(points[:count])
        if not any("does not resolve" in message for message in messages):
            return points[:count]
    return points[:1]


def measures(queue: Any, questions: Questions) -> dict[str, Any]:
    levels = [percentile / 100 for percentile in PERCENTILES]
    return {
        "utilization": queue.utilization,
        "blocking_probability": queue.blocking_probability,
        "abandonment_probability": queue.abandonment_probability,
        "mean_queue_length": queue.mean_queue_length(),
        "mean_number_waiting": queue.mean_number_waiting(),
        "mean_waiting_time": queue.mean_waiting_time(),
        "mean_response_time": queue.mean_response_time(),
        "waiting_time_percentiles": queue.waiting_time_quantile(levels).tolist(),
        "response_time_percentiles": queue.response_time_quantile(levels).tolist(),
        "queue_length_sf": queue.queue_length_sf(questions.lengths).tolist(),
        "waiting_time_sf": queue.waiting_time_sf(questions.times).tolist(),
        "service_level": queue.service_level(questions.times).tolist(),
    }


def labelled(result: dict[str, Any], questions: Questions, direct: Any) -> dict[str, Any]:
    """One queue's results as a column of a table, by the label of each row that suits the model."""
    lists = {
        "waiting_time_percentiles": [f"wait, {p}th percentile" for p in PERCENTILES],
        "response_time_percentiles": [f"response, {p}th percentile" for p in PERCENTILES],
        "queue_length_sf": [f"P(length > {k:.10g})" for k in questions.lengths],
        "waiting_time_sf": [f"P(wait > {t:.10g})" for t in questions.times],
        "service_level": [f"served within {t:.10g}" for t in questions.times],
    }
    has_patience = direct.patience is not None
    suits = {
        "blocking_probability": bool(direct.capacity),
        "abandonment_probability": has_patience,
        "service_level": has_patience or bool(direct.capacity),
    }

    column: dict[str, Any] = {}
    for name, value in result.items():
        if name in lists and suits.get(name, True):
            column |= dict(zip(lists[name], value, strict=True))
        elif suits.get(name, True):
            column[name.replace("_", " ")] = "" if value is None else value
    return column
