"""Fit a Markov chain or an ME to data, to a distribution, or to moments.

example: bernphase fit stays.csv --column days
"""

import argparse

from bernphase.cli import fit_discrete, fit_moments
from bernphase.cli.options import add_grid, add_target
from bernphase.cli.results import add_files


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_target(parser, required=False)
    parser.add_argument(
        "--method", choices=("auto", "adph", "me", "aph"), default="auto", help="default auto"
    )
    add_grid(parser, "--n -n", "the order; for adph several, of which the least AIC is shown in full")
    parser.add_argument("--step", type=float, help="adph: the time step, unless the data is whole numbers")
    parser.add_argument("--seed", type=int, default=0, help="for the random starts (default 0)")
    fit_moments.add_arguments(parser)
    add_files(parser, (".json",))


def run(options: argparse.Namespace) -> None:
    if options.moments or options.at_zero or options.method in ("me", "aph"):
        fit_moments.run(options)
    elif options.target is None:
        raise ValueError("give a target to fit, or --moments (see bernphase fit --help)")
    else:
        fit_discrete.run(options)
