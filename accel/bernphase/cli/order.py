"""Find the least orders that bound a distribution.

example: bernphase order "erlang(k=10)" --eps 0.1 0.01 0.001
"""

import argparse
import itertools
from typing import Any

from bernphase.cli.options import add_grid, add_target, read_grid, read_target
from bernphase.cli.output import print_json, print_table, progress_bar, say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_target(parser)
    add_grid(parser, "--eps", "how far the samples are shifted (default 0.1 0.01 0.001)")
    add_grid(parser, "--rate", "the rate of phase 1 (default 1)")
    parser.add_argument("--side", choices=("upper", "lower"), help="only this side (default both)")
    parser.add_argument("--max-order", type=float, default=100_000, help="where to give up (default 100000)")


def run(options: argparse.Namespace) -> None:
    from bernphase import arguments
    from bernphase.bounds.minimal import search
    from bernphase.sweeps.plan import require_cells_fit
    from bernphase.targets.convert import as_law

    sizes = [arguments.eps(size) for size in read_grid(options.eps, "--eps", [0.1, 0.01, 0.001])]
    rates = [arguments.rate(rate) for rate in read_grid(options.rate, "--rate", [1.0])]
    require_cells_fit(len(rates) * len(sizes))
    max_order = arguments.order(options.max_order, "--max-order")
    law = as_law(read_target(options), options.backend)
    cells = list(itertools.product([options.side] if options.side else arguments.SIDES, rates, sizes))
    results: list[dict[str, Any]] = []
    with progress_bar("Searching") as report:
        for side, rate, size in cells:
            shift = arguments.shift(size, side)
            found = search(
                law,
                shift,
                rate,
                max_order,
                options.backend,
                lambda n: report(len(results) + n / max_order, len(cells)),
            )
            outcome = {"n": found.n, "proved": found.proved, "reason": found.reason}
            results.append({"side": side, "rate": rate, "eps": size} | outcome)
    if options.json:
        print_json({"target": options.target, "results": results})
        return
    rows = [{key: value for key, value in result.items() if key != "reason"} for result in results]
    print_table(f"Minimal orders for {law.label}", rows)
    notes = [f"{r['side']}: {r['reason']}" for r in results if r["n"] is None or not r["proved"]]
    for note in dict.fromkeys(notes):
        say(note)
