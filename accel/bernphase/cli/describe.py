"""Show the mean, variability, percentiles and tail of any target, with ranges that hold the truth.

bernphase describe "sum(5, lognormal(mean=20, sd=10), retry(exponential(mean=8), fail=0.1))" --times 60 120
bernphase describe repairs.csv --column hours --percentiles 50 99"""

import argparse
import math
from typing import Any

import bernphase as bp
from bernphase.cli.options import about_target, add_grid, add_target, read_grid, read_target
from bernphase.cli.output import print_json, print_table, say
from bernphase.cli.results import add_files, save_plot

_USUAL_PERCENTILES = [50.0, 90.0, 99.0, 99.9]
# A percentile's range is this many times narrower than a probability's, as in `ppf_bounds` and `sf_bounds`.
_CLOSER_PERCENTILES = 10
_LEAST_RTOL = 1e-7


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_target(parser)
    add_grid(parser, "--times", "the times t at which to give P(X > t)")
    add_grid(parser, "--percentiles", "the percentiles to give (default 50 90 99 99.9)")
    rtol = "how wide a probability's range may be, as a share of it; a percentile's is a tenth of that (default 0.01)"
    parser.add_argument("--rtol", type=float, default=0.01, help=rtol)
    add_files(parser, log_x=True)


def run(options: argparse.Namespace) -> None:
    import numpy as np

    from bernphase.inputs import arguments

    rtol = arguments.between(options.rtol, "`rtol`", _LEAST_RTOL, 1)
    times = arguments.times(read_grid(options.times, "--times", []), endless=True)
    percents = read_grid(options.percentiles, "--percentiles", _USUAL_PERCENTILES)
    levels = np.array([arguments.between(percent, "`percentiles`", 0, 100) / 100 for percent in percents])
    time = bp.Composite(read_target(options))

    moments = {"mean": time.mean(), "sd": time.std(), "scv": time.scv()}
    quantiles = _rows(
        "percentile", percents, time.ppf, time.ppf_bounds(levels, rtol / _CLOSER_PERCENTILES), levels
    )
    tails = _rows("t", times.tolist(), time.sf, time.sf_bounds(times, rtol), times)
    save_plot(options, lambda ax: bp.plot.band(time, log=True, log_x=options.log_x, ax=ax))

    if options.json:
        print_json(about_target(options) | moments | {"percentiles": quantiles, "tails": tails})
        return

    print_table(f"The time {options.target}", [{name: _or_none(value) for name, value in moments.items()}])
    for title, rows in (("Percentiles", quantiles), ("P(X > t)", tails)):
        if rows:
            say()
            print_table(f"{title}, and ranges that hold the truth", [_rounded_outward(row) for row in rows])


def _rows(name: str, labels: list[float], values_at: Any, bounds: Any, given: Any) -> list[dict[str, float]]:
    """A row for each label. The range says how far a value may be off, so the values need no warning of their own."""
    from bernphase.inputs.notices import held_back

    low, high = bounds
    with held_back():
        values = values_at(given).clip(low, high)
    columns = zip(labels, values.tolist(), low.tolist(), high.tolist(), strict=True)
    return [dict(zip((name, "value", "low", "high"), row, strict=True)) for row in columns]


def _or_none(value: float) -> float | None:
    if math.isnan(value):
        return None
    return value


def _rounded_outward(row: dict[str, float]) -> dict[str, float]:
    """The row with the six digits that a table shows, such that the range still holds."""
    from decimal import ROUND_CEILING, ROUND_FLOOR, Context

    low = Context(prec=6, rounding=ROUND_FLOOR).create_decimal(repr(row["low"]))
    high = Context(prec=6, rounding=ROUND_CEILING).create_decimal(repr(row["high"]))
    return row | {"low": float(low), "high": float(high)}
