"""A whole study of the least orders n±(ε) of the Weibull family. Run: python examples/order_study.py [FOLDER]

It writes its results and order_study.png into the folder, which is order_study by default. A second run takes its
cells from the checkpoints there.
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import bernphase as bp

SHAPES = {"shape": [1.5, 2, 3, 4]}
EPS = np.geomspace(1e-4, 0.1, 13)
RATES = np.geomspace(0.5, 2, 17)
# A Weibull's tail is lighter than any chain's, so a lower bound needs a slack.
SLACK = 1e-9


def study(folder):
    """The surface on both sides, the best rates, and the plain approximation's error."""
    sides = ["upper", "lower"]
    family = {"parameters": SHAPES, "slack": SLACK}
    surface = bp.minimal_orders("weibull", EPS, sides, RATES, checkpoint=folder / "surface", **family)
    best = bp.minimal_orders("weibull", EPS[4::2], sides, "auto", checkpoint=folder / "best", **family)

    orders = np.geomspace(10, 10_000, 7).round()
    errors = [
        bp.sweep("weibull", orders, 1, metrics="cdf_max", parameters={"shape": [1.5, 4]}, method=method)
        for method in ("cdf", "pdf")
    ]
    return surface, best, errors


def draw(surface, best, errors):
    figure = Figure(figsize=(12, 8.4), layout="constrained")
    axes = np.array([row.subplots(1, 2) for row in figure.subfigures(2)])
    bp.plot.heat_map(surface.sel(side="upper", shape=3), ax=axes[0, 0])
    bp.plot.heat_map(surface.sel(side="lower", shape=3), ax=axes[0, 1])
    bp.plot.orders(best, ax=axes[1, 0])
    bp.plot.convergence(*errors, metric="cdf_max", ax=axes[1, 1])
    return figure


def main(folder="order_study"):
    folder = Path(folder)
    surface, best, errors = study(folder)
    bp.save(surface, folder / "surface.nc")
    bp.save(best, folder / "best.csv")
    draw(surface, best, errors).savefig(folder / "order_study.png", dpi=90)

    proved = int((surface.proved & surface.order.notnull()).sum())
    print(
        f"{proved:,} of {surface.order.size:,} cells have a proved order, up to {int(surface.order.max()):,}."
    )
    for shape in SHAPES["shape"]:
        cell = best.sel(side="upper", shape=shape).isel(eps=0)
        print(
            f"shape {shape}: at eps = 0.001 an upper bound takes {int(cell.order)} phases, at the rate {cell.rate:.1f}"
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
