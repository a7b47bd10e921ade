"""Pictures of sweeps and of minimal orders."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from bernphase.inputs import arguments
from bernphase.plot.canvas import COLOURS, axes_for, finish

if TYPE_CHECKING:
    import xarray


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
    ax = axes_for(ax)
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
        return finish(ax, title, "rate λ", metric)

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
    return finish(ax, f"{title}, n = {order:,}", "rate λ", "shift ε")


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

    ax = axes_for(ax)
    for data in results:
        side = data.attrs["side"]
        for rate in data.rate.values:
            found = data.order.sel(rate=rate).sortby("eps")
            single = data.sizes["rate"] == 1
            label = f"{side}, λ = {rate:g}" + (" (none)" if found.isnull().all() else "")
            style = "^-" if side == "upper" else "v--"
            if single:
                colour = COLOURS[side]
            else:
                colour = None
            ax.plot(found.eps, found, style, color=colour, label=label)

    if any(data.order.notnull().any() for data in results):
        ax.set(xscale="log", yscale="log")
    return finish(ax, str(results[0].attrs.get("target", "")), "shift ε", "minimal order n")
