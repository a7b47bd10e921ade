"""The workloads that are timed against a release: name -> (goal, a function that returns the call)."""

import inspect
import time

import numpy as np
from scipy import sparse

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


def chain_curve(rates, curve="sf", spread=False, points=100, seed=0):
    """Each call makes a new chain, so that nothing is kept from the one before."""
    n = len(rates)
    mean = np.sum(1 / rates)
    alpha = np.eye(1, n)[0]
    x = mean + np.linspace(-4, 4, points) * np.sqrt(np.sum(1 / rates**2))
    if spread:
        alpha = np.random.default_rng(seed).dirichlet(np.ones(n))
        x = np.linspace(0.01, 0.99, points) * mean
    return lambda: getattr(bp.CF1(alpha, rates), curve)(x)


def quantiles():
    """Of a chain that is not bidiagonal: the longest of four times, and then a fifth."""
    regular = bp.CF1(np.eye(1, 8)[0], np.linspace(7, 10, 8))
    skewed = bp.CF1([0.01, 0.1, 0.3, 0.4, 0.19], [0.05, 0.2, 0.7, 2, 5])
    return lambda: bp.convolution(bp.maximum(regular, skewed, skewed, regular), skewed).ppf([0.5, 0.99])


def many_actions(count=10_000, n=20, fastest=20, seed=0):
    """A release that takes no batch is timed on the loop that its users write."""
    rates = np.random.default_rng(seed).uniform(0.5, fastest, (count, n))
    v = np.full(n, 1 / n)
    if not hasattr(bp, "adph_logpmf"):
        return lambda: [bp.bidiagonal_expm_action(-row, row[:-1], v) for row in rates]
    return lambda: bp.bidiagonal_expm_action(-rates, rates[:, :-1], v)


def long_run(units=13, stages=2):
    """Independent units, each of which fails and then goes through its stages of repair."""
    Q = sparse.csr_array((1, 1))
    for fails in np.linspace(1e-3, 2e-3, units):
        rates = np.diag(np.append(fails, np.ones(stages - 1)))
        Q = sparse.kronsum(Q, np.roll(rates, 1, axis=1) - rates, format="csr")
    return lambda: bp.transient(Q, np.eye(1, stages**units)[0], np.inf)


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
    "chain-1e5": (1000, lambda: chain_curve(np.linspace(500, 1000, 100_000))),
    "chain-spread": (30, lambda: chain_curve(np.linspace(500, 1000, 50_000), spread=True)),
    "chain-stiff": (500, lambda: chain_curve(np.geomspace(1, 1e13, 10_000), "pdf", points=20)),
    "quantiles": (15, quantiles),
    "many-actions": (80, many_actions),
    "stiff-action-1e5": (12, lambda: action(100_000, np.geomspace(1, 1e13, 100_000), 0.7)),
    "stiff-times": (20, lambda: action(10_000, np.geomspace(1, 1e9, 10_000), np.linspace(0.1, 2, 40))),
    "adph-gradient-1e5": (10, lambda: adph(100_000, lambda d, k: d.loglik_grad(k)[1])),
    "adph-logpmf-1e5": (15, lambda: underflowing(100_000)),
    "long-run": (20, long_run),
    "long-run-cycles": (20, lambda: long_run(8, 3)),
}
WORKLOADS = AGAINST_FIRST | AGAINST_SECOND

#: The commit that each goal is a ratio to.
RELEASES = dict.fromkeys(AGAINST_FIRST, "f05b612") | dict.fromkeys(AGAINST_SECOND, "16fac68")


def measure(call):
    """The least time of up to five runs, and the result. A run of over 30 s is not repeated."""
    times = []
    while not times or (len(times) < 2 and times[0] < 30) or (len(times) < 5 and sum(times) < 3):
        start, result = time.perf_counter(), call()
        times.append(time.perf_counter() - start)
    return min(times), result
