"""Pictures of queues."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bernphase.inputs import arguments
from bernphase.inputs.notices import counted, held_back
from bernphase.plot.canvas import COLOURS, axes_for, finish
from bernphase.queues.measures import QueueMeasures, solution_of
from bernphase.queues.numerics.ranges import Approximation, is_resolved
from bernphase.queues.queue_bounds import QueueBounds
from bernphase_kernels.arrays import Floats

# The vertical axis stops here. The horizontal one ends where the first queue's tail has fallen to the second level, but
# on a linear axis no later than so many times where it has fallen to a tenth.
_LOWEST_TAIL = 1e-6
_FAR_SHARE = 1e-4
_TYPICAL_SHARE = 0.1
_MOST_TYPICAL = 6
_POINTS = 200
_LONGEST = 20_000
# Lengths are drawn from so many standard deviations of a Poisson count under the number that is in service.
_DEVIATIONS = 4


class _Line(NamedTuple):
    queue: QueueMeasures
    label: str
    colour: str | None


def queue(
    model: QueueBounds | QueueMeasures | Sequence[QueueBounds | QueueMeasures],
    kind: str = "length",
    *,
    log_x: bool = False,
    at: ArrayLike | None = None,
    unit: str | None = None,
    ax: Any = None,
) -> Any:
    """Draw the tail of a queue's length or wait on a log scale. An approximate one is drawn as far as it is resolved.

    Parameters
    ----------
    model : MG1, Queue, QueueBounds or list of them
        One queue, the two bounds on one, or several to compare.
    kind : str, default "length"
        "length" or "wait".
    log_x : bool, default False
        Whether x goes on a log scale, which suits a heavy tail.
    at : array_like, optional
        Lengths or times to mark. The axis then ends with them.
    unit : str, optional
        The unit of time, for the axis.
    ax : Axes, optional
        Where to draw. New axes are made if it is None.

    Returns
    -------
    Axes

    Examples
    --------
    >>> ax = bp.plot.queue(bp.MG1(bp.BPH([1]), 0.5), "wait")
    """
    by_length = arguments.choice(kind, "kind", ("length", "wait")) == "length"
    models = list(model) if isinstance(model, list | tuple) else [model]
    lines = _lines(models)
    marked = np.empty(0) if at is None else arguments.times(at, endless=True).ravel()
    marked = marked[np.isfinite(marked)]
    ax = axes_for(ax)

    first = min((line.queue for line in lines), key=lambda one: solution_of(one).model.servers)
    with held_back():
        x = np.union1d(_span(first, by_length, log_x, marked), marked)
        tails = [_tail(line.queue, x, by_length) for line in lines]

    bounds = [tail for line, tail in zip(lines, tails, strict=True) if "bound" in line.label]
    if len(bounds) == 2:
        ax.fill_between(x, *bounds, color="0.88")

    # Every length gets a dot, unless some points were asked for.
    style = ".-"
    marks = np.full(len(x), by_length)
    if marked.size:
        style = "o-"
        marks = np.isin(x, marked)
    for line, tail in zip(lines, tails, strict=True):
        ax.plot(x, tail, style, markevery=marks.tolist(), color=line.colour, label=line.label)

    if any((tail > 0).any() for tail in tails):
        ax.set_yscale("log")
        ax.set_ylim(max(ax.get_ylim()[0], _LOWEST_TAIL), max(min(ax.get_ylim()[1], 2), _LOWEST_TAIL * 10))

    names = ("t", "P(wait > t)")
    if by_length:
        names = ("k", "P(length > k)")
    elif unit:
        names = (f"t ({unit})", "P(wait > t)")
    return finish(ax, _title(models[0], lines), *names, log_x)


def _lines(models: list[Any]) -> list[_Line]:
    queues = [one for one in models if isinstance(one, QueueMeasures)]
    servers_differ = len({solution_of(one).model.servers for one in queues}) > 1

    lines = []
    for one in models:
        if isinstance(one, QueueBounds):
            sides = {"upper": one.upper, "lower": one.lower}
            lines += [
                _Line(bound, f"{side} bound, {bound.service.order:,} phases", COLOURS[side])
                for side, bound in sides.items()
                if bound
            ]
        elif servers_differ:
            lines.append(_Line(one, counted(one.servers, "server"), None))
        elif one is queues[0]:
            lines.append(
                _Line(
                    one,
                    "approximate" if isinstance(solution_of(one).solver, Approximation) else "direct",
                    "black",
                )
            )
        else:
            lines.append(_Line(one, solution_of(one).model.service.law.label, None))
    return lines


def _title(first: Any, lines: list[_Line]) -> str:
    model, _ = solution_of(lines[0].queue)
    subject = f"{model.service.law.label}, arrival rate {model.arrival_rate:g}"
    if isinstance(first, QueueBounds):
        subject = first.label
    if len({solution_of(line.queue).model.notation for line in lines}) > 1:
        return f"Queues with service {subject}"
    return f"{model.notation} queue with service {subject}"


def _tail(queue: QueueMeasures, x: Floats, by_length: bool) -> Floats:
    """NaN where it is not resolved."""
    _, solver = solution_of(queue)
    if not isinstance(solver, Approximation):
        return np.asarray(queue.queue_length_sf(x) if by_length else queue.waiting_time_sf(x))

    rows = solver.length_tails(x) if by_length else solver.waiting_time(x)
    return np.where(is_resolved(rows), rows[1], np.nan)


def _span(queue: QueueMeasures, by_length: bool, log_x: bool, marked: Floats) -> Floats:
    """The lengths or the times at which to draw a queue's tail."""
    model, _ = solution_of(queue)
    waiting = float(queue.waiting_time_sf(0))
    typical, far = queue.waiting_time_quantile(1 - np.array([_TYPICAL_SHARE, _FAR_SHARE]) * waiting)
    if not 0 < typical < np.inf:
        typical = far = model.service.law.scale
    far = min(far, typical * (1 / _FAR_SHARE if log_x else _MOST_TYPICAL))

    if not by_length:
        end = marked.max(initial=0) or far
        if log_x:
            return np.geomspace(min(typical, end) / 100, end, _POINTS)
        return np.linspace(0, end, _POINTS)

    busy = queue.utilization * model.servers
    start = min(max(busy - _DEVIATIONS * np.sqrt(busy), 0), marked.min(initial=np.inf))
    in_line = queue.arrival_rate * far
    end = min(busy + in_line + _DEVIATIONS * np.sqrt(busy + in_line) + 5, model.capacity or _LONGEST)
    end = marked.max(initial=0) or end
    if log_x:
        return np.unique(np.geomspace(max(start, 1), end, _POINTS).round())
    return np.unique(np.linspace(start, end, _POINTS).round())
