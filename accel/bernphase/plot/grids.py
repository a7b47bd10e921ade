"""Pictures of sweeps and of minimal orders."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from bernphase.bernstein.grid_meter import DISTANCES
from bernphase.inputs import arguments
from bernphase.inputs.notices import one_line
from bernphase.plot.canvas import COLOURS, axes_for, finish
from bernphase_kernels.arrays import Floats

if TYPE_CHECKING:
    import xarray

_SYMBOLS = {"rate": "λ", "eps": "ε"}
_AXIS_NAMES = {"rate": "rate λ", "eps": "shift ε", "n": "order n", "order": "minimal order n"}
_MARKERS = {"upper": "^", "lower": "v"}
_DASHES = {"lower": "--"}
# Okabe and Ito's colours, which stay apart for colour-blind readers. More curves than these take a colour scale.
_PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
# A legend names at most about so many curves.
_MOST_LABELS = 12
# An axis that spans more than this factor is logarithmic, and has ticks at 1, 2 and 5 up to the next.
_LOGARITHMIC = 3
_FEW_DECADES = 40
_BEST_STYLE = {"linestyle": "none", "markerfacecolor": "white", "markeredgecolor": "black", "clip_on": False}


def heat_map(data: xarray.Dataset, metric: str = "cdf_d1", n: int | None = None, *, ax: Any = None) -> Any:
    """Draw one variable of a sweep or of minimal orders over two axes, and mark where it is least.

    The axes are (rate, eps), or whichever two vary. If only one varies, it draws curves instead.

    Parameters
    ----------
    data : Dataset
        The result of `sweep`, `minimal_orders` or `minimal_eps`.
    metric : str, default "cdf_d1"
        One of its variables. For minimal orders the default is the order, and for least shifts the shift.
    n : int, optional
        One of a sweep's orders, the largest by default.
    ax : Axes, optional
        Where to draw. New axes are made if it is None.

    Returns
    -------
    Axes

    Examples
    --------
    >>> ax = bp.plot.heat_map(bp.sweep("erlang(k=2)", 10, [0.5, 1, 2], metrics="cdf_d1"))
    >>> ax = bp.plot.heat_map(bp.minimal_orders("erlang(k=10)", [0.1, 0.01], "upper", [0.5, 1, 2]))
    """
    if metric == "cdf_d1":
        metric = next(
            (name for name in ("order", "eps") if name in data.data_vars and metric not in data), metric
        )
    values = _variable(data, metric)
    if n is not None:
        if "n" not in values.dims or n not in values.n:
            known = values.n.values.tolist() if "n" in values.dims else "and it has none"
            raise ValueError(f"n must be one of the sweep's orders, {known}; got {n}")
        values = values.sel(n=[n])

    varying = [str(name) for name in values.dims if values.sizes[name] > 1 and name != "n"]
    if len(varying) > 2:
        raise ValueError(
            f"a heat map has two axes of numbers, and {', '.join(varying)} all vary; choose one value first, as in "
            f"data.sel({varying[0]}={values[varying[0]].values.tolist()[0]!r})"
        )

    ax = axes_for(ax)
    if len(varying) == 2 and "side" not in varying:
        if "n" in values.dims:
            values = values.sel(n=values.n.max())
        _draw_map(ax, values.squeeze().transpose(*varying[::-1]))
        return finish(
            ax, _title([data], values), _axis_name(varying[0]), _axis_name(varying[1]), legend="below"
        )

    along = next(
        (name for name in (*varying, "rate", "eps") if name != "side" and name in values.dims), "eps"
    )
    _draw_curves(ax, [data], [values], along)
    if _is_best_when_least(values) and along != "eps" and values.notnull().any():
        best = values.isel(values.argmin(values.dims))
        ax.plot(best[along], best, marker="*", markersize=12, label="the least", **_BEST_STYLE)
    return finish(ax, _title([data], values), _axis_name(along), _axis_name(metric), legend="beside")


def orders(*results: xarray.Dataset, ax: Any = None) -> Any:
    """Draw minimal orders against eps on log axes. Each target has its colour, and lower bounds are dashed.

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
    if not results or any("order" not in getattr(data, "data_vars", ()) for data in results):
        raise ValueError("give at least one result of minimal_orders, and nothing else")
    return _against("eps", results, "order", ax)


def convergence(*sweeps: xarray.Dataset, metric: str = "cdf_d1", ax: Any = None) -> Any:
    """Draw an error against the order on log axes, with a curve for each target, rate and shift.

    Parameters
    ----------
    *sweeps : Dataset
        One or more results of `sweep`.
    metric : str, default "cdf_d1"
        One of their variables.
    ax : Axes, optional
        Where to draw. New axes are made if it is None.

    Returns
    -------
    Axes

    Examples
    --------
    >>> ax = bp.plot.convergence(bp.sweep("erlang(k=2)", [10, 100, 1000], 1, metrics="cdf_d1"))
    """
    if not sweeps or any("n" not in getattr(data, "dims", ()) for data in sweeps):
        raise ValueError("give at least one result of sweep, and nothing else")
    return _against("n", sweeps, metric, ax)


def _against(along: str, datasets: tuple[xarray.Dataset, ...], metric: str, ax: Any) -> Any:
    arrays = [_variable(data, metric) for data in datasets]
    arrays = [values if along in values.dims else values.expand_dims(along) for values in arrays]
    ax = axes_for(ax)
    _draw_curves(ax, list(datasets), arrays, along)
    return finish(ax, _title(list(datasets), *arrays), _axis_name(along), _axis_name(metric), legend="beside")


def _variable(data: xarray.Dataset, metric: str) -> xarray.DataArray:
    """The variable as floats, with NaN for what is not finite, and with its axes rising."""
    metric = arguments.choice(metric, "metric", [str(name) for name in data if name != "reason"])
    values = data[metric].astype(float)
    values = values.sortby([name for name in values.dims if name != "side"])
    return values.where(np.isfinite(values))


def _is_best_when_least(values: xarray.DataArray) -> bool:
    return values.name in ("order", "eps", *DISTANCES)


def _axis_name(name: str) -> str:
    return _AXIS_NAMES.get(name, name)


def _setting(name: str, value: Any) -> str:
    if name == "side":
        return str(value)
    if name == "n":
        return f"n = {value:,}"
    return f"{_SYMBOLS.get(name, name)} = {value:.3g}"


def _settings(data: xarray.Dataset, values: xarray.DataArray) -> dict[str, str]:
    """In words: all that tells these values from others, of what does not vary among them."""
    words = {"target": str(data.attrs.get("target", ""))}
    if data.attrs.get("side", "none") != "none":
        words["side"] = data.attrs["side"]
    for name, coordinate in values.coords.items():
        if coordinate.size == 1 and (name != "eps" or coordinate.item()):
            words[str(name)] = _setting(str(name), coordinate.item())

    if "rate" in data.data_vars:
        words["rate"] = "best λ"
    if "method" in data.attrs:
        words["method"] = f"from the {data.attrs['method']}"
    if "slack" in data.attrs:
        words["slack"] = f"slack {data.attrs['slack']:g}"
    return words


def _shared(all_settings: list[dict[str, str]]) -> dict[str, str]:
    return {
        name: words
        for name, words in all_settings[0].items()
        if all(one.get(name) == words for one in all_settings)
    }


def _title(datasets: list[xarray.Dataset], *arrays: xarray.DataArray) -> str:
    shared = _shared([_settings(data, values) for data, values in zip(datasets, arrays, strict=True)])
    return ", ".join(filter(None, shared.values()))


def _curves(values: xarray.DataArray, along: str) -> Iterator[xarray.DataArray]:
    others = [name for name in values.dims if name != along]
    for places in itertools.product(*(range(values.sizes[name]) for name in others)):
        yield values.isel(dict(zip(others, places, strict=True)))


def _draw_curves(ax: Any, datasets: list[xarray.Dataset], arrays: list[xarray.DataArray], along: str) -> None:
    from matplotlib import colormaps

    curves = [
        (_settings(data, curve), curve)
        for data, values in zip(datasets, arrays, strict=True)
        for curve in _curves(values, along)
    ]
    shared = _shared([settings for settings, _ in curves])

    # Curves that differ only in their side have one colour.
    names = [
        ", ".join(words for name, words in settings.items() if name not in (*shared, "side", along))
        for settings, _ in curves
    ]
    distinct = list(dict.fromkeys(names))
    colours: Any = _PALETTE
    if len(distinct) > len(_PALETTE):
        colours = colormaps["viridis"](np.linspace(0, 0.9, len(distinct)))
    labelled = np.linspace(0, len(distinct) - 1, max(_MOST_LABELS * len(distinct) // len(curves), 2)).round()

    for name, (settings, curve) in zip(names, curves, strict=True):
        side = settings.get("side", "")
        place = distinct.index(name)
        label = ", ".join(filter(None, [name, "" if "side" in shared else side]))
        if curve.isnull().all():
            label = f"{label} (none)".strip()

        colour = colours[place] if len(distinct) > 1 else COLOURS.get(side, colours[0])
        style = {"marker": _MARKERS.get(side, "o"), "linestyle": _DASHES.get(side, "-"), "markersize": 4}
        ax.plot(curve[along], curve, color=colour, label=label if place in labelled else None, **style)

    _scale(ax, "x", np.concatenate([values[along].values for values in arrays]), always=along in ("n", "eps"))
    heights = np.concatenate([values.values.ravel() for values in arrays])
    if arrays[0].name not in ("holds", "proved"):
        _scale(ax, "y", heights, always=along in ("n", "eps"))


def _scale(ax: Any, which: str, values: Floats, always: bool = False) -> None:
    """Make an axis logarithmic, with round ticks, if its values suit that."""
    values = values[np.isfinite(values)]
    if values.size and values.min() > 0 and (always or values.max() > _LOGARITHMIC * values.min()):
        getattr(ax, f"set_{which}scale")("log")
        _round_ticks(getattr(ax, f"{which}axis"), values)


def _round_ticks(axis: Any, values: Floats) -> None:
    from matplotlib import ticker

    if values.max() < _FEW_DECADES * values.min():
        steps = (1, 2, 5) if values.max() > _LOGARITHMIC * values.min() else range(1, 10)
        axis.set_major_locator(ticker.LogLocator(subs=steps))
        axis.set_major_formatter(ticker.StrMethodFormatter("{x:,g}"))
        axis.set_minor_formatter(ticker.NullFormatter())


def _draw_map(ax: Any, values: xarray.DataArray) -> None:
    """`values` is over (y, x)."""
    from matplotlib.colors import LogNorm

    y_name, x_name = values.dims
    x, x_edges = _lay_out(ax, "x", values[x_name].values)
    y, y_edges = _lay_out(ax, "y", values[y_name].values)
    known = values.values[np.isfinite(values.values)]
    is_logarithmic = values.name not in ("holds", "proved") and known.size and 0 < known.min() < known.max()

    ax.set_facecolor("0.9")
    image = ax.pcolormesh(
        x_edges, y_edges, values.values, norm=LogNorm() if is_logarithmic else None, rasterized=True
    )
    bar = ax.figure.colorbar(image, ax=ax, label=one_line(_axis_name(str(values.name))))
    if is_logarithmic:
        _round_ticks(bar.ax.yaxis, known)
    if not (known.size and _is_best_when_least(values)):
        return

    # An order always falls as eps grows, so each eps has a best cell of its own.
    heights = np.nan_to_num(values.values, nan=np.inf)
    if values.name == "order" and y_name == "eps":
        rows = np.flatnonzero(np.isfinite(heights).any(axis=1))
        label = "the least order at each ε"
        ax.plot(
            x[heights.argmin(axis=1)[rows]], y[rows], marker="o", markersize=4, label=label, **_BEST_STYLE
        )
    else:
        row, column = np.unravel_index(heights.argmin(), heights.shape)
        ax.plot(
            x[column], y[row], marker="*", markersize=12, label=f"the least, {known.min():.3g}", **_BEST_STYLE
        )


def _lay_out(ax: Any, which: str, values: Floats) -> tuple[Floats, Floats]:
    """The centres and the edges of a map's cells along one axis."""
    if values[0] > 0 and values[-1] > _LOGARITHMIC * values[0]:
        _scale(ax, which, values)
        return values, np.exp(_edges(np.log(values)))

    # Shifts from 0 up span decades, which no scale can show, so their cells go by position.
    if values[0] == 0 and values[-1] > _FEW_DECADES * values[1]:
        places = np.arange(len(values), dtype=float)
        ticks = np.unique(np.linspace(0, len(values) - 1, 7).round().astype(int))
        getattr(ax, f"{which}axis").set_ticks(ticks, [f"{values[k]:.2g}" for k in ticks])
        return places, _edges(places)
    return values, _edges(values)


def _edges(centres: Floats) -> Floats:
    middles = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[2 * centres[0] - middles[0]], middles, [2 * centres[-1] - middles[-1]]])
