"""`fit`, judged by the answers of the queues that are built on it."""

import math

import numpy as np
import pytest
from scipy import signal, stats

import bernphase as bp

SAMPLE = np.random.default_rng(3).gamma(3, size=400)


def true_waits(service, load, end, points=2**16):
    """P(wait > t) of M/G/1 on a lattice up to `end`: a geometric sum of residual lives, each rounded to the nearest."""
    edges = (np.arange(points) + 0.5) * (step := end / points)
    fine = (np.arange(8 * points) + 0.5) * step / 16
    fine = np.concatenate([fine[:8], step / 2 + 2 * fine[: 8 * (points - 1)]]).reshape(points, 8)
    masses = service.sf(fine).mean(axis=1) * np.diff(edges, prepend=0) / service.mean()
    # Newton's iteration for the power series of 1/(1 − load·masses).
    series, inverse = np.eye(1, points)[0] - load * masses, np.array([1 / (1 - load * masses[0])])
    while (size := 2 * len(inverse)) <= points:
        rest = 2 * np.eye(1, size)[0] - signal.fftconvolve(series[:size], inverse)[:size]
        inverse = signal.fftconvolve(inverse, rest)[:size]
    return edges, 1 - (1 - load) * inverse.cumsum()


def test_the_oracle_knows_mm1():
    t, waits = true_waits(stats.expon(), 0.8, 100)
    assert waits == pytest.approx(0.8 * np.exp(-0.2 * t), abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("service", "most"),
    [
        (stats.lognorm(1), 7),
        (stats.lognorm(1.5), 8),
        (stats.lomax(3), 5),
        (stats.lognorm(0.5, scale=3e-6), 10),
        (stats.weibull_min(0.6, scale=86400), 8),
        (stats.lomax(2.3, scale=1e9), 8),
        (stats.invgauss(2, scale=0.01), 8),
    ],
)
def test_a_queue_built_on_the_fit_has_the_right_waits(service, most):
    fit, rate = bp.fit(service), 0.8 / service.mean()
    queue = bp.MG1(fit.distribution, rate)
    assert fit.distribution.order <= most
    assert fit.error <= 1e-3
    assert queue.mean_waiting_time() == pytest.approx(rate * service.moment(2) / 0.4, rel=1e-9)
    t, waits = true_waits(service, 0.8, 300 * service.mean())
    assert queue.waiting_time_sf(t[::64]) == pytest.approx(waits[::64], abs=4e-3)
    assert bp.distance(fit.distribution, service, "stop_loss") <= 1e-3


@pytest.mark.parametrize(("sigma", "rate", "wait"), [(1, 0.5, 10.517), (1.5, 0.31, 309.147)])
def test_neither_the_tail_nor_the_load_is_lost(sigma, rate, wait):
    service = bp.fit(f"lognormal(sigma={sigma})").distribution
    assert bp.MG1(service, rate).mean_waiting_time() == pytest.approx(wait, abs=5e-4)


def test_ruin_probabilities_are_within_the_bound_that_the_stop_loss_gives():
    # The ruin probabilities are those of test_ruin_probabilities.
    claims = "lognormal(mu=-0.5893275, sigma=1.0856588)"
    fitted = bp.fit(claims).distribution
    bound = 10 * bp.distance(fitted, claims, "stop_loss")
    assert bound <= 0.01
    assert bp.MG1(fitted, 1 / 1.1).waiting_time_sf([15, 100]) == pytest.approx([0.37597, 0.005872], abs=bound)


@pytest.mark.parametrize(("target", "method", "most"), [("erlang(k=4)", "aph", 4), ("W1", "cf1", 5)])
def test_fit_picks_a_method_and_an_order(target, method, most):
    fit = bp.fit(target)
    assert fit.method == method
    assert fit.distribution.order <= most
    assert fit.error <= 1e-3
    assert bp.fit_bph(target, fit.distribution.order - 1).error > 1e-3


def test_more_moments_and_a_finer_tolerance():
    chain = bp.fit("lognormal(sigma=0.8)", 1e-5, keep_moments=4).distribution
    assert [chain.moment(k) for k in (1, 2, 3, 4)] == pytest.approx(
        np.exp(0.32 * np.arange(1, 5) ** 2), rel=1e-10
    )
    x = np.geomspace(1e-3, 1e3, 5000)
    assert chain.cdf(x) == pytest.approx(stats.lognorm.cdf(x, 0.8), abs=1e-5)


def test_fit_does_not_chase_noise():
    fit = bp.fit(SAMPLE, tol=1e-6)
    assert fit.distribution.order <= 4
    assert "sampling noise" in fit.reason
    assert bp.distance(fit.distribution, stats.gamma(3), "cdf_max") < 0.05


@pytest.mark.parametrize(
    "data",
    [SAMPLE, SAMPLE**6, [0.5, 1, 2, 3000], [1, 2, 3, 4.5], [1, 1, 2, 2, 3, 3], np.append(SAMPLE, 1e4)],
    ids=["light", "heavy", "outlier", "four", "ties", "far outlier"],
)
def test_a_sample_keeps_its_moments_in_few_phases(data):
    chain = bp.fit(data).distribution
    assert chain.mean() == pytest.approx(np.mean(data), rel=1e-10)
    assert chain.var() == pytest.approx(np.var(data), rel=1e-10)
    assert chain.order <= 10


@pytest.mark.parametrize(
    ("alpha", "words"),
    [(1.5, "infinite variance.*true one is infinite"), (1, "infinite mean.*may look stable")],
)
def test_an_infinite_moment_is_named_with_its_harm(alpha, words):
    with pytest.warns(bp.BernphaseWarning, match=words):
        fit = bp.fit(f"pareto(alpha={alpha})")
    assert fit.error <= 1e-3
    assert fit.distribution.order <= 10
    assert alpha == 1 or fit.distribution.mean() == pytest.approx(2, rel=1e-10)


@pytest.mark.parametrize("target", [[5.0] * 50, "constant(value=5)"], ids=["data", "text"])
def test_a_constant_gets_an_erlang_and_a_word(target):
    with pytest.warns(bp.BernphaseWarning, match="is a constant.*2.50% too long"):
        chain = bp.fit(target, max_order=40).distribution
    assert chain.mean() == pytest.approx(5, rel=1e-12)
    assert chain.scv() == pytest.approx(1 / 40, rel=1e-12)


def test_fit_warns_if_it_misses():
    with pytest.warns(bp.BernphaseWarning, match="best found, .* misses tol = 0.001"):
        assert 0.01 < bp.fit("U1", max_order=16).error < 0.06


def test_a_step_in_the_cdf_does_not_spoil_the_stop_loss():
    target = "0.5*constant(value=1) + 0.5*exponential(rate=1)"
    with pytest.warns(bp.BernphaseWarning, match="misses tol"):
        chain = bp.fit(target, max_order=32).distribution
    assert bp.distance(chain, target, "stop_loss") < 0.5 / math.sqrt(
        2 * math.pi * 16
    )  # as with an Erlang(16)


def test_a_defective_cdf_is_followed_where_it_rises():
    with pytest.warns(bp.BernphaseWarning, match="defective|infinite mean"):
        chain = bp.fit(bp.Target(cdf=lambda x: -0.8 * np.expm1(-x))).distribution
    assert chain.cdf([0.5, 2, 5]) == pytest.approx(-0.8 * np.expm1([-0.5, -2, -5]), abs=1e-3)


def test_fit_warns_when_ties_hide_the_shape():
    with pytest.warns(bp.BernphaseWarning, match="tied"):
        assert bp.fit([1.5, 2.5] * 100).distribution.mean() == pytest.approx(2)
