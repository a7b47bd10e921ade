"""The work behind each speed goal, beside its baseline. Shared by the report and by asv."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

import bernphase as bp

from . import baselines

ERLANG = "erlang(k=10)"


def erlang_sf(x):
    # The bare ufunc, so that the baselines do not pay for scipy.stats' checks.
    return special.gammaincc(10, 10 * x)


@dataclass(frozen=True)
class Race:
    """`agree(ours, baseline)` guards against a fast wrong number, to the baseline's own accuracy."""

    ours: Callable
    baseline: Callable
    agree: Callable


def close(rtol, atol=0.0):
    return lambda ours, baseline: np.allclose(ours, baseline, rtol=rtol, atol=atol)


def one_row(points):
    n, x = 100_000, np.random.default_rng(0).uniform(0, 4, points)
    coeffs, log_binom = baselines.survival_samples(erlang_sf, n), baselines.log_binomials(n)
    return Race(lambda: bp.be_sum(coeffs, x), lambda: baselines.be_window(coeffs, x, log_binom), close(1e-8))


def many_rows():
    rng = np.random.default_rng(0)
    rows, x = np.sort(rng.random((2048, 10_001)), axis=1), rng.uniform(0, 4, 1000)
    return Race(lambda: bp.be_sum(rows, x), lambda: baselines.be_dense(rows, x), close(1e-9))


def grid_sweep():
    n, rates, eps = 10_000, np.geomspace(0.3, 3, 64), np.geomspace(0.001, 0.1, 32)
    log_binom = baselines.log_binomials(n)
    return Race(
        lambda: bp.sweep(ERLANG, n, rates, eps, "upper", ["cdf_d1"]).cdf_d1.values[0],
        lambda: [[baselines.sweep_cell(erlang_sf, n, rate, e, log_binom) for e in eps] for rate in rates],
        close(1e-3),
    )


def order_search():
    # The baseline is told a witness that refutes every smaller order, which our search has to find.
    witness = bp.check_bound(bp.BPH.from_cdf(ERLANG, 99_132, 1, 2e-5, "upper"), ERLANG, "upper").witness
    return Race(
        lambda: bp.minimal_order(ERLANG, 2e-5, "upper"),
        lambda: [baselines.refute_order(erlang_sf, n, 2e-5, witness) for n in range(1, 99_133)],
        lambda found, margins: (found.n, found.proved) == (99_133, True) and max(margins[1:]) < 0,
    )


def action(bernstein):
    n, rng = 10_000, np.random.default_rng(0)
    rates, v = np.arange(1.0, n + 1) if bernstein else rng.uniform(1, 1e4, n), rng.dirichlet(np.ones(n))
    given = -rates, rates[:-1], v, 0.7
    return Race(
        lambda: bp.bidiagonal_expm_action(*given), lambda: baselines.expm_action(*given), close(1e-9, 1e-15)
    )


def random_adph(n, low, high):
    rng = np.random.default_rng(0)
    return rng.dirichlet(np.ones(n)), np.sort(rng.uniform(low, high, n))


def adph_pmf(n, steps, low, high):
    (alpha, p), k = random_adph(n, low, high), np.arange(1, steps + 1)
    return Race(
        lambda: bp.ADPH(alpha, p).pmf(k), lambda: baselines.adph_pmf(alpha, p, steps), close(1e-10, 1e-290)
    )


def adph_gradient():
    """The baseline is our own pmf, so a ratio of 1/8 means eight times its time."""
    (alpha, p), k = random_adph(1000, 0.05, 0.5), np.arange(1, 5001)
    return Race(
        lambda: bp.ADPH(alpha, p).loglik_grad(k),
        lambda: bp.ADPH(alpha, p).pmf(k),
        lambda gradient, pmf: np.allclose(
            [gradient[0], gradient[1] @ alpha], [np.log(pmf).sum(), 5000], rtol=1e-11
        ),
    )


#: name: (description, set-up, first goal, tuned goal), the goals as ratios to the baseline.
GOALS = {
    "points": ("be_sum, n = 1e5, 1e4 points", lambda: one_row(10_000), 30, 60),
    "million": ("be_sum, n = 1e5, 1e6 points", lambda: one_row(1_000_000), 50, 300),
    "rows": ("be_sum, n = 1e4, 2048 rows, 1000 points", many_rows, 3, 8),
    "sweep": ("sweep, n = 1e4, 64 rates × 32 ε", grid_sweep, 30, 100),
    "order": ("minimal_order, n = 99133, proved", order_search, 5, 20),
    "bernstein": ("Bernstein generator's action, n = 1e4", lambda: action(bernstein=True), 200, 500),
    "action": ("action, rates in (1, 1e4), n = 1e4", lambda: action(bernstein=False), 25, 75),
    "adph": ("ADPH pmf, n = 1000, K = 5000", lambda: adph_pmf(1000, 5000, 0.05, 0.5), 10, 25),
    "adph-large": ("ADPH pmf, n = 20000, K = 40000", lambda: adph_pmf(20_000, 40_000, 0.2, 0.8), 4, 10),
    "gradient": ("loglik_grad against our pmf, n = 1000, K = 5000", adph_gradient, 1 / 8, 1 / 5),
}
