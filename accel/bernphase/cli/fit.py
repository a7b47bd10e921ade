"""Fit a small Markov chain to data or to a distribution.

bernphase fit repairs.csv --column hours --status closed --output repair.json
bernphase fit "lognormal(mean=2, sd=3)" --plot fit.png
"""

import argparse
import dataclasses
import decimal
from typing import Any

import bernphase as bp
from bernphase.cli.chains import coxian, parameters, print_coxian, print_entries
from bernphase.cli.options import about_target, add_grid, add_target, read_grid, read_target
from bernphase.cli.output import print_json, print_table, say
from bernphase.cli.results import add_files, save_comparison, save_output
from bernphase.fitting.fitters import FITTERS
from bernphase.inputs.progress import progress_bar

_OPTIONS = (
    "tol",
    "rtol",
    "depth",
    "keep_moments",
    "rate",
    "match_mean",
    "step",
    "moments",
    "at_zero",
    "continuous",
    "seed",
    "backend",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_target(parser, required=False)
    add_files(parser, (".json",), log_x=True)
    parser.add_argument(
        "--tol", type=float, help="the largest error in the cdf and in the tail's area (default 0.001)"
    )
    parser.add_argument("--rtol", type=float, help="also keep both tails within this share, down to --depth")
    parser.add_argument(
        "--depth", type=float, help="the smallest tail probability at which --rtol holds (default 1e-6)"
    )
    kept = "how many moments must be exact (default 2, or 0 with --n or cf1); it makes the chain continuous"
    parser.add_argument("--keep-moments", type=int, metavar="K", help=kept)
    parser.add_argument(
        "--continuous", action="store_true", help="fit a continuous chain, even if the data is whole numbers"
    )
    parser.add_argument("--coxian", action="store_true", help="show the chain as a Coxian, from phase 1")
    other = parser.add_argument_group("to choose the method or the order yourself")
    picks = (
        "auto (the default) picks one; aph matches three moments, heavy-tail follows a far tail, cf1 has free rates, "
        "bph the rates 1, 2, ... times --rate, adph is discrete, and me is matrix-exponential"
    )
    other.add_argument("--method", choices=("auto", *FITTERS), default="auto", help=picks)
    add_grid(other, "--n -n", "the order; for adph several, of which the least AIC is shown in full")
    other.add_argument("--step", type=float, help="adph: the time step, unless the data is whole numbers")
    other.add_argument("--seed", type=int, default=0, help="the seed of the random starts (default 0)")
    other.add_argument(
        "--rate", type=float, help="bph: the rate of the first phase (chosen for you by default)"
    )
    other.add_argument("--match-mean", action="store_true", help="bph: match the mean exactly")

    for flag, meaning in (("--moments", "raw moments m1 m2 ..."), ("--at-zero", "the values f(0) f'(0) ...")):
        other.add_argument(flag, nargs="+", type=_number, metavar="X", help=f"me or aph: {meaning}")


def _number(text: str) -> decimal.Decimal:
    """Every digit is kept, as high orders need more than a float has."""
    try:
        return decimal.Decimal(text)
    except decimal.DecimalException:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number") from None


def run(options: argparse.Namespace) -> None:
    if options.target is None:
        target = None
    else:
        target = read_target(options)

    orders = read_grid(options.n, "--n", [], whole=True)
    given = {name: getattr(options, name) for name in _OPTIONS}
    n = orders[0] if len(orders) == 1 else orders or None
    with progress_bar("Fitting order {done}") as report:
        fit = bp.choose_fit(target, options.method, n, progress=report, **given)

    chain = fit.distribution
    save_output(options, lambda: chain)
    save_comparison(options, chain, target)
    if options.json:
        print_json(about_target(options) | _as_json(fit, options))
    else:
        _print_fit(fit, options)


def _as_json(fit: Any, options: argparse.Namespace) -> dict[str, Any]:
    from bernphase.fitting.result import compared, sampling_ranges

    chain = fit.distribution
    fields = parameters(chain)
    fields |= {name: getattr(fit, name) for name in ("method", "reason", "error", "loglik")}
    fields |= {"mean": chain.mean(), "scv": chain.scv()}
    fields["summary"] = {
        name: {"target": theirs, "fit": ours} for name, (theirs, ours) in compared(fit).items()
    }
    for name, ends in sampling_ranges(fit).items():
        fields["summary"][name]["range"] = ends
    if options.coxian:
        fields["coxian"] = coxian(chain)
    return fields | _own_fields(fit)


def _print_fit(fit: Any, options: argparse.Namespace) -> None:
    chain = fit.distribution
    print_chain = print_coxian if options.coxian else print_entries
    if isinstance(fit, bp.ADPHFit):
        print_table(f"ADPH fits to {options.target}", _own_fields(fit)["results"])
        say()
        print_chain(f"The best is {chain!r}", chain)
        say(
            "Likelihood alone chooses a discrete chain, so its SCV is not exact. For that, give --keep-moments 2."
        )
        say("If the numbers are rounded durations, --continuous gives a continuous chain.")
    else:
        print_chain(f"{chain!r}: {fit.reason}", chain)
        if options.target is not None and not isinstance(fit, bp.APHFit):
            if fit.loglik is None:
                likelihood = ""
            else:
                likelihood = f"; log-likelihood {fit.loglik:.6f}"
            say(f"Largest error in the cdf {fit.error:.3g}; SCV {chain.scv():.4g}{likelihood}")

    if isinstance(fit, bp.MEFit):
        if not fit.check:
            say(f"It is not a distribution: {fit.check.reason}.")
        elif fit.check.proved:
            say("It is proved to be a distribution.")
        else:
            say(f"It is not proved to be a distribution: {fit.check.reason}.")

    say()
    for line in fit.summary().splitlines():
        say(line)


def _own_fields(fit: Any) -> dict[str, Any]:
    """The JSON keys that only one kind of fit has."""
    if isinstance(fit, bp.MEFit):
        return {"moments": fit.moments, "at_zero": fit.at_zero, "density": dataclasses.asdict(fit.check)}
    if not isinstance(fit, bp.ADPHFit):
        return {}

    best, *rows = (
        {"n": one.distribution.order, "loglik": one.loglik, "aic": one.aic, "converged": one.converged}
        | dataclasses.asdict(one.measures)
        for one in (fit, *fit.tried)
    )
    return best | {"results": rows}
