import math

import mpmath as mp
import numpy as np
import pytest
from scipy import stats

import bernphase as bp
from bernphase.fitting.rates.descent import Candidate
from bernphase.fitting.rates.likelihood import Likelihood
from bernphase.laws.empirical.sample import Sample
from bernphase_kernels.backends import select


def test_the_lognormal_sample_reaches_the_known_likelihood():
    # The floor is the best likelihood known for this sample and order.
    data = np.random.default_rng(1).lognormal(0, 0.5, 2000)
    fit = bp.fit_cf1(data, 8)
    assert fit.loglik / 2000 >= -0.726062
    assert fit.loglik == pytest.approx(fit.distribution.logpdf(data).sum())
    assert fit.converged
    assert (np.diff(fit.distribution.rates) >= 0).all()


def test_the_likelihood_and_its_gradient_against_mpmath(backend):
    rates, weights = np.array([0.5, 2, 2, 3e4]), np.array([0.2, 0, 0.5, 0.3])
    points = Sample(np.array([1e-6, 0.7, 3, 3000]), np.array([1e-6, 0.7, np.inf, 3000]), np.full(4, 0.25))

    def exact(*logs):
        r = [mp.exp(value) for value in logs]
        T = mp.matrix([[r[i] * ((j == i + 1) - (j == i)) for j in range(4)] for i in range(4)])
        states = [mp.matrix([weights.tolist()]) * mp.expm(T * x) for x in points.x]
        return (
            sum(
                mp.log(sum(s) if cut else s[3] * r[3]) for s, cut in zip(states, points.censored, strict=True)
            )
            / 4
        )

    found, logs = Likelihood(points, np.empty(0), select(backend)), [mp.log(rate) for rate in rates]
    chain = Candidate(0, weights, rates)
    assert found.loss(chain) / -2 == pytest.approx(float(exact(*logs)), rel=1e-13)
    with mp.workdps(40):
        slopes = [
            (exact(*(z + mp.mpf(1e-15) * (j == k) for j, z in enumerate(logs))) - exact(*logs)) / 1e-15
            for k in range(4)
        ]
    errors, its_slopes = found.linearised(chain)
    assert -(errors @ weights) @ its_slopes == pytest.approx(np.array(slopes, float), abs=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("target", "exact", "errors"),
    [
        ("W1", stats.weibull_min(1.5), (6.3e-4, 7.3e-5)),
        ("W2", stats.weibull_min(0.5), (7.0e-3, 5.8e-4)),
        ("L1", stats.lognorm(1.8, scale=math.e), (6.3e-3, 2.0e-4)),
        ("L2", stats.lognorm(0.8, scale=math.e), (4.1e-3, 3.4e-4)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_distribution_gets_the_error_of_an_exchange_method(target, exact, errors):
    """Those errors came from linear programs in a trust region, with finite differences."""
    x = np.geomspace(1e-12, 1e5, 20_000)
    for n, known in zip((4, 8), errors, strict=True):
        fit = bp.fit_cf1(target, n)
        assert np.abs(fit.distribution.cdf(x) - exact.cdf(x)).max() == pytest.approx(fit.error, rel=1e-3)
        assert fit.error <= 1.05 * known
        assert fit.loglik is None
        assert fit.distribution.order == n


def test_free_rates_save_phases():
    assert bp.fit_cf1(stats.gamma(5.807, scale=0.948), 6).error <= 2.15e-4


@pytest.mark.slow
def test_more_phases_never_fit_worse():
    # The floor is the best likelihood known for this sample at 6 phases.
    data = np.random.default_rng(1).lognormal(0, 1.5, 400)
    logliks = [bp.fit_cf1(data, n).loglik for n in range(1, 9)]
    assert np.diff(logliks).min() >= -1e-9
    assert logliks[5] >= -637.9955


def test_a_hyper_erlang_on_distant_rates_is_found():
    rng, shares, shapes, rates = (
        np.random.default_rng(2),
        [0.3, 0.4, 0.3],
        np.array([1, 2, 2]),
        np.array([0.1, 1, 10]),
    )
    branch = rng.choice(3, 1000, p=shares)
    data = rng.gamma(shapes[branch], 1 / rates[branch])
    assert (
        bp.fit_cf1(data, 5).loglik
        >= np.log(stats.gamma.pdf(data[:, None], shapes, scale=1 / rates) @ shares).sum()
    )


@pytest.mark.slow
@pytest.mark.parametrize("count", [1, 2, 3])
def test_the_likeliest_chain_can_keep_the_moments_of_the_sample(count):
    data = np.random.default_rng(4).lognormal(0, 1, 300)
    kept, free = bp.fit_cf1(data, 4, keep_moments=count), bp.fit_cf1(data, 4)
    for k in range(1, count + 1):
        assert kept.distribution.moment(k) == pytest.approx(np.mean(data**k), rel=1e-10)
    assert kept.loglik > free.loglik - 3


def test_too_few_phases_for_the_scv_keep_the_mean_and_say_so():
    with pytest.warns(bp.BernphaseWarning, match="SCV of 0.1 needs 10 phases.* M/G/1 queue .* too high"):
        assert bp.fit_cf1("erlang(k=10)", 4, keep_moments=2).distribution.mean() == pytest.approx(
            1, rel=1e-10
        )


def test_progress_shows_each_order():
    seen = []
    bp.fit_cf1([1, 2, 4, 9], 3, progress=lambda *pair: seen.append(pair))
    assert seen == [(1, 3), (2, 3), (3, 3)]


def test_the_time_unit_and_an_outlier():
    # One phase gives -2·(log(mean) + 1), and the mixture's density at 3000 is exp(-1500) / 4.
    assert bp.fit_cf1([86400, 172800], 1).loglik == pytest.approx(-25.544416125800623, rel=1e-14)
    mixture = bp.PH([0.5, 0.5], np.diag([-1, -0.5]))
    assert mixture.logpdf(3000) == pytest.approx(-1501.3862943611198, rel=1e-14)
    data = [0.5, 1, 2, 3000]
    assert bp.fit_cf1(data, 2).loglik >= bp.PH([0.75, 0.25], np.diag([-6 / 7, -1 / 3000])).logpdf(data).sum()


def test_narrow_integers():
    data = np.array([50_000, 70_000, 90_000, 2_000_000_000], np.int32)
    for method in (bp.fit_cf1, bp.fit_bph):
        assert method(data, 2).loglik == method(data.astype(float), 2).loglik


def test_weights_count_as_repeats():
    weighted, repeated = bp.fit_cf1([1, 2.5, 4, 9], 3, [2, 3, 1, 0]), bp.fit_cf1([1, 1, 2.5, 2.5, 2.5, 4], 3)
    assert weighted.loglik == pytest.approx(repeated.loglik, rel=1e-12)


def test_censoring():
    fit = bp.fit_cf1([1, 2, 3, 6], 1, censored=[False, False, True, True])
    assert fit.distribution.mean() == pytest.approx(6)
    assert fit.loglik == pytest.approx(-2 * math.log(6) - 2)
    source = bp.CF1([1, 0, 0], [1, 4, 4])
    times = source.rvs(30_000, random_state=0)
    fitted = bp.fit_cf1(np.minimum(times, 1.5), 3, censored=times > 1.5).distribution
    assert bp.distance(fitted, source, "cdf_max") < 0.02


def test_binning_loses_nothing_that_matters():
    source = bp.CF1([0.3, 0.7], [0.1, 5])
    data = source.rvs(100_000, random_state=1)
    fit = bp.fit_cf1(data, 2)
    assert 0 <= fit.loglik - source.logpdf(data).sum() < 8
    assert fit.distribution.mean() == pytest.approx(data.mean(), rel=1e-5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([], 2), "empty"),
        (([1, -1], 2), "negative"),
        (([0, 0], 2), "all zeros"),
        (([1, 2], 2, None, [True, True]), "censored"),
        (([1, 2], 2, None, [0, 2]), "True and False"),
        (([1, 2], 2, [1]), "one per observation"),
        (([1, 2], 2, [1, -1]), "weights must be"),
        (([1, 2], 201), "limit of 200"),
        (("W1", 2, [1]), "go with observations"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        bp.fit_cf1(*arguments)
