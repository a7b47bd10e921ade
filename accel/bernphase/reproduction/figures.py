"""One panel for each kind of figure in the papers. Each function draws on the axes that it is given."""

from typing import Any

import numpy as np

import bernphase as bp
from bernphase.inputs.notices import held_back
from bernphase.targets.convert import as_law

_ERLANG = "erlang(k=10)"
_HEAVY = "weibull(scale=0.5, shape=0.5)"


def _curves(ax: Any, x: Any, exact: Any, fits: dict[str, Any], title: str, y_label: str) -> None:
    for label, values in fits.items():
        ax.plot(x, values, label=label)
    ax.plot(x, exact, "k--", linewidth=1.2, label="target")
    ax.set(title=title, xlabel="x", ylabel=y_label)
    ax.legend(frameon=False)
    ax.grid(alpha=0.25)


def _bounds(ax: Any) -> None:
    lower, upper = (bp.BPH.from_cdf(_ERLANG, 40, 1, 0.1, side) for side in ("lower", "upper"))
    bp.plot.band(lower, upper, _ERLANG, ax=ax)


def _tails(ax: Any) -> None:
    x = np.linspace(0, 15, 300)
    fits = {f"n = {n:,}": bp.BPH.from_cdf(_HEAVY, n).sf(x) for n in (10, 100, 10_000)}
    _curves(ax, x, as_law(_HEAVY).sf(x), fits, _HEAVY, "P(X > x)")
    ax.set_yscale("log")


def _orders(ax: Any) -> None:
    bp.plot.orders(
        *(bp.minimal_orders(_ERLANG, np.geomspace(1e-3, 0.1, 7), side) for side in ("upper", "lower")), ax=ax
    )


def _queue(ax: Any) -> None:
    bp.plot.queue(bp.queue_bounds(_ERLANG, 0.7, 0.01), ax=ax)


def _rates(ax: Any) -> None:
    bp.plot.heat_map(
        bp.sweep("uniform(a=0, b=1)", [10, 25, 50], np.geomspace(0.25, 4, 81), metrics=["cdf_d1"]), ax=ax
    )


def _densities(ax: Any) -> None:
    x = np.linspace(0, 4, 400)
    fits = {f"n = {n}": bp.BPH.from_pdf("ME", n, "median", match_mean=True).pdf(x) for n in (10, 20, 100)}
    _curves(ax, x, as_law("ME").pdf(x), fits, "BE approximations of the target ME", "density")


def _transient(ax: Any) -> None:
    generator = [[-2, 2, 0], [0, -2, 2], [1, 0, -1]]
    start = [1, 0, 0]
    t = np.linspace(0, 5, 200)
    fits = {f"n = {n}": bp.approximate_transient(generator, start, n)(t)[:, 1] for n in (5, 20, 100)}
    exact = bp.transient(generator, start, t)[:, 1]
    _curves(ax, t, exact, fits, "A transient probability of a cycle of 3 states", "P")


def _moment_fits(ax: Any) -> None:
    target = "lognormal(mu=0, sigma=0.5)"
    x = np.linspace(0, 4, 400)
    with held_back():
        fits = {
            f"{5 - k} moments, {k} values at 0": bp.fit_me(target, k, n=3).distribution.pdf(x) for k in (0, 2)
        }
    _curves(ax, x, as_law(target).pdf(x), fits, f"ME(3) fits to {target}", "density")


def _discrete(ax: Any) -> None:
    bp.plot.approximation(bp.fit_adph("W1", 4, step=0.1).distribution, "W1", "pdf", ax=ax)


PANELS = (_bounds, _tails, _orders, _queue, _rates, _densities, _transient, _moment_fits, _discrete)
