"""The workloads that are timed against a release: name -> (goal, a function that returns the call)."""

import inspect
import time

import numpy as np

import bernphase as bp

ERLANG = "erlang(k=10)"


def orders(target=ERLANG, side="upper", rates=(0.7, 1.0, 1.4, 2.0), least=3e-5):
    eps = np.geomspace(least, 0.1, 32)
    return lambda: bp.minimal_orders(target, eps, side, rates, 1_000_000)["order"].values


def grid_of_orders(target=ERLANG, side="upper", least_eps=1e-3, rates=32, shifts=32):
    eps = np.geomspace(least_eps, 0.1, shifts)
    return lambda: bp.minimal_orders(target, eps, side, np.geomspace(0.5, 2, rates), 200_000)["order"].values


def own_cdf():
    return grid_of_orders(bp.Target(cdf=lambda x: -np.expm1(-(x**2)), sf=lambda x: np.exp(-(x**2))), rates=8)


def surface():
    """A release without `parameters` is timed on the loop that its users write."""
    shapes = np.linspace(2, 4, 12)
    grid = np.geomspace(1e-4, 0.1, 10), "upper", np.geomspace(0.5, 2, 8)
    if "parameters" not in inspect.signature(bp.minimal_orders).parameters:
        return lambda: [bp.minimal_orders(f"weibull(shape={s:.17g})", *grid)["order"].values for s in shapes]
    return lambda: bp.minimal_orders("weibull", *grid, parameters={"shape": shapes})["order"].values


def order(target=ERLANG, eps=2e-5, side="upper"):
    return lambda: bp.minimal_order(target, eps, side, max_order=1_000_000).n


def sweep(target=ERLANG, n=100_000, side="upper"):
    rates, eps = np.geomspace(0.5, 2, 8), np.geomspace(1e-6, 1e-2, 32)
    return lambda: bp.sweep(target, [n], rates, eps, side, metrics=["holds"])["holds"].values


def action(n, rates, t, side="left", seed=0):
    v = np.random.default_rng(seed).dirichlet(np.ones(n))
    return lambda: bp.bidiagonal_expm_action(-rates, rates[:-1], v, t, side)


def adph(n, call, seed=0):
    rng = np.random.default_rng(seed)
    alpha, p, k = rng.dirichlet(np.ones(n)), np.sort(rng.uniform(0.2, 0.8, n)), np.arange(1, 2 * n + 1)
    return lambda: call(bp.ADPH(alpha, p), k)


def underflowing(n=10_000):
    alpha, k = np.eye(1, n)[0], np.linspace(n, 2 * n, 1000).round()
    return lambda: bp.ADPH(alpha, np.geomspace(1e-4, 1e-2, n)).logpmf(k)


def tight(target=ERLANG, side="lower", gap=5e-4):
    return lambda: bp.tight_bound(target, side, gap).proved


def small_sums():
    coeffs, x = np.linspace(0, 1, 11), np.array([0.1, 0.5, 1.0, 2.0, 3.0])
    return lambda: [bp.be_sum(coeffs, x) for _ in range(1000)][-1]


AGAINST_FIRST = {
    "orders-4-rates": (10, orders),
    "order": (6, order),
    "order-1e6": (25, lambda: order(eps=2.5e-6)),
    "holds": (10, sweep),
    "bernstein-action": (5, lambda: action(100_000, np.arange(1.0, 100_001), 0.7)),
    "bernstein-action-1e6": (15, lambda: action(1_000_000, np.arange(1.0, 1_000_001), 0.7)),
    "stiff-action": (2, lambda: action(20_000, np.geomspace(1, 1e13, 20_000), 0.7)),
    "adph-pmf": (1.5, lambda: adph(50_000, lambda d, k: d.pmf(k))),
    "adph-gradient": (2, lambda: adph(50_000, lambda d, k: d.loglik_grad(k)[1])),
    "adph-jacobian": (5, lambda: adph(20_000, lambda d, k: d.pmf_jacobian(k[::4000])[1])),
    "adph-logpmf": (6, underflowing),
    "tight-bound": (3, tight),
    "small-sums": (3, small_sums),
}
AGAINST_SECOND = {
    "orders": (15, grid_of_orders),
    "orders-1e5": (8, lambda: grid_of_orders(least_eps=3e-5)),
    "orders-lower": (10, lambda: grid_of_orders("lognormal(sigma=0.5)", "lower", 1e-4)),
    "orders-own-cdf": (10, own_cdf),
    "orders-small": (15, lambda: grid_of_orders(least_eps=1e-2, rates=100, shifts=100)),
    "surface": (12, surface),
}
WORKLOADS = AGAINST_FIRST | AGAINST_SECOND

#: The commit that each goal is a ratio to.
RELEASES = dict.fromkeys(AGAINST_FIRST, "f05b612") | dict.fromkeys(AGAINST_SECOND, "16fac68")


def measure(call):
    """The least time of up to five runs, and the result."""
    times = []
    while len(times) < 2 or (len(times) < 5 and sum(times) < 3):
        start, result = time.perf_counter(), call()
        times.append(time.perf_counter() - start)
    return min(times), result
