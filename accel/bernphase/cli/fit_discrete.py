"""`bernphase fit` with discrete chains, of several orders."""

import argparse
import dataclasses
import warnings
from typing import Any

from bernphase.cli.options import read_grid
from bernphase.cli.output import print_json, print_table, progress_bar, say
from bernphase.cli.results import save_output, save_plot

_LARGEST_COUNT = 10_000


def fit_orders(options: argparse.Namespace, data: Any) -> list[Any]:
    from bernphase.arguments import order
    from bernphase.fitting.discrete.adph_fit import fit_adph

    orders, fits = [order(n) for n in read_grid(options.n, "--n", [1, 2, 3, 4, 6, 8], whole=True)], []
    with progress_bar("Fitting") as report:
        for n in orders:
            fits.append(fit_adph(data, n, seed=options.seed, step=options.step, backend=options.backend))
            report(len(fits), len(orders))
    return fits


def if_suitable(options: argparse.Namespace, data: Any) -> list[Any]:
    """The fits, if the data is whole numbers and either orders are given or a few phases follow it."""
    import numpy as np

    from bernphase.fitting.auto_fit import sampling_noise
    from bernphase.targets.observations import Observations

    wants_continuous = options.method != "auto" or options.tol or options.rate or options.match_mean
    if wants_continuous or not isinstance(data, np.ndarray) or (data % 1).any():
        return []
    if options.n:
        return fit_orders(options, data)
    if data.max(initial=0) > _LARGEST_COUNT:
        return []
    with warnings.catch_warnings(record=True) as caught:
        fits, law = fit_orders(options, data), Observations.checked(data, "target")
    k = np.arange(data.max() + 1)
    miss = np.abs(min(fits, key=lambda fit: fit.aic).distribution.cdf(k) - law.cdf(k)).max()
    # Half as much again as the typical noise is Kolmogorov's test at 5%.
    if miss > max(1.56 * sampling_noise(law), 0.02):
        return []
    for warning in caught:
        warnings.warn(warning.message, stacklevel=1)
    return fits


def show(options: argparse.Namespace, data: Any, fits: list[Any]) -> None:
    orders = [fit.distribution.order for fit in fits]
    results = [
        {"n": n, "loglik": fit.loglik, "aic": fit.aic, "converged": fit.converged}
        | dataclasses.asdict(fit.measures)
        for n, fit in zip(orders, fits, strict=True)
    ]
    # A distribution is no sample, so there is nothing to overfit.
    best = min(range(len(fits)), key=lambda k: -fits[k].loglik if isinstance(data, str) else fits[k].aic)
    chosen = fits[best].distribution
    alpha, p = chosen.alpha.tolist(), chosen.p.tolist()
    save_output(options, lambda: chosen)
    save_plot(options, lambda plot, ax: plot.approximation(chosen, data, "pdf", ax=ax))
    if options.json:
        parameters = {"kind": "adph", "step": chosen.step, "alpha": alpha, "p": p}
        print_json({"target": options.target} | parameters | results[best] | {"results": results})
        return
    print_table(f"ADPH fits to {options.target}", results)
    say()
    phases = [{"phase": k + 1, "alpha": round(alpha[k], 12), "p": p[k]} for k in range(chosen.order)]
    print_table(f"The best is {chosen!r}", phases)
