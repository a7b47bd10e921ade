"""Pictures of approximants and bounds, beside their targets."""

from __future__ import annotations

from typing import Any

import numpy as np

from bernphase.distributions.adph import ADPH
from bernphase.distributions.composite import Composite
from bernphase.inputs import arguments
from bernphase.inputs.notices import held_back
from bernphase.laws.law import Law
from bernphase.plot.canvas import COLOURS, axes_for, finish
from bernphase.proofs.claim import Claim
from bernphase.proofs.convex import StopLoss
from bernphase.targets.convert import TargetLike, as_law
from bernphase.targets.observations import Observations, column_of
from bernphase_kernels.arrays import Floats

_CURVES = {"cdf": "P(X ≤ x)", "pdf": "density", "tail": "P(X > x)"}
_TARGET_STYLE = {"color": "black", "linestyle": "--", "linewidth": 1.2, "label": "target"}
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
    words = name
    if hasattr(chain, "order"):
        words += f", {chain.order:,} phases"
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
    ax = axes_for(ax)
    x = _span(kind, log_x, ours, law)
    label = _described(approx, type(approx).__name__)
    title = _named(approx if target is None else target)
    if kind == "pdf" and isinstance(approx, ADPH):
        edges = (np.arange(int(x[-1] / approx.step) + 2) - 0.5) * approx.step
        ax.stairs(np.diff(law.cdf(edges[1:]), prepend=0), edges, fill=True, color="0.8", label="target")
        centres = edges[1:] - approx.step / 2
        ax.plot(centres, approx.pmf(centres), "o", markersize=3, label=label)
        return finish(ax, title, "x", "probability", log_x)

    ax.plot(x, _curve(ours, kind, x), color=COLOURS["approximation"], label=label)
    if target is not None:
        _draw_target(ax, law, kind, x)
    if kind == "tail":
        ax.set(yscale="log", ylim=(_LOWEST_TAIL, 2))

    _shade_range(ax, approx, x)
    return finish(ax, title, "x", _CURVES[kind], log_x)


def _shade_enclosure(ax: Any, time: Composite, x: Floats) -> None:
    """Where the range is wide, the picture shows it, so it needs no warning."""
    with held_back():
        low, high = time.sf_bounds(x)
    ax.fill_between(
        x, low, high, color=COLOURS["approximation"], alpha=0.4, linewidth=3, label="guaranteed range"
    )


def _enclosure(time: Composite, log: bool, log_x: bool, ax: Any) -> Any:
    law = as_law(time)
    x = _span("tail" if log else "cdf", log_x, law)
    _shade_enclosure(ax, time, x)
    ax.plot(x, law.sf(x), color="black", linewidth=1, label="estimate")
    if log:
        ax.set(yscale="log", ylim=(_LOWEST_TAIL, 2))
    return finish(ax, law.label, "x", _CURVES["tail"], log_x)


def band(
    lower: Any,
    upper: Any = None,
    target: TargetLike = None,
    *,
    log: bool = False,
    log_x: bool = False,
    ax: Any = None,
) -> Any:
    """Draw the survival functions of two bounds, with the band between them.

    The legend states each bound's claim, and outside its range the plot is hatched and its curve dotted. Bounds in
    the convex sense are drawn as E(X − x)⁺. Given a `Composite` alone, it draws that time's own range.

    Parameters
    ----------
    lower : distribution, Composite or None
        The smaller bound, or a composite time.
    upper : distribution, optional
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
    if isinstance(lower, Composite) and upper is None and target is None:
        return _enclosure(lower, log, log_x, axes_for(ax))

    bounds = {side: bound for side, bound in (("upper", upper), ("lower", lower)) if bound is not None}
    if not bounds:
        raise ValueError("lower and upper are both None; give at least one bound")

    x = _span("tail" if log else "cdf", log_x, *map(as_law, bounds.values()))
    ax = axes_for(ax)
    claims = {side: getattr(bound, "claim", None) or Claim(side) for side, bound in bounds.items()}
    is_convex = any(claim.sense == "convex" for claim in claims.values())

    def curve(one: Any) -> Floats:
        law = as_law(one)
        if is_convex:
            law = StopLoss(law, 1.0)
        return _curve(law, "tail", x)

    curves = {side: curve(bound) for side, bound in bounds.items()}
    inside = {side: (claim.x_range[0] <= x) & (x <= claim.x_range[1]) for side, claim in claims.items()}
    if len(curves) == 2:
        ax.fill_between(x, *curves.values(), where=inside["lower"] & inside["upper"], color="0.88")

    for side, values in curves.items():
        label = _described(bounds[side], f"{side} bound")
        ax.plot(x, np.where(inside[side], values, np.nan), color=COLOURS[side], label=label)
        if not inside[side].all():
            ax.plot(x, values, ":", color=COLOURS[side])
            _shade_range(ax, bounds[side], x)

    if target is not None:
        ax.plot(x, curve(target), **_TARGET_STYLE)
    if isinstance(target, Composite) and not is_convex:
        _shade_enclosure(ax, target, x)
    if log:
        if is_convex:
            top = max(values[0] for values in curves.values())
        else:
            top = 1
        ax.set(yscale="log", ylim=(_LOWEST_TAIL * top, 2 * top) if top else None)

    title = "Stochastic bounds"
    if target is not None:
        title += f" on {_named(target)}"
    y_label = "E(X − x)⁺" if is_convex else _CURVES["tail"]
    return finish(ax, title, "x", y_label, log_x)
