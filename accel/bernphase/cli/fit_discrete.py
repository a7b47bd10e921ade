"""`bernphase fit` with discrete chains, of several orders."""

import argparse
import dataclasses

from bernphase.cli.options import read_grid, read_target
from bernphase.cli.output import print_json, print_table, progress_bar, say
from bernphase.cli.results import save_output, save_plot


def run(options: argparse.Namespace) -> None:
    from bernphase.arguments import order
    from bernphase.fitting.adph_fit import fit_adph

    orders = [order(n) for n in read_grid(options.n, "--n", [1, 2, 3, 4, 6, 8], whole=True)]
    data, fits = read_target(options), []
    with progress_bar("Fitting") as report:
        for n in orders:
            fits.append(fit_adph(data, n, seed=options.seed, step=options.step, backend=options.backend))
            report(len(fits), len(orders))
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
