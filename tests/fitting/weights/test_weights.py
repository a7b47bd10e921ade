"""Fits that choose weights, and what they share with the other fits."""

import math

import numpy as np
import pytest
from scipy import stats

import bernphase as bp

SAMPLE = np.random.default_rng(3).gamma(3, size=400)


@pytest.mark.parametrize(
    ("target", "n", "most"),
    [
        (stats.gamma(10, scale=0.1), 25, 1e-5),
        (stats.weibull_min(2), 50, 1e-5),
        (stats.lognorm(0.8), 50, 1e-4),
    ],
    ids=["erlang", "weibull", "lognormal"],
)
def test_tens_of_phases_reach_the_error(target, n, most):
    fit, x = bp.fit_bph(target, n), np.geomspace(1e-5, 100, 50_000)
    assert fit.distribution.order == n
    assert fit.error <= most
    assert np.abs(fit.distribution.cdf(x) - target.cdf(x)).max() == pytest.approx(fit.error, rel=1e-3)


def test_a_bph_is_recovered_at_its_own_rate():
    source = bp.BPH([0.1, 0, 0.3, 0.2, 0.15], rate=3)
    assert bp.fit_bph(source, 5, rate=3).distribution.alpha == pytest.approx(source.alpha, abs=1e-10)
    assert bp.fit_bph(bp.BPH([0.2, 0.3], 2), 2).error < 1e-7


@pytest.mark.parametrize(
    ("target", "mean"), [("L2", math.exp(1.32)), (SAMPLE, SAMPLE.mean())], ids=["law", "data"]
)
@pytest.mark.parametrize("rate", ["auto", 0.4])
def test_the_mean_can_be_matched(target, mean, rate):
    fit = bp.fit_bph(target, 12, rate, match_mean=True)
    assert fit.distribution.mean() == pytest.approx(mean, rel=1e-11)
    assert fit.error < 0.04


def test_data_gets_the_greatest_likelihood_or_the_least_error():
    likely, close = (bp.fit_bph(SAMPLE, 10, 0.4, objective=aim) for aim in ("likelihood", "cdf"))
    density = likely.distribution.pdf(SAMPLE)
    assert likely.loglik == pytest.approx(np.log(density).sum())
    # At the maximum, no phase's density is on average above the mix's.
    assert max((bp.BPH(start, 0.4).pdf(SAMPLE) / density).mean() for start in np.eye(10)) < 1 + 1e-6
    assert (
        close.error < likely.error == pytest.approx(stats.kstest(SAMPLE, likely.distribution.cdf).statistic)
    )


@pytest.mark.parametrize(
    "target", [stats.weibull_min(0.5, scale=0.5), stats.lognorm(1.2)], ids=["weibull", "lognormal"]
)
def test_a_heavy_tail_is_followed(target):
    fit, x = bp.fit_heavy_tail(target, 60), np.geomspace(1e-9, target.isf(1e-6), 5000)
    assert type(fit.distribution) is bp.PH
    assert fit.distribution.order == 60
    assert fit.distribution.scv() == pytest.approx(target.var() / target.mean() ** 2, rel=0.01)
    assert np.abs(fit.distribution.sf(x) / target.sf(x) - 1).max() == pytest.approx(fit.tail_error, rel=0.05)
    assert fit.tail_error < 0.02


@pytest.mark.parametrize(
    "method",
    [
        lambda unit: bp.fit_bph(stats.lognorm(0.8, scale=unit), 10),
        lambda unit: bp.fit_bph(SAMPLE * unit, 10),
        lambda unit: bp.fit_heavy_tail(stats.weibull_min(0.5, scale=unit), 16),
        lambda unit: bp.fit_heavy_tail(SAMPLE**3 * unit, 10),
        lambda unit: bp.fit(stats.weibull_min(1.5, scale=unit), 5e-3),
        lambda unit: bp.fit(SAMPLE * unit),
        lambda unit: bp.fit_cf1(SAMPLE * unit, 4),
    ],
)
def test_the_time_unit_changes_nothing(method):
    small, large = (method(unit).distribution for unit in (1e-3, 1e3))
    x = large.ppf([0.01, 0.5, 0.99])
    assert small.order == large.order
    assert small.cdf(x / 1e6) == pytest.approx(large.cdf(x), rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    "data", [[3.0], [2, 2, 2], [0.5, 1, 2, 3000], [0, 0, 1, 2, 3], [1e-40, 1, 1e40]], ids=str
)
@pytest.mark.parametrize("method", [bp.fit_bph, bp.fit_heavy_tail, bp.fit_cf1, lambda data, n: bp.fit(data)])
def test_awkward_data_gives_a_finite_fit(method, data, recwarn):
    fit = method(data, 3)
    assert np.isfinite([fit.loglik, fit.distribution.mean()]).all()
    assert fit.distribution.cdf(0) == pytest.approx(data.count(0) / len(data))
    assert any("zeros are kept as a mass at zero" in str(w.message) for w in recwarn) == (0 in data)
    assert all(w.category is bp.BernphaseWarning for w in recwarn)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bp.fit_bph("W1", 501), "limit of 500"),
        (lambda: bp.fit_bph("W1", 5, objective="likelihood"), "needs observations"),
        (lambda: bp.fit_bph("pareto(alpha=1)", 5, match_mean=True), "finite mean"),
        (lambda: bp.fit_bph("W1", 5, 100, match_mean=True), "no weights give"),
        (lambda: bp.fit_bph([0, 0], 5), "nothing to fit"),
        (lambda: bp.fit_heavy_tail("W2", 1), "at least 2"),
        (lambda: bp.fit("W1", tol=0), "tol must be"),
        (lambda: bp.fit([1, np.nan]), "NaN"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("exact", [stats.lomax(1.1), stats.lomax(0.3), stats.lognorm(2)])
def test_the_tail_error_goes_to_the_full_depth(exact):
    fit, x = bp.fit_heavy_tail(exact, 20), np.geomspace(1e-9, exact.isf(1e-6), 20_000)
    assert np.abs(fit.distribution.sf(x) / exact.sf(x) - 1).max() == pytest.approx(fit.tail_error, rel=1e-3)
