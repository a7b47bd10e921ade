"""Pictures of nets and Markov chains."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bernphase.inputs import arguments
from bernphase.nets.conditions import Condition
from bernphase.nets.net import Net, curve_of
from bernphase.plot.canvas import axes_for, finish
from bernphase.transients.transient import checked_states, transient as probabilities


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
