"""Curves of phases in series by contours, against closed forms and mpmath."""

import mpmath as mp
import numpy as np
import pytest

import bernphase as bp
import oracle
from bernphase.contours import covering, quadrature
from bernphase.contours.clocks import CONTINUOUS, DISCRETE
from bernphase.contours.curves import log_curve
from bernphase.contours.series import ABOVE, BELOW, DENSITY, Series
from bernphase_kernels.backends import select
from random_chains import RATE_KINDS, random_rates, random_weights


def assert_close(value, exact, steps=0):
    """The contract, with its allowance for a recursion of so many steps."""
    allowed = (1e-12 if exact > 1e-16 else 1e-10) + steps * 1e-15
    assert abs(value - exact) <= allowed * exact + 1e-300, (value, mp.nstr(exact, 17))


@pytest.mark.parametrize("kind", RATE_KINDS)
@pytest.mark.parametrize("seed", range(3))
def test_short_random_chains(kind, seed):
    rng = np.random.default_rng(seed)
    rates = random_rates(kind, 3 + 4 * seed, rng)
    alpha = random_weights(len(rates), rng)
    x = np.append((1 / rates).sum() * 10 ** rng.uniform(-3, 2.5, 4), 10 ** rng.uniform(-11, 0, 2))
    series = Series(alpha, rates, CONTINUOUS, select("numba"))

    logs = np.array([log_curve(series, side, x) for side in (ABOVE, BELOW, DENSITY)])
    for t, values in zip(x, logs.T, strict=True):
        for value, exact in zip(values, oracle.series_curves(alpha, rates, t), strict=True):
            oracle.assert_log_contract(value, exact)


def test_every_back_end(backend):
    alpha, rates = np.array([0.3, 0, 0.7]), np.array([2, 1e7, 2.0])
    series = Series(alpha, rates, CONTINUOUS, select(backend))
    for t in (1e-9, 1, 5000):
        for side, exact in zip((ABOVE, BELOW, DENSITY), oracle.series_curves(alpha, rates, t), strict=True):
            oracle.assert_log_contract(log_curve(series, side, np.array([t]))[0], exact)


@pytest.mark.parametrize("n", [299, 302, 2000, 4000, 100_000])
def test_equal_rates_on_both_sides_of_the_switches(n):
    """Short chains and early times tick, and the others take contours."""
    chain = bp.CF1(np.eye(1, n)[0], np.full(n, 3.0))
    x = n / 3 * np.exp(np.array([-36, -20, -8, -1, 0, 0.3, 2, 8, 20, 30]) / np.sqrt(n))
    for t, sf, cdf, pdf in zip(x, chain.sf(x), chain.cdf(x), chain.pdf(x), strict=True):
        mean = 3 * mp.mpf(t)
        poisson = mp.exp((n - 1) * mp.log(mean) - mean - mp.loggamma(n))
        if mean < n:
            below = poisson * mean / n * mp.hyp1f1(1, n + 1, mean, maxterms=10**6)
            above = 1 - below
        else:
            above = poisson * mp.hyp2f0(1, 1 - n, -1 / mean, maxterms=10**6)
            below = 1 - above
        for value, exact in ((sf, above), (cdf, below), (pdf, 3 * poisson)):
            assert_close(value, exact, n / 100)


@pytest.mark.parametrize(
    ("slow_count", "fast_count", "fast"),
    [(1, 5000, 100.0), (1, 5000, 1e9), (400, 400, 1e6), (30, 3000, 40.0)],
)
@pytest.mark.parametrize("slow_first", [True, False])
def test_two_clusters_and_one_slow_phase(slow_count, fast_count, fast, slow_first):
    rates = np.repeat([1.0, fast], [slow_count, fast_count])[:: 1 if slow_first else -1]
    chain = bp.CF1(np.eye(1, len(rates))[0], rates)
    delay = fast_count / fast
    x = np.append(delay * np.array([0.01, 0.7, 1, 1.05]), delay + slow_count * np.array([0.3, 1, 4, 900]))
    for t, log in zip(x, chain.logpdf(x), strict=True):
        oracle.assert_log_contract(log, oracle.two_erlangs_pdf(slow_count, 1, fast_count, fast, t))


@pytest.mark.parametrize("shape", ["even", "steep", "two far entries"])
def test_weights_on_many_phases(shape):
    """With equal rates, the curves are sums of Poisson weights."""
    n = 6000
    alpha = {
        "even": np.random.default_rng(0).random(n),
        "steep": np.exp(-np.arange(n) / 10.0),
        "two far entries": np.isin(np.arange(n), [0, 5000]) * 1.0,
    }[shape]
    alpha *= 0.75 / alpha.sum()
    chain = bp.CF1(alpha, np.ones(n))
    x = np.array([1300.0, 2700, 5900, 8000])

    for t, sf, cdf, pdf in zip(x, chain.sf(x), chain.cdf(x), chain.pdf(x), strict=True):
        poisson = [mp.exp(-mp.mpf(t))]
        for k in range(1, 2 * n + 2000):
            poisson.append(poisson[-1] * t / k)
        entered = np.cumsum([mp.mpf(a) for a in alpha])[::-1]
        assert_close(pdf, mp.fdot(alpha[::-1], poisson[:n]))
        assert_close(sf, mp.fdot(entered, poisson[:n]))
        assert_close(cdf, 1 - mp.fdot(entered, poisson[:n]))


@pytest.mark.slow
def test_a_stiff_chain_of_many_phases():
    """The rates c·k for k from a to b give the law of an order statistic: a beta in e^(−c·x)."""
    first, last = 5, 100_004
    chain = bp.CF1(np.eye(1, 100_000)[0], 0.5 * np.arange(first, last + 1.0))
    levels = np.array([1e-200, 1e-9, 0.3])
    for x, level in zip(chain.isf(levels), levels, strict=True):
        assert_close(level, mp.betainc(first, last - first + 1, 0, mp.exp(-mp.mpf(x) / 2), regularized=True))
    for x, level in zip(chain.ppf(levels), levels, strict=True):
        y = mp.exp(-mp.mpf(x) / 2)
        fewer = mp.fsum(mp.binomial(last, k) * y**k * (1 - y) ** (last - k) for k in range(first))
        assert_close(level, fewer)


@pytest.mark.slow
def test_many_contours_on_a_long_chain():
    """The rates 1, 2, 3, … entered evenly give an exponential. A last fast phase delays that, and makes them no BPH."""
    n = 60_000
    fast = 1e9
    chain = bp.CF1(np.append(np.full(n, 1 / n), 0), np.append(np.arange(1.0, n + 1), fast))
    x = np.geomspace(1e-5, 600, 150)
    exact = np.exp(-x) * (fast / (fast - 1))
    np.testing.assert_allclose(chain.pdf(x), exact, rtol=1e-12)
    np.testing.assert_allclose(chain.sf(x), exact, rtol=1e-12)
    np.testing.assert_allclose(chain.cdf(x), -np.expm1(-x - np.log1p(-1 / fast)), rtol=1e-12)
    np.testing.assert_allclose(chain.isf(exact[40::10]), x[40::10], rtol=1e-11)


def test_a_failed_check_hands_over(monkeypatch):
    """With nodes too few for their step, no contour passes, and the ticks answer instead."""
    monkeypatch.setattr(quadrature, "_ANGLE", 1e-3)
    rates = np.append(1.0, np.full(999, 500.0))
    series = Series(np.eye(1, 1000)[0], rates, CONTINUOUS, select("numba"))
    assert np.isnan(log_curve(series, DENSITY, np.array([30.0]))).all()

    chain = bp.CF1(series.alpha, rates)
    assert_close(chain.pdf(30.0), oracle.two_erlangs_pdf(1, 1, 999, 500, 30), 15_000)
    oracle.assert_log_contract(chain.logpdf(1000.0), oracle.two_erlangs_pdf(1, 1, 999, 500, 1000))


def test_many_times_share_contours(monkeypatch):
    laid = []
    lay = covering.lay_contours
    monkeypatch.setattr(
        covering, "lay_contours", lambda *given: laid.append(len(given[1].starts)) or lay(*given)
    )
    n = 50_000
    bp.CF1(np.eye(1, n)[0], np.ones(n)).sf(n + np.sqrt(n) * np.linspace(-4, 4, 5000))
    assert 0 < sum(laid) <= 8


@pytest.mark.parametrize(
    "p",
    [
        [0.3, 0.3, 0.3, 0.3, 0.3],
        [1, 1, 1, 1, 1],
        [0.01, 1, 1, 0.5, 1],
        [1 - 1e-9, 1, 1 - 1e-9, 1, 1],
        [0.9, 0.002, 0.6, 0.002, 0.99],
    ],
)
def test_discrete_steps(p):
    alpha = [0.5, 0, 1e-30, 0.5, 0]
    k = np.array([1, 2, 3, 4, 5, 6, 7, 20, 300, 1500])
    with mp.workdps(400):
        pmf = oracle.adph_pmf([mp.mpf(a) for a in alpha], [mp.mpf(chance) for chance in p], 1500)
        cdf = np.cumsum(pmf)
        sf = mp.fsum(alpha) - cdf

    series = Series(np.array(alpha), np.array(p, float), DISCRETE, select("numba"))
    for side, exact in ((DENSITY, pmf), (BELOW, cdf), (ABOVE, sf)):
        for step, log in zip(k, log_curve(series, side, k * 1.0), strict=True):
            if side != ABOVE or exact[step - 1] > 1e-350:
                oracle.assert_log_contract(log, exact[step - 1])
            else:
                assert log < -800


@pytest.mark.parametrize(("n", "p"), [(201, 1e-10), (100_000, 1e-7), (100_000, 0.4), (20, 0.5)])
def test_huge_scattered_steps(n, p):
    """Equal phases give a negative binomial, whose logarithm is known at any step."""
    chain = bp.ADPH(np.eye(1, n)[0], np.full(n, p))
    k = np.array([n, n + 3, 2 * n, 3 * n, 1e12, 1e12 + 1, 1e100])
    for step, log in zip(k, chain.logpmf(k), strict=True):
        with mp.workdps(140):
            ways = mp.binomial(int(step) - 1, n - 1)
            exact = mp.log(ways) + n * mp.log(p) + (int(step) - n) * mp.log1p(-mp.mpf(p))
        assert log == pytest.approx(float(exact), rel=1e-12)


def test_log_pmfs_in_a_batch(backend):
    p = np.array([[0.5], [0.25], [1e-9]])
    for k in (np.array([[1, 3], [5000, 2]]), np.array([1, 1e15])):
        exact = np.log(p)[:, 0] + (k[..., None] - 1) * np.log1p(-p)[:, 0]
        np.testing.assert_allclose(
            bp.adph_logpmf([1], p, k, backend=backend), np.moveaxis(exact, -1, 0), rtol=1e-12
        )
    np.testing.assert_allclose(bp.adph_pmf([1], [1e-9], [3e9], backend=backend), 1e-9 * np.exp(-3 - 5e-10))
