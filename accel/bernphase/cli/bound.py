"""Find proved bounds of few phases, within a gap of a distribution's cdf.

bernphase bound "erlang(k=10)" --gap 0.002
"""

import argparse
from typing import Any

import bernphase as bp
from bernphase.cli.chains import parameters
from bernphase.cli.options import about_target, add_claim, add_target, read_law, read_sides
from bernphase.cli.output import in_words, print_json, print_table, say
from bernphase.cli.results import add_files, save_plot
from bernphase.inputs.progress import progress_bar


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_target(parser)
    parser.add_argument(
        "--gap",
        type=float,
        default=0.01,
        help="the most by which the bound's cdf may differ from the target's (default 0.01)",
    )
    parser.add_argument(
        "--side", choices=("upper", "lower"), help="find only the upper or the lower bound (default both)"
    )
    add_claim(parser)
    sense = "usual compares P(X > x); convex compares E(X - x)+, and suits delays and data (default usual)"
    parser.add_argument("--sense", choices=("usual", "convex"), default="usual", help=sense)

    parser.add_argument("--max-order", type=float, default=200, help="the most phases to try (default 200)")
    add_files(parser, (".json",), log_x=True)


def run(options: argparse.Namespace) -> None:
    law = read_law(options)
    claim = {"sense": options.sense, "slack": options.slack}
    limits = claim | {"x_range": options.range, "max_order": options.max_order, "backend": options.backend}
    sides = read_sides(options)
    with progress_bar("Searching"):
        found = {side: bp.tight_bound(law, side, options.gap, **limits) for side in sides}

    if options.json:
        results = [_as_json(side, bound) for side, bound in found.items()]
        print_json(about_target(options) | {"range": list(options.range)} | claim | {"results": results})
    else:
        _print_bounds(found, law, options)

    chains = {side: bound.distribution for side, bound in found.items() if bound.distribution}

    _save(options, chains, law)


def _row(side: str, bound: Any) -> dict[str, Any]:
    rate = getattr(bound.distribution, "rate", None)
    return {"side": side, "n": bound.n, "rate": rate, "gap": bound.gap, "proved": bound.proved}


def _as_json(side: str, bound: Any) -> dict[str, Any]:
    fields = _row(side, bound)
    fields["reason"] = bound.reason
    fields["offered_range"] = bound.offered_range and list(bound.offered_range)
    if bound.distribution:
        fields |= parameters(bound.distribution)
    return fields


def _print_bounds(found: dict[str, Any], law: Any, options: argparse.Namespace) -> None:
    rows = [_row(side, bound) for side, bound in found.items()]

    # A chain with free rates has no one rate to show.
    if options.slack or options.sense == "convex":
        for row in rows:
            del row["rate"]

    start, end = options.range
    terms = f"{options.sense} sense, slack {options.slack:.15g}, range {start:.15g} to {end:.15g}"
    print_table(f"Tight bounds on {law.label}: {terms}", [in_words(row) for row in rows])

    for side, bound in found.items():
        if bound.offered_range:
            start, end = bound.offered_range
            say(f"{side}: {_in_flags(bound.reason.partition('x_range')[0])}--range {start:.6g} {end:.6g}")
        elif not (bound.n and bound.proved):
            say(f"{side}: {_in_flags(bound.reason)}")


def _file_for(side: str, options: argparse.Namespace) -> Any:
    if options.side:
        return options.output
    return options.output.with_suffix(f".{side}.json")


def files_beside(options: argparse.Namespace) -> list[Any]:
    """The files that --output stands for."""
    return list(dict.fromkeys(_file_for(side, options) for side in ("upper", "lower")))


def _in_flags(reason: str) -> str:
    return reason.replace("slack=", "--slack ").replace("sense='convex'", "--sense convex")


def _save(options: argparse.Namespace, chains: dict[str, Any], law: Any) -> None:
    if not chains and (options.output or options.plot):
        raise ValueError("there is no bound to save or draw")

    if options.output:
        for side, chain in chains.items():
            bp.save(chain, _file_for(side, options))
    pair = chains.get("lower"), chains.get("upper")
    save_plot(
        options,
        *(
            lambda ax, log=log: bp.plot.band(*pair, law, log=log, log_x=options.log_x, ax=ax)
            for log in (False, True)
        ),
    )
