"""Solve a stochastic Petri net whose transitions may take any time.

bernphase net spare.toml --probability "working == 0" --times 100 1000 inf
bernphase net spare.toml --until "working == 0" --export spare.sm"""

import argparse
import math
from pathlib import Path
from typing import Any

import bernphase as bp
from bernphase.cli.options import add_grid, read_grid
from bernphase.cli.output import print_json, print_table, say
from bernphase.cli.results import add_files, save_plot
from bernphase.inputs.progress import progress_bar

_PERCENTILES = (10, 50, 90)
_PLOTTED_TIMES = 81
_MOST_DIGITS = 6
# With no question asked, the means of so many places are given.
_MOST_PLACES = 20


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="MODEL", help="the net, as a .toml file")
    listed: dict[str, Any] = {"nargs": "+", "action": "extend", "default": []}
    parser.add_argument("--probability", **listed, metavar="CONDITION", help="give the chance that it holds")
    parser.add_argument("--expected", **listed, metavar="PLACE", help="give its mean number of tokens")
    parser.add_argument(
        "--throughput", **listed, metavar="TRANSITION", help="give how often it fires, in the long run"
    )
    parser.add_argument("--until", **listed, metavar="CONDITION", help="give the time until it first holds")
    add_grid(parser, "--times -t", "the times to answer for; inf is the long run (default inf)")
    rtol = "the error to aim at, as a share of each answer (default 0.01)"
    parser.add_argument("--rtol", type=float, default=0.01, help=rtol)

    export = "write the Markov chain for PRISM or Storm, as .sm or .tra"
    parser.add_argument("--export", dest="output", type=Path, metavar="FILE", help=export)
    tol = "how closely the exported chain follows each time (default 0.001)"
    parser.add_argument("--tol", type=float, default=1e-3, help=tol)
    add_files(parser)


def files_beside(options: argparse.Namespace) -> list[Path]:
    from bernphase.io.net_export import files_of

    return files_of(options.output)


def run(options: argparse.Namespace) -> None:
    from bernphase.inputs import arguments
    from bernphase.io.net_export import export_net
    from bernphase.nets.net import start_of

    times = arguments.times(read_grid(options.times, "--times", [math.inf]), endless=True).tolist()
    net = bp.read_net(options.file)
    if not (options.probability or options.expected or options.throughput or options.until or options.output):
        options.expected = list(start_of(net))[:_MOST_PLACES]
    if options.plot and not (options.probability or options.expected or options.until):
        raise ValueError("--plot needs --probability, --expected or --until")

    with progress_bar("Solving"):
        results = _results(net, times, options)
        passages = [_passage(net, condition, times, options.rtol) for condition in options.until]
        files = export_net(net, options.output, tol=options.tol) if options.output else []
        if options.plot:
            _plot(net, times, [time for time, _ in passages], options)

    until = [described for _, described in passages]
    if options.json:
        exported = [str(file) for file in files]
        print_json(
            {"file": options.file, "times": times, "results": results, "until": until, "exported": exported}
        )
        return

    if results:
        print_table(f"The net in {options.file}", [_shown(row) for row in results])
    for passage in until:
        _print_passage(passage, times)
    if files:
        say(f"Wrote {', '.join(map(str, files))}.")


def _results(net: Any, times: list[float], options: argparse.Namespace) -> list[dict[str, Any]]:
    rows = []
    for measure in ("probability", "expected"):
        for subject in getattr(options, measure):
            found = getattr(net, measure)(subject, times, options.rtol)
            for t, value, error in zip(times, found.value.tolist(), found.error.tolist(), strict=True):
                rows.append(_row(measure, subject, t, value, error, found.reason))

    for name in options.throughput:
        found = net.throughput(name, options.rtol)
        rows.append(_row("throughput", name, math.inf, found.value, found.error, found.reason))
    return rows


def _row(*values: Any) -> dict[str, Any]:
    return dict(zip(("measure", "of", "t", "value", "error", "reason"), values, strict=True))


def _supported(value: float, error: float) -> float:
    """The value with one digit more than its error leaves sure."""
    if not 0 < error < abs(value) < math.inf:
        return value
    return float(f"{value:.{min(int(math.log10(abs(value) / error)) + 2, _MOST_DIGITS)}g}")


def _shown(row: dict[str, Any]) -> dict[str, Any]:
    rounded = {"value": _supported(row["value"], row["error"]), "error": float(f"{row['error']:.2g}")}
    return {key: value for key, value in row.items() if key != "reason"} | rounded


def _passage(net: Any, condition: str, times: list[float], rtol: float) -> tuple[Any, dict[str, Any]]:
    """The time until the condition holds, and its JSON."""
    from bernphase.nets.net import time_and_its_mean

    time, mean = time_and_its_mean(net, condition, rtol)
    return time, {
        "condition": condition,
        "mean": mean.value,
        "error": mean.error,
        "reason": mean.reason,
        "percentiles": _PERCENTILES,
        "time_percentiles": time.ppf([percentile / 100 for percentile in _PERCENTILES]).tolist(),
        "cdf": time.cdf(times).tolist(),
    }


def _print_passage(passage: dict[str, Any], times: list[float]) -> None:
    values = {
        "mean": _supported(passage["mean"], passage["error"]),
        "error of the mean": float(f"{passage['error']:.2g}"),
    }
    values |= {f"{p}th percentile": x for p, x in zip(_PERCENTILES, passage["time_percentiles"], strict=True)}
    values |= {f"P(by {t:.10g})": x for t, x in zip(times, passage["cdf"], strict=True) if t < math.inf}
    rows = [{"measure": name, "value": value} for name, value in values.items()]
    print_table(f"Time until {passage['condition']}", rows)


def _plot(net: Any, times: list[float], passages: list[Any], options: argparse.Namespace) -> None:
    import numpy as np

    from bernphase.nets.net import settling_time

    span = np.linspace(
        0, max((t for t in times if 0 < t < math.inf), default=settling_time(net)), _PLOTTED_TIMES
    )

    def curves(kind: str) -> Any:
        return lambda ax: bp.plot.net(net, getattr(options, kind), span, kind, ax=ax)

    def passage(time: Any, condition: str) -> Any:
        def draw(ax: Any) -> None:
            bp.plot.approximation(time, ax=ax).set_xlabel("t")
            ax.set_title(f"Time until {' '.join(condition.split())}", parse_math=False)

        return draw

    panels = [curves(kind) for kind in ("probability", "expected") if getattr(options, kind)]
    save_plot(options, *panels, *map(passage, passages, options.until))
