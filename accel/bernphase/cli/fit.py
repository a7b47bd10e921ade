"""Fit a Markov chain or an ME to data, to a distribution, or to moments.

example: bernphase fit stays.csv --column days
"""

import argparse

from bernphase.cli import fit_continuous, fit_discrete, fit_moments
from bernphase.cli.options import add_grid, add_target, read_target
from bernphase.cli.results import add_files


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_target(parser, required=False)
    parser.add_argument(
        "--method",
        choices=("auto", "bph", "heavy-tail", "cf1", "adph", "me", "aph"),
        default="auto",
        help="auto (the default) picks one, and a discrete chain for small whole numbers",
    )
    add_grid(parser, "--n -n", "the order; for adph several, of which the least AIC is shown in full")
    parser.add_argument("--step", type=float, help="adph: the time step, unless the data is whole numbers")
    parser.add_argument("--seed", type=int, default=0, help="for the random starts (default 0)")
    fit_continuous.add_arguments(parser)
    fit_moments.add_arguments(parser)
    add_files(parser, (".json",))


def run(options: argparse.Namespace) -> None:
    if options.moments or options.at_zero or options.method in ("me", "aph"):
        fit_continuous.refuse_options(options, "me or aph")
        fit_moments.run(options)
        return
    if options.target is None:
        raise ValueError("give a target to fit, or --moments (see bernphase fit --help)")
    target = read_target(options)
    if options.method == "adph" or options.step is not None:
        if options.method not in ("auto", "adph"):
            raise ValueError(f"--step goes with --method adph, not {options.method}")
        fit_continuous.refuse_options(options, "adph")
        fit_discrete.show(options, target, fit_discrete.fit_orders(options, target))
    elif fits := fit_discrete.if_suitable(options, target):
        fit_discrete.show(options, target, fits)
    else:
        fit_continuous.run(options, target)
