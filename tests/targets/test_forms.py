"""Every form of target, seen through the weights that it gives."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bernphase as bp

N = 40
NODES = np.log(N / np.arange(1, N + 1))


def weights_of(sf):
    return np.diff(sf(NODES), prepend=0)


@pytest.mark.parametrize(
    "target",
    [
        "gamma(shape=2)",
        stats.gamma(2),
        stats.erlang(a=2, loc=0, scale=1),
        stats.chi2(4, scale=0.5),
        stats.gengamma(2, 1),
        stats.make_distribution(stats.gamma)(a=2),
        bp.Target(sf=lambda x: (1 + x) * np.exp(-x)),
        bp.Target(cdf=lambda x: 1 - (1 + x) * math.exp(-x) if x > 0 else 0),
        bp.Target(pdf=lambda x: x * np.exp(-x)),
        bp.Target(cdf=stats.gamma(2).cdf, sf=stats.gamma(2).sf, pdf=stats.gamma(2).pdf),
    ],
)
def test_one_gamma_in_every_form(target):
    assert_allclose(bp.BPH.from_cdf(target, N).alpha, weights_of(lambda x: (1 + x) * np.exp(-x)), atol=1e-13)


@pytest.mark.parametrize(
    "target",
    [
        stats.expon,
        stats.expon(0.5, 2),
        stats.weibull_min(0.7, scale=2),
        stats.rayleigh(),
        stats.lognorm(0.5, scale=2),
        stats.lomax(3, scale=2),
        stats.pareto(3),
        stats.uniform(0.5, 2),
        stats.truncexpon(2, scale=1.5),
        stats.halfnorm(),
        stats.beta(0.5, 0.5),
        stats.invgauss(1),
        stats.fisk(3),
        stats.invgamma(3),
        stats.poisson(1.5),
        stats.rv_histogram(([1, 3, 2], [0, 1, 2, 3.0]), density=True),
        stats.rv_discrete(values=([1, 2], [0.5, 0.5])),
    ],
)
def test_classic_scipy(target):
    assert_allclose(bp.BPH.from_cdf(target, N).alpha, weights_of(target.sf), atol=1e-13)


@pytest.mark.parametrize(
    ("target", "sf"),
    [
        (stats.Uniform(a=1.0, b=2.0), stats.uniform(1, 1).sf),
        (stats.exp(stats.Normal()), stats.lognorm(1).sf),
        (stats.truncate(stats.Normal(), lb=0), stats.halfnorm.sf),
        (0.5 * stats.make_distribution(stats.weibull_min)(c=2), lambda x: np.exp(-4 * x * x)),
        (stats.Binomial(n=3, p=0.4), stats.binom(3, 0.4).sf),
        (stats.Mixture([stats.Uniform(a=0.0, b=1.0), stats.Uniform(a=1.0, b=2.0)]), stats.uniform(0, 2).sf),
    ],
)
def test_new_style_scipy(target, sf):
    assert_allclose(bp.BPH.from_cdf(target, N).alpha, weights_of(sf), atol=1e-13)


def test_a_borrowed_name_is_not_trusted():
    class Impostor(stats.rv_continuous):
        def _cdf(self, x):
            return -np.expm1(-x * x)

    assert_allclose(
        bp.BPH.from_cdf(Impostor(a=0, name="expon")(), N).alpha,
        weights_of(lambda x: np.exp(-x * x)),
        atol=1e-14,
    )


def test_one_of_ours():
    assert_allclose(bp.BPH.from_cdf(bp.BPH([0.5, 0.5]), N).alpha, 1 / N, rtol=1e-12)


@pytest.mark.parametrize(
    "data",
    [[2, 1, 1, 3], (1.0, 1, 2, 3), np.array([1, 1, 2, 3], np.uint8), np.ma.masked_less([1, 1, 2, 3, -9], 0)],
)
def test_observations(data):
    assert_allclose(
        bp.BPH.from_cdf(data, N).alpha,
        weights_of(lambda x: (x[:, None] < [1, 1, 2, 3]).mean(axis=1)),
        rtol=1e-12,
    )


def test_narrow_integers_give_the_float_result():
    data = np.array([50_000, 70_000, 2_000_000_000], np.int32)
    assert bp.BPH.from_cdf(data, N, "auto").var() == bp.BPH.from_cdf(data.astype(float), N, "auto").var()


@pytest.mark.parametrize(
    ("target", "sf"),
    [
        (
            bp.Target(sf=lambda x: np.exp(-x) * sum(x**k / math.factorial(k) for k in range(3))),
            stats.gamma(3).sf,
        ),
        (bp.Target(cdf=lambda x: x**3 / (1 + x**3)), stats.fisk(3).sf),
        (bp.Target(cdf=lambda x: 0.5 + 0.5 * math.erf(math.log(x) / math.sqrt(2))), stats.lognorm(1).sf),
        (bp.Target(pdf=lambda x: np.exp(-x) / np.sqrt(np.pi * x)), stats.gamma(0.5).sf),
        (bp.Target(pdf=lambda x: 1.0 if 1 <= x < 2 else 0.0), stats.uniform(1, 1).sf),
        (bp.Target(pdf=lambda x: (1 + x) ** -2.0), stats.lomax(1).sf),
    ],
)
def test_formulas_that_overflow_or_fail_at_the_ends(target, sf):
    assert_allclose(bp.BPH.from_cdf(target, N).alpha, weights_of(sf), atol=1e-12)


@pytest.mark.parametrize(
    ("target", "error", "message"),
    [
        ([1, np.nan], ValueError, r"target\[1\] is NaN"),
        ([1, np.inf], ValueError, "infinite"),
        ([1, -2], ValueError, "negative"),
        ([], ValueError, "empty"),
        ([[1, 2], [3, 4]], ValueError, "1-D"),
        (["1", "2"], TypeError, "real numbers"),
        (None, TypeError, "target must be"),
        (3.0, TypeError, "target must be"),
        (np.exp, TypeError, r"Target\(cdf=f\)"),
        (stats.norm(5), ValueError, "negative support"),
        (stats.expon(-1), ValueError, "negative support"),
        (stats.Normal(), ValueError, "negative support"),
        (stats.gamma, TypeError, "freeze"),
        (stats.gamma(-1), ValueError, "invalid parameters"),
        (stats.gamma([1, 2]), ValueError, "array parameters"),
        (bp.Target(cdf=stats.norm(1).cdf), ValueError, "negative support"),
        (bp.Target(pdf=stats.norm(1).pdf), ValueError, "integrates to 0.84"),
        (bp.Target(cdf=lambda x: np.exp(-x)), ValueError, "falls"),
        (bp.Target(cdf=lambda x: np.where((x > 1) & (x < 1.15), 0.3, 1 - np.exp(-x))), ValueError, "falls"),
        (bp.Target(sf=lambda x: 1 - np.exp(-x)), ValueError, "falls"),
        (bp.Target(cdf=lambda x: np.where(x > 1, np.nan, x / 2)), ValueError, "NaN"),
        (bp.Target(cdf=lambda x: x * np.nan), ValueError, "NaN"),
        (bp.Target(cdf=lambda x: x), ValueError, r"must lie in \[0, 1\]"),
        (bp.Target(cdf=lambda x: "high"), TypeError, "one real number"),
        (bp.Target(cdf=stats.expon.cdf, sf=stats.gamma(2).sf), ValueError, "add up to"),
        (bp.Target(pdf=lambda x: np.sin(x) * np.exp(-x)), ValueError, "never negative"),
    ],
)
def test_bad_targets(target, error, message):
    with pytest.raises(error, match=message):
        bp.BPH.from_cdf(target, N)


def test_a_target_needs_functions():
    with pytest.raises(ValueError, match="at least one"):
        bp.Target()
    with pytest.raises(TypeError, match="cdf must be a function"):
        bp.Target(cdf=0.5)
