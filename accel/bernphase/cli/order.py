"""Find the fewest phases at which shifted samples of a cdf give a proved bound.

bernphase order "erlang(k=10)" --eps 0.1 0.01 0.001
"""

import argparse
import itertools
import math
from typing import Any

import bernphase as bp
from bernphase.cli.options import about_target, add_grid, add_target, read_grid, read_law, read_sides
from bernphase.cli.output import in_words, print_json, print_table, progress_bar, say
from bernphase.cli.results import add_files, add_scaling, dask_client, save_output, save_plot


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_target(parser)
    add_grid(parser, "--eps", "how far the samples are shifted (default 0.1 0.01 0.001)")
    add_grid(parser, "--rate", "the rate of phase 1 (default 1)")
    parser.add_argument("--side", choices=("upper", "lower"), help="only this side (default both)")
    parser.add_argument("--max-order", type=float, default=100_000, help="where to give up (default 100000)")
    add_files(parser, (".nc", ".csv"))
    add_scaling(parser)


def run(options: argparse.Namespace) -> None:
    sizes = read_grid(options.eps, "--eps", [0.1, 0.01, 0.001])
    rates = read_grid(options.rate, "--rate", [1.0])
    law = read_law(options)
    sides = read_sides(options)

    # Each side has a checkpoint of its own.
    found: list[Any] = []
    with dask_client(options) as client, progress_bar("Searching") as report:
        for side in sides:
            grid = bp.minimal_orders(
                law,
                sizes,
                side,
                rates,
                options.max_order,
                client,
                options.checkpoint and options.checkpoint / side,
                backend=options.backend,
                progress=lambda done, total: report(len(found) + done / total, len(sides)),
            )
            found.append(grid)

    results = [row for grid in found for row in _rows(grid)]
    save_output(options, lambda: _both_sides(found, sides))
    if options.json:
        print_json(about_target(options) | {"results": results})
    else:
        print_table(f"Minimal orders for {law.label}", [in_words(row) for row in results])
        notes = (f"{r['side']}: {r['reason']}" for r in results if r["n"] is None or not r["proved"])
        for note in dict.fromkeys(notes):
            say(note)

    save_plot(options, lambda ax: bp.plot.orders(*found, ax=ax))


def _rows(grid: Any) -> list[dict[str, Any]]:
    """A row for each cell."""
    points = itertools.product(*(grid[name].values.tolist() for name in grid.order.dims))
    columns = [grid[name].values.ravel().tolist() for name in ("order", "proved", "reason")]
    return [
        {"side": grid.side, **dict(zip(grid.order.dims, point, strict=True))}
        | {"n": None if math.isnan(n) else int(n), "proved": proved, "reason": reason}
        for point, n, proved, reason in zip(points, *columns, strict=True)
    ]


def _both_sides(datasets: list[Any], sides: list[str]) -> Any:
    import xarray

    if len(sides) == 1:
        return datasets[0]
    return xarray.concat(datasets, "side", combine_attrs="drop_conflicts").assign_coords(side=sides)
