"""A public call for each family of kernels, at any order. Shared by asv and by the tables of the manual."""

import numpy as np
from scipy import sparse

import bernphase as bp
from bernphase_kernels.backends import select

from .goals import ERLANG, random_adph


def points(count=1000):
    return np.random.default_rng(0).uniform(0, 4, count)


def sums(rows):
    def build(n, count=1000):
        coeffs, x = np.sort(np.random.default_rng(0).random((rows, n + 1))), points(count)
        return lambda backend: bp.be_sum(coeffs, x, backend=backend)

    return build


def log_sums(n, count=1000):
    coeffs, x = np.arange(n + 1) > n / 2, points(count) + 50
    return lambda backend: bp.log_be_sum(coeffs, x, backend=backend)


def distances(n):
    chain = bp.BPH.from_cdf(ERLANG, n)
    return lambda backend: bp.distance(chain, ERLANG, "cdf_d1", backend=backend)


def order_scan(n):
    return lambda backend: bp.minimal_order(ERLANG, 2 / n, "upper", max_order=2 * n, backend=backend)


def bernstein_rates(n):
    return np.arange(1.0, n + 1)


def mild_rates(n):
    return np.random.default_rng(0).uniform(1, 1000, n)


def stiff_rates(n):
    return np.geomspace(1, 1e13, n)


def action(rates_for, side="left"):
    def build(n):
        rates, v = rates_for(n), np.full(n, 1 / n)
        return lambda backend: bp.bidiagonal_expm_action(-rates, rates[:-1], v, 0.7, side, backend=backend)

    return build


def dense(rates_for):
    def build(n):
        rates = rates_for(n)
        return lambda backend: bp.bidiagonal_expm(-rates, rates[:-1], 0.7, backend=backend)

    return build


def many_actions(n, count=1000):
    rates = np.random.default_rng(0).uniform(0.5, 20, (count, n))
    return lambda backend: bp.bidiagonal_expm_action(-rates, rates[:, :-1], np.ones(n), backend=backend)


def series(rates_for, method, spread=False):
    """100 times in the body of a new CF1, or as many levels. It is entered at phase 1, or evenly at all."""

    def build(n):
        rates = np.sort(rates_for(n))
        alpha = np.full(n, 1 / n) if spread else np.eye(1, n)[0]
        given = np.linspace(0.005, 0.995, 100)
        if method != "ppf":
            given = bp.CF1(alpha, rates).ppf(given)
        return lambda backend: getattr(bp.CF1(alpha, rates), method)(given, backend=backend)

    return build


def queue(n):
    service = bp.BPH(np.full(n, 1 / n))
    return lambda backend: bp.MG1(service, 0.6, backend=backend).queue_length_sf(50)


def ladder(n):
    gaps, service = (bp.CF1(np.eye(1, k)[0], np.full(k, k / mean)) for k, mean in ((100, 1.25), (n, 1)))
    return lambda backend: bp.Queue(gaps, service, backend=backend).mean_waiting_time()


def transforms(n):
    chain, s = bp.CF1(np.full(n, 1 / n), mild_rates(n)), 1j * np.arange(1, 65)
    return lambda backend: chain._law(backend).laplace(s)


def series_basis(n, count=1000):
    """With its derivatives. No public call is just this kernel; `fit_cf1` makes hundreds of such calls."""
    rates, alpha, x = np.sort(mild_rates(n)), np.full(n, 1 / n), points(count)
    return lambda backend: select(backend).series_basis(rates, alpha, x)[0]


def transient(n):
    rng = np.random.default_rng(0)
    moves = sparse.csr_array(
        (rng.random(5 * n), (np.arange(5 * n) // 5, rng.integers(n, size=5 * n))), shape=(n, n)
    )
    generator = moves - sparse.diags_array(moves.sum(axis=1))
    return lambda backend: bp.transient(generator, np.eye(1, n)[0], [1, 5], backend=backend)


def adph(method, most_points=1000):
    def build(n, count=most_points):
        chain, k = bp.ADPH(*random_adph(n, 0.05, 0.5)), np.linspace(1, 2 * n, count).round()
        return lambda backend: getattr(chain, method)(k, backend=backend)

    return build


def adph_underflowing(n, count=1000):
    chain, k = bp.ADPH(np.eye(1, n)[0], np.full(n, 1e-4)), np.linspace(n, 2 * n, count).round()
    return lambda backend: chain.logpmf(k, backend=backend)


#: name: (the call for an order, the largest order for NumPy, the largest for the others)
FAMILIES = {
    "be_sum": (sums(1), 100_000, 1_000_000),
    "be_sum, 16 rows": (sums(16), 10_000, 1_000_000),
    "log_be_sum": (log_sums, 10_000, 1_000_000),
    "distance": (distances, 10_000, 1_000_000),
    "minimal_order": (order_scan, 1000, 1_000_000),
    "Bernstein action": (action(bernstein_rates), 1000, 1_000_000),
    "Bernstein action, right": (action(bernstein_rates, "right"), 1000, 1_000_000),
    "action": (action(mild_rates), 10_000, 1_000_000),
    "stiff action": (action(stiff_rates), 1000, 100_000),
    "Bernstein expm": (dense(bernstein_rates), 1000, 1000),
    "expm": (dense(mild_rates), 1000, 1000),
    "1000 actions": (many_actions, 100, 1000),
    "CF1 sf": (series(mild_rates, "sf"), 10_000, 1_000_000),
    "CF1 sf, stiff": (series(stiff_rates, "sf"), 10_000, 1_000_000),
    "CF1 sf, stiff, from every phase": (series(stiff_rates, "sf", spread=True), 1000, 1_000_000),
    "CF1 quantiles, stiff": (series(stiff_rates, "ppf"), 10_000, 1_000_000),
    "CF1 quantiles, stiff, from every phase": (series(stiff_rates, "ppf", spread=True), 100, 100_000),
    "CF1 gradient, stiff": (series(stiff_rates, "loglik_grad"), 1000, 1_000_000),
    "queue length": (queue, 1000, 1_000_000),
    "queue, 100 phases between arrivals": (ladder, 100, 100_000),
    "transforms": (transforms, 10_000, 1_000_000),
    "series basis": (series_basis, 100, 100),
    "transient": (transient, 10_000, 100_000),
    "ADPH pmf": (adph("pmf"), 10_000, 100_000),
    "ADPH log pmf": (adph_underflowing, 1000, 100_000),
    "ADPH Jacobian": (adph("pmf_jacobian", most_points=10), 1000, 100_000),
    "ADPH gradient": (adph("loglik_grad"), 1000, 100_000),
}
