"""Find the fewest servers with which enough jobs begin in time.

bernphase staff "lognormal(mean=180, sd=200)" --arrival-rate 0.2 0.5 1 --within 20 --share 0.8
bernphase staff calls.csv --start answered --end ended --within 20 --share 0.8 --patience 120"""

import argparse
from typing import Any

import bernphase as bp
from bernphase.cli.options import about_target, add_grid, add_target, read_grid, read_target
from bernphase.cli.output import print_json, print_table, say
from bernphase.cli.queue_inputs import (
    add_arrivals_file,
    add_patience,
    read_arrivals,
    read_other_target,
    read_patience,
)
from bernphase.inputs.notices import held_back, warn
from bernphase.inputs.progress import progress_bar

# Gaps with a larger SCV than this seldom come from a steady stream.
_BURSTY_SCV = 2.5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_target(parser)
    arrivals = parser.add_mutually_exclusive_group()
    add_grid(
        arrivals,
        "--arrival-rate",
        "Poisson arrivals per unit of time (default the gaps of the log's --start)",
    )
    add_arrivals_file(parser, arrivals)
    parser.add_argument("--within", type=float, required=True, help="the longest wait that counts as in time")
    parser.add_argument(
        "--share", type=float, required=True, help="the share that must be in time, such as 0.8"
    )
    add_patience(parser)


def run(options: argparse.Namespace) -> None:
    service = read_target(options)
    patience = read_patience(options)
    asked = {"within": options.within, "share": options.share}

    rows = []
    with progress_bar("Solving"):
        for arrivals in _all_arrivals(options):
            with held_back() as messages:
                found = bp.servers_needed(arrivals, service, patience=patience, seed=options.seed, **asked)
                rows.append(_row(found, options.within))

            # The table itself says how far off an approximate answer may be.
            for message in messages:
                if message != found.queue.reason:
                    warn(message)

    if options.json:
        print_json(about_target(options) | asked | {"patience": options.patience, "results": rows})
    else:
        _print_rows(rows, options)


def _all_arrivals(options: argparse.Namespace) -> list[Any]:
    given = read_arrivals(options)
    if given is not None:
        return [given]
    if options.arrival_rate:
        return read_grid(options.arrival_rate, "--arrival-rate", [])
    if not options.start:
        raise ValueError("give the arrivals: --arrival-rate, or --arrivals, or a log with --start and --end")

    columns = {"column": None, "gaps": options.start}
    gaps = read_other_target(options, "arrivals", options.target, columns, "gaps between arrivals")
    scv = gaps.var() / gaps.mean() ** 2 if gaps.any() else 0
    if scv > _BURSTY_SCV:
        warn(
            f"the gaps between arrivals have an SCV of {scv:.3g}, where a steady stream has about 1; if the log spans "
            "quiet and busy hours, use only the busy ones, or give their --arrival-rate"
        )
    return [gaps]


def _row(found: Any, within: float) -> dict[str, Any]:
    queue = found.queue
    return {
        "arrival_rate": queue.arrival_rate,
        "servers": found.servers,
        "low": found.low,
        "high": found.high,
        "service_level": float(queue.service_level(within)),
        "abandonment_probability": queue.abandonment_probability,
        "utilization": queue.utilization,
        "mean_waiting_time": queue.mean_waiting_time(),
        "error": queue.error,
        "approximate": queue.approximate,
        "reason": queue.reason,
    }


def _print_rows(rows: list[dict[str, Any]], options: argparse.Namespace) -> None:
    has_range = options.source or any(row["low"] < row["high"] for row in rows)
    is_approximate = any(row["approximate"] for row in rows)

    table = []
    for row in rows:
        shown = {"arrival rate": row["arrival_rate"], "servers": row["servers"]}
        if has_range:
            shown["95% range"] = f"{row['low']} to {row['high']}"
        shown["in time"] = f"{row['service_level']:.1%}"
        if options.patience:
            shown["give up"] = f"{row['abandonment_probability']:.1%}"
        shown["utilization"] = f"{row['utilization']:.1%}"
        shown["mean wait"] = float(f"{row['mean_waiting_time']:.3g}")
        if is_approximate:
            shown["may be off by"] = f"{row['error']:.1%}"
        table.append(shown)

    print_table(
        f"The fewest servers with which {100 * options.share:g}% begin within {options.within:g}", table
    )
    if has_range:
        say("The range is what the luck of the sample leaves open.")
