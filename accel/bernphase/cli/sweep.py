"""Measure chains made from samples of a cdf, over a grid of orders, rates and shifts.

bernphase sweep "erlang(k=10)" --n 1000 100000 --rate 0.25:4:9
"""

import argparse
import itertools
import math
from typing import Any

import bernphase as bp
from bernphase.cli.options import about_target, add_grid, add_target, read_grid, read_law, read_target
from bernphase.cli.output import print_json, print_table, progress_bar, say
from bernphase.cli.results import add_files, add_scaling, dask_client, save_output, save_plot


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_target(parser)
    add_grid(parser, "--n -n", "the number of phases", required=True)
    add_grid(parser, "--rate", "the rate of phase 1 (default 9 rates around 1/median)")
    add_grid(parser, "--eps", "the shift of a bound (default 0, for none)")
    parser.add_argument("--side", choices=("upper", "lower"), help="the side of a bound")
    metrics = "any of cdf_max cdf_d1 cdf_d2 pdf_d1 pdf_d2 mean scv holds (default all that apply), stop_loss and proved"
    parser.add_argument("--metrics", nargs="+", action="extend", help=metrics)
    add_files(parser, (".nc", ".csv"))
    add_scaling(parser)


def run(options: argparse.Namespace) -> None:
    orders = read_grid(options.n, "--n", [], whole=True)
    rates = read_grid(options.rate, "--rate", [])
    sizes = read_grid(options.eps, "--eps", [0.0])
    target = read_target(options)
    scale = read_law(options, target).scale
    rates = rates or [float(f"{2.0**octave / scale:.3g}") for octave in range(-6, 3)]
    with dask_client(options) as client, progress_bar("Sweeping") as report:
        grid = orders, rates, sizes, options.side, options.metrics
        data = bp.sweep(target, *grid, client, options.checkpoint, backend=options.backend, progress=report)

    save_output(options, lambda: data)
    if options.output and not options.json:
        say(f"Saved {math.prod(data.sizes.values()):,} cells to {options.output}")
    else:
        _show(data, options)

    shown = "cdf_d1" if "cdf_d1" in data else str(next(iter(data)))
    save_plot(options, lambda ax: bp.plot.heat_map(data, shown, ax=ax))


def _show(data: Any, options: argparse.Namespace) -> None:
    axes = ("n", "rate", "eps")
    cells = itertools.product(*(data[axis].values.tolist() for axis in axes))
    columns = {str(name): values.values.ravel().tolist() for name, values in data.items()}
    results = [
        dict(zip(axes, cell, strict=True)) | {name: column[k] for name, column in columns.items()}
        for k, cell in enumerate(cells)
    ]
    if options.json:
        print_json(about_target(options) | {"side": options.side, "results": results})
        return

    print_table(f"Sweep of {data.target}" + (f", {options.side} side" if options.side else ""), results)
    if "proved" not in data and any(result.get("holds") for result in results):
        say("Where it holds, no crossing was found; the metric proved says whether that is a proof.")

    finite = [result for result in results if math.isfinite(result.get("cdf_d1", math.nan))]
    if len(finite) > 1:
        best = min(finite, key=lambda result: result["cdf_d1"])
        say("Least cdf_d1: {cdf_d1:.6g}, at n = {n}, rate = {rate:.6g}, eps = {eps:g}".format(**best))
