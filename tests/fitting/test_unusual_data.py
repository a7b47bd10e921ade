"""Fits to shares, rare failures, percentiles and truncated times."""

import math
import warnings

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import bernphase as bp

EDGES = [0, 1, 2, 4, 8, 16]


@pytest.mark.parametrize("total", [1, 0.37, 12.5])
def test_a_histogram_of_shares_is_followed(total):
    shares = np.array([0.05, 0.2, 0.35, 0.3, 0.1])
    chain = bp.fit(bp.Observations.from_histogram(EDGES, shares * total), tol=0.01).distribution
    assert chain.cdf(EDGES[1:]) == pytest.approx(shares.cumsum(), abs=0.01)


@pytest.mark.parametrize("weight", [1 / 300, 2.5])
def test_the_scale_of_weights_changes_only_the_likelihood(weight):
    times = np.random.default_rng(3).gamma(3, size=300)
    plain = bp.fit(times)
    weighted = bp.fit(bp.Observations(times, weights=np.full(300, weight)))
    assert weighted.distribution.rates == pytest.approx(plain.distribution.rates, rel=1e-4)
    assert weighted.loglik == pytest.approx(weight * plain.loglik)


def fleet(ends, survivors, age):
    weights = np.append(np.ones(len(ends)), survivors)
    return bp.Observations(np.append(ends, age), weights=weights, censored=weights > 1)


@pytest.mark.parametrize(
    ("ends", "survivors", "age"), [(np.linspace(5, 15, 50), 49_950, 100), (np.linspace(1, 2, 30), 1e6, 40)]
)
def test_rare_failures_are_put_where_they_were_seen(ends, survivors, age):
    with pytest.warns(UserWarning, match="guess at the tail"):
        fit = bp.fit(fleet(ends, survivors, age))
    expected_ends = (survivors + len(ends)) * fit.distribution.cdf(ends[-1])
    assert expected_ends == pytest.approx(len(ends), rel=0.2)


@pytest.mark.filterwarnings("ignore:nothing is known beyond")
@pytest.mark.parametrize(
    "table",
    [
        {50: 10, 99: 250, 99.99: 9000, 100: 9400},
        {50: 11, 99: 250, 99.999: 9000, 99.9999: 9400},
        {50: 11, 90: 60, 99.99: 900, 99.999: 900},
    ],
)
def test_close_and_tied_percentiles_are_met(table):
    chain = bp.fit(bp.Observations.from_percentiles(table)).distribution
    assert chain.cdf(list(table.values())) == pytest.approx(np.array(list(table)) / 100, abs=1e-3)


@pytest.mark.parametrize(("times", "cutoff"), [([1, 2, 3], 5), ([0.1, 0.2, 0.9, 2], 3)])
def test_right_truncation(times, cutoff):
    # The likeliest exponential, cut off at c, has the sample's mean: m − c / (exp(c/m) − 1).
    mean = mpmath.findroot(lambda m: m - cutoff / mpmath.expm1(cutoff / m) - np.mean(times), np.mean(times))
    fit = bp.fit_cf1(bp.Observations(times, cutoff=cutoff), 1)
    assert fit.distribution.mean() == pytest.approx(float(mean), rel=1e-5)


def test_an_estimate_that_has_collapsed_is_refused():
    data = bp.Observations([1, 50, 60], entry=[0, 2, 4])
    with pytest.raises(ValueError, match="nobody was being watched just after 1"):
        bp.MG1(data, 0.5)
    assert bp.fit_cf1(data, 1).distribution.mean() == pytest.approx(35)


def test_a_degenerate_likelihood_is_refused():
    with pytest.raises(ValueError, match="ended at 0"):
        bp.fit_cf1(bp.Observations([0, 5], entry=[0, 4]), 1)


def test_one_end_among_censored_times_is_no_constant():
    with warnings.catch_warnings(action="error"):
        fit = bp.fit_cf1(bp.Observations([1, 1, 1, 2], censored=[1, 1, 1, 0]), 1)
    assert fit.distribution.mean() == pytest.approx(5)


def random_data(kind, rng):
    """Observations, with some times and the cdf that they give there."""
    size = int(rng.integers(3, 7))
    x = np.exp(rng.uniform(0.5, 1.5, size).cumsum() + rng.uniform(-8, 8))
    shares = rng.dirichlet(np.full(size, 3))
    levels = shares.cumsum()
    if kind == "shares":
        return bp.Observations.from_histogram(np.append(0, x), shares), x, levels
    if kind == "counts":
        counts = 1 + rng.multinomial(5000, shares)
        return bp.Observations.from_histogram(np.append(0, x), counts), x, counts.cumsum() / counts.sum()
    if kind == "percentiles":
        return bp.Observations.from_percentiles(dict(zip(99 * levels, x, strict=True))), x, 0.99 * levels

    shape = rng.uniform(0.7, 3)
    times = rng.weibull(shape, 2000)
    levels = np.array([0.1, 0.3, 0.5])
    quantiles = (-np.log1p(-levels)) ** (1 / shape)
    if kind == "weights":
        return bp.Observations(times, weights=rng.uniform(0.5, 1, 2000) * x[0]), quantiles, levels
    watched = rng.uniform(0, 3, 2000)
    return bp.Observations(np.minimum(times, watched), censored=times > watched), quantiles, levels


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["shares", "counts", "percentiles", "weights", "censoring"])
@settings(max_examples=4)
@given(seed=st.integers(0, 1000))
def test_no_fit_is_poor_without_a_warning(kind, seed):
    data, x, levels = random_data(kind, np.random.default_rng(seed))
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit = bp.fit(data, tol=0.01, max_order=8)

    assert all(issubclass(warning.category, UserWarning) for warning in caught)
    assert math.isfinite(fit.loglik + fit.error + fit.distribution.mean())
    is_warned = any("misses" in str(warning.message) for warning in caught)
    assert is_warned or fit.distribution.cdf(x) == pytest.approx(levels, abs=0.05)
