"""A BPH with given weights. Equal weights make the exponential, and all weight on phase 1 a maximum."""

import copy
import pickle

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bernphase as bp
import oracle


def dyadic_weights(n, first, last):
    """Random weights that sum to 1 exactly."""
    alpha = np.zeros(n)
    alpha[first:last] = np.random.default_rng(n).multinomial(2**30, np.full(last - first, 1 / (last - first)))
    return alpha / 2**30


@pytest.mark.slow
@pytest.mark.parametrize(
    ("n", "first", "last"), [(1, 0, 1), (5, 0, 5), (80, 0, 1), (400, 30, 300), (3000, 1, 2990)]
)
def test_functions_in_both_tails(n, first, last, backend):
    alpha = dyadic_weights(n, first, last)
    d = bp.BPH(alpha, 2.0)
    for x in (0.0, 1e-40, 1e-4, 0.125, 1.0, 6.0, 150.0, 1e4):
        sf, cdf, pdf = oracle.bph(alpha, 2.0, x)
        for name, exact in {"sf": sf, "cdf": cdf, "pdf": pdf}.items():
            oracle.assert_contract(getattr(d, name)(x, backend=backend), exact)
            oracle.assert_log_contract(getattr(d, f"log{name}")(x, backend=backend), exact)
        if 1e-290 < cdf < 0.1:
            assert d.logsf(x, backend=backend) == pytest.approx(float(mp.log1p(-cdf)), rel=1e-10, abs=0)


def test_a_tiny_left_tail():
    # The largest of 80 exponentials has the cdf (1 - exp(-x))^80.
    assert bp.BPH(np.eye(80)[0]).cdf(0.25) == pytest.approx(3.82548774048601e-53, rel=1e-12, abs=0)


@pytest.mark.slow
@pytest.mark.parametrize("n", [1, 7, 100_000, 1_000_000])
def test_equal_weights_are_the_exponential(n):
    d, exact = bp.BPH(np.full(n, 1 / n), 4.0), stats.expon(scale=0.25)
    x, q = np.array([1e-30, 1e-6, 0.1, 1, 9, 100]), np.array([1e-200, 1e-9, 0.3, 0.5, 0.9, 1 - 1e-12])
    for name in ("pdf", "logpdf", "cdf", "logcdf", "sf", "logsf"):
        assert_allclose(getattr(d, name)(x), getattr(exact, name)(x), rtol=1e-12, err_msg=name)
    assert_allclose(d.ppf(q), exact.ppf(q), rtol=1e-11)
    assert_allclose(d.isf(q), exact.isf(q), rtol=1e-11)
    assert_allclose(d.interval(0.9), exact.interval(0.9), rtol=1e-11)
    assert_allclose(d.stats("mvsk"), exact.stats("mvsk"), rtol=1e-12)
    assert_allclose([d.moment(k) for k in (0, 1, 5)], [1, 1 / 4, 120 / 4**5], rtol=1e-12)
    assert_allclose(
        [d.median(), d.std(), d.scv(), d.entropy()], [np.log(2) / 4, 0.25, 1, 1 - np.log(4)], rtol=1e-10
    )
    s = np.array([0, 1e-12, 3, -2, 1e6])
    assert_allclose(d.laplace(s), 4 / (4 + s), rtol=1e-12)
    assert_allclose(d.laplace([2j, -5 + 1j]), [4 / (4 + 2j), 4 / (-1 + 1j)], rtol=1e-11)


def test_moments_and_transform_match_the_generator():
    d = bp.BPH(dyadic_weights(6, 0, 5) * 0.75, 1.5)
    generator, alpha, ones = mp.matrix(d.generator().toarray()), mp.matrix(d.alpha).T, mp.ones(6, 1)
    raw = [mp.factorial(k) * (alpha * (-generator) ** -k * ones)[0] for k in range(1, 5)]
    assert_allclose([d.moment(k) for k in range(1, 5)], [float(m) for m in raw], rtol=1e-13)
    m1, m2, m3, m4 = raw
    variance = m2 - m1**2
    shape = (
        (m3 - 3 * m1 * m2 + 2 * m1**3) / variance**1.5,
        (m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4) / variance**2 - 3,
    )
    assert_allclose(d.stats("vsk"), [float(v) for v in (variance, *shape)], rtol=1e-13)
    oracle.assert_contract(d.sf(0.8), (alpha * mp.expm(generator * 0.8) * ones)[0])
    oracle.assert_contract(
        d.laplace(2.0), 0.25 + (alpha * (2 * mp.eye(6) - generator) ** -1 * -generator * ones)[0]
    )
    assert d.laplace([-1.5, np.inf]).tolist() == [np.inf, 0.25]


def test_a_small_spread_does_not_cancel():
    n = 100_000
    d = bp.BPH(np.arange(1, n + 1) == n // 2)
    oracle.assert_contract(d.var(), mp.psi(1, n // 2) - mp.psi(1, n + 1))


def test_a_mass_at_zero():
    d = bp.BPH([0.75], 2.0)
    assert d.cdf(0) == 0.25
    assert d.cdf(-1e-9) == 0
    assert d.sf(0) == 0.75
    assert d.ppf(0.2) == 0
    assert d.isf(0.9) == 0
    assert d.ppf(0.25) == 0
    assert d.ppf(0.625) == pytest.approx(np.log(2) / 2)
    assert d.expect(lambda x: 1 + x) == pytest.approx(1.375)
    assert np.mean(d.rvs(20_000, random_state=1) == 0) == pytest.approx(0.25, abs=0.015)
    nothing = bp.BPH([0.0, 0.0])
    assert nothing.sf(0) == 0
    assert nothing.mean() == 0
    assert nothing.ppf(1) == 0
    assert nothing.laplace(1) == 1
    assert nothing.rvs() == 0


def test_edges_follow_scipy():
    d, exact = bp.BPH([0.5, 0.5]), stats.expon()
    x, q = [-np.inf, -1, -0.0, 0, np.inf, np.nan], [-0.1, 0, 1, 1.1, np.nan]
    for name in ("pdf", "logpdf", "cdf", "logcdf", "sf", "logsf", "ppf", "isf"):
        points = q if name in ("ppf", "isf") else x
        assert_allclose(getattr(d, name)(points), getattr(exact, name)(points), atol=1e-15, err_msg=name)
        assert getattr(d, name)(np.full((2, 3), 0.5)).shape == (2, 3)
        assert getattr(d, name)([]).shape == (0,)
        assert isinstance(getattr(d, name)(0.5), float)
    assert d.support() == (d.a, d.b) == (0, np.inf)


def test_expect():
    d = bp.BPH(np.full(50, 0.02), 1e-3)
    assert d.expect() == pytest.approx(1000, rel=1e-9)
    assert d.expect(np.log) == pytest.approx(np.log(1000) - np.euler_gamma, rel=1e-8)
    assert d.expect(lambda x: np.exp(9e-4 * x)) == pytest.approx(10, rel=1e-8)
    assert d.expect(lb=50_000, conditional=True) == pytest.approx(51_000, rel=1e-9)
    assert d.expect(lambda x: 1, ub=1000) == pytest.approx(1 - 1 / np.e, rel=1e-9)


@pytest.mark.parametrize("n", [1, 10, 100_000])
def test_variates(n):
    assert (
        stats.kstest(bp.BPH(np.full(n, 1 / n), 3).rvs(20_000, random_state=2), "expon", (0, 1 / 3)).pvalue
        > 0.01
    )
    largest = bp.BPH(np.arange(n) == 0).rvs(20_000, np.random.RandomState(3))
    assert stats.kstest(largest, lambda x: (-np.expm1(-x)) ** n).pvalue > 0.01


def test_variates_repeat_with_their_seed():
    d = bp.BPH([0.2, 0.8])
    assert d.rvs((2, 3), 5).shape == (2, 3)
    assert np.array_equal(d.rvs(4, 5), d.rvs(4, np.random.default_rng(5)))
    assert d.rvs(random_state=5) != d.rvs(random_state=6)
    assert d.rvs(0).shape == (0,)


def test_the_scipy_adapter():
    new = stats.make_distribution(bp.BPH(np.full(20, 0.05), 2.0).scipy_adapter())()
    assert_allclose([new.pdf(0), new.ccdf(200), new.logccdf(1e4)], [2, np.exp(-400), -2e4], rtol=1e-10)
    assert_allclose(
        [new.mean(), new.variance(), new.skewness(), new.kurtosis()], [0.5, 0.25, 2, 9], rtol=1e-12
    )
    assert_allclose(
        [new.icdf(0.5), new.median(), new.entropy()], [np.log(2) / 2] * 2 + [1 - np.log(2)], rtol=1e-12
    )
    assert new.sample((3, 2), rng=1).shape == (3, 2)
    assert (2 * new + 1).mean() == pytest.approx(2)


def test_it_cannot_be_changed_and_survives_copying():
    given = np.array([0.25, 0.75])
    d = bp.BPH(given, 2)
    given[0] = 0
    d.rvs()
    for twin in (d, copy.deepcopy(d), pickle.loads(pickle.dumps(d))):
        assert twin.alpha.tolist() == ([0.25, 0.75])
        assert twin.rate == 2
        assert twin.order == 2
        with pytest.raises(ValueError, match="read-only"):
            twin.alpha[0] = 1
    with pytest.raises(AttributeError):
        d.rate = 3
    assert d.generator().toarray().tolist() == [[-2, 2], [0, -4]]
    assert bp.BPH([1], 3).generator().toarray().tolist() == [[-3]]


@pytest.mark.parametrize(
    ("alpha", "rate", "message"),
    [
        ([0.5, -0.1], 1, r"alpha\[1\] = -0.1 is negative"),
        ([0.5, np.nan], 1, "NaN"),
        ([0.7, 0.7], 1, "sums to 1.4"),
        ([], 1, "1-D"),
        ([[0.5, 0.5]], 1, "1-D"),
        (np.broadcast_to(0.0, 10**12), 1, "limit"),
        ([1], -1, "rate must be positive"),
        ([1], np.nan, "rate is NaN"),
        ([1], 1e200, "time unit"),
    ],
)
def test_bad_input(alpha, rate, message):
    with pytest.raises(ValueError, match=message):
        bp.BPH(alpha, rate)
