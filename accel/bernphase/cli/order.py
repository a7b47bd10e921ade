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
    from bernphase.sweeps.orders import OrderJob

    sizes = read_grid(options.eps, "--eps", [0.1, 0.01, 0.001])
    rates = read_grid(options.rate, "--rate", [1.0])
    law = read_law(options)
    sides = read_sides(options)

    jobs = [OrderJob(law, sizes, side, rates, options.max_order, options.backend) for side in sides]
    found: list[tuple[OrderJob, Any]] = []
    with dask_client(options) as client, progress_bar("Searching") as report:
        for job in jobs:
            folder = options.checkpoint and options.checkpoint / job.side
            columns = job.run(
                client, folder, lambda done, total: report(len(found) + done / total, len(jobs))
            )
            found.append((job, columns))

    results = [
        {"side": job.side, "rate": rate, "eps": size, "n": None if math.isnan(n) else int(n)}
        | {"proved": proved, "reason": reason}
        for job, columns in found
        for (rate, size), n, proved, reason in zip(
            itertools.product(rates, sizes), *(c.tolist() for c in columns.values()), strict=True
        )
    ]
    save_output(options, lambda: _both_sides([job.dataset(columns) for job, columns in found], sides))
    if options.json:
        print_json(about_target(options) | {"results": results})
    else:
        print_table(f"Minimal orders for {law.label}", [in_words(row) for row in results])
        notes = (f"{r['side']}: {r['reason']}" for r in results if r["n"] is None or not r["proved"])
        for note in dict.fromkeys(notes):
            say(note)

    save_plot(options, lambda ax: bp.plot.orders(*(job.dataset(columns) for job, columns in found), ax=ax))


def _both_sides(datasets: list[Any], sides: list[str]) -> Any:
    import xarray

    if len(sides) == 1:
        return datasets[0]
    return xarray.concat(datasets, "side", combine_attrs="drop_conflicts").assign_coords(side=sides)
