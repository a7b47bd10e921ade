"""Pictures of queues, nets and Markov chains."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bernphase.inputs import arguments
from bernphase.nets.conditions import Condition
from bernphase.nets.net import Net, curve_of
from bernphase.plot.canvas import COLOURS, axes_for, finish
from bernphase.queues.measures import QueueMeasures, solution_of
from bernphase.queues.queue_bounds import QueueBounds
from bernphase.targets.convert import as_law
from bernphase.transients.transient import checked_states, transient as probabilities
from bernphase_kernels.arrays import Floats

# A queue's axis is scaled by the first quantile of its response time, or with a logarithmic x by the second.
_TYPICAL_LEVEL = 0.9
_FAR_LEVEL = 0.9999


def queue(
    model: QueueBounds | QueueMeasures, kind: str = "length", *, log_x: bool = False, ax: Any = None
) -> Any:
    """Draw the tail of a queue's length or wait on a log scale.

    Parameters
    ----------
    model : MG1, Queue or QueueBounds
        One queue, or the two bounds on one.
    kind : str, default "length"
        "length" or "wait".
    log_x : bool, default False
        Whether x goes on a log scale, which suits a heavy tail.
    ax : Axes, optional
        Where to draw. New axes are made if it is None.

    Returns
    -------
    Axes

    Examples
    --------
    >>> ax = bp.plot.queue(bp.MG1(bp.BPH([1]), 0.5), "wait")
    """
    sides: dict[str, QueueMeasures | None]
    if isinstance(model, QueueMeasures):
        sides = {"approximation": model}
        subject = f"{as_law(model.service).label}, arrival rate {model.arrival_rate:g}"
    else:
        sides = {"upper": model.upper, "lower": model.lower}
        subject = model.label

    queues = {side: one for side, one in sides.items() if one}
    longest = next(iter(queues.values()))
    ax = axes_for(ax)

    by_length = arguments.choice(kind, "kind", ("length", "wait")) == "length"
    x = _queue_span(longest, by_length, log_x)
    if by_length:
        tails = {side: one.queue_length_sf(x) for side, one in queues.items()}
        names = ("k", "P(length > k)")
    else:
        tails = {side: one.waiting_time_sf(x) for side, one in queues.items()}
        names = ("t", "P(wait > t)")

    if len(tails) == 2:
        ax.fill_between(x, *tails.values(), color="0.88")
    for side, tail in tails.items():
        if side != "approximation":
            label = f"{side} bound, {queues[side].service.order:,} phases"
        elif solution_of(queues[side]).model.remark:
            label = "approximate"
        else:
            label = "direct"
        ax.plot(x, tail, ".-" if by_length else "-", color=COLOURS[side], label=label)

    ax.set_yscale("log" if any(tail.any() for tail in tails.values()) else "linear")
    return finish(ax, f"{solution_of(longest).model.notation} queue with service {subject}", *names, log_x)


def _queue_span(queue: QueueMeasures, by_length: bool, log_x: bool) -> Floats:
    """The lengths or the times at which to draw a queue's tail."""
    capacity = solution_of(queue).model.capacity

    # The mean may be inf.
    typical = min(queue.mean_response_time(), float(queue.response_time_quantile(_TYPICAL_LEVEL)))
    if not log_x and by_length:
        most = min(12 * queue.arrival_rate * typical + 5, capacity or 100_000)
        return np.unique(np.linspace(0, most, 200).round())
    if not log_x:
        return np.linspace(0, 10 * typical, 200)

    far = max(float(queue.response_time_quantile(_FAR_LEVEL)), 10 * typical)
    if by_length:
        most = min(2 * queue.arrival_rate * far + 5, capacity or 10_000)
        return np.unique(np.geomspace(1, most, 100).round())
    return np.geomspace(typical / 100, far, 200)


def transient(Q: Any, p0: ArrayLike, t: ArrayLike, states: ArrayLike | None = None, *, ax: Any = None) -> Any:
    """Draw the probabilities of a Markov chain's states over time.

    Parameters
    ----------
    Q : array_like or sparse matrix
        The generator.
    p0 : array_like
        The chance of starting in each state.
    t : array_like
        The times.
    states : array_like, optional
        Which to draw. By default the eight likeliest.
    ax : Axes, optional
        Where to draw. New axes are made if it is None.

    Returns
    -------
    Axes

    Examples
    --------
    >>> ax = bp.plot.transient([[-1, 1], [3, -3]], [1, 0], np.linspace(0, 2))
    """
    times = np.sort(arguments.times(t), axis=None)
    ax = axes_for(ax)
    curves = probabilities(Q, p0, times, states=states)
    names = checked_states(states, np.size(p0))

    shown = np.argsort(-curves.max(axis=0), kind="stable")
    if states is None:
        shown = shown[:8]
    for k in sorted(shown):
        ax.plot(times, curves[:, k], label=f"state {names[k]}")
    return finish(ax, f"A Markov chain of {np.size(p0):,} states", "t", "probability")


def net(
    model: Net,
    what: Condition | Sequence[Condition],
    t: ArrayLike,
    kind: str = "probability",
    *,
    ax: Any = None,
) -> Any:
    """Draw a net's probabilities or mean tokens over time. A shaded band shows how far each may be off.

    Parameters
    ----------
    model : Net
        The net.
    what : str, callable or list of them
        The conditions, or the places.
    t : array_like
        The times.
    kind : str, default "probability"
        "probability" for conditions, or "expected" for places.
    ax : Axes, optional
        Where to draw. New axes are made if it is None.

    Returns
    -------
    Axes

    Examples
    --------
    >>> unit = bp.Net({"up": 1})
    >>> unit.add("fail", "erlang(k=3)", takes="up")
    >>> ax = bp.plot.net(unit, "up == 1", np.linspace(0, 3))
    """
    labels = {"probability": "probability", "expected": "mean tokens"}
    kind = arguments.choice(kind, "kind", list(labels))
    times = np.sort(arguments.times(t), axis=None)
    ax = axes_for(ax)

    for subject in [what] if isinstance(what, str) or callable(what) else what:
        found = curve_of(model, kind, subject, times)
        (line,) = ax.plot(times, found.values, label=getattr(subject, "__name__", subject))
        low = found.values - found.errors
        high = found.values + found.errors
        ax.fill_between(
            times, *np.clip([low, high], *found.limits), color=line.get_color(), alpha=0.25, linewidth=0
        )
    return finish(ax, repr(model), "t", labels[kind])
