"""Queues with no quick exact solver: their answers lie within the errors that they state."""

import math
import warnings

import numpy as np
import pytest
from scipy import optimize, stats

import bernphase as bp
from bernphase.queues import solver_list
from bernphase.queues.solvers import simulation
from queues.whole_chain import random_time

approx = pytest.approx
heavy = pytest.mark.heavy
pytestmark = pytest.mark.slow


def approximate(*given, **options):
    with pytest.warns(bp.BernphaseWarning, match="approximate") as caught:
        queue = bp.Queue(*given, **options)
    assert [str(one.message) for one in caught] == [queue.reason]
    return queue


def simulated(*given, **options):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(solver_list, "SOLVERS", (simulation.SimulationSolver,))
        return approximate(*given, **{"tol": 0.1} | options)


@pytest.mark.parametrize(
    ("given", "mean", "standard_error"),
    [
        pytest.param((45, "gamma(mean=1, scv=0.15)", 50), 0.04499, 0.00008, marks=heavy),
        (("uniform(a=0, b=2)", "constant(value=1)", 3), 0.00542, 0.00001),
        pytest.param((90, "lognormal(mu=-0.5, sigma=1)", 100), 0.0244, 0.0003, marks=heavy),
    ],
)
def test_mean_waits_from_other_simulations(given, mean, standard_error):
    queue = approximate(*given)
    assert queue.error < 0.03
    assert abs(queue.mean_waiting_time() - mean) <= math.hypot(queue.error * mean, 2 * standard_error)
    assert 0 < queue.waiting_time_quantile(0.99) < math.inf


def exact_model(seed):
    rng = np.random.default_rng(seed)
    load = rng.uniform(0.5, 0.92)
    servers = int(rng.choice([1, 2, 5, 30]))
    rate = load * servers
    return [
        {"arrivals": load, "service": f"lognormal(mean=1, scv={rng.uniform(0.2, 5)})"},
        {"arrivals": rate, "service": "constant(value=1)", "servers": servers},
        {
            "arrivals": f"weibull(mean={1 / rate}, scv={rng.uniform(0.3, 3)})",
            "service": "exponential()",
            "servers": servers,
        },
        {
            "arrivals": 1.4 * rate,
            "service": "exponential()",
            "servers": servers,
            "patience": "lognormal(mean=2, scv=1)",
        },
        {
            "arrivals": bp.PH(*random_time(rng, 0.4 / load, True)),
            "service": "erlang(k=3)",
            "servers": 2,
            "capacity": 9,
        },
    ][seed % 5]


@heavy
def test_the_stated_ranges_hold_the_truth_in_90_of_100_models():
    means_held = 0
    tails_held = 0
    for seed in range(100):
        model = exact_model(seed)
        exact = bp.Queue(**model)
        queue = simulated(**model, seed=seed)
        assert not exact.approximate
        means_held += abs(exact.mean_waiting_time() / queue.mean_waiting_time() - 1) <= queue.error

        t = exact.waiting_time_quantile(1 - exact.waiting_time_sf(0) / 10)
        low, high = queue.waiting_time_bounds(t)
        tails_held += low <= exact.waiting_time_sf(t) <= high
    assert means_held >= 90
    assert tails_held >= 90


@pytest.mark.parametrize(
    "options", [{}, {"capacity": 7}, {"patience": "U1"}, {"capacity": 6, "patience": 0.8}]
)
def test_every_measure_of_a_simulation(options):
    given = (3.2 if options else 2.4, "exponential(rate=1)", 3)
    exact = bp.Queue(*given, **options)
    queue = simulated(*given, **options)
    for measure in (
        lambda one: [one.utilization, one.blocking_probability, one.abandonment_probability],
        lambda one: [one.mean_waiting_time(), one.mean_number_waiting(), one.mean_queue_length()],
        lambda one: one.queue_length_pmf([-1, 0, 2.5, 4]),
        lambda one: one.queue_length_sf([-1, 0, 4, np.inf]),
        lambda one: one.waiting_time_sf([0, 0.4, np.inf]),
        lambda one: one.response_time_sf([0, 1, 3, np.inf]),
        lambda one: one.service_level([0, 0.4]),
        lambda one: [*one.waiting_time_quantile([0.1, 0.9]), one.response_time_quantile(0.9)],
    ):
        assert measure(queue) == approx(measure(exact), rel=0.02)


def test_ties_in_data():
    # Gaps of 1 and services of 0 or 2 move the wait by ±1, so it is geometric with the ratio 1/3.
    queue = simulated("constant(value=1)", np.array([0.0, 0, 0, 2]))
    assert queue.waiting_time_sf([0, 0.5, 1, 2]) == approx(1 / np.array([3, 3, 9, 27]), rel=0.02)


def test_a_seed_decides_the_answer_and_threads_and_units_do_not(monkeypatch):
    def mean_wait(unit=1, **options):
        service = f"weibull(mean={unit}, scv=2)"
        return approximate(12 / unit, service, 15, tol=0.1, **options).mean_waiting_time() / unit

    first = mean_wait()
    assert mean_wait(seed=1) != first
    assert mean_wait(unit=1e-7) == approx(first, rel=1e-4)
    monkeypatch.setenv("BERNPHASE_NUM_THREADS", "1")
    assert mean_wait() == first


def test_a_heavy_tail_says_where_it_is_not_resolved():
    queue = approximate("0.4*exponential(rate=1) + 0.6*exponential(rate=5)", "pareto(alpha=2, scale=1/3)")
    assert queue.mean_waiting_time() == queue.mean_queue_length() == math.inf
    with pytest.warns(bp.BernphaseWarning, match=r"does not resolve P\(wait > 1000\)"):
        queue.waiting_time_sf(1000)
    with pytest.warns(bp.BernphaseWarning, match="quantile at q = 0.99999"):
        queue.waiting_time_quantile(0.99999)

    with warnings.catch_warnings(action="error"):
        low, high = queue.waiting_time_bounds([1000, 1e9])
        assert queue.waiting_time_sf(10) == approx(0.1, rel=0.3)
    assert low[0] <= 6.008e-4 <= high[0]
    assert high[1] > 0


@pytest.mark.parametrize(
    ("alpha", "rate", "is_endless"), [(1.4, 0.5, True), (1.8, 0.5, False), (1.8, 1.5, True)]
)
def test_a_spare_server_can_make_the_mean_wait_finite(alpha, rate, is_endless, monkeypatch):
    monkeypatch.setattr(simulation, "USUAL_JOBS", simulation.FEWEST_JOBS)
    queue = approximate(rate, f"pareto(alpha={alpha}, scale={alpha - 1})", 2)
    assert (queue.mean_waiting_time() == math.inf) == is_endless


def test_a_rare_event_is_never_a_silent_zero():
    queue = simulated(1, "exponential(rate=1)", 30, 32, patience=0.01)
    assert queue.error == math.inf
    for ask in (
        lambda: queue.blocking_probability,
        lambda: queue.abandonment_probability,
        lambda: queue.waiting_time_sf(0),
        lambda: queue.queue_length_sf(25),
        lambda: queue.queue_length_pmf(25),
    ):
        with pytest.warns(bp.BernphaseWarning, match="does not resolve"):
            assert ask() == 0


def test_a_queue_that_cannot_settle_says_so(monkeypatch):
    monkeypatch.setattr(simulation, "USUAL_JOBS", simulation.FEWEST_JOBS)
    monkeypatch.setattr(simulation, "_JOBS_TO_SETTLE", simulation.FEWEST_JOBS)
    queue = simulated(0.9999, "exponential(rate=1)")
    assert queue.error == math.inf
    assert "too few for this queue to settle" in queue.reason


def test_fits_answer_under_a_load_near_one():
    # Two phases of one rate, of which the first is never entered, are an exponential that is not known as one.
    queue = approximate(stats.gamma(1.5, scale=1.001 / 1.5), bp.CF1([0, 1], [1, 1]))
    decay = optimize.brentq(lambda x: (1 + x * 1.001 / 1.5) ** -1.5 - (1 - x), 1e-6, 0.5, xtol=1e-15)
    assert f"{queue.arrival_chain.order} phases" in queue.reason
    assert abs(queue.mean_waiting_time() * decay / (1 - decay) - 1) <= queue.error < 1e-3

    low, high = queue.waiting_time_bounds(1000)
    assert low <= (1 - decay) * math.exp(-1000 * decay) <= high
    with pytest.warns(bp.BernphaseWarning, match="does not resolve"):
        queue.waiting_time_sf(50_000)
