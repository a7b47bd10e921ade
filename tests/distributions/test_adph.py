import pickle

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bernphase as bp
import oracle
from bernphase_kernels.cpu import _adjoint

CHAINS = [
    ([1.0], [0.3]),
    ([0.25, 0.125, 0.625], [0.1, 0.35, 0.8]),
    ([0.5, 0, 0.25, 0.25, 0], [0.4, 0.4, 0.4, 1, 1]),
    ([0.125, 0.25, 0.375], [1, 0.05, 1 - 2.0**-30]),
    ([1 / 32] * 32, np.linspace(0.05, 0.95, 32)),
]


def exact(values):
    return [mp.mpf(float(value)) for value in values]


@pytest.mark.slow
@pytest.mark.parametrize(("alpha", "p"), CHAINS)
def test_functions_against_mpmath(alpha, p, backend):
    d, k = bp.ADPH(alpha, p), [0, 1, 2, 3, 10, 150, 1500]
    with mp.workdps(400):
        pmf = [1 - sum(exact(alpha)), *oracle.adph_pmf(exact(alpha), exact(p), k[-1])]
        truth = {
            "pmf": [pmf[j] for j in k],
            "cdf": [sum(pmf[: j + 1]) for j in k],
            "sf": [1 - sum(pmf[: j + 1]) for j in k],
        }
    for name, values in truth.items():
        plain, logs = getattr(d, name)(k, backend=backend), getattr(d, f"log{name}")(k, backend=backend)
        for ours, log, value in zip(plain, logs, values, strict=True):
            oracle.assert_contract(ours, value)
            oracle.assert_log_contract(log, value)


@pytest.mark.parametrize(
    ("n", "chance", "steps"),
    [
        (300, 0.01, [299, 300, 900, 30_000]),
        (20_000, 0.9, [20_000, 20_500]),
        (100_000, 0.9, [111_111, 112_000]),
    ],
)
def test_a_negative_binomial_far_below_underflow(n, chance, steps):
    d, chance = bp.ADPH(np.eye(1, n)[0], np.full(n, chance)), mp.mpf(chance)
    for k, log in zip(steps, d.logpmf(steps), strict=True):
        value = mp.binomial(k - 1, n - 1) * chance**n * (1 - chance) ** (k - n)
        assert log == pytest.approx(float(mp.log(value)), rel=1e-13, abs=1e-12 + 1e-15 * k)
    assert d.pmf(5) == 0


def test_very_late_steps():
    d, k = bp.ADPH([1, 0], [1e-9, 1e-9]), np.array([10.0**7, 10.0**9, 10.0**13])
    logs = np.log((k - 1) * 1e-18) + (k - 2) * np.log1p(-1e-9)
    assert_allclose(d.logpmf(k), logs, rtol=1e-13)
    assert_allclose(d.cdf(k[:2]), stats.nbinom.cdf(k[:2] - 2, 2, 1e-9), rtol=1e-9)
    assert d.median() == pytest.approx(stats.nbinom.median(2, 1e-9) + 2, abs=1)
    assert bp.ADPH([1], [0.5]).logsf(1e18) == pytest.approx(-1e18 * np.log(2))


def test_a_geometric_follows_scipy():
    d, theirs = bp.ADPH([1], [0.25]), stats.geom(0.25)
    k, q = [-1, 0, 1, 2.5, 7, 20, np.nan], [-1, 0, 0.25, 0.3, 0.999, 1, np.nan]
    for name in ("pmf", "logpmf", "cdf", "logcdf", "sf", "logsf", "ppf", "isf"):
        points = q if name in ("ppf", "isf") else k
        assert_allclose(getattr(d, name)(points), getattr(theirs, name)(points), rtol=1e-12, err_msg=name)
    for name, given in {
        "stats": ["mvsk"],
        "moment": [4],
        "entropy": [],
        "median": [],
        "std": [],
        "interval": [0.9],
        "support": [],
    }.items():
        assert_allclose(getattr(d, name)(*given), getattr(theirs, name)(*given), rtol=1e-12, err_msg=name)
    assert d.sf(np.inf) == 0
    assert d.cdf(np.inf) == 1
    assert d.pmf(np.inf) == 0
    assert d.pmf([]).shape == (0,)
    assert d.expect(lb=1000, conditional=True) == pytest.approx(1003)
    assert d.pgf([0, 0.5, 2]).tolist() == [0, pytest.approx(0.2), np.inf]


@pytest.mark.parametrize(("alpha", "p"), CHAINS[1:4])
def test_moments_and_generating_function(alpha, p):
    d, k = bp.ADPH(alpha, p), np.arange(1.0, 3001)
    pmf = np.array(oracle.adph_pmf(alpha, p, 3000))
    assert_allclose([d.moment(r) for r in (1, 2, 5)], [pmf @ k**r for r in (1, 2, 5)], rtol=1e-12)
    assert d.factorial_moment(3) == pytest.approx(pmf @ (k * (k - 1) * (k - 2)), rel=1e-12)
    central = [pmf @ (k - pmf @ k) ** r + (1 - sum(alpha)) * (-pmf @ k) ** r for r in (2, 3, 4)]
    assert_allclose(
        d.stats("vsk"),
        [central[0], central[1] / central[0] ** 1.5, central[2] / central[0] ** 2 - 3],
        rtol=1e-11,
    )
    assert d.pgf(0.3 + 0.8j) == pytest.approx(1 - sum(alpha) + pmf @ (0.3 + 0.8j) ** k, rel=1e-12)
    assert pmf[4] == pytest.approx(alpha @ np.linalg.matrix_power(d.generator().toarray(), 4)[:, -1] * p[-1])


@pytest.mark.parametrize("n", [3, 300])
def test_variates(n):
    draws = bp.ADPH(np.eye(n)[0] * 0.75, np.full(n, 0.4)).rvs(20_000, 0)
    assert draws.dtype.kind == "i"
    levels = stats.nbinom.ppf([0.1, 0.5, 0.9], n, 0.4)
    assert_allclose(
        [np.mean(draws <= k + n) for k in levels], 0.25 + 0.75 * stats.nbinom.cdf(levels, n, 0.4), atol=0.012
    )


def test_a_time_step():
    d = pickle.loads(pickle.dumps(bp.ADPH([0.5, 0.5, 0], [1, 1, 1], step=0.1)))
    assert d.pmf([0.1, 0.2, 0.25, 0.3]).tolist() == [0, 0.5, 0, 0.5]
    assert_allclose(
        [d.mean(), d.var(), d.cdf(0.3), d.ppf(0.5), *d.support()],
        [0.25, 0.0025, 1, 0.2, 0.2, 0.3],
        rtol=1e-12,
    )
    assert_allclose(np.unique(d.rvs(50, 0)), [0.2, 0.3], rtol=1e-12)
    assert bp.distance(bp.BPH([1]), d, "cdf_d1") == pytest.approx(
        bp.distance(bp.BPH([1]), [0.2, 0.3], "cdf_d1")
    )


def complex_step_jacobian(alpha, p, steps):
    n, point = len(p), np.concatenate([alpha, p]).astype(complex)
    columns = [
        np.imag(oracle.adph_pmf(*np.split(point + 1e-100j * unit, 2), steps)) * 1e100
        for unit in np.eye(2 * n)
    ]
    return np.transpose(columns[:n]), np.transpose(columns[n:])


@pytest.mark.parametrize(("alpha", "p"), CHAINS)
def test_derivatives_against_complex_steps(alpha, p, backend):
    d, k, weights = bp.ADPH(alpha, p), np.array([40, 3, 3, 2, 90]), np.array([1, 2, 0.5, 0, 3])
    rows = [part[k - 1] for part in complex_step_jacobian(alpha, p, 90)]
    pmf = np.array(oracle.adph_pmf(alpha, p, 90))[k - 1]
    for ours, theirs in zip(d.pmf_jacobian(k, backend=backend), rows, strict=True):
        assert (np.abs(ours - theirs) <= 1e-11 * np.abs(theirs) + 1e-13 * pmf[:, None]).all()
    value, *slopes = d.loglik_grad(k, weights, backend=backend)
    assert value == pytest.approx(weights @ np.log(pmf), rel=1e-13)
    assert_allclose(slopes, [weights / pmf @ part for part in rows], rtol=1e-10, atol=1e-12)


def test_a_long_jacobian_is_the_negative_binomials():
    """The kernel pauses every 2048 steps at this order, so these steps straddle a pause."""
    n, p, k = 4096, 0.65, np.array([6143, 6144, 6145, 6400])[:, None]
    d_alpha, d_p = bp.ADPH(np.eye(1, n)[0], np.full(n, p)).pmf_jacobian(k.ravel())
    left = n - np.arange(200)
    assert_allclose(d_alpha[:, :200], stats.nbinom(left, p).pmf(k - left), rtol=1e-10)
    slope = stats.nbinom(n, p).pmf(k - n) * (1 / p - (k - n) / (1 - p) / n)
    assert_allclose(d_p, np.broadcast_to(slope, d_p.shape), rtol=1e-9)


@pytest.mark.parametrize(("alpha", "p"), CHAINS[:3])
def test_the_z_domain_route_agrees(alpha, p):
    d, k = bp.ADPH(alpha, p), np.arange(1, 40)
    other = d.z_domain(k)
    assert other.reliable
    assert np.abs(other.pmf - d.pmf(k)).max() <= other.error + 1e-16 < 1e-12
    assert_allclose([other.d_alpha, other.d_p], d.pmf_jacobian(k), atol=1e-12)


def test_the_z_domain_route_says_when_it_is_unreliable():
    d = bp.ADPH([1, 0, 0], 0.3 + 1e-7 * np.arange(3))
    with pytest.warns(bp.BernphaseWarning, match="unreliable.*1e-07 apart"):
        other = d.z_domain(range(1, 20))
    assert not other.reliable
    assert 1e-6 < np.abs(other.pmf - d.pmf(range(1, 20))).max() < other.error


@pytest.mark.parametrize(("n", "chance", "k"), [(2, 0.5, 30_000), (700, 0.01, 702)])
def test_the_gradient_of_an_outlier_in_either_tail(n, chance, k, backend):
    value, d_alpha, d_p = bp.ADPH(np.eye(n)[0] * 1.0, np.full(n, chance)).loglik_grad([k], backend=backend)
    assert value == pytest.approx(stats.nbinom.logpmf(k - n, n, chance), rel=1e-12)
    assert d_alpha[0] == pytest.approx(1, rel=1e-10)
    assert_allclose(d_p, 1 / chance - (k - n) / n / (1 - chance), rtol=1e-9)


def test_recomputing_inflows_changes_nothing(monkeypatch):
    rng = np.random.default_rng(0)
    d, k = bp.ADPH(rng.dirichlet(np.ones(2600)), rng.uniform(0.3, 1, 2600)), rng.integers(1, 3000, 50)
    kept = np.hstack(d.loglik_grad(k))
    monkeypatch.setattr(_adjoint, "_KEPT_VALUES", 1)
    np.testing.assert_array_equal(np.hstack(d.loglik_grad(k)), kept)


def test_zero_and_impossible_steps():
    value, d_alpha, d_p = bp.ADPH([0.75], [0.5]).loglik_grad([0, 2])
    assert_allclose([value, *d_alpha, *d_p], [np.log(0.25 * 0.75 / 4), 4 / 3 - 4, 0], atol=1e-14)
    assert bp.ADPH([1, 0], [0.5, 0.5]).loglik_grad([1, 2])[0] == -np.inf


def test_batches(backend):
    chances, k = np.linspace(0.05, 0.95, 38).reshape(2, 19, 1), np.array([5, 1, 30])
    assert_allclose(bp.adph_pmf([1], chances, k, backend=backend), stats.geom.pmf(k, chances), rtol=1e-13)
    value, d_alpha, d_p = bp.adph_loglik_grad([1], chances, k, backend=backend)
    assert_allclose(value, stats.geom.logpmf(k, chances).sum(axis=-1), rtol=1e-13)
    assert_allclose([d_alpha, d_p], [3 + 0 * chances, 3 / chances - 33 / (1 - chances)], rtol=1e-11)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bp.ADPH([1, 0], [0.5, 0]), r"p\[1\] = 0"),
        (lambda: bp.ADPH([1], [1.5]), r"\(0, 1\]"),
        (lambda: bp.ADPH([1], [0.5, 0.5]), "p must have 1 entries"),
        (lambda: bp.ADPH([1], [0.5], step=0), "step must be positive"),
        (lambda: bp.ADPH([1], [0.5]).pmf_jacobian([1.5]), "fraction"),
        (lambda: bp.ADPH([1], [0.5]).pmf_jacobian([1e12]), "steps are past the limit"),
        (lambda: bp.ADPH([1], [0.5]).loglik_grad([1], [-1]), "negative"),
        (lambda: bp.adph_pmf([1], [[0.5, 0.5]], 1), "one n"),
        (lambda: bp.adph_pmf([1], [0.5], 0), "counted from 1"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("least", [1e-3, 1e-30, 1e-100])
def test_a_long_chain_with_small_chances(least):
    """Small p shorten the kernel's lanes."""
    rng = np.random.default_rng(0)
    alpha, p, k = rng.dirichlet(np.ones(600)), rng.uniform(0.3, 1, 600), np.arange(1, 402)
    p[rng.choice(500, 200)], p[[100, 101, 590]] = least, [1e-100, 1e-100, 1e-3]
    chain = bp.ADPH(alpha, p)
    for value, exact in zip(chain.pmf(k[:40]), oracle.adph_pmf(alpha[-40:], p[-40:], 40), strict=True):
        oracle.assert_contract(value, exact)
    assert chain.sf(k) == pytest.approx(chain.sf(k, backend="numpy"), rel=1e-12)
    for ours, plain in zip(chain.loglik_grad(k), chain.loglik_grad(k, backend="numpy"), strict=True):
        assert ours == pytest.approx(plain, rel=1e-9, abs=1e-280)


@pytest.mark.parametrize(("n", "p", "last"), [(6000, 0.3, 21_000), (5200, 0.002, 9000), (5200, 0.999, 5400)])
def test_a_long_chain_of_equal_phases_is_negative_binomial(n, p, last):
    """These cross tiles, segments and rounds, and reach far below underflow."""
    chain, k = bp.ADPH(np.eye(1, n)[0], np.full(n, p)), np.linspace(n, last, 40).round()
    with mp.workdps(30):
        logs = np.array(
            [
                mp.log(mp.binomial(j - 1, n - 1) * mp.mpf(p) ** n * (1 - mp.mpf(p)) ** (j - n))
                for j in k.astype(int).tolist()
            ],
            float,
        )
    assert chain.logpmf(k) == pytest.approx(logs, rel=1e-13, abs=1e-12 + 1e-15 * last)
    assert chain.pmf(k) == pytest.approx(np.exp(logs), rel=1e-10, abs=1e-300)
    assert chain.sf(last) == pytest.approx(stats.nbinom.sf(last - n, n, p), rel=1e-9, abs=1e-300)
    d_alpha, d_p = chain.pmf_jacobian(k)
    assert d_alpha[:, 0] == pytest.approx(np.exp(logs), rel=1e-10, abs=1e-300)
    # By symmetry each phase has an equal share of the derivative, which is a difference of terms of this size.
    size, share = np.exp(logs) * (1 / p + 1 / (1 - p)), np.exp(logs) * (1 / p - (k - n) / n / (1 - p))
    assert (np.abs(d_p - share[:, None]) <= 1e-10 * size[:, None] + 1e-300).all()
