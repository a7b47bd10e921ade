"""Give a Markov chain's probabilities over time, its time in each state, and a passage time.

bernphase transient model.tra --times 1 10 100 inf --reach 7
"""

import argparse
import math
import re
from typing import Any

import bernphase as bp
from bernphase.cli.options import add_grid, read_grid
from bernphase.cli.output import print_json, print_table, say
from bernphase.cli.results import add_files, save_plot
from bernphase.inputs.progress import progress_bar

_STATES = "numbers from 0, FIRST-LAST, or the file's labels"
_MOST_SHOWN = 20
_PERCENTILES = (50, 90, 99)
_DEFAULT_STEPS = [1.0, 10.0, 100.0, 1000.0]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", metavar="FILE", help="a generator: Matrix Market, or PRISM's or Storm's .tra or .drn"
    )
    parser.add_argument("--start", default="0", metavar="STATE", help="where the chain starts (default 0)")
    add_grid(
        parser, "--times -t", "the times; inf is the long run (default multiples of the first state's stay)"
    )
    listed: dict[str, Any] = {"nargs": "+", "action": "extend", "metavar": "STATE"}
    parser.add_argument("--states", **listed, help=f"the states to show (default the likeliest): {_STATES}")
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
    start = np.zeros(Q.shape[0])
    first = _read_states([options.start], "--start", count, options.file)
    if len(first) > 1:
        raise ValueError("--start takes one state")

    start[first] = 1
    if options.discrete:
        _run_in_steps(options, Q, start)
        return

    stay = float(f"{1 / (-Q.diagonal()[first[0]] or 1):.1g}")
    times = read_grid(options.times, "--times", [stay / 10, stay, 10 * stay, 100 * stay, math.inf])
    if options.states:
        states = _read_states(options.states, "--states", count, options.file)
    else:
        states = list(range(count))

    goal = _read_states(options.reach or [], "--reach", count, options.file)
    time = None
    passage = None
    with progress_bar("Solving"):
        chances = bp.transient(Q, start, times, states=states, backend=options.backend)
        stays = bp.time_in_states(Q, start, times, states=states, backend=options.backend)
        if goal:
            time, passage = _passage(Q, start, goal, times, options)

    span = np.linspace(0, max((t for t in times if 0 < t < math.inf), default=10 * stay), 301)
    panels = [lambda ax: bp.plot.transient(Q, start, span, states if options.states else None, ax=ax)]
    if time:
        panels.append(lambda ax: bp.plot.approximation(time, ax=ax).set(title="Passage time", xlabel="t"))
    save_plot(options, *panels)

    if options.json:
        given = {"file": options.file, "start": first[0], "times": times, "states": states}
        print_json(
            given | {"probabilities": chances.tolist(), "time_in_states": stays.tolist(), "passage": passage}
        )
        return

    shown = list(range(len(states)))
    if not options.states:
        likeliest = np.argsort(-chances.max(axis=0), kind="stable")
        shown = sorted(likeliest[:_MOST_SHOWN].tolist())

    for title, values in (
        (f"Probabilities from state {first[0]}", chances),
        ("Expected time in each state up to t", stays),
    ):
        rows = [
            {"state": states[k]}
            | dict(zip(map("t = {:.10g}".format, times), values[:, k].tolist(), strict=True))
            for k in shown
        ]
        print_table(title, rows)

    if len(shown) < len(states):
        say(
            f"These are the {len(shown)} likeliest of {count:,} states; --states picks others, and --json gives all."
        )
    if passage:
        _print_passage(passage, " ".join(options.reach), times)


def _run_in_steps(options: argparse.Namespace, P: Any, start: Any) -> None:
    if not options.reach or options.states or options.plot:
        raise ValueError(
            "--discrete gives the number of steps to some states, so it needs --reach, and takes "
            "neither --states nor --plot"
        )

    steps = read_grid(options.times, "--times", _DEFAULT_STEPS)
    goal = _read_states(options.reach, "--reach", len(start), options.file)
    with progress_bar("Solving"):
        _, passage = _passage(P, start, goal, steps, options)

    if options.json:
        print_json({"file": options.file, "start": int(start.argmax()), "times": steps, "passage": passage})
    else:
        _print_passage(passage, " ".join(options.reach), steps)


def _read_states(words: list[str], flag: str, count: int, file: str) -> list[int]:
    from bernphase.io.ctmc import read_labels

    if not words:
        return []

    states: list[int] = []
    for word in ",".join(words).split(","):
        match = re.fullmatch(r"([0-9]{1,9})(?:-([0-9]{1,9}))?", word.strip())
        labels = {} if match or file == "-" else read_labels(file)
        if labels.get(word.strip()):
            states += labels[word.strip()]
            continue
        if not match or not int(match[1]) <= int(match[2] or match[1]) < count:
            known = "".join(f", {label!r}" for label, labelled in labels.items() if labelled)
            raise ValueError(f"{flag} takes {_STATES}, up to {count - 1} in this chain{known}; got {word!r}")
        states += range(int(match[1]), int(match[2] or match[1]) + 1)
    return list(dict.fromkeys(states))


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
