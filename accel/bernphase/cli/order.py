"""Find the fewest phases at which shifted samples of a cdf give a proved bound.

bernphase order "erlang(k=10)" --eps 0.1 0.01 0.001
bernphase order weibull --vary shape=2:4:3 --side upper --rate auto
bernphase order "erlang(k=10)" --n 100 1000
"""

import argparse
import math
import time
from typing import Any

import bernphase as bp
from bernphase.cli.options import (
    about_target,
    add_claim,
    add_grid,
    add_target,
    add_vary,
    read_grid,
    read_law,
    read_parameters,
    read_sides,
    read_target,
)
from bernphase.cli.output import in_words, print_json, print_table, rows_of, say
from bernphase.cli.results import add_files, add_scaling, dask_client, save_output, save_plot
from bernphase.inputs.progress import progress_bar

# A summary shows so many values of each axis.
_SHOWN = 5
# Up to so many rates, a plot has a curve for each. More make a map.
_MOST_CURVES = 8

# Shifts a decade apart, which show how the order grows as the bound tightens.
_DEFAULT_SHIFTS = [0.1, 0.01, 0.001]

# Phase k then has the rate k, as in the papers.
_DEFAULT_RATES = [1.0]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_target(parser)
    add_grid(parser, "--eps", "how far the samples are shifted (default 0.1 0.01 0.001)")
    add_grid(parser, "--rate", "the rate of the first phase (default 1), or auto for the best")
    parser.add_argument(
        "--side", choices=("upper", "lower"), help="find only the upper or the lower bound (default both)"
    )
    parser.add_argument(
        "--max-order", type=float, default=100_000, help="the most phases to try (default 100000)"
    )
    add_vary(parser)
    add_claim(parser)
    gap = "with --rate auto: the most that the cdfs may differ (default 4 times eps)"
    parser.add_argument("--max-gap", type=float, help=gap)
    metrics = "what to measure at each order, as in sweep; cdf_max is the gap"
    parser.add_argument("--metrics", nargs="+", action="extend", help=metrics)
    add_grid(parser, "--n -n", "find the least shift at these orders, in place of the least order")
    parser.add_argument(
        "--summary", action="store_true", help="print only counts, the time taken and a few cells"
    )
    add_files(parser, (".nc", ".csv"))
    add_scaling(parser)


def run(options: argparse.Namespace) -> None:
    if options.n:
        _run_least_shifts(options)
        return

    start = time.perf_counter()
    found = _search(options)
    seconds = time.perf_counter() - start

    results = [row for grid in found for row in _rows(grid)]
    save_output(options, lambda: _both_sides(found))
    if options.json:
        print_json(about_target(options) | {"results": results})
    elif options.summary:
        _summarise(found, seconds)
    else:
        print_table(f"Minimal orders for {found[0].target}", [in_words(row) for row in results])
        notes = (f"{r['side']}: {r['reason']}" for r in results if r["n"] is None or not r["proved"])
        for note in dict.fromkeys(notes):
            say(note)

    if found[0].sizes.get("rate", 0) > _MOST_CURVES and found[0].sizes["eps"] > 1 and not options.vary:
        save_plot(options, *(lambda ax, grid=grid: bp.plot.heat_map(grid, "order", ax=ax) for grid in found))
    else:
        save_plot(options, lambda ax: bp.plot.orders(*found, ax=ax))


def _search(options: argparse.Namespace) -> list[Any]:
    """A Dataset for each side, which also has a checkpoint of its own."""
    sizes = read_grid(options.eps, "--eps", _DEFAULT_SHIFTS)
    rates: Any = "auto"
    if options.rate != ["auto"]:
        rates = read_grid(options.rate, "--rate", _DEFAULT_RATES)

    parameters = read_parameters(options)
    target = read_target(options) if parameters else read_law(options)
    sides = read_sides(options)

    metrics = options.metrics
    if rates == "auto" and metrics is None:
        metrics = ["cdf_max"]

    found: list[Any] = []
    with dask_client(options) as client, progress_bar("Searching") as report:
        for side in sides:
            grid = bp.minimal_orders(
                target,
                sizes,
                side,
                rates,
                options.max_order,
                client,
                options.checkpoint and options.checkpoint / side,
                backend=options.backend,
                progress=lambda done, total: report(len(found) + done / total, len(sides)),
                parameters=parameters,
                slack=options.slack,
                x_range=options.range,
                max_gap=options.max_gap,
                metrics=metrics,
            )
            found.append(grid)
    return found


def _rows(grid: Any) -> list[dict[str, Any]]:
    """A row for each cell, in which the order is n."""
    rows = []
    for row in rows_of(grid):
        order = row.pop("order")
        coordinates = {name: row.pop(name) for name in grid.order.dims}
        if math.isnan(order):
            # Nothing was measured either.
            n = None
            row = {name: None if isinstance(value, float) else value for name, value in row.items()}
        else:
            n = int(order)
        rows.append({"side": grid.side, **coordinates, "n": n, **row})
    return rows


def _both_sides(datasets: list[Any]) -> Any:
    import xarray

    if len(datasets) == 1:
        return datasets[0]
    sides = [data.side for data in datasets]
    return xarray.concat(datasets, "side", combine_attrs="drop_conflicts").assign_coords(side=sides)


def _summarise(found: list[Any], seconds: float) -> None:
    import numpy as np

    for grid in found:
        orders = grid.order
        shape = " × ".join(f"{size:,} of {name}" for name, size in orders.sizes.items())
        proved = int((orders.notnull() & grid.proved).sum())
        say(f"Minimal orders for {grid.target}, {grid.side} side, over {shape}")
        say(f"{proved:,} of {orders.size:,} cells have a proved order.")
        if proved < orders.size:
            none = int(orders.isnull().sum())
            say(
                f"{orders.size - proved - none:,} have an order that was only checked, and {none:,} have none."
            )
        if orders.notnull().any():
            say(f"The orders run from {int(orders.min()):,} to {int(orders.max()):,}.")

        # A row for a few values of each other axis, and a column for a few eps.
        few = {
            name: np.unique(np.linspace(0, size - 1, _SHOWN).round().astype(int))
            for name, size in orders.sizes.items()
        }
        table: dict[tuple[Any, ...], dict[str, Any]] = {}
        for row in rows_of(orders.isel(few).to_dataset()):
            column = f"eps={row.pop('eps'):.3g}"
            order = row.pop("order")
            table.setdefault(tuple(row.values()), row)[column] = None if math.isnan(order) else int(order)
        print_table("Some of them:", list(table.values()))

    say(f"That took {seconds:.1f} s.")


def _run_least_shifts(options: argparse.Namespace) -> None:
    unused = ("eps", "vary", "max_gap", "metrics", "summary", "plot", "checkpoint", "scheduler", "workers")
    given = [name for name in unused if getattr(options, name)]
    if tuple(options.range) != (0, math.inf):
        given.append("range")
    if given:
        raise ValueError(f"--n finds the least shift, which takes no `{given[0]}`")

    orders = read_grid(options.n, "--n", [], whole=True)
    rates = read_grid(options.rate, "--rate", [1.0])
    law = read_law(options)
    settings = {"slack": options.slack, "backend": options.backend}
    found = [bp.minimal_eps(law, orders, side, rates, **settings) for side in read_sides(options)]

    results = [{"side": grid.side, **row} for grid in found for row in rows_of(grid)]
    save_output(options, lambda: _both_sides(found))
    if options.json:
        print_json(about_target(options) | {"results": results})
    else:
        rows = [row | {"eps": None} if math.isnan(row["eps"]) else row for row in results]
        print_table(f"Least shifts for {law.label}", rows)
