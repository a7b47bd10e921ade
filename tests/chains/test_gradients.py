"""Gradients of log-likelihoods, against mpmath's derivatives, closed forms and the plain recursion."""

import mpmath as mp
import numpy as np
import pytest

import bernphase as bp
import oracle
from bernphase.contours.clocks import DISCRETE
from bernphase.contours.gradient import Gradient
from bernphase.contours.series import Series
from bernphase.contours.spectra import Spectra
from bernphase_kernels import reference
from bernphase_kernels.backends import select
from random_chains import RATE_KINDS, random_rates, random_weights


def exact_gradient(alpha, rates, x, weights, censored):
    def loglik(*parameters):
        curves = [oracle.series_curves(parameters[: len(alpha)], parameters[len(alpha) :], t) for t in x]
        return mp.fdot(
            weights, [mp.log(c[0] if cut else c[2]) for c, cut in zip(curves, censored, strict=True)]
        )

    with mp.workdps(400):
        point = [mp.mpf(value) for value in (*alpha, *rates)]
        value = loglik(*point)
        step = mp.mpf(10) ** -150
        moved = [loglik(*point[:k], point[k] + step, *point[k + 1 :]) for k in range(len(point))]
        slopes = np.array([float((other - value) / step) for other in moved])
    return float(value), slopes[: len(alpha)], slopes[len(alpha) :]


@pytest.mark.parametrize("kind", RATE_KINDS)
@pytest.mark.parametrize("seed", range(2))
def test_cf1_against_mpmath(kind, seed):
    rng = np.random.default_rng(seed)
    rates = random_rates(kind, 4 + 3 * seed, rng)
    alpha = random_weights(len(rates), rng)
    x = (1 / rates).sum() * np.array([0.01, 0.7, 1.1, 9])
    weights = [1, 2.5, 0.5, 3]
    censored = [seed == 0, False, True, seed == 1]

    got = bp.CF1(alpha, rates).loglik_grad(x, weights, censored)
    for ours, exact in zip(got, exact_gradient(alpha, rates, x, weights, censored), strict=True):
        np.testing.assert_allclose(ours, exact, rtol=1e-9, atol=1e-200)


def test_cf1_on_every_back_end(backend):
    given = [0.5, 2, 2], [1, 1, 3], [False, True, False]
    got = bp.CF1([0.4, 0, 0.6], [2, 2, 1e6]).loglik_grad(*given, backend=backend)
    for ours, exact in zip(got, exact_gradient([0.4, 0, 0.6], [2, 2, 1e6], *given), strict=True):
        np.testing.assert_allclose(ours, exact, rtol=1e-9, atol=1e-200)


def test_a_far_outlier_keeps_its_digits():
    given = [1e13, 3e12], [1, 1], [False, True]
    got = bp.CF1([0.2, 0.3, 0.5], [1, 7, 1]).loglik_grad(*given)
    with mp.workdps(60):
        # Far out, the density is c·(t + b)·e^(−t), with c = 7/6 from the first phase. The others have no factor t.
        assert got[0] == pytest.approx(-1.3e13 + float(mp.log(3e25 * (0.2 * 7 / 6) ** 2)), rel=1e-14)
    np.testing.assert_allclose(got[1], [10, 5 / 1e13 + 5 / 3e12, (5 / 1e13 + 5 / 3e12) * 6 / 7], rtol=1e-9)
    np.testing.assert_allclose(got[2], [-6.5e12, 2 * (1 / 7 - 1 / 6), -6.5e12], rtol=1e-9)


def test_a_long_erlang():
    """From phase i the density is a gamma's. By symmetry, each rate has an equal part of the derivative in all."""
    n = 30_000
    x = (n + np.sqrt(n) * np.array([-3, 0.5, 2])) / 2
    _, d_alpha, d_rates = bp.CF1(np.eye(1, n)[0], np.full(n, 2.0)).loglik_grad(x)
    np.testing.assert_allclose(d_rates, (n / 2 - x).sum() / n, rtol=1e-9)

    for i in (0, 1, 200, 2000, 5000):
        exact = mp.fsum(mp.ff(n - 1, i) / (2 * mp.mpf(t)) ** i for t in x)
        assert d_alpha[i] == pytest.approx(float(exact), rel=1e-9, abs=0)


def test_zeros():
    value, d_alpha, d_rates = bp.CF1([0.25, 0.5], [1, 4]).loglik_grad([0, 0], [2, 1], [False, True])
    assert value == pytest.approx(2 * np.log(0.25) + np.log(0.75))
    np.testing.assert_allclose(d_alpha, -2 / 0.25 + 1 / 0.75)
    assert not d_rates.any()

    value, d_alpha, d_rates = bp.CF1([0.5, 0.5], [1, 4]).loglik_grad(0)
    assert (value, d_alpha.tolist(), d_rates.tolist()) == (np.log(2), [0, 2], [0, 0.25])
    assert bp.CF1([1, 0], [1, 4]).loglik_grad(0)[0] == -np.inf
    assert bp.CF1([0, 0], [1, 4]).loglik_grad(1)[0] == -np.inf
    assert bp.CF1([1], [1]).loglik_grad([])[0] == 0


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        (([-1],), "negative"),
        (([np.nan],), "x"),
        (([1e250],), "past the limits"),
        (([1, 2], [1]), "weights must have one entry"),
        (([1], [-1]), "weights holds the negative"),
        (([1], None, [0.5]), "True and False"),
    ],
)
def test_bad_observations(given, cause):
    with pytest.raises(ValueError, match=cause):
        bp.CF1([1], [1]).loglik_grad(*given)


@pytest.mark.parametrize(("n", "p"), [(20, 1e-11), (20, 0.5), (300, 1e-9)])
def test_an_adph_at_a_huge_step(n, p):
    """Entered at each of its equal phases, the chain gives a negative binomial."""
    k = 10**12
    value, d_alpha, d_p = bp.ADPH(np.eye(1, n)[0], np.full(n, p)).loglik_grad([k])
    exact = [mp.binomial(k - 1, m - 1) * mp.mpf(p) ** m * (1 - mp.mpf(p)) ** (k - m) for m in range(n, 0, -1)]
    assert value == pytest.approx(float(mp.log(exact[0])), rel=1e-12)
    np.testing.assert_allclose(d_p, 1 / p - (k - n) / n / (1 - p), rtol=1e-9)
    np.testing.assert_allclose(d_alpha, [float(one / exact[0]) for one in exact], rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("entry", ["everywhere", "first"])
@pytest.mark.parametrize("chances", ["mild", "many ones", "one slow"])
def test_spectra_against_the_plain_recursion(entry, chances):
    """Each derivative in alpha has a small relative error, however faint it is."""
    n = 1200
    rng = np.random.default_rng(0)
    p = {
        "mild": np.sort(rng.uniform(0.3, 0.9, n)),
        "many ones": rng.choice([0.5, 1], n),
        "one slow": np.append(0.02, np.full(n - 1, 0.8)),
    }[chances]
    alpha = rng.dirichlet(np.ones(n))
    steps = np.arange(1.0, n)
    if entry == "first":
        alpha = np.eye(1, n)[0]
        steps = np.round((1 / p).sum()) + np.arange(-130.0, 160)
    weights = rng.integers(1, 4, len(steps)) * 1.0

    sums = Gradient(Series(alpha, p, DISCRETE, select("numba")))
    resolved = Spectra(sums, steps, weights).add_resolved()
    assert resolved.mean() > 0.4
    sums.add(steps[~resolved], weights[~resolved])
    sums.require_checked()

    counts = np.bincount(steps.astype(int), weights)[1:]
    (value,), (d_alpha,), (d_p,) = reference.adph_gradient(alpha[None], p[None], counts)
    assert sums.value == pytest.approx(value, rel=1e-12)
    np.testing.assert_allclose(sums.d_alpha, d_alpha, rtol=1e-10, atol=1e-290)
    magnitudes = np.cumsum(alpha * d_alpha) / p
    assert (np.abs(sums.d_rates - d_p) <= 1e-10 * (magnitudes + np.abs(d_p)) + 1e-290).all()


@pytest.mark.slow
def test_a_long_adph_at_early_and_crowded_steps():
    """With equal chances and weights, the pmf is p/n until the first phases' times begin, and each f_i sums to 1."""
    n = 100_000
    p = 0.5
    k = np.arange(1, 150_001)
    value, d_alpha, d_p = bp.ADPH(np.full(n, 1 / n), np.full(n, p)).loglik_grad(k)
    assert value == pytest.approx(len(k) * np.log(p / n), rel=1e-12)

    # From m phases before the exit, the chance of ending by the last step is a binomial tail.
    for m in (1, 3000, 70_000, 75_000, 76_000, 80_000):
        terms = [mp.binomial(len(k), m) * mp.mpf(p) ** len(k)]
        for j in range(m, min(m + 12_000, len(k))):
            terms.append(terms[-1] * (len(k) - j) / (j + 1))
        ended = mp.fsum(terms) if m > 69_000 else 1
        assert d_alpha[n - m] == pytest.approx(float(ended) * n / p, rel=1e-10, abs=0)
    assert d_p.sum() == pytest.approx(len(k) / p, rel=1e-9)
