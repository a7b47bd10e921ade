"""Find proved bounds of few phases, within a gap of a distribution's cdf.

bernphase bound "erlang(k=10)" --gap 0.002
"""

import argparse
import math
from typing import Any

import bernphase as bp
from bernphase.cli.chains import parameters
from bernphase.cli.options import about_target, add_target, read_law
from bernphase.cli.output import in_words, print_json, print_table, progress_bar, say
from bernphase.cli.results import add_files, save_plot


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_target(parser)
    parser.add_argument(
        "--gap", type=float, default=0.01, help="the most that the cdfs may differ (default 0.01)"
    )
    parser.add_argument("--side", choices=("upper", "lower"), help="only this side (default both)")
    where = "where it must hold (default 0 inf)"
    parser.add_argument("--range", nargs=2, type=float, default=(0, math.inf), metavar="X", help=where)
    sense = "usual compares P(X > x); convex compares E(X - x)+, and suits delays and data (default usual)"
    parser.add_argument("--sense", choices=("usual", "convex"), default="usual", help=sense)
    slack = "by how much the order may be missed; 1e-6 allows a bound whatever the tails (default 0)"
    parser.add_argument("--slack", type=float, default=0.0, help=slack)
    parser.add_argument("--max-order", type=float, default=200, help="where to give up (default 200)")
    add_files(parser, (".json",), log_x=True)


def run(options: argparse.Namespace) -> None:
    law = read_law(options)
    claim = {"sense": options.sense, "slack": options.slack}
    limits = claim | {"x_range": options.range, "max_order": options.max_order, "backend": options.backend}
    with progress_bar("Searching"):
        if options.side:
            sides = [options.side]
        else:
            sides = ["upper", "lower"]
        found = {side: bp.tight_bound(law, side, options.gap, **limits) for side in sides}

    chains = {side: bound.distribution for side, bound in found.items() if bound.distribution}
    rows = [
        {"side": side, "n": bound.n, "rate": getattr(bound.distribution, "rate", None)}
        | {"gap": bound.gap, "proved": bound.proved}
        for side, bound in found.items()
    ]
    if options.json:
        results = [
            row
            | {"reason": bound.reason, "offered_range": bound.offered_range and list(bound.offered_range)}
            | (parameters(bound.distribution) if bound.distribution else {})
            for row, bound in zip(rows, found.values(), strict=True)
        ]
        print_json(about_target(options) | {"range": list(options.range)} | claim | {"results": results})
    else:
        terms = "{sense} sense, slack {slack:.15g}, range {0:.15g} to {1:.15g}".format(
            *options.range, **claim
        )
        if options.slack or options.sense == "convex":
            rows = [{name: value for name, value in row.items() if name != "rate"} for row in rows]
        print_table(f"Tight bounds on {law.label}: {terms}", [in_words(row) for row in rows])
        for side, bound in found.items():
            if bound.offered_range:
                start, end = bound.offered_range
                say(f"{side}: {_in_flags(bound.reason.partition('x_range')[0])}--range {start:.6g} {end:.6g}")
            elif not (bound.n and bound.proved):
                say(f"{side}: {_in_flags(bound.reason)}")

    _save(options, chains, law)


def _file_for(side: str, options: argparse.Namespace) -> Any:
    if options.side:
        return options.output
    return options.output.with_suffix(f".{side}.json")


def files_beside(options: argparse.Namespace) -> list[Any]:
    """All that --output stands for."""
    return list(dict.fromkeys(_file_for(side, options) for side in ("upper", "lower")))


def _in_flags(reason: str) -> str:
    return reason.replace("slack=", "--slack ").replace("sense='convex'", "--sense convex")


def _save(options: argparse.Namespace, chains: dict[str, Any], law: Any) -> None:
    if not chains and (options.output or options.plot):
        raise ValueError("there is no bound to save or draw")

    for side, chain in chains.items() if options.output else ():
        bp.save(chain, _file_for(side, options))
    pair = chains.get("lower"), chains.get("upper")
    save_plot(
        options,
        *(
            lambda ax, log=log: bp.plot.band(*pair, law, log=log, log_x=options.log_x, ax=ax)
            for log in (False, True)
        ),
    )
