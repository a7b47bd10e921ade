import re

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bernphase as bp
import oracle

WITH_ATOM = bp.Target(cdf=lambda x: 1 - 0.7 * np.exp(-x))


@pytest.mark.parametrize(
    ("eps", "side", "shift"), [(0, None, 0), (0.03, "upper", 0.03), (0.03, "lower", -0.03)]
)
def test_from_cdf_follows_the_paper_in_both_tails(eps, side, shift):
    samples = oracle.shifted_samples(oracle.gamma_sf(10, 0.1), 200, 0.5, shift)
    d = bp.BPH.from_cdf("erlang(k=10)", 200, 0.5, eps, side)
    for x in (1e-3, 0.05, 1.0, 5.0, 30.0):
        oracle.assert_contract(d.sf(x), oracle.be_sum(samples, x / 2))
        oracle.assert_contract(d.cdf(x), oracle.be_sum([1 - s for s in samples], x / 2))


def test_a_million_phases():
    d = bp.BPH.from_cdf("exponential(rate=2)", 1_000_000)
    y = np.exp(-np.array([0.01, 1.0, 10.0]))
    assert_allclose(d.sf(-np.log(y)), y * y + y * (1 - y) / 1e6, rtol=1e-12)


def test_a_mass_at_zero_is_kept_unless_asked_otherwise():
    assert_allclose(bp.BPH.from_cdf(WITH_ATOM, 10).alpha, 0.07, rtol=1e-12)
    assert_allclose(bp.BPH.from_cdf(WITH_ATOM, 10, keep_atom=False).alpha, [0.07] * 9 + [0.37], rtol=1e-12)
    assert bp.BPH.from_cdf(WITH_ATOM, 10, eps=0.1, side="upper").cdf(0) == pytest.approx(0.2)
    assert bp.BPH.from_cdf(WITH_ATOM, 10, eps=0.1, side="lower").cdf(0) == 0
    assert bp.BPH.from_cdf([0, 0, 1, 2, 3], 50).cdf(0) == pytest.approx(0.4)


def test_a_defective_cdf_is_closed_with_a_warning():
    with pytest.warns(bp.BernphaseWarning, match="defective.*0.8") as caught:
        d = bp.BPH.from_cdf(bp.Target(cdf=lambda x: -0.8 * np.expm1(-x)), 10)
    assert_allclose(d.alpha, [0.28] + [0.08] * 9, rtol=1e-12)
    assert caught[0].filename == __file__


@pytest.mark.parametrize("build", [bp.BPH.from_cdf, bp.BPH.from_pdf])
@pytest.mark.parametrize("mean", [20, 0.004])
def test_missed_mass_gets_a_warning_that_names_a_better_rate(mean, build):
    target = f"erlang(k=10, mean={mean})"
    with pytest.warns(bp.BernphaseWarning, match="try rate=") as caught:
        build(target, 100)
    better = float(re.search(r"try rate=([\d.e+-]+),", str(caught[0].message))[1])
    assert build(target, 100, better).mean() == pytest.approx(mean, rel=0.05)


@pytest.mark.parametrize(
    "target", ["erlang(k=10, mean=20)", "W2", "L1", "U2", "exponential(rate=1e-7)", "ME"]
)
def test_the_auto_rate_is_near_the_best(target):
    error = bp.distance(bp.BPH.from_cdf(target, 60, "auto"), target, "cdf_d1")
    assert error <= 1.25 * bp.best_rate(target, 60).value + 1e-3 * bp.BPH.from_cdf(target, 60, "auto").mean()


def test_the_auto_rate_without_a_mean_and_for_an_upper_bound():
    assert bp.distance(bp.BPH.from_cdf("pareto(alpha=1)", 100, "auto"), "pareto(alpha=1)", "cdf_max") < 0.05
    upper = bp.BPH.from_cdf("gamma(shape=2, scale=50)", 500, "auto", 0.05, "upper")
    assert bp.check_bound(upper, "gamma(shape=2, scale=50)", "upper").holds


@pytest.mark.parametrize("unit", [1e-9, 1 / 3, 86400.0])
@pytest.mark.parametrize("rate", [np.log(10 / 3), "auto", "median"])
@pytest.mark.parametrize("build", [bp.BPH.from_cdf, bp.BPH.from_pdf])
def test_the_time_unit_does_not_matter(build, rate, unit):
    plain = build("uniform(a=0, b=1)", 10, rate)
    scaled = build(stats.uniform(0, unit), 10, rate if isinstance(rate, str) else rate / unit)
    assert_allclose(scaled.alpha, plain.alpha, atol=1e-13)
    assert scaled.rate * unit == pytest.approx(plain.rate, rel=1e-12)


def test_from_pdf_is_the_normalised_sum_of_density_samples():
    n = 30
    samples = [0, *(mp.log(mp.mpf(n) / i) * i / n for i in range(1, n + 1))]
    mass = mp.quad(lambda x: oracle.be_sum(samples, x), [0, 1, 5, 100])
    for target in ("gamma(shape=2)", bp.Target(pdf=lambda x: 7 * x * np.exp(-x))):
        oracle.assert_contract(bp.BPH.from_pdf(target, n).pdf(1.5), oracle.be_sum(samples, 1.5) / mass)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: bp.BPH.from_cdf("W1", 10**12), ValueError, "limit of 2,000,000"),
        (lambda: bp.BPH.from_cdf("W1", 1e12), ValueError, "limit"),
        (lambda: bp.BPH.from_cdf("W1", 0), ValueError, "n must be a whole number"),
        (lambda: bp.BPH.from_cdf("W1", 2.5), ValueError, "n must be a whole number"),
        (lambda: bp.BPH.from_cdf("W1", "5"), TypeError, "n must be a real number"),
        (lambda: bp.BPH.from_cdf("W1", 5, eps=0.5, side="upper"), ValueError, "eps must lie"),
        (lambda: bp.BPH.from_cdf("W1", 5, eps=-0.1, side="lower"), ValueError, "eps must lie"),
        (lambda: bp.BPH.from_cdf("W1", 5, side="upper"), ValueError, "eps must lie"),
        (lambda: bp.BPH.from_cdf("W1", 5, eps=0.1), ValueError, "needs a side"),
        (lambda: bp.BPH.from_cdf("W1", 5, eps=0.1, side="top"), ValueError, "side must be"),
        (lambda: bp.BPH.from_cdf("W1", 5, "best"), ValueError, "'auto'"),
        (lambda: bp.BPH.from_pdf([1.0, 2.0], 5), ValueError, "no density"),
        (lambda: bp.BPH.from_pdf("uniform(a=50, b=60)", 5), ValueError, "0 at every node.*try rate="),
        (lambda: bp.BPH.from_pdf("pareto(alpha=1)", 9, match_mean=True), ValueError, "finite mean"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()
