"""Give a Markov chain's probabilities over time, its time in each state, and a passage time.

bernphase transient model.tra --times 1 10 100 inf --reach 7
bernphase transient model.tra --start 0=0.9,2=0.1 --sum up=0-3 down=4,5
"""

import argparse
import itertools
import math
from typing import Any

import bernphase as bp
from bernphase.cli.options import add_grid, read_grid
from bernphase.cli.output import print_json, print_table, say
from bernphase.cli.results import add_files, save_plot
from bernphase.cli.states import STATES_HELP, read_start, read_states, read_sums
from bernphase.inputs.progress import progress_bar

_MOST_SHOWN = 20
_PERCENTILES = (50, 90, 99)
_DEFAULT_STEPS = [1.0, 10.0, 100.0, 1000.0]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", metavar="FILE", help="a generator: Matrix Market, or PRISM's or Storm's .tra or .drn"
    )
    start = "a state, chances as in 0=0.9,2=0.1, a chance for every state as in 0.9,0,0.1, or a file of those"
    parser.add_argument(
        "--start", default="0", metavar="START", help=f"where the chain starts (default 0): {start}"
    )
    add_grid(
        parser,
        "--times -t",
        "the times; inf is the long run (default multiples of the mean stay in the first state)",
    )
    listed: dict[str, Any] = {"nargs": "+", "action": "extend", "metavar": "STATE"}
    parser.add_argument(
        "--states", **listed, help=f"the states to show (default the likeliest): {STATES_HELP}"
    )
    sums = "give the total of these states under this name, as in up=0-3,7"
    parser.add_argument("--sum", nargs="+", action="extend", metavar="NAME=STATES", default=[], help=sums)
    parser.add_argument("--reach", "--passage", **listed, help="give the time until any of these states")
    parser.add_argument(
        "--discrete",
        action="store_true",
        help="the file holds chances per step; give only the steps until --reach",
    )
    add_files(parser)


def run(options: argparse.Namespace) -> None:
    import numpy as np

    Q = bp.read_ctmc(options.file, discrete=options.discrete)
    count = Q.shape[0]
    start = read_start(options.start, count, options.file)
    first = int(start.argmax())
    sums = read_sums(options.sum, count, options.file)
    if options.discrete:
        _run_in_steps(options, Q, start)
        return

    stay = float(f"{1 / (-Q.diagonal()[first] or 1):.1g}")
    times = read_grid(options.times, "--times", [stay / 10, stay, 10 * stay, 100 * stay, math.inf])
    if options.states:
        states = read_states(options.states, "--states", count, options.file)
    else:
        states = list(range(count))

    goal = read_states(options.reach or [], "--reach", count, options.file)
    needed = list(dict.fromkeys(itertools.chain(states, *sums.values())))
    time = None
    passage = None
    with progress_bar("Solving"):
        chances = bp.transient(Q, start, times, states=needed, backend=options.backend)
        stays = bp.time_in_states(Q, start, times, states=needed, backend=options.backend)
        if goal:
            time, passage = _passage(Q, start, goal, times, options)

    totals = [_total(name, members, needed, chances, stays) for name, members in sums.items()]
    chances = chances[:, : len(states)]
    stays = stays[:, : len(states)]

    span = np.linspace(0, max((t for t in times if 0 < t < math.inf), default=10 * stay), 301)
    panels = [lambda ax: bp.plot.transient(Q, start, span, states if options.states else None, ax=ax)]
    if sums:
        panels.append(lambda ax: _draw_sums(Q, start, span, sums, ax))
    if time:
        panels.append(lambda ax: bp.plot.approximation(time, ax=ax).set(title="Passage time", xlabel="t"))
    save_plot(options, *panels)

    if options.json:
        given = {"file": options.file, "start": first, "times": times, "states": states}
        given |= {"starts": _starts(start), "sums": totals}
        print_json(
            given | {"probabilities": chances.tolist(), "time_in_states": stays.tolist(), "passage": passage}
        )
        return

    shown = list(range(len(states)))
    if sums and not options.states:
        shown = []
    elif not options.states:
        likeliest = np.argsort(-chances.max(axis=0), kind="stable")
        shown = sorted(likeliest[:_MOST_SHOWN].tolist())

    origin = f"state {first}" if start[first] == 1 else "the given start"
    headings = [f"t = {t:.10g}" for t in times]
    for title, key, values in (
        (f"Probabilities from {origin}", "probabilities", chances),
        ("Expected time in each state up to t", "time_in_states", stays),
    ):
        named = [(states[k], values[:, k].tolist()) for k in shown] + [
            (one["name"], one[key]) for one in totals
        ]
        print_table(title, [{"state": name} | dict(zip(headings, row, strict=True)) for name, row in named])

    if 0 < len(shown) < len(states):
        say(
            f"These are the {len(shown)} likeliest of {count:,} states; --states picks others, and --json gives all."
        )
    if passage:
        _print_passage(passage, " ".join(options.reach), times)


def _starts(start: Any) -> list[dict[str, Any]]:
    return [{"state": state, "probability": chance} for state, chance in enumerate(start.tolist()) if chance]


def _total(name: str, members: list[int], states: list[int], chances: Any, stays: Any) -> dict[str, Any]:
    """One named sum, from arrays that have a column for each of these states."""
    wanted = set(members)
    columns = [column for column, state in enumerate(states) if state in wanted]
    return {
        "name": name,
        "states": members,
        "probabilities": chances[:, columns].sum(axis=1).tolist(),
        "time_in_states": stays[:, columns].sum(axis=1).tolist(),
    }


def _draw_sums(Q: Any, start: Any, span: Any, sums: dict[str, list[int]], ax: Any) -> None:
    from bernphase.plot.canvas import finish

    for name, members in sums.items():
        ax.plot(span, bp.transient(Q, start, span, states=members).sum(axis=1), label=name)
    finish(ax, "Sums of states", "t", "probability")


def _run_in_steps(options: argparse.Namespace, P: Any, start: Any) -> None:
    if not options.reach or options.states or options.sum or options.plot:
        raise ValueError(
            "--discrete gives the number of steps to some states, so it needs --reach, and takes "
            "none of --states, --sum and --plot"
        )

    steps = read_grid(options.times, "--times", _DEFAULT_STEPS)
    goal = read_states(options.reach, "--reach", len(start), options.file)
    with progress_bar("Solving"):
        _, passage = _passage(P, start, goal, steps, options)

    if options.json:
        print_json(
            {
                "file": options.file,
                "start": int(start.argmax()),
                "starts": _starts(start),
                "times": steps,
                "passage": passage,
            }
        )
    else:
        _print_passage(passage, " ".join(options.reach), steps)


def _passage(
    Q: Any, start: Any, goal: list[int], times: list[float], options: argparse.Namespace
) -> tuple[Any, dict[str, Any]]:
    """The passage time, and its JSON. The mean and the percentiles are those of the runs that get there."""
    from bernphase.transients.first_passage import passage

    time, reached, missed = passage(Q, start, goal, options.discrete)
    where = {} if options.discrete else {"backend": options.backend}
    levels = [percentile / 100 for percentile in _PERCENTILES]
    return time, {
        "states": goal,
        "certain": missed is None,
        "probability": reached,
        "mean": time and time.mean(),
        "percentiles": _PERCENTILES,
        "time_percentiles": time and time.ppf(levels, **where).tolist(),
        "cdf": (reached * time.cdf(times, **where)).tolist() if time else [0.0] * len(times),
    }


def _print_passage(passage: dict[str, Any], goal: str, times: list[float]) -> None:
    if passage["mean"] is None:
        say(f"The chain never reaches {goal}.")
        return

    proviso = "" if passage["certain"] else ", if reached"
    values = {f"mean{proviso}": passage["mean"]}
    values |= {
        f"{p}th percentile{proviso}": x
        for p, x in zip(_PERCENTILES, passage["time_percentiles"], strict=True)
    }
    values |= {f"P(reached by {t:.10g})": x for t, x in zip(times, passage["cdf"], strict=True)}
    print_table(
        f"Time to reach {goal}", [{"measure": name, "value": value} for name, value in values.items()]
    )
    if proviso:
        say(f"The chain may never get there: the chance that it does is {passage['probability']:.6g}.")
