import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bernphase as bp
import oracle


@pytest.mark.slow
def test_the_weibull_sample():
    # The floor is the best likelihood known for this sample and order.
    data = np.maximum(1, np.round(10 * np.random.default_rng(1).weibull(1.5, 10_000)))
    fit = bp.fit_adph(data, 8)
    d = fit.distribution
    loglik = np.log(oracle.adph_pmf(d.alpha, d.p, 100))[data.astype(int) - 1].sum()
    assert loglik / 10_000 >= -3.071261
    assert [fit.loglik, fit.aic] == pytest.approx([loglik, 30 - 2 * loglik], rel=1e-12)
    assert fit.converged
    assert (np.diff(d.p) >= 0).all()


def test_one_phase_is_the_geometric_of_the_mean():
    assert bp.fit_adph([1, 3, 8], 1).distribution.p.tolist() == pytest.approx([0.25])


@pytest.mark.slow
def test_a_planted_chain_is_recovered(backend):
    alpha, p = [0.3, 0, 0.7], [0.2, 0.5, 0.9]
    fit = bp.fit_adph(np.arange(1, 151), 3, oracle.adph_pmf(alpha, p, 150), starts=16, backend=backend)
    assert_allclose([fit.distribution.alpha, fit.distribution.p], [alpha, p], atol=1e-3)
    assert fit.measures.area < 1e-6


def test_weights_are_repeats_and_seeds_repeat():
    repeated, weighted = bp.fit_adph([2, 2, 2, 5, 9, 9], 3), bp.fit_adph([9, 2, 5, 10**6], 3, [2, 3, 1, 0])
    assert repeated.loglik == weighted.loglik
    assert repeated.distribution.p.tolist() == weighted.distribution.p.tolist()
    assert bp.fit_adph([2, 2, 2, 5, 9, 9], 3, seed=7).loglik == pytest.approx(repeated.loglik, abs=1e-7)


def test_zeros_are_a_mass_at_zero():
    with pytest.warns(bp.BernphaseWarning, match="40.000% of the data is 0"):
        fit = bp.fit_adph([0, 0, 1, 2, 3], 3)
    assert fit.loglik == pytest.approx(2 * np.log(0.4) + 3 * np.log(0.2))


def test_an_outlier_gets_a_phase_of_its_own():
    data = np.append(np.tile([1, 2, 2, 3], 500), 30_000)
    fit = bp.fit_adph(data, 2)
    mixture = np.log(2000 / 2001 * stats.geom.pmf(data, 0.5) + stats.geom.pmf(data, 1 / 30_000) / 2001).sum()
    assert fit.loglik >= mixture
    assert np.isfinite([fit.aic, *vars(fit.measures).values()]).all()


def test_narrow_integers_give_the_float_result():
    data = np.array([47_000, 50_000, 60_000], np.int32)
    narrow, wide = bp.fit_adph(data, 2), bp.fit_adph(data.astype(float), 2)
    assert narrow.loglik == wide.loglik
    assert narrow.measures == wide.measures
    assert narrow.loglik == pytest.approx(stats.nbinom.logpmf(data - 2, 2, 6 / 157_000).sum(), abs=1e-7)


def test_real_observations_with_a_step():
    fit = bp.fit_adph([0, 0.74, 0.76, 1.3], 3, step=0.5)
    assert fit.distribution.pmf([0.5, 1, 1.5]).tolist() == [0.5, 0.25, 0.25]
    assert fit.measures.mean_error == pytest.approx(0.25)


def test_discretize():
    assert_allclose(bp.discretize("U1", 0.1), [0.15] + [0.1] * 8 + [0.05], rtol=1e-12)
    edges = np.exp(-np.append(0, np.arange(1.5, 54) / 10))
    assert_allclose(bp.discretize("exponential", 0.1), -np.diff(edges) / (1 - edges[-1]), rtol=1e-13)
    assert bp.discretize("uniform(a=0.3, b=0.5)", 0.1, 1, "right")[:3].tolist() == [0, 0, 0]
    assert bp.discretize("W1", 100).tolist() == [1]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bp.fit_adph([], 2), "not empty"),
        (lambda: bp.fit_adph([1, -2], 2), "negative"),
        (lambda: bp.fit_adph([1, 2.5], 2), "fraction 2.5.*give a step"),
        (lambda: bp.fit_adph([1, np.nan], 2, step=1), "NaN"),
        (lambda: bp.fit_adph([0, 0], 2), "all zeros"),
        (lambda: bp.fit_adph([1, 2], 2, [0, 0]), "weights are all zero"),
        (lambda: bp.fit_adph([1, 2], 2, [1]), "one entry per observation"),
        (lambda: bp.fit_adph([1, 1e12], 2), "coarser"),
        (lambda: bp.fit_adph([1, 2], 0), "n must be"),
        (lambda: bp.fit_adph("W1", 2), "needs a step"),
        (lambda: bp.discretize("W1", 1e-12), "limit"),
        (lambda: bp.discretize("W1", 0.1, 1), "quantile"),
        (lambda: bp.least_phases(2.5, 0.01), "scv under 0.04"),
        (lambda: bp.least_phases(0.5, 1), "less than one step"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
