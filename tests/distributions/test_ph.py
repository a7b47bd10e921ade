import pickle

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats

import bernphase as bp
import oracle


def chain(*rates):
    return bp.CF1(np.eye(len(rates))[0], rates)


def random_ph(seed, n, acyclic, decades=2):
    """Rates are powers of two and weights multiples of 1/64, so that T's row sums and alpha's are exact."""
    rng = np.random.default_rng(seed)
    moves = 2.0 ** rng.integers(-3, 3.3 * decades - 2, (n, n)) * (rng.random((n, n)) < 0.6) * (1 - np.eye(n))
    moves = (np.triu(moves) if acyclic else moves) + np.eye(n, k=1)
    exits = np.append(rng.choice([0, 0, 0.5], n - 1), 1)
    order = rng.permutation(n)
    return rng.multinomial(56, np.ones(n) / n) / 64, (moves - np.diag(moves.sum(1) + exits))[order][:, order]


@pytest.mark.parametrize(
    ("rates", "method", "x", "value"),
    [
        ((2, 2, 5), "sf", 1, 0.5292985223641985),
        (1 + np.arange(8) / 1024, "sf", 4, 0.948049047168013),
        ((0.3, 0.1 + 0.2, 1), "sf", 20, 0.02326991877177361),
        (range(1, 81), "cdf", 0.25, 3.82548774048601e-53),
        (range(80, 0, -1), "cdf", 0.25, 3.82548774048601e-53),
        ((1e5, 1), "sf", 1, 0.3678831200026423),
    ],
)
def test_hard_chains(rates, method, x, value, backend):
    # Each value is the closed form for a sum of exponentials, by partial fractions in high precision.
    for d in (
        chain(*rates),
        bp.PH(chain(*rates).alpha, chain(*rates).generator().toarray()),
        chain(*rates).to_cf1(),
    ):
        assert getattr(d, method)(x, backend=backend) == pytest.approx(value, rel=1e-12, abs=0)


def test_a_slow_exit_from_a_fast_cycle(backend):
    # Half of the time is spent where the exit's rate is 1, so this is an exponential of mean 2.
    k = 1e14
    d = bp.PH([1, 0], [[-(k + 1), k], [k, -k]])
    assert d.cdf(1, backend=backend) == pytest.approx(0.3934693402873673, rel=1e-12)
    assert_allclose(
        [d.mean(), d.var(), d.median(), d.laplace(1), d.laplace(-0.6)],
        [2, 4, np.log(4), 1 / 3, np.inf],
        rtol=1e-12,
    )
    assert d.logsf(1e4, backend=backend) == pytest.approx(-5000, rel=1e-12)
    assert stats.kstest(d.rvs(2000, 0), "expon", (0, 2)).pvalue > 0.01


def test_an_outlier_has_a_finite_log_density():
    # The slower part gives the density exp(-1500) / 4.
    d = bp.mixture([chain(1), chain(0.5)], [0.5, 0.5])
    assert d.logpdf(3000) == pytest.approx(-1501.3862943611198, rel=1e-14)


@pytest.mark.slow
@pytest.mark.parametrize("acyclic", [True, False])
@pytest.mark.parametrize(("seed", "n", "decades"), [(0, 2, 2), (1, 5, 2), (2, 6, 6), (3, 4, 13)])
def test_random_chains_against_mpmath(seed, n, decades, acyclic, backend):
    alpha, rates = random_ph(seed, n, acyclic, decades)
    d, start, ones = bp.PH(alpha, rates), mp.matrix(alpha).T, mp.ones(n, 1)
    forms = [d, bp.PH(alpha, sparse.coo_matrix(rates))] + ([d.to_cf1(backend=backend)] if acyclic else [])
    for x in np.array([0, 1e-9, 0.3, 40, 3000]) * d.mean():
        inside = start * oracle.expm(rates, x)
        exact = {"sf": (inside * ones)[0], "pdf": (inside * mp.matrix(-rates.sum(1)))[0]}
        for form in forms:
            for name, value in (exact | {"cdf": 1 - exact["sf"]}).items():
                oracle.assert_contract(getattr(form, name)(x, backend=backend), value)
                oracle.assert_log_contract(getattr(form, f"log{name}")(x, backend=backend), value)
    inverse = (-mp.matrix(rates)) ** -1
    raw = [float(mp.factorial(k) * (start * inverse**k * ones)[0]) for k in (1, 2, 3)]
    transform = 1 - (1 + 2j) * (start * ((1 + 2j) * mp.eye(n) - mp.matrix(rates)) ** -1 * ones)[0]
    for form in forms:
        assert_allclose(
            [form.moment(1), form.moment(2), form.moment(3), form.var()],
            [*raw, raw[1] - raw[0] ** 2],
            rtol=1e-12,
        )
        assert form.laplace(1 + 2j) == pytest.approx(complex(transform), rel=1e-11)
        assert form.sf(form.isf(1e-30)) == pytest.approx(1e-30, rel=1e-10, abs=0)


@pytest.mark.parametrize("n", [3, 60, 2000])
def test_an_erlang_everywhere(n):
    d, x = chain(*[2.0] * n), np.array([1e-200, 1e-3, 0.3, 0.5, 1, 30, 1e6]) * n
    for k, point in enumerate(map(mp.mpf, 2 * x)):
        below, above = mp.gammainc(n, 0, point, regularized=True), mp.gammainc(n, point, regularized=True)
        for name, value in {
            "cdf": below,
            "sf": above,
            "pdf": 2 * point ** (n - 1) * mp.exp(-point) / mp.gamma(n),
        }.items():
            oracle.assert_contract(getattr(d, name)(x[k]), value)
            oracle.assert_log_contract(getattr(d, f"log{name}")(x[k]), value)
    exact = stats.gamma(n, scale=0.5)
    assert_allclose(
        [*d.stats("mvsk"), d.entropy(), *d.interval(0.9)],
        [*exact.stats("mvsk"), exact.entropy(), *exact.interval(0.9)],
        rtol=1e-9,
    )
    assert stats.kstest(d.rvs(1000, 0), exact.cdf).pvalue > 0.01
    assert d.sf(np.inf) == 0
    assert d.cdf(np.inf) == 1
    assert d.logsf(np.inf) == (-np.inf)
    assert d.logcdf(0) == (-np.inf)
    assert d.sf(1e308) == 0


@pytest.mark.slow
def test_a_long_stiff_chain():
    """Phases of rate 1e12 delay an exponential by 1e-12 each."""
    d, x = chain(*[1e12] * 1000, 0.5), np.array([1e-3, 2.0, 900.0])
    sf = np.exp(-(x - 1e-9) / 2)
    assert_allclose([d.sf(x), d.pdf(x)], [sf, sf / 2], rtol=1e-12)
    assert_allclose(d.cdf(x), -np.expm1(-(x - 1e-9) / 2), rtol=1e-12)
    assert d.median() == pytest.approx(np.log(4) + 1e-9, rel=1e-12)
    assert_allclose(bp.mixture([d, d], [0.25, 0.75]).cdf(x), -np.expm1(-(x - 1e-9) / 2), rtol=1e-12)


def test_the_papers_example_and_its_similar_form():
    x = np.array([0, 0.5, 3, 30])
    printed = np.exp(-np.outer(x, [4.54550107, 2.5, 0.1044989304])) @ [
        0.01893820125,
        0.08035714286,
        0.1007046559,
    ]
    first = bp.PH([0.5, 0.2, 0.3], [[-0.7, 0.2, 0.5], [1.2, -2.95, 1.5], [2, 1, -3.5]])
    second = bp.PH([0.5, 0.125, 0.375], [[-0.7, 0.075, 0.625], [1.2, -3.325, 1.875], [1.84, 0.835, -3.125]])
    assert_allclose([first.pdf(x), second.pdf(x)], [printed] * 2, rtol=1e-8)
    assert stats.kstest(first.rvs(5000, 0), second.cdf).pvalue > 0.01


def test_a_large_bph_keeps_its_closed_form_through_conversions():
    general = bp.BPH(np.full(100_000, 1e-5), 0.1).to_cf1().to_ph()
    assert sparse.issparse(general.T)
    assert general.logsf(1e5) == pytest.approx(-1e4, rel=1e-12)
    assert general.to_cf1().rates[-1] == pytest.approx(1e4)


def test_the_canonical_form_of_a_hyperexponential():
    # The density at 0 is 0.25·4 + 0.75·1, and only the last phase gives any: 4·0.4375.
    canonical = bp.PH([0.25, 0.75], [[-4, 0], [0, -1]]).to_cf1()
    assert_allclose([canonical.alpha, canonical.rates], [[0.5625, 0.4375], [1, 4]], rtol=1e-12)
    with pytest.raises(ValueError, match="acyclic"):
        bp.PH([1, 0], [[-1, 1], [1, -2]]).to_cf1()


def test_combinations(backend):
    a, b, c = bp.PH(*random_ph(4, 3, False)), bp.BPH([0.25, 0, 0.5], 0.7), chain(3, 1)
    x, s = np.array([0, 1e-5, 0.8, 50]), np.array([0.3, 4])
    sf, cdf = (np.array([getattr(d, name)(x) for d in (a, b, c)]) for name in ("sf", "cdf"))
    assert_allclose(bp.minimum(a, b, c).sf(x, backend=backend), sf.prod(axis=0), rtol=1e-12)
    assert_allclose(bp.maximum([a, b, c]).cdf(x, backend=backend), cdf.prod(axis=0), rtol=1e-12)
    assert_allclose(
        bp.mixture([a, b, c], [0.2, 0.3, 0.5]).sf(x, backend=backend), [0.2, 0.3, 0.5] @ sf, rtol=1e-12
    )
    assert_allclose(
        bp.convolution(a, b, c).laplace(s), a.laplace(s) * b.laplace(s) * c.laplace(s), rtol=1e-12
    )
    for d in (a, b, c):
        assert type(d.scaled(60)) is type(d)
        assert_allclose(d.scaled(60).sf(60 * x), d.sf(x), rtol=1e-12)


def test_large_combinations_stay_sparse():
    exponential = bp.BPH(np.full(150, 1 / 150))
    first, total = bp.minimum(exponential, exponential), bp.convolution(exponential, exponential)
    assert first.generator().nnz < 3 * first.order == 3 * 150**2
    assert_allclose([first.mean(), first.sf(3.0)], [0.5, np.exp(-6)], rtol=1e-12)
    assert total.logsf(2000) == pytest.approx(np.log(2001) - 2000, rel=1e-12)

    # A chain would be past the limits on size.
    assert bp.maximum(*[bp.BPH(np.full(10_000, 1e-4))] * 2).cdf(1) == pytest.approx(
        np.expm1(-1) ** 2, rel=1e-10
    )


def test_a_slow_exit_survives_combining_and_copying():
    first = bp.minimum(chain(1e17, 1e-9), chain(0.3))
    for d in (first, pickle.loads(pickle.dumps(first))):
        assert d.laplace(1e17) == pytest.approx(3e-18, rel=1e-8, abs=0)


def test_as_target_and_approximant():
    erlang = chain(*[10.0] * 10)
    found = [bp.minimal_order(erlang, 0.1, side) for side in ("upper", "lower")]
    assert [result.n for result in found] == [24, 38]
    assert found[0].proved
    assert bp.distance(erlang, "erlang(k=10, mean=2)", "cdf_d1") == pytest.approx(1, rel=1e-9)
    assert bp.distance(chain(1e6, 1), "exponential", "pdf_d1") == pytest.approx(2e-6, rel=1e-4)
    assert bp.check_bound(chain(1, 2, 4), "erlang(k=2)", "upper").proved
    assert not bp.check_bound(chain(1, 2, 4), "erlang(k=2)", "lower").holds


def test_attributes_are_read_only():
    d = bp.PH([1, 0], [[-1, 1], [0, -3]])
    assert d.T.tolist() == d.generator().toarray().tolist() == [[-1, 1], [0, -3]]
    for array in (d.T, d.alpha, chain(2, 1).rates):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 5
    assert bp.PH([0, 0], d.T).cdf(0) == 1


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (
            lambda: bp.PH([1, 0], [[-1, 1], [0.5, -0.2]]),
            ValueError,
            r"row 1 of T sums to \+0.3.*T\[1, 1\] to -0.5 or less",
        ),
        (lambda: bp.PH([1, 0], [[-1, -1], [0, -1]]), ValueError, r"T\[0, 1\] = -1 is negative"),
        (lambda: bp.PH([1, 0], [[-1, 1], [1, -1]]), ValueError, "row 0 of T the chain never exits"),
        (lambda: bp.PH([1, 0], [[-1, np.nan], [0, -1]]), ValueError, "not finite"),
        (lambda: bp.PH([1], [[-1, 1], [0, -1]]), ValueError, "one of each per phase"),
        (lambda: bp.PH([1], [-1]), ValueError, "square"),
        (lambda: bp.CF1([1, 0], [1, 0]), ValueError, r"rates\[1\] must be positive"),
        (lambda: bp.CF1([1, 0], [1]), ValueError, "rates must have 2 entries"),
        (lambda: chain(1).scaled(-1), ValueError, "factor"),
        (lambda: bp.mixture([chain(1), chain(2)], [0.5, 0.6]), ValueError, "sum to 1"),
        (lambda: bp.convolution(chain(1), None), TypeError, "target must be"),
        (lambda: bp.minimum(), ValueError, "empty"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()


@pytest.mark.parametrize("alpha", [[0.1, 0.2, 0, 0.7], [0, 0, 1, 0], [1e-200, 0, 0, 1]])
def test_the_coxian_form_has_the_same_transform(alpha):
    rates, onward = bp.CF1(alpha, [1, 2, 2, 7]).coxian()
    leaves = np.append(1, onward).cumprod() * (1 - np.append(onward, 0))
    for s in (0.3, 5):
        exact = np.cumprod([r / (r + s) for r in (7, 2, 2, 1)]) @ alpha[::-1]
        assert np.cumprod(rates / (rates + s)) @ leaves == pytest.approx(exact, rel=1e-14)


def test_a_coxian_chain_has_no_mass_at_zero():
    with pytest.raises(ValueError, match=r"mass of 0\.25 at zero"):
        bp.CF1([0.75], [1]).coxian()
