"""`bernphase fit` from moments and values at zero."""

import argparse
import dataclasses
import decimal
from typing import Any

from bernphase.cli.chains import parameters, print_phases
from bernphase.cli.options import read_order, read_target
from bernphase.cli.output import print_json, print_table, say
from bernphase.cli.results import save_comparison, save_output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    for flag, meaning in (("--moments", "raw moments m1 m2 ..."), ("--at-zero", "the values f(0) f'(0) ...")):
        parser.add_argument(
            flag, nargs="+", type=_number, default=[], metavar="X", help=f"me or aph: {meaning}"
        )


def _number(text: str) -> decimal.Decimal:
    """Every digit is kept, as high orders need more than a float has."""
    try:
        return decimal.Decimal(text)
    except decimal.DecimalException:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number") from None


def run(options: argparse.Namespace) -> None:
    if options.method not in ("auto", "me", "aph"):
        raise ValueError(f"--moments and --at-zero go with --method me or aph, not {options.method}")
    if options.target is not None and options.moments:
        raise ValueError("give a target or --moments, not both")
    if options.target is None and not (options.moments or options.at_zero):
        raise ValueError(f"--method {options.method} needs a target or --moments")
    if options.n and (options.target is None or options.method == "aph"):
        raise ValueError("the conditions fix the order, so leave out --n")
    target = None if options.target is None else read_target(options)
    (_three_moments if options.method == "aph" else _matrix_exponential)(options, target)


def _three_moments(options: argparse.Namespace, target: Any) -> None:
    from bernphase.fitting.moments.three_moments import fit_aph
    from bernphase.targets.convert import as_law

    if options.at_zero:
        raise ValueError("--method aph takes three moments, and no --at-zero")
    chain = fit_aph(options.moments or as_law(target, options.backend), backend=options.backend).distribution
    save_output(options, lambda: chain)
    save_comparison(options, chain, target)
    if options.json:
        print_json({"target": options.target} | parameters(chain))
    else:
        print_phases(f"The least acyclic PH with these three moments is {chain!r}", chain)


def _matrix_exponential(options: argparse.Namespace, target: Any) -> None:
    from bernphase.fitting.moments.me_fit import fit_me, search_me

    if target is None:
        fit = fit_me(options.moments, options.at_zero)
    elif options.at_zero:
        fit = fit_me(target, options.at_zero, n=read_order(options, 3), backend=options.backend)
    elif valid := search_me(target, n=read_order(options, 4), backend=options.backend):
        fit = valid[0]
    else:
        raise ValueError(
            "no split of the target's moments and values at zero gives a density; use --method auto"
        )
    me = fit.distribution
    save_output(options, lambda: me)
    save_comparison(options, me, target)
    if options.json:
        entries = {"kind": "me", "n": me.order, "alpha": me.alpha.tolist(), "A": me.A.tolist()}
        conditions = {"moments": list(fit.moments), "at_zero": list(fit.at_zero), "error": fit.error}
        verdict = {"reason": fit.reason, "density": dataclasses.asdict(fit.check)}
        print_json({"target": options.target} | entries | conditions | verdict)
        return
    rows = [
        {"alpha": weight} | {f"A[:, {k}]": entry for k, entry in enumerate(row)}
        for weight, row in zip(me.alpha.tolist(), me.A.tolist(), strict=True)
    ]
    print_table(f"{me!r}: {fit.reason}", rows)
    if target is not None:
        say(f"Largest error in the cdf: {fit.error:.3g}")
    if fit.check.holds and fit.check.proved:
        say("It is proved to be a distribution.")
    else:
        say(f"It is not {'proved to be ' if fit.check.holds else ''}a distribution: {fit.check.reason}.")
