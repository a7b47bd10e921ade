"""Bound the queue length and waiting time of an M/G/1 queue.

example: bernphase queue "erlang(k=10)" --arrival-rate 0.7 --eps 0.001
"""

import argparse
from typing import Any

import bernphase as bp
from bernphase.cli.chains import sampled_chain
from bernphase.cli.options import add_grid, add_target, read_grid, read_law
from bernphase.cli.output import print_json, print_table, progress_bar, say
from bernphase.cli.results import add_files, save_plot

_REMEDY = "leave out --n for bounds, or use `bernphase fit` for a chain that keeps both"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_target(parser)
    parser.add_argument("--arrival-rate", type=float, required=True, help="arrivals per unit of time")
    method = parser.add_mutually_exclusive_group()
    method.add_argument("--eps", type=float, default=0.01, help="the shift of the two bounds (default 0.01)")
    method.add_argument("--gap", type=float, help="use tight bounds of few phases, within this of the cdf")
    method.add_argument("--n", "-n", type=float, help="use one approximation of this order, and no bounds")
    parser.add_argument("--rate", type=float, help="the rate of phase 1 (chosen for you by default)")
    parser.add_argument("--max-order", type=float, default=100_000, help="where to give up (default 100000)")
    add_grid(parser, "--lengths", "the k for P(length > k) (default 0 1 2 5 10 20 50)")
    add_grid(parser, "--times", "the t for P(wait > t) (default multiples of the median service time)")
    add_files(parser)


def run(options: argparse.Namespace) -> None:
    law, backend = read_law(options), options.backend
    lengths = read_grid(options.lengths, "--lengths", [0, 1, 2, 5, 10, 20, 50], whole=True)
    times = read_grid(
        options.times, "--times", [k * float(f"{law.scale:.1g}") for k in (0, 1, 2, 5, 10, 20, 50)]
    )
    rate = "auto" if options.rate is None else options.rate
    queues: dict[str, bp.MG1 | None]
    with progress_bar("Solving"):
        if options.n is None:
            settings = (
                options.arrival_rate,
                options.eps if options.gap is None else None,
                rate,
                options.max_order,
            )
            bounds = bp.queue_bounds(law, *settings, gap=options.gap, backend=backend)
            queues, verdict = {"lower": bounds.lower, "upper": bounds.upper}, bounds.proved
        else:
            service = sampled_chain(law, options, _REMEDY)
            queues, verdict = {"approximation": bp.MG1(service, options.arrival_rate, backend=backend)}, False
        results = {name: queue and _results(queue, lengths, times) for name, queue in queues.items()}
    model: Any = bounds if options.n is None else queues["approximation"]
    save_plot(options, lambda ax: bp.plot.queue(model, ax=ax), lambda ax: bp.plot.queue(model, "wait", ax=ax))
    if options.json:
        given = {"target": options.target, "arrival_rate": options.arrival_rate}
        print_json(given | {"lengths": lengths, "times": times, "proved": verdict} | results)
        return
    found = {name: _labelled(result, lengths, times) for name, result in results.items() if result}
    rows = [
        {"measure": label} | {name: found[name][label] for name in found}
        for label in next(iter(found.values()))
    ]
    print_table(f"M/G/1 queue with service {law.label} and arrival rate {options.arrival_rate:g}", rows)
    if options.n is None:
        say(f"The bounds are {'proved' if verdict else f'checked, but not proved ({bounds.reason})'}.")


def _results(queue: Any, lengths: list[float], times: list[float]) -> dict[str, Any]:
    return {
        "phases": queue.service.order,
        "utilization": queue.utilization,
        "mean_queue_length": queue.mean_queue_length(),
        "mean_waiting_time": queue.mean_waiting_time(),
        "queue_length_sf": queue.queue_length_sf(lengths).tolist(),
        "waiting_time_sf": queue.waiting_time_sf(times).tolist(),
    }


def _labelled(result: dict[str, Any], lengths: list[float], times: list[float]) -> dict[str, Any]:
    return (
        {name.replace("_", " "): value for name, value in result.items() if not isinstance(value, list)}
        | {f"P(length > {k:.10g})": p for k, p in zip(lengths, result["queue_length_sf"], strict=True)}
        | {f"P(wait > {t:.10g})": p for t, p in zip(times, result["waiting_time_sf"], strict=True)}
    )
