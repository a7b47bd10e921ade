"""Give the waits and lengths of a queue with this service time.

bernphase queue "lognormal(mean=2, sd=3)" --arrival-rate 1.2 --servers 3
bernphase queue service.json --arrivals gaps.csv --servers 2 --capacity 10
bernphase queue "exponential(mean=180)" --arrival-rate 0.5 --servers 88,92,96 --patience 120
"""

import argparse
import functools
from typing import Any, NamedTuple

import bernphase as bp
from bernphase.cli.chains import sampled_chain
from bernphase.cli.options import about_target, add_grid, add_target, read_grid, read_law, read_target
from bernphase.cli.output import print_json, print_table, say
from bernphase.cli.queue_inputs import add_arrivals_file, add_patience, read_arrivals, read_patience
from bernphase.cli.queue_rows import PERCENTILES, Questions, labelled, measures, usual_questions
from bernphase.cli.results import add_files, save_plot
from bernphase.inputs.notices import counted, held_back, warn
from bernphase.inputs.progress import progress_bar

_REMEDY = "the direct answer has no such error, and `bernphase fit` gives a chain that keeps both"
_USUAL_EPS = 0.01
_ROUGH_TOL = 0.1
_MOST_RESAMPLES = 10_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_target(parser)
    arrivals = parser.add_mutually_exclusive_group(required=True)
    arrivals.add_argument("--arrival-rate", type=float, help="Poisson arrivals per unit of time")
    add_arrivals_file(parser, arrivals)
    parser.add_argument(
        "--servers", default="1", help="how many serve at once (default 1); 3,4,6 compares several"
    )
    parser.add_argument(
        "--capacity", type=float, help="the most jobs present, those in service too (default no limit)"
    )
    add_patience(parser)
    method = parser.add_mutually_exclusive_group()
    method.add_argument(
        "--eps", type=float, help="how far the samples of the two bounding chains are shifted (default 0.01)"
    )
    method.add_argument("--gap", type=float, help="use tight bounds of few phases, within this of the cdf")
    method.add_argument(
        "--n", "-n", type=float, help="show a Bernstein chain of this order in place of the bounds"
    )
    parser.add_argument(
        "--tol",
        type=float,
        help="how closely to enclose P(wait > t) in M/G/1 (default 1e-4); or else a fifth of the error to aim at in an "
        "approximate mean wait (default 1e-3)",
    )
    parser.add_argument("--rate", type=float, help="the rate of the first phase (chosen for you by default)")
    parser.add_argument(
        "--max-order", type=float, default=100_000, help="the most phases to try (default 100000)"
    )
    parser.add_argument(
        "--resamples",
        type=float,
        help="how many resamples of the data give its sampling range (default 79, if that is quick); 0 for none",
    )
    add_grid(parser, "--lengths", "the k for P(length > k) (default some around the number of servers)")
    add_grid(parser, "--times", "the t for P(wait > t) (default multiples of a typical time)")
    add_files(parser, log_x=True)


class _Inputs(NamedTuple):
    arrivals: Any
    service: Any
    patience: Any
    law: Any


class _Report(NamedTuple):
    """All that is said of one number of servers."""

    direct: Any
    #: The bounds or the approximation that stand beside it in a plot, if any.
    beside: Any
    #: By the name of each queue.
    results: dict[str, Any]
    spread: Any
    remark: str


def run(options: argparse.Namespace) -> None:
    from bernphase.inputs import arguments

    counts = _read_servers(options.servers)
    if options.resamples is not None:
        options.resamples = arguments.whole_number(options.resamples, "--resamples", 0, _MOST_RESAMPLES)
    asked = Questions(
        read_grid(options.lengths, "--lengths", [], whole=True), read_grid(options.times, "--times", [])
    )
    inputs = _read_inputs(options)

    with progress_bar("Solving"):
        queues = [
            _solved(inputs.arrivals, inputs.service, inputs.patience, count, options) for count in counts
        ]
        usual = usual_questions(queues, inputs.law.scale)
        questions = Questions(asked.lengths or usual.lengths, asked.times or usual.times)
        reports = [_report(queue, inputs, questions, options) for queue in queues]

    _plot(reports, asked, options)
    if options.json:
        documents = [_document(report, questions, options) for report in reports]
        print_json(documents if len(documents) > 1 else documents[0])
    else:
        _print_reports(reports, questions, inputs.law, options)


def _read_servers(text: str) -> list[float]:
    try:
        return list(dict.fromkeys(float(word) for word in text.split(",")))
    except ValueError:
        raise ValueError(
            f"--servers takes a number, or several as one word such as 3,4,6; got {text!r}"
        ) from None


def _read_inputs(options: argparse.Namespace) -> _Inputs:
    target = read_target(options)
    law = read_law(options, target)
    arrivals = read_arrivals(options)
    if arrivals is None:
        arrivals = options.arrival_rate

    # A chain goes in as it is, so that it is solved as one.
    service = target if hasattr(target, "generator") and not isinstance(target, bp.ADPH) else law
    return _Inputs(arrivals, service, read_patience(options), law)


def _solved(arrivals: Any, service: Any, patience: Any, servers: Any, options: argparse.Namespace) -> Any:
    settings = {"backend": options.backend}
    if options.tol is not None:
        settings["tol"] = options.tol
    if isinstance(arrivals, float) and servers == 1 and options.capacity is None and patience is None:
        return bp.MG1(service, arrivals, **settings)
    with held_back() as messages:
        queue = bp.Queue(
            arrivals, service, servers, options.capacity, patience=patience, seed=options.seed, **settings
        )

    # The output itself says that an answer is approximate.
    for message in messages:
        if message != queue.reason:
            warn(message)
    return queue


def _report(direct: Any, inputs: _Inputs, questions: Questions, options: argparse.Namespace) -> _Report:
    from bernphase.cli.queue_range import queue_range

    chains, bounds, remark = _chains(direct, inputs, options)
    results = {}
    for name, queue in ({"direct": direct} | chains).items():
        results[name] = queue and _phases(queue, options.json) | measures(queue, questions)

    # A resample's own luck is far larger than the error of a rough simulation.
    rough = argparse.Namespace(**vars(options))
    if direct.approximate:
        rough.tol = _ROUGH_TOL
    solve = functools.partial(_solved, patience=inputs.patience, servers=direct.servers, options=rough)
    measure = functools.partial(measures, questions=questions)
    spread = queue_range(direct, (inputs.arrivals, inputs.service), solve, measure, options.resamples)
    return _Report(direct, bounds or chains.get("approximation"), results, spread, remark)


def _chains(direct: Any, inputs: _Inputs, options: argparse.Namespace) -> tuple[dict[str, Any], Any, str]:
    """The queues that stand beside the direct one, the `QueueBounds` if any, and what to say of them."""
    from bernphase.queues.numerics.model import is_stable
    from bernphase.queues.queue_bounds import NoChainBoundsError

    arrivals, _, patience, law = inputs
    if options.n is not None:
        chain = sampled_chain(law, options, _REMEDY)
        load = direct.arrival_rate * chain.mean() / direct.servers
        if patience is None and not is_stable(load, direct.capacity):
            return (
                {"approximation": None},
                None,
                f"The approximation's queue is unstable, at a load of {load:.6g}.",
            )
        return {"approximation": _solved(arrivals, chain, patience, direct.servers, options)}, None, ""
    is_compared = "," in options.servers
    if direct.servers > 1 or direct.capacity or patience is not None or is_compared:
        if options.eps or options.gap:
            raise ValueError(
                "--eps and --gap give bounds, which need one server, unlimited room and no patience"
            )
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


def _phases(queue: Any, is_json: bool) -> dict[str, int | None]:
    """The orders of the chains for the service and for the arrivals.

    A table shows only times that are chains. JSON has a number wherever the queue has a chain to give.
    """
    from bernphase.queues.measures import solution_of

    model, _ = solution_of(queue)
    service = model.service.chain
    interarrival = None if model.is_poisson else model.interarrival.chain
    if isinstance(queue, bp.MG1):
        service = queue.service
    elif is_json:
        # What a fit misses says nothing of an answer that does not rest on it.
        with held_back():
            service = queue.service_chain
            interarrival = queue.arrival_chain
    return {"phases": getattr(service, "order", None), "arrival_phases": getattr(interarrival, "order", None)}


def _document(report: _Report, questions: Questions, options: argparse.Namespace) -> dict[str, Any]:
    direct = report.direct
    spread = report.spread
    sampling_range = None
    if spread.low:
        sampling_range = {"low": spread.low, "high": spread.high, "load_reaches_1": spread.is_load_unsure}

    document = about_target(options) | {
        "arrival_rate": direct.arrival_rate,
        "arrivals": options.arrivals,
        "servers": direct.servers,
        "capacity": direct.capacity,
        "patience": options.patience,
        "approximate": direct.approximate,
        "error": direct.error,
        "reason": "" if isinstance(direct, bp.MG1) else direct.reason,
        "lengths": questions.lengths,
        "times": questions.times,
        "sampling_range": sampling_range,
        "percentiles": PERCENTILES,
        "proved": isinstance(report.beside, bp.QueueBounds) and report.beside.proved,
    }
    return document | report.results


def _columns(report: _Report, questions: Questions) -> dict[str, dict[str, Any]]:
    direct = report.direct
    columns = {name: labelled(result, questions, direct) for name, result in report.results.items() if result}
    if report.spread.low:
        low = labelled(report.spread.low, questions, direct)
        high = labelled(report.spread.high, questions, direct)
        ranges = {label: f"{low[label]:.3g} to {high[label]:.3g}" for label in low}
        columns["95% sampling range"] = dict.fromkeys(columns["direct"], "") | ranges
    return columns


def _accuracy_remark(queue: Any) -> str:
    """A sentence on how far off the queue's answers may be, which is empty where they are exact."""
    from bernphase.queues.measures import solution_of

    if queue.approximate:
        reason = queue.reason
        return f"{reason[0].upper()}{reason[1:]}."

    enclosure = solution_of(queue).solver.enclosure
    if enclosure:
        return f"The direct means are exact, and each P(wait > t) is within {enclosure:g}."
    return ""


def _print_reports(
    reports: list[_Report], questions: Questions, law: Any, options: argparse.Namespace
) -> None:
    """A column for each queue, and a word on how exact the direct ones are."""
    from bernphase.queues.measures import solution_of

    is_comparison = len(reports) > 1
    columns = {}
    sentences = []
    for report in reports:
        direct = report.direct
        servers = counted(direct.servers, "server")
        for name, column in _columns(report, questions).items():
            if is_comparison:
                name = servers if name == "direct" else f"{name} ({direct.servers})"
            columns[name] = column

        prefix = f"{servers}: " if is_comparison else ""
        remarks = [_accuracy_remark(direct), report.remark, report.spread.remark]
        sentences += [prefix + remark for remark in remarks if remark]

    first = next(iter(columns.values()))
    labels = [label for label in first if any(column[label] != "" for column in columns.values())]
    rows = [
        {"measure": label} | {name: column[label] for name, column in columns.items()} for label in labels
    ]

    model, _ = solution_of(reports[0].direct)
    title = "Queues" if is_comparison else f"{model.notation} queue"
    title += f" with service {law.label} and arrival rate {model.arrival_rate:g}"
    if options.arrivals:
        title += f" ({options.arrivals})"
    print_table(title, rows)
    for sentence in sentences:
        say(sentence)


def _plot(reports: list[_Report], asked: Questions, options: argparse.Namespace) -> None:
    models = [report.direct for report in reports]
    if len(reports) == 1 and reports[0].beside:
        models.append(reports[0].beside)

    # A file's column is often the only name that there is for its unit.
    unit = options.source and options.unit

    def panel(kind: str, at: list[float]) -> Any:
        return lambda ax: bp.plot.queue(models, kind, log_x=options.log_x, at=at or None, unit=unit, ax=ax)

    save_plot(options, panel("length", asked.lengths), panel("wait", asked.times))
