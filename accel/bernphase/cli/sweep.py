"""Measure chains made from samples of a cdf, over a grid of orders, rates and shifts.

bernphase sweep "erlang(k=10)" --n 1000 100000 --rate 0.25:4:9
bernphase sweep weibull --vary shape=1.5,3 --n 10:1000:7 --rate 1 --plot errors.png
"""

import argparse
import math
from typing import Any

import bernphase as bp
from bernphase.cli.options import (
    about_target,
    add_grid,
    add_target,
    add_vary,
    read_grid,
    read_parameters,
    read_target,
)
from bernphase.cli.output import print_json, print_table, rows_of, say
from bernphase.cli.results import add_files, add_scaling, dask_client, save_output, save_plot
from bernphase.inputs.progress import progress_bar


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_target(parser)
    add_grid(parser, "--n -n", "the number of phases", required=True)
    add_grid(parser, "--rate", "the rate of the first phase (default 9 rates around 1/median)")
    add_grid(parser, "--eps", "the shift of a bound (default 0, for none)")
    parser.add_argument("--side", choices=("upper", "lower", "both"), help="the side of a bound")
    add_vary(parser)
    parser.add_argument(
        "--method",
        choices=("cdf", "pdf"),
        default="cdf",
        help="whether the chains are made from the cdf (the default) or from the density",
    )
    metrics = (
        "any of cdf_max cdf_d1 cdf_d2 pdf_d1 pdf_d2 mean scv holds (default all that apply), "
        "and stop_loss, cdf_over, cdf_under and proved"
    )
    parser.add_argument("--metrics", nargs="+", action="extend", help=metrics)
    add_files(parser, (".nc", ".csv"))
    add_scaling(parser)


def run(options: argparse.Namespace) -> None:
    orders = read_grid(options.n, "--n", [], whole=True)
    rates = read_grid(options.rate, "--rate", [])
    sizes = read_grid(options.eps, "--eps", [0.0])
    parameters = read_parameters(options)
    target = read_target(options)
    rates = rates or _usual_rates(target, parameters, options.backend)
    side = ["upper", "lower"] if options.side == "both" else options.side

    with dask_client(options) as client, progress_bar("Sweeping") as report:
        grid = orders, rates, sizes, side, options.metrics
        settings = {"backend": options.backend, "parameters": parameters, "method": options.method}
        data = bp.sweep(target, *grid, client, options.checkpoint, progress=report, **settings)

    save_output(options, lambda: data)
    if options.output and not options.json:
        say(f"Saved {math.prod(data.sizes.values()):,} cells to {options.output}")
    else:
        _show(data, options)

    shown = "cdf_d1" if "cdf_d1" in data else str(next(iter(data)))
    varying = [name for name, size in data.sizes.items() if size > 1]
    if "n" in varying or len(varying) > 2:
        save_plot(options, lambda ax: bp.plot.convergence(data, metric=shown, ax=ax))
    else:
        save_plot(options, lambda ax: bp.plot.heat_map(data, shown, ax=ax))


def _usual_rates(target: Any, parameters: dict[str, list[float]], backend: str) -> list[float]:
    """Nine rates around 1/median, for the first values of any parameters."""
    from bernphase.sweeps.parameters import TargetFamily

    family = TargetFamily(target, parameters)
    scale = family.law_at(next(family.points()), backend).scale
    return [float(f"{2.0**octave / scale:.3g}") for octave in range(-6, 3)]


def _show(data: Any, options: argparse.Namespace) -> None:
    results = rows_of(data)
    if options.json:
        print_json(about_target(options) | {"side": options.side, "results": results})
        return

    has_one_side = options.side in ("upper", "lower")
    print_table(f"Sweep of {data.target}" + (f", {options.side} side" if has_one_side else ""), results)
    if "proved" not in data and any(result.get("holds") for result in results):
        say("Where it holds, no crossing was found; the metric proved says whether that is a proof.")

    finite = [result for result in results if math.isfinite(result.get("cdf_d1", math.nan))]
    if len(finite) > 1:
        best = min(finite, key=lambda result: result["cdf_d1"])
        where = (
            f"{name} = {best[name]:{'.6g' if isinstance(best[name], float) else ''}}"
            for name in data.cdf_d1.dims
        )
        say(f"Least cdf_d1: {best['cdf_d1']:.6g}, at {', '.join(where)}")
