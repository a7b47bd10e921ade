"""The chain that `--n` asks for, and a chain's parameters for people and for programs."""

import argparse
from typing import Any

import bernphase as bp
from bernphase.cli.options import read_law
from bernphase.cli.output import print_table, say

_MOST_ROWS = 24


def sampled_chain(target: Any, options: argparse.Namespace, remedy: str) -> Any:
    """The papers' approximation of order --n, with a warning if its mean or SCV is off."""
    from bernphase.fitting.kept_moments import warn_if_moments_are_off
    from bernphase.fitting.target_conditions import measures_of

    law = read_law(options, target)
    chain = bp.BPH.from_cdf(
        law, options.n, "auto" if options.rate is None else options.rate, backend=options.backend
    )
    warn_if_moments_are_off(chain, measures_of(law), remedy)
    return chain


def parameters(chain: Any) -> dict[str, Any]:
    """Its kind and order, and the arguments that build it again."""
    from bernphase.io.formats.json import arguments_of

    return {"kind": type(chain).__name__.lower(), "n": chain.order} | arguments_of(chain, dense=True)


def print_entries(title: str, chain: Any) -> None:
    phases = range(1, chain.order + 1)
    if isinstance(chain, bp.ME):
        columns = {"alpha": chain.alpha} | {f"A[:, {k}]": column for k, column in enumerate(chain.A.T)}
    elif isinstance(chain, bp.ADPH):
        columns = {"phase": phases, "alpha": chain.alpha.round(12), "p": chain.p}
    elif chain.order > _MOST_ROWS:
        say(title)
        say("For its weights and rates, use --json or --out FILE.json.")
        return
    else:
        matrix = chain.generator()
        then = [f"phase {k + 2}" if rate > 0 else "exit" for k, rate in enumerate([*matrix.diagonal(1), 0])]
        columns = {"phase": phases, "alpha": chain.alpha, "rate": -matrix.diagonal(), "then": then}

    _print_columns(title, columns)


def coxian(chain: Any) -> dict[str, Any]:
    """The chain's Coxian form. `entered` is less than 1 by the mass at zero."""
    if isinstance(chain, bp.ME | bp.ADPH):
        raise ValueError(f"--coxian needs a continuous chain, and the fit is {chain!r}; give --method cf1")
    series = chain.to_cf1()
    entered = 1 - float(series.cdf(0))
    rates, onward = bp.CF1(series.alpha / series.alpha.sum(), series.rates).coxian()
    return {"entered": entered, "rates": rates.tolist(), "onward": onward.tolist()}


def print_coxian(title: str, chain: Any) -> None:
    entered, rates, onward = coxian(chain).values()
    _print_columns(
        title, {"phase": range(1, len(rates) + 1), "rate": rates, "chance of going on": [*onward, 0.0]}
    )
    if entered < 1:
        say(f"It starts in phase 1 with the chance {entered:.6g}, and else takes no time.")
    else:
        say("It starts in phase 1.")


def _print_columns(title: str, columns: dict[str, Any]) -> None:
    print_table(title, [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)])
