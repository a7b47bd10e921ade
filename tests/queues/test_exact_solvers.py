"""GI/M/c and M/D/c, which are solved from the true targets, against classical formulas in many digits."""

import math

import mpmath as mp
import numpy as np
import pytest
from scipy import stats

import bernphase as bp
from bernphase.queues import solver_list
from bernphase.queues.numerics.model import Model

approx = pytest.approx

#: Times between arrivals of mean 1: each is a function of a factor on it, and its Laplace transform.
INTERARRIVALS = {
    "constant": (lambda k: f"constant(value={k!r})", lambda s: mp.exp(-s)),
    "uniform": (
        lambda k: f"uniform(a={0.5 * k!r}, b={1.5 * k!r})",
        lambda s: (mp.exp(-s / 2) - mp.exp(-3 * s / 2)) / s,
    ),
    "gamma": (lambda k: stats.gamma(0.5, scale=2 * k), lambda s: 1 / mp.sqrt(1 + 2 * s)),
    "pareto": (
        lambda k: f"pareto(alpha=1.5, scale={0.5 * k!r})",
        lambda s: 1.5 * (s / 2) ** 1.5 * mp.exp(s / 2) * mp.gammainc(-1.5, s / 2),
    ),
    "data with batches": (
        lambda k: k * np.array([0, 0, 0.5, 1.5, 3]),
        lambda s: (2 + mp.exp(-s / 2) + mp.exp(-3 * s / 2) + mp.exp(-3 * s)) / 5,
    ),
}


def takacs(transform, servers, load):
    """σ, and the chances that an arrival finds 0 to c − 1 jobs, by Takács's alternating sums. The mean service is 1."""
    c = servers

    def phi(s):
        return transform(mp.mpf(s) / (c * mp.mpf(load)))

    # σ is the one root in (0, 1), so bisection is sure.
    low, high = mp.mpf(0), 1 - mp.mpf(10) ** -30
    for _ in range(3 * mp.mp.dps):
        sigma = (low + high) / 2
        low, high = (sigma, high) if phi(c * (1 - sigma)) > sigma else (low, sigma)

    phis = [1, *(phi(j) for j in range(1, c + 1))]
    products = [mp.fprod(p / (1 - p) for p in phis[1 : j + 1]) for j in range(c + 1)]
    terms = [0] + [
        mp.binomial(c, j) / (products[j] * (1 - phis[j])) * (c * (1 - phis[j]) - j) / (c * (1 - sigma) - j)
        for j in range(1, c + 1)
    ]
    at_c = 1 / (1 / (1 - sigma) + mp.fsum(terms))
    moments = [at_c * products[r] * mp.fsum(terms[r + 1 :]) for r in range(c)]
    found = [mp.fsum((-1) ** (r - j) * mp.binomial(r, j) * moments[r] for r in range(j, c)) for j in range(c)]
    return sigma, found


@pytest.mark.slow
@pytest.mark.parametrize(("servers", "load"), [(1, 0.8), (2, 0.05), (3, 0.999), (40, 0.3), (40, 0.9)])
@pytest.mark.parametrize("name", INTERARRIVALS)
def test_gi_m_c_is_takacs_solution(name, servers, load):
    target, transform = INTERARRIVALS[name]
    queue = bp.Queue(target(1 / (servers * load)), "exponential(rate=1)", servers)
    with mp.workdps(90):
        sigma, found = takacs(transform, servers, load)
        waits = found[-1] * sigma / (1 - sigma)
        decay = float(servers * (1 - sigma))

        # Arrivals cross from j − 1 to j as often as departures cross back.
        found += [found[-1] * sigma**k for k in range(1, 30)]
        masses = [servers * load * q / min(j, servers) for j, q in enumerate(found, 1)]
        idle = float(1 - mp.fsum(masses) - masses[-1] * sigma / (1 - sigma))
        waits = float(waits)

    tol = 1e-9
    assert not queue.approximate
    assert queue.mean_waiting_time() == approx(waits / decay, rel=tol, abs=0)
    assert queue.waiting_time_sf([0, 50 / decay]) == approx(
        [waits, waits * math.exp(-50)], rel=50 * tol, abs=0
    )
    assert queue.queue_length_pmf(np.arange(1, len(masses) + 1)) == approx(
        np.array(masses, float), rel=tol, abs=0
    )
    assert queue.queue_length_pmf(0) == approx(idle, rel=tol, abs=1e-13)

    both = (decay * math.exp(-2) - math.exp(-2 * decay)) / (decay - 1)
    assert queue.response_time_sf(2) == approx((1 - waits) * math.exp(-2) + waits * both, rel=tol)
    if waits > 0.01:
        assert queue.waiting_time_quantile(0.99) == approx(math.log(100 * waits) / decay, rel=tol)


def test_constant_times_between_arrivals():
    # The wait is σ/(1 − σ), for the root of σ = exp(−1.25·(1 − σ)).
    assert bp.Queue("constant(value=1.25)", "exponential(rate=1)").mean_waiting_time() == approx(
        1.69273084, abs=5e-9
    )


@pytest.mark.slow
@pytest.mark.parametrize("load", [0.97, 0.999])
def test_gi_m_c_at_the_most_servers_is_erlangs_formula(load):
    """An exponential that is given by its own function is not known to be one."""
    rate = 10_000 * load
    queue = bp.Queue(bp.Target(sf=lambda x: np.exp(-rate * x)), "exponential(rate=1)", 10_000)
    blocked = stats.poisson.pmf(10_000, rate) / stats.poisson.cdf(10_000, rate)
    waits = blocked / (1 - load * (1 - blocked))
    assert queue.waiting_time_sf(0) == approx(waits, rel=1e-9)
    assert queue.queue_length_sf(np.arange(60_000)).sum() == approx(
        rate + waits * load / (1 - load), rel=1e-9
    )


def crommelin_mean_wait(servers, load, terms):
    """Σ_n E(Poisson(n·a) − n·c)⁺/(n·a), for a service time of 1."""
    n = np.arange(1, terms + 1)
    offered = n * servers * load
    return math.fsum(
        stats.poisson.sf(n * servers - 1, offered) - stats.poisson.sf(n * servers, offered) / load
    )


def spitzer_waiting(servers, load, count, terms):
    """P(L = 0), …: L is compound Poisson, with Σ_n P(Poisson(n·a) = n·c + m)/n jumps of each size m."""
    n = np.arange(1, terms + 1)[:, None]
    sizes = np.arange(count)
    jumps = (stats.poisson.pmf(n * servers + sizes, n * servers * load) / n).sum(axis=0)
    masses = [math.exp(-(stats.poisson.sf(n * servers, n * servers * load) / n).sum())]
    for k in range(1, count):
        masses.append((sizes * jumps)[k:0:-1] @ masses / k)
    return np.array(masses)


def crommelin_wait_sf(masses, servers, load, t):
    """Crommelin's alternating sum for P(W > t), from the chances of 0 to c − 1 jobs present."""
    rate = servers * mp.mpf(load)
    rounds = int(t)
    total = 0
    for k in range(rounds + 1):
        mean = -rate * (mp.mpf(t) - k)
        for i, mass in enumerate(masses):
            total += (
                mass
                * mp.exp(-mean)
                * mp.fsum(mean**j / mp.factorial(j) for j in range((k + 1) * servers - i))
            )
            total -= mass * mp.exp(-mean) * mp.fsum(mean**j / mp.factorial(j) for j in range(k * servers))
    return float(1 - total)


def boundary_masses(servers, load):
    """P(N = 0) to P(N = c − 1): the numerator of N's generating function vanishes at the roots of its denominator."""
    load = mp.mpf(load)
    roots = [-mp.lambertw(-load * mp.exp(-load) * turn) / load for turn in mp.unitroots(servers)[1:]]
    rows = [[z**servers - z**i for i in range(servers)] for z in roots] + [
        [servers - i for i in range(servers)]
    ]
    solved = mp.lu_solve(mp.matrix(rows), mp.matrix([0] * len(roots) + [servers * (1 - load)]))
    return [mp.re(mass) for mass in solved]


def test_constant_service_at_twenty_servers():
    # Crommelin's series gives 0.144286075.
    assert bp.Queue(18, "constant(value=1)", 20).mean_waiting_time() == approx(0.144286075, abs=5e-10)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("servers", "load"), [(1, 0.5), (2, 0.99), (3, 0.8), (50, 0.1), (500, 0.95), (10_000, 0.99)]
)
def test_the_mean_wait_of_m_d_c_is_crommelins(servers, load):
    queue = bp.Queue(servers * load / 1e-3, "constant(value=1e-3)", servers)
    terms = math.ceil(80 / (servers * (1 - load) ** 2)) + 20
    assert not queue.approximate
    assert queue.mean_waiting_time() == approx(
        1e-3 * crommelin_mean_wait(servers, load, terms), rel=1e-9, abs=0
    )


@pytest.mark.parametrize(("servers", "load"), [(1, 0.7), (4, 0.8), (30, 0.2), (300, 0.9)])
def test_the_lengths_of_m_d_c_are_spitzers_far_into_the_tail(servers, load):
    queue = bp.Queue(servers * load, [1.0, 1.0], servers)
    waiting = spitzer_waiting(servers, load, 700, 6000 // servers + 40)
    tails = waiting[::-1].cumsum()[::-1]

    k = np.array([1, 2, 10, 50, 100])
    assert queue.queue_length_pmf(servers + k) == approx(waiting[k], rel=1e-9, abs=0)
    assert queue.queue_length_sf(servers + k) == approx(tails[k + 1], rel=1e-9, abs=0)
    assert 1 - queue.queue_length_sf(servers) == approx(waiting[0], rel=1e-9)


@pytest.mark.parametrize(("servers", "load"), [(1, 0.9), (2, 0.3), (3, 0.999), (7, 0.8)])
def test_the_waits_of_m_d_c_are_crommelins(servers, load):
    queue = bp.Queue(servers * load, "constant(value=1)", servers)
    times = [0, 0.3, 0.999, 1, 2.5, 9.75]
    quantile = float(queue.waiting_time_quantile(0.95))
    with mp.workdps(150):
        masses = boundary_masses(servers, load)
        exact = np.array([crommelin_wait_sf(masses, servers, load, t) for t in times])
        if quantile < 20:
            assert crommelin_wait_sf(masses, servers, load, quantile) == approx(0.05, rel=1e-10)

    assert queue.queue_length_pmf(np.arange(servers)) == approx(np.array(masses, float), rel=1e-10, abs=0)
    assert queue.waiting_time_sf(times) == approx(exact, rel=1e-10, abs=0)
    assert queue.response_time_sf([0.5, 3.5, math.inf]) == approx([1, exact[4], 0], rel=1e-10, abs=0)
    assert queue.response_time_quantile([(1 - exact[0]) / 2, 0.95]).tolist() == [1, 1 + quantile]


def test_the_far_tail_of_m_d_1_is_cramers_exponential():
    """P(W > t) tends to (1 − ρ)/(ρ·e^η − 1)·e^(−η·t), where ρ·(e^η − 1) = η."""
    with mp.workdps(40):
        load = mp.mpf(0.999)
        decay = mp.findroot(lambda x: load * mp.expm1(x) / x - 1, 0.002)
        exact = float((1 - load) / (load * mp.exp(decay) - 1) * mp.exp(-decay * 1e5))
    assert bp.MG1("constant(value=1)", 0.999).waiting_time_sf(1e5) == approx(exact, rel=1e-9, abs=0)


def test_chains_are_fitted_when_they_are_asked_for():
    queue = bp.Queue("constant(value=1.25)", "exponential(rate=1)")
    assert queue.arrival_chain.order == 1000
    assert queue.arrival_chain.mean() == approx(1.25)
    assert queue.service_chain.order == 1

    # No chain would have fitted into this model.
    queue = bp.Queue(18, "constant(value=1)", 20)
    assert queue.service_chain.mean() == approx(1)
    assert queue.arrival_chain is None
    assert not queue.approximate


def test_a_new_solver_sees_the_real_targets(monkeypatch):
    seen = []

    def solver(model: Model):
        seen.append(model.service.target)

    monkeypatch.setattr(solver_list, "SOLVERS", (solver, *solver_list.SOLVERS))
    with pytest.warns(bp.BernphaseWarning, match="approximate"):
        bp.Queue(1, "W1", 2)
    assert seen == ["W1"]
