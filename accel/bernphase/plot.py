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
from bernphase.queues.measures import QueueMeasures
from bernphase.queues.queue_bounds import QueueBounds
from bernphase.targets.convert import TargetLike, as_law
from bernphase.transients.transient import checked_states, transient as probabilities
from bernphase_kernels.arrays import Floats

if TYPE_CHECKING:
    import xarray

__all__ = ["approximation", "band", "heat_map", "orders", "queue", "transient"]

_CURVES = {"cdf": "P(X ≤ x)", "pdf": "density", "tail": "P(X > x)"}
_COLOURS = {"lower": "#0072B2", "upper": "#D55E00", "approximation": "#0072B2"}
_TARGET_STYLE = {"color": "black", "linestyle": "--", "linewidth": 1.2, "label": "target"}


def _axes(ax: Any) -> Any:
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError:
        raise RuntimeError("plots need matplotlib; install bernphase with the extra 'plot'") from None
    return pyplot.subplots(figsize=(7, 4.2), layout="constrained")[1]


def _finish(ax: Any, title: str, x_label: str, y_label: str, log_x: bool = False) -> Any:
    ax.set_title(
        textwrap.fill(title, 56), parse_math=False, fontsize="medium"
    )  # a target's name is users' text
    ax.set(xlabel=x_label, ylabel=y_label, **({"xscale": "log"} if log_x else {}))
    if ax.get_legend_handles_labels()[0]:
        ax.legend(edgecolor="none", fontsize="small")
        ax.grid(alpha=0.25)
    return ax


def _named(target: TargetLike) -> str:
    """Data is known by its column, if it has one."""
    column = getattr(target, "_column", None) or getattr(target, "name", None)
    label = as_law(target).label
    return (f"{column}: " if isinstance(column, str) and column != label else "") + label


def _span(kind: str, log_x: bool, *laws: Law) -> Floats:
    if arguments.choice(kind, "kind", list(_CURVES)) == "tail":
        level = 1 - 1e-6
    else:
        level = 0.99
    if log_x:
        both = np.array(
            [
                law.quantiles(law.atom + (1 - law.defect - law.atom) * np.array([1e-3, max(level, 0.999)]))
                for law in laws
            ]
        )
        start = max(both[:, 0].min(), 1e-12 * laws[0].scale)
        return np.geomspace(start / 1.5, 1.5 * np.clip(both[:, 1].max(), start, 1e24 * start), 601)

    ends = [
        min(float(law.quantiles(np.array([level * (1 - law.defect)]))[0]), 200 * law.scale) for law in laws
    ]
    return np.linspace(0, 1.1 * min(max(ends), 2 * min(ends)) or 1.0, 601)


def _curve(law: Law, kind: str, x: Floats) -> Floats:
    """Nothing is drawn where nothing is known."""
    return np.where(x <= law.horizon, {"cdf": law.cdf, "pdf": law.pdf, "tail": law.sf}[kind](x), np.nan)


def _shade_range(ax: Any, chain: Any, x: Floats) -> None:
    """Where a bound makes no claim."""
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
    return f"{name}, {chain.order:,} phases" + (f"\n{str(claim).removeprefix(name + ', ')}" if claim else "")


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
        ax.plot(centres := edges[1:] - approx.step / 2, approx.pmf(centres), "o", markersize=3, label=label)
        return _finish(ax, title, "x", "probability", log_x)

    ax.plot(x, _curve(ours, kind, x), color=_COLOURS["approximation"], label=label)
    if target is not None:
        _draw_target(ax, law, kind, x)
    if kind == "tail":
        ax.set(yscale="log", ylim=(1e-7, 2))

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
        ax.set(yscale="log", ylim=(1e-7 * top, 2 * top) if top else None)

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

    values = data[
        arguments.choice(metric, "metric", [str(name) for name in data if name != "reason"])
    ].astype(float)
    values = values.sortby(["rate", "eps"])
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
    if isinstance(model, QueueMeasures):
        sides = {"approximation": model}
    else:
        sides = {"upper": model.upper, "lower": model.lower}

    queues = {side: one for side, one in sides.items() if one}
    ax = _axes(ax)
    longest = next(iter(queues.values()))
    by_length = arguments.choice(kind, "kind", ("length", "wait")) == "length"
    typical = min(
        longest.mean_response_time(), float(longest.response_time_quantile(0.9))
    )  # the mean may be inf
    lengths = np.unique(
        np.linspace(
            0, min(12 * longest.arrival_rate * typical + 5, longest._model.capacity or 1e5), 200
        ).round()
    )
    if by_length:
        x = lengths
    else:
        x = np.linspace(0, 10 * typical, 200)
    if log_x:
        far = max(float(longest.response_time_quantile(0.9999)), 10 * typical)
        most = min(2 * longest.arrival_rate * far + 5, longest._model.capacity or 1e4)
        if by_length:
            x = np.unique(np.geomspace(1, most, 100).round())
        else:
            x = np.geomspace(typical / 100, far, 200)

    tails = {
        side: one.queue_length_sf(x) if by_length else one.waiting_time_sf(x) for side, one in queues.items()
    }
    if len(tails) == 2:
        ax.fill_between(x, *tails.values(), color="0.88")

    for side, tail in tails.items():
        order = getattr(queues[side].service, "order", None)
        fitted = "approximate" if getattr(queues[side], "approximate", False) else "direct"
        if side == "approximation":
            label = fitted
        else:
            label = f"{side} bound, {order:,} phases"
        ax.plot(x, tail, ".-" if by_length else "-", color=_COLOURS[side], label=label)

    ax.set_yscale("log" if any(tail.any() for tail in tails.values()) else "linear")
    if by_length:
        names = ("k", "P(length > k)")
    else:
        names = ("t", "P(wait > t)")
    if isinstance(model, QueueMeasures):
        service = as_law(model.service).label
    else:
        service = model.label

    rate = f", arrival rate {longest.arrival_rate:g}" * isinstance(model, QueueMeasures)
    return _finish(ax, f"{longest._model.notation} queue with service {service}{rate}", *names, log_x)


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
    for k in sorted(np.argsort(-curves.max(axis=0), kind="stable")[: 8 if states is None else None]):
        ax.plot(times, curves[:, k], label=f"state {names[k]}")
    return _finish(ax, f"A Markov chain of {np.size(p0):,} states", "t", "probability")
