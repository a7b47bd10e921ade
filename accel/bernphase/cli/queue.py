"""Give the waits and lengths of a queue with this service time.

bernphase queue "lognormal(mean=2, sd=3)" --arrival-rate 1.2 --servers 3
bernphase queue service.json --arrivals gaps.csv --servers 2 --capacity 10
"""

import argparse
import contextlib
import functools
import logging
import re
from typing import Any

import bernphase as bp
from bernphase.cli.chains import sampled_chain
from bernphase.cli.options import ROLES, about_target, add_grid, add_target, read_grid, read_law, read_target
from bernphase.cli.output import print_json, print_table, say
from bernphase.cli.results import add_files, save_plot
from bernphase.inputs.notices import held_back, warn
from bernphase.inputs.progress import progress_bar

_REMEDY = "the direct answer has no such error, and `bernphase fit` gives a chain that keeps both"
_PERCENTILES = (50, 90, 99)
_USUAL_EPS = 0.01
_MOST_RESAMPLES = 10_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_target(parser)
    arrivals = parser.add_mutually_exclusive_group(required=True)
    arrivals.add_argument("--arrival-rate", type=float, help="Poisson arrivals per unit of time")
    arrivals.add_argument(
        "--arrivals", metavar="TARGET", help="the time between arrivals: a distribution or a file"
    )
    parser.add_argument("--arrivals-column", metavar="COLUMN", help="that file's column, if it has several")
    parser.add_argument(
        "--arrivals-gaps", metavar="COLUMN", help="in place of that: its column of timestamps"
    )
    parser.add_argument("--servers", type=float, default=1, help="how many serve at once (default 1)")
    parser.add_argument(
        "--capacity", type=float, help="the most jobs present, those in service too (default no limit)"
    )
    method = parser.add_mutually_exclusive_group()
    method.add_argument("--eps", type=float, help="the shift of the two bounds (default 0.01)")
    method.add_argument("--gap", type=float, help="use tight bounds of few phases, within this of the cdf")
    method.add_argument("--n", "-n", type=float, help="add one approximation of this order, and no bounds")
    parser.add_argument(
        "--tol",
        type=float,
        help="how closely to enclose P(wait > t) in M/G/1 (default 1e-4), or else to fit (1e-3)",
    )
    parser.add_argument("--rate", type=float, help="the rate of phase 1 (chosen for you by default)")
    parser.add_argument("--max-order", type=float, default=100_000, help="where to give up (default 100000)")
    parser.add_argument(
        "--resamples", type=float, help="for the sampling range of data (default 79, if quick); 0 for none"
    )
    add_grid(parser, "--lengths", "the k for P(length > k) (default 0 1 2 5 10 20 50)")
    add_grid(parser, "--times", "the t for P(wait > t) (default multiples of the median service time)")
    add_files(parser, log_x=True)


def run(options: argparse.Namespace) -> None:
    from bernphase.inputs import arguments

    target = read_target(options)
    law = read_law(options, target)
    lengths = read_grid(options.lengths, "--lengths", [0, 1, 2, 5, 10, 20, 50], whole=True)
    times = read_grid(
        options.times, "--times", [k * float(f"{law.scale:.1g}") for k in (0, 1, 2, 5, 10, 20, 50)]
    )
    arrivals = _read_arrivals(options)
    count = options.resamples
    if count is not None:
        count = arguments.whole_number(count, "--resamples", 0, _MOST_RESAMPLES)

    with progress_bar("Solving"):
        # A chain goes in as it is, so that it is solved as one.
        service = target if hasattr(target, "generator") and not isinstance(target, bp.ADPH) else law
        direct = _solved(arrivals, service, options)
        chains, bounds, remark = _chains(direct, arrivals, law, options)
        queues = {"direct": direct} | chains
        results = {
            name: queue and _results(queue, lengths, times, options.json) for name, queue in queues.items()
        }
        spread = _sampling_range(direct, (arrivals, service), lengths, times, count, options)

    shown = bounds or chains.get("approximation") or direct
    save_plot(
        options,
        *(
            lambda ax, kind=kind: bp.plot.queue(shown, kind, log_x=options.log_x, ax=ax)
            for kind in ("length", "wait")
        ),
    )
    if options.json:
        given = about_target(options) | {
            "arrival_rate": direct.arrival_rate,
            "arrivals": options.arrivals,
            "servers": direct.servers,
            "capacity": direct.capacity,
            "approximate": direct.approximate,
            "reason": "" if isinstance(direct, bp.MG1) else direct.reason,
            "lengths": lengths,
            "times": times,
        }
        given["sampling_range"] = None
        if spread.low:
            ends = {"low": spread.low, "high": spread.high}
            given["sampling_range"] = ends | {"load_reaches_1": spread.is_load_unsure}
        print_json(given | {"percentiles": _PERCENTILES, "proved": bool(bounds and bounds.proved)} | results)
        return

    found = {name: _labelled(result, lengths, times) for name, result in results.items() if result}
    if spread.low:
        low = _labelled(spread.low, lengths, times)
        high = _labelled(spread.high, lengths, times)
        ranges = {label: f"{low[label]:.3g} to {high[label]:.3g}" for label in low}
        found["95% sampling range"] = dict.fromkeys(found["direct"], "") | ranges

    _print_measures(direct, found, law, options)
    for sentence in filter(None, (remark, spread.remark)):
        say(sentence)


def _sampling_range(
    direct: Any,
    targets: tuple[Any, Any],
    lengths: list[float],
    times: list[float],
    count: int | None,
    options: argparse.Namespace,
) -> Any:
    from bernphase.cli.queue_range import queue_range

    solve = functools.partial(_solved, options=options)
    measure = functools.partial(_measures, lengths=lengths, times=times)
    return queue_range(direct, targets, solve, measure, count)


def _print_measures(direct: Any, found: dict[str, Any], law: Any, options: argparse.Namespace) -> None:
    """A column for each queue, and a word on how exact the direct one is."""
    from bernphase.queues.measures import solution_of

    model, solver = solution_of(direct)
    labels = [label for label in found["direct"] if any(one[label] != "" for one in found.values())]
    if not direct.capacity:
        labels.remove("blocking probability")
    rows = [{"measure": label} | {name: found[name][label] for name in found} for label in labels]

    title = f"{model.notation} queue with service {law.label} and arrival rate {direct.arrival_rate:g}"
    if options.arrivals:
        title += f" ({options.arrivals})"
    print_table(title, rows)

    if direct.approximate:
        say(f"T{direct.reason[1:]}.")
    elif solver.enclosure:
        say(f"The direct means are exact, and each P(wait > t) is within {solver.enclosure:g}.")


def _read_arrivals(options: argparse.Namespace) -> Any:
    """A rate, or a target. A file is read in the same dialect as the service time's."""
    if options.arrivals is None:
        if options.arrivals_column or options.arrivals_gaps:
            flag = "--arrivals-column" if options.arrivals_column else "--arrivals-gaps"
            raise ValueError(f"{flag} needs --arrivals, with a data file")
        return options.arrival_rate

    with contextlib.suppress(ValueError):
        return float(options.arrivals)
    if options.arrivals == options.target == "-":
        raise ValueError("standard input can give the service times or the gaps, but not both")

    # The file of arrivals is read as if it were the target, with none of the service time's other columns.
    own = dict.fromkeys((*ROLES, "now", "source"))
    own |= {"target": options.arrivals, "column": options.arrivals_column, "gaps": options.arrivals_gaps}
    own |= {"sheet": options.sheet if options.arrivals == options.target else None}
    reader = argparse.Namespace(**vars(options) | own)
    try:
        interarrival = read_target(reader)
    except ValueError as error:
        message = re.sub(r"`(column|gaps)`|--(column|gaps)", r"--arrivals-\1\2", f"--arrivals: {error}")
        raise ValueError(message) from None

    if reader.source:
        logging.getLogger("bernphase").info(
            "read {values:,} gaps between arrivals from the column {column!r}".format(**reader.source)
        )
    return interarrival


def _solved(arrivals: Any, service: Any, options: argparse.Namespace) -> Any:
    settings = {"backend": options.backend}
    if options.tol is not None:
        settings["tol"] = options.tol
    if isinstance(arrivals, float) and options.servers == 1 and options.capacity is None:
        return bp.MG1(service, arrivals, **settings)
    with held_back() as messages:
        queue = bp.Queue(arrivals, service, options.servers, options.capacity, **settings)

    # The output itself says that an answer is approximate.
    for message in messages:
        if not message.startswith("the answer is approximate"):
            warn(message)
    return queue


def _chains(
    direct: Any, arrivals: Any, law: Any, options: argparse.Namespace
) -> tuple[dict[str, Any], Any, str]:
    """The queues that stand beside the direct one, the `QueueBounds` if any, and what to say of them."""
    from bernphase.queues.numerics.model import is_stable
    from bernphase.queues.queue_bounds import NoChainBoundsError

    if options.n is not None:
        chain = sampled_chain(law, options, _REMEDY)
        load = direct.arrival_rate * chain.mean() / options.servers
        if not is_stable(load, direct.capacity):
            return (
                {"approximation": None},
                None,
                f"The approximation's queue is unstable, at a load of {load:.6g}.",
            )
        return {"approximation": _solved(arrivals, chain, options)}, None, ""
    if direct.servers > 1 or direct.capacity:
        if options.eps or options.gap:
            raise ValueError("--eps and --gap give bounds, which need one server and unlimited room")
        return {"lower": None, "upper": None}, None, ""

    eps = options.eps
    if eps is None and options.gap is None:
        eps = _USUAL_EPS

    settings = arrivals, eps, "auto" if options.rate is None else options.rate, options.max_order
    try:
        bounds = bp.queue_bounds(law, *settings, gap=options.gap, backend=options.backend)
    except NoChainBoundsError as error:
        return (
            {"lower": None, "upper": None},
            None,
            f"There are no bounds by chains: {error.brief}.",
        )

    remark = "The bounds are proved."
    if not bounds.proved:
        remark = f"The bounds are checked, but not proved ({bounds.reason})."
    return {"lower": bounds.lower, "upper": bounds.upper}, bounds, remark


def _phases(queue: Any, is_json: bool) -> tuple[int | None, int | None]:
    """The orders of the chains for the service and for the arrivals.

    A table shows only chains that were used. JSON has a number wherever the queue has a chain to give.
    """
    from bernphase.queues.measures import solution_of

    if isinstance(queue, bp.MG1):
        return getattr(queue.service, "order", None), None

    model, _ = solution_of(queue)
    service = model.service.chain
    interarrival = None if model.is_poisson else model.interarrival.chain
    if is_json or queue.approximate:
        # What a fit misses says nothing of an answer that does not rest on it.
        with held_back():
            service = queue.service_chain
            interarrival = queue.arrival_chain
    return getattr(service, "order", None), getattr(interarrival, "order", None)


def _results(queue: Any, lengths: list[float], times: list[float], is_json: bool) -> dict[str, Any]:
    phases, arrival_phases = _phases(queue, is_json)
    return {"phases": phases, "arrival_phases": arrival_phases} | _measures(queue, lengths, times)


def _measures(queue: Any, lengths: list[float], times: list[float]) -> dict[str, Any]:
    levels = [percentile / 100 for percentile in _PERCENTILES]
    return {
        "utilization": queue.utilization,
        "blocking_probability": queue.blocking_probability,
        "mean_queue_length": queue.mean_queue_length(),
        "mean_waiting_time": queue.mean_waiting_time(),
        "mean_response_time": queue.mean_response_time(),
        "waiting_time_percentiles": queue.waiting_time_quantile(levels).tolist(),
        "response_time_percentiles": queue.response_time_quantile(levels).tolist(),
        "queue_length_sf": queue.queue_length_sf(lengths).tolist(),
        "waiting_time_sf": queue.waiting_time_sf(times).tolist(),
    }


def _labelled(result: dict[str, Any], lengths: list[float], times: list[float]) -> dict[str, Any]:
    """One queue's results as a column of a table, by the label of each row."""
    lists = {
        "waiting_time_percentiles": [f"wait, {p}th percentile" for p in _PERCENTILES],
        "response_time_percentiles": [f"response, {p}th percentile" for p in _PERCENTILES],
        "queue_length_sf": [f"P(length > {k:.10g})" for k in lengths],
        "waiting_time_sf": [f"P(wait > {t:.10g})" for t in times],
    }
    numbers = {
        name.replace("_", " "): "" if value is None else value
        for name, value in result.items()
        if name not in lists
    }
    return numbers | {
        label: value for name in lists for label, value in zip(lists[name], result[name], strict=True)
    }
