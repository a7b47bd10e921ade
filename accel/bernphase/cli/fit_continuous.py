"""`bernphase fit` with continuous chains."""

import argparse
from typing import Any

from bernphase.cli.chains import parameters, print_phases
from bernphase.cli.options import read_order
from bernphase.cli.output import print_json, progress_bar, say
from bernphase.cli.results import save_comparison, save_output
from bernphase.notices import counted

_DEFAULT_ORDERS = {"bph": 30, "heavy-tail": 30, "cf1": 8}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--tol", type=float, help="auto: the largest error in the cdf (default 0.001)")
    parser.add_argument("--rate", type=float, help="bph: the rate of phase 1 (chosen for you by default)")
    parser.add_argument("--match-mean", action="store_true", help="bph: match the mean exactly")


def refuse_options(options: argparse.Namespace, method: str) -> None:
    if options.tol is not None and method != "auto":
        raise ValueError(f"--tol goes with --method auto and no --n, not with {method}")
    if (options.rate is not None or options.match_mean) and method != "bph":
        raise ValueError(f"--rate and --match-mean go with --method bph, not with {method}")


def run(options: argparse.Namespace, target: Any) -> None:
    with progress_bar("Fitting"):
        fit = _fit(options, target)
    chain = fit.distribution
    save_output(options, lambda: chain)
    save_comparison(options, chain, target)
    measures = {"error": fit.error, "loglik": fit.loglik, "mean": chain.mean(), "scv": chain.scv()}
    if options.json:
        choice = {"method": fit.method, "reason": fit.reason}
        print_json({"target": options.target} | parameters(chain) | choice | measures)
        return
    print_phases(f"{chain!r}: {fit.reason}", chain)
    likelihood = "" if fit.loglik is None else f"; log-likelihood {fit.loglik:.6f}"
    say(f"Largest error in the cdf {fit.error:.3g}; SCV {chain.scv():.4g}{likelihood}")


def _fit(options: argparse.Namespace, target: Any) -> Any:
    import numpy as np

    from bernphase.fitting import auto_fit
    from bernphase.fitting.rates import cf1_fit
    from bernphase.fitting.result import Fit
    from bernphase.fitting.weights import bph_fit, heavy_tail
    from bernphase.metrics.distance import distance

    method, backend, is_data = options.method, options.backend, isinstance(target, np.ndarray)
    if method == "auto" and (options.n or options.rate is not None or options.match_mean):
        method = "cf1" if is_data and options.rate is None and not options.match_mean else "bph"
    refuse_options(options, method)
    if method == "auto":
        return auto_fit.fit(target, 1e-3 if options.tol is None else options.tol, backend=backend)
    n = read_order(options, _DEFAULT_ORDERS[method])
    if method == "bph":
        rate = "auto" if options.rate is None else options.rate
        return bph_fit.fit_bph(target, n, rate, match_mean=options.match_mean, backend=backend)
    if method == "heavy-tail":
        return heavy_tail.fit_heavy_tail(target, n, backend=backend)
    if not is_data:
        raise ValueError("--method cf1 maximises a likelihood, so it needs a data file; use --method bph")
    fit = cf1_fit.fit_cf1(target, n, seed=options.seed, backend=backend)
    error = distance(fit.distribution, target, "cdf_max", backend=backend)
    return Fit(
        fit.distribution, error, "cf1", f"{counted(n, 'free phase')}, by maximum likelihood", fit.loglik
    )
