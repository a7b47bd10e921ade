"""Pictures of approximations, bounds, sweeps and models. Each draws on `ax`, or on new axes, and returns them."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from bernphase.distributions.adph import ADPH
from bernphase.inputs import arguments
from bernphase.laws.law import Law
from bernphase.proofs.claim import Claim
from bernphase.proofs.convex import StopLoss
from bernphase.queues.measures import QueueMeasures, solution_of
from bernphase.queues.queue_bounds import QueueBounds
from bernphase.targets.convert import TargetLike, as_law
from bernphase.targets.observations import Observations, column_of
from bernphase.transients.transient import checked_states, transient as probabilities
from bernphase_kernels.arrays import Floats

if TYPE_CHECKING:
    import xarray

__all__ = ["approximation", "band", "heat_map", "orders", "queue", "transient"]

_CURVES = {"cdf": "P(X ≤ x)", "pdf": "density", "tail": "P(X > x)"}
_COLOURS = {"lower": "#0072B2", "upper": "#D55E00", "approximation": "#0072B2"}
_TARGET_STYLE = {"color": "black", "linestyle": "--", "linewidth": 1.2, "label": "target"}
# The size of new axes, in inches.
_FIGURE_SIZE = (7, 4.2)
_GRID_ALPHA = 0.25
# A curve is drawn up to this quantile, and a tail up to the next. A logarithmic x runs between the last two.
_BODY_LEVEL = 0.99
_TAIL_LEVEL = 1 - 1e-6
_FIRST_LOG_LEVEL = 1e-3
_LAST_LOG_LEVEL = 0.999
# The factors by which an axis goes on past those quantiles.
_LOG_MARGIN = 1.5
_MARGIN = 1.1
# A logarithmic x starts no further than this factor below the median, and spans at most its square.
_LOG_REACH = 1e12
# The foot of a logarithmic y.
_LOWEST_TAIL = 1e-7
# A queue's axis is scaled by the first quantile of its response time, or with a logarithmic x by the second.
_TYPICAL_LEVEL = 0.9
_FAR_LEVEL = 0.9999


def _axes(ax: Any) -> Any:
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError:
        raise RuntimeError("plots need matplotlib; install bernphase with the extra 'plot'") from None
    return pyplot.subplots(figsize=_FIGURE_SIZE, layout="constrained")[1]


def _finish(ax: Any, title: str, x_label: str, y_label: str, log_x: bool = False) -> Any:
    # A target's name is users' text, so it is never read as mathematics.
    ax.set_title(textwrap.fill(title, 56), parse_math=False, fontsize="medium")
    ax.set(xlabel=x_label, ylabel=y_label)
    if log_x:
        ax.set(xscale="log")
    if ax.get_legend_handles_labels()[0]:
        ax.legend(edgecolor="none", fontsize="small")
        ax.grid(alpha=_GRID_ALPHA)
    return ax


def _named(target: TargetLike) -> str:
    """The target's label. Data is known by its column too, if it has one."""
    if isinstance(target, Observations):
        column = column_of(target)
    else:
        column = getattr(target, "name", None)

    label = as_law(target).label
    if isinstance(column, str) and column != label:
        return f"{column}: {label}"
    return label


def _span(kind: str, log_x: bool, *laws: Law) -> Floats:
    """The x at which to draw these laws."""
    is_tail = arguments.choice(kind, "kind", list(_CURVES)) == "tail"
    level = _TAIL_LEVEL if is_tail else _BODY_LEVEL

    if log_x:
        levels = np.array([_FIRST_LOG_LEVEL, max(level, _LAST_LOG_LEVEL)])
        starts, ends = np.transpose(
            [law.quantiles(law.atom + (1 - law.defect - law.atom) * levels) for law in laws]
        )
        start = max(starts.min(), laws[0].scale / _LOG_REACH)
        end = np.clip(ends.max(), start, _LOG_REACH**2 * start)
        return np.geomspace(start / _LOG_MARGIN, _LOG_MARGIN * end, 601)

    # A heavy tail must not squeeze the body into a corner.
    ends = [
        min(float(law.quantiles(np.array([level * (1 - law.defect)]))[0]), 200 * law.scale) for law in laws
    ]
    return np.linspace(0, _MARGIN * min(max(ends), 2 * min(ends)) or 1.0, 601)


def _curve(law: Law, kind: str, x: Floats) -> Floats:
    """Nothing is drawn where nothing is known."""
    return np.where(x <= law.horizon, {"cdf": law.cdf, "pdf": law.pdf, "tail": law.sf}[kind](x), np.nan)


def _shade_range(ax: Any, chain: Any, x: Floats) -> None:
    """Hatch the x at which a bound makes no claim."""
    claim = getattr(chain, "claim", None)
    if claim:
        start, end = claim.x_range
    else:
        start = 0
        end = np.inf

    for left, right in ((x[0], start), (end, x[-1])):
        if left < right:
            ax.axvspan(left, right, facecolor="none", edgecolor="0.8", hatch="//", linewidth=0)


def _described(chain: Any, name: str) -> str:
    claim = getattr(chain, "claim", None)
    words = f"{name}, {chain.order:,} phases"
    if claim:
        words += "\n" + str(claim).removeprefix(f"{name}, ")
    return words


def _draw_target(ax: Any, law: Law, kind: str, x: Floats) -> None:
    if kind == "pdf" and not law.has_density:
        ax.stairs(
            np.diff(law.cdf(x[::15])) / np.diff(x[::15]), x[::15], fill=True, color="0.8", label="target"
        )
    else:
        ax.plot(x, _curve(law, kind, x), **_TARGET_STYLE)


def approximation(
    approx: Any, target: TargetLike = None, kind: str = "cdf", *, log_x: bool = False, ax: Any = None
) -> Any:
    """Draw an approximant against its target.

    Parameters
    ----------
    approx : BPH, CF1, PH, ME or ADPH
        What to draw.
    target : target, optional
        A distribution on [0, ∞): text such as "erlang(k=10)", a SciPy or bernphase distribution, a
        `Target`, or a 1-D array of observations.
    kind : str, default "cdf"
        "cdf", "pdf", or "tail" for the survival function on a log scale.
    log_x : bool, default False
        Whether x goes on a log scale, which suits a heavy tail.
    ax : Axes, optional
        Where to draw. New axes are made if it is None.

    Returns
    -------
    Axes

    Examples
    --------
    >>> ax = bp.plot.approximation(bp.BPH.from_cdf("erlang(k=2)", 10), "erlang(k=2)", "pdf")
    """
    ours = as_law(approx)
    law = as_law(approx if target is None else target)
    ax = _axes(ax)
    x = _span(kind, log_x, ours, law)
    label = _described(approx, type(approx).__name__)
    title = _named(approx if target is None else target)
    if kind == "pdf" and isinstance(approx, ADPH):
        edges = (np.arange(int(x[-1] / approx.step) + 2) - 0.5) * approx.step
        ax.stairs(np.diff(law.cdf(edges[1:]), prepend=0), edges, fill=True, color="0.8", label="target")
        centres = edges[1:] - approx.step / 2
        ax.plot(centres, approx.pmf(centres), "o", markersize=3, label=label)
        return _finish(ax, title, "x", "probability", log_x)

    ax.plot(x, _curve(ours, kind, x), color=_COLOURS["approximation"], label=label)
    if target is not None:
        _draw_target(ax, law, kind, x)
    if kind == "tail":
        ax.set(yscale="log", ylim=(_LOWEST_TAIL, 2))

    _shade_range(ax, approx, x)
    return _finish(ax, title, "x", _CURVES[kind], log_x)


def band(
    lower: Any,
    upper: Any,
    target: TargetLike = None,
    *,
    log: bool = False,
    log_x: bool = False,
    ax: Any = None,
) -> Any:
    """Draw the survival functions of two bounds, with the band between them.

    The legend states each bound's claim, and outside its range the plot is hatched and its curve dotted. Bounds in
    the convex sense are drawn as E(X − x)⁺.

    Parameters
    ----------
    lower : distribution or None
        The smaller bound.
    upper : distribution or None
        The larger.
    target : target, optional
        What they bound, in any form.
    log : bool, default False
        Whether the probabilities go on a log scale.
    log_x : bool, default False
        Whether x goes on a log scale, which suits a heavy tail.
    ax : Axes, optional
        Where to draw. New axes are made if it is None.

    Returns
    -------
    Axes

    Examples
    --------
    >>> ax = bp.plot.band(bp.BPH([1], 2), bp.BPH([1], 0.5), "exponential(rate=1)")
    """
    bounds = {side: bound for side, bound in (("upper", upper), ("lower", lower)) if bound is not None}
    if not bounds:
        raise ValueError("lower and upper are both None; give at least one bound")

    x = _span("tail" if log else "cdf", log_x, *map(as_law, bounds.values()))
    ax = _axes(ax)
    claims = {side: getattr(bound, "claim", None) or Claim(side) for side, bound in bounds.items()}
    is_convex = any(claim.sense == "convex" for claim in claims.values())

    def curve(one: Any) -> Floats:
        return _curve(StopLoss(as_law(one), 1.0) if is_convex else as_law(one), "tail", x)

    curves = {side: curve(bound) for side, bound in bounds.items()}
    inside = {side: (claim.x_range[0] <= x) & (x <= claim.x_range[1]) for side, claim in claims.items()}
    if len(curves) == 2:
        ax.fill_between(x, *curves.values(), where=inside["lower"] & inside["upper"], color="0.88")

    for side, values in curves.items():
        label = _described(bounds[side], f"{side} bound")
        ax.plot(x, np.where(inside[side], values, np.nan), color=_COLOURS[side], label=label)
        if not inside[side].all():
            ax.plot(x, values, ":", color=_COLOURS[side])
            _shade_range(ax, bounds[side], x)

    if target is not None:
        ax.plot(x, curve(target), **_TARGET_STYLE)
    if log:
        if is_convex:
            top = max(values[0] for values in curves.values())
        else:
            top = 1
        ax.set(yscale="log", ylim=(_LOWEST_TAIL * top, 2 * top) if top else None)

    title = "Stochastic bounds" + ("" if target is None else f" on {_named(target)}")
    return _finish(ax, title, "x", "E(X − x)⁺" if is_convex else _CURVES["tail"], log_x)


def heat_map(data: xarray.Dataset, metric: str = "cdf_d1", n: int | None = None, *, ax: Any = None) -> Any:
    """Draw one metric of a sweep over (rate, eps). One eps gives curves instead.

    Parameters
    ----------
    data : Dataset
        The result of `sweep`.
    metric : str, default "cdf_d1"
        One of its variables.
    n : int, optional
        One of its orders, the largest by default.
    ax : Axes, optional
        Where to draw. New axes are made if it is None.

    Returns
    -------
    Axes

    Examples
    --------
    >>> ax = bp.plot.heat_map(bp.sweep("erlang(k=2)", 10, [0.5, 1, 2], metrics="cdf_d1"))
    """
    from matplotlib.colors import LogNorm

    metric = arguments.choice(metric, "metric", [str(name) for name in data if name != "reason"])
    values = data[metric].astype(float).sortby(["rate", "eps"])
    ax = _axes(ax)
    title = str(data.attrs.get("target", ""))
    if n is not None and n not in values.n:
        raise ValueError(f"n must be one of the sweep's orders, {values.n.values.tolist()}; got {n}")

    shown = values.where(np.isfinite(values))
    logarithmic = metric not in ("holds", "proved") and float(shown.min()) > 0
    if values.sizes["eps"] == 1:
        for order in values.n.values if n is None else [n]:
            ax.plot(values.rate, shown.sel(n=order).isel(eps=0), ".-", label=f"n = {order:,}")
        ax.set_xscale("log", base=2)
        ax.set_yscale("log" if logarithmic else "linear")
        return _finish(ax, title, "rate λ", metric)

    if n is None:
        order = int(values.n.max())
    else:
        order = n

    # Cells go by position, as a grid need not be even and eps may be 0.
    image = ax.pcolormesh(
        shown.sel(n=order).transpose("eps", "rate"), norm=LogNorm() if logarithmic else None
    )
    for axis, labels in ((ax.xaxis, values.rate.values), (ax.yaxis, values.eps.values)):
        ticks = np.unique(np.linspace(0, len(labels) - 1, 7).round().astype(int))
        axis.set_ticks(ticks + 0.5, [f"{labels[k]:.3g}" for k in ticks])

    ax.figure.colorbar(image, ax=ax, label=metric)
    return _finish(ax, f"{title}, n = {order:,}", "rate λ", "shift ε")


def orders(*results: xarray.Dataset, ax: Any = None) -> Any:
    """Draw minimal orders against eps on log axes.

    Parameters
    ----------
    *results : Dataset
        One or more results of `minimal_orders`.
    ax : Axes, optional
        Where to draw. New axes are made if it is None.

    Returns
    -------
    Axes

    Examples
    --------
    >>> ax = bp.plot.orders(bp.minimal_orders("erlang(k=2)", [0.1, 0.01], "upper"))
    """
    if not results:
        raise ValueError("give at least one result of minimal_orders")

    ax = _axes(ax)
    for data in results:
        side = data.attrs["side"]
        for rate in data.rate.values:
            found = data.order.sel(rate=rate).sortby("eps")
            single = data.sizes["rate"] == 1
            label = f"{side}, λ = {rate:g}" + (" (none)" if found.isnull().all() else "")
            style = "^-" if side == "upper" else "v--"
            if single:
                colour = _COLOURS[side]
            else:
                colour = None
            ax.plot(found.eps, found, style, color=colour, label=label)

    if any(data.order.notnull().any() for data in results):
        ax.set(xscale="log", yscale="log")
    return _finish(ax, str(results[0].attrs.get("target", "")), "shift ε", "minimal order n")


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
    ax = _axes(ax)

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
        ax.plot(x, tail, ".-" if by_length else "-", color=_COLOURS[side], label=label)

    ax.set_yscale("log" if any(tail.any() for tail in tails.values()) else "linear")
    return _finish(ax, f"{solution_of(longest).model.notation} queue with service {subject}", *names, log_x)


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
    ax = _axes(ax)
    curves = probabilities(Q, p0, times, states=states)
    names = checked_states(states, np.size(p0))

    shown = np.argsort(-curves.max(axis=0), kind="stable")
    if states is None:
        shown = shown[:8]
    for k in sorted(shown):
        ax.plot(times, curves[:, k], label=f"state {names[k]}")
    return _finish(ax, f"A Markov chain of {np.size(p0):,} states", "t", "probability")
