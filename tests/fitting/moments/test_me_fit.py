import math
from fractions import Fraction

import mpmath as mp
import numpy as np
import pytest
from scipy import optimize, stats

import bernphase as bp


def random_ph(n, unit):
    """A PH with 2n − 1 moments and as many values at zero, to 50 digits."""
    rng = np.random.default_rng(n)
    T = rng.random((n, n)) * (1 - np.eye(n))
    T = (T - np.diag(T.sum(axis=1) + rng.random(n))) / unit
    alpha = rng.dirichlet(np.ones(n))
    with mp.workdps(50):
        row, matrix = mp.matrix([alpha.tolist()]), mp.matrix(T.tolist())
        r = {k: sum(row * (-matrix) ** -k) / sum(row) for k in range(1 - 2 * n, 2 * n)}
        moments = [mp.factorial(k) * r[k] for k in range(1, 2 * n)]
        return bp.PH(alpha, T), moments, [(-1) ** (k + 1) * r[-k] for k in range(1, 2 * n)]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("n", "unit", "kind"),
    [(n, [1e-6, 1e6, 1][n % 3], "mpf") for n in range(1, 9)]
    + [(n, unit, "float") for n in range(1, 5) for unit in (1e-6, 1e6)],
)
def test_a_random_ph_is_recovered_from_any_split(n, unit, kind):
    ph, *conditions = random_ph(n, unit)
    moments, at_zero = (np.array(part, float) if kind == "float" else part for part in conditions)
    x = np.geomspace(1e-3, 20, 30) * ph.mean()
    for split in range(2 * n):
        me = bp.fit_me(moments[: 2 * n - 1 - split], at_zero[:split]).distribution
        assert me.order == n
        assert me.cdf(x) == pytest.approx(ph.cdf(x), rel=1e-10, abs=0)
        assert np.abs(me.alpha).sum() < 1e3


@pytest.mark.parametrize("k", [2, 3, 5, 6])
def test_rounding_does_not_split_an_erlang(k):
    fit = bp.fit_me([math.prod(range(k, k + j)) / k**j for j in range(1, 2 * k)])
    assert fit.distribution.to_ph().cdf(0.1) == pytest.approx(stats.gamma(k).cdf(0.1 * k), rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("moments", "at_zero", "order", "atom"),
    [
        ([1, 2, 6], [], 1, 0),
        ([0.3, 0.18, 0.162, 0.1944, 0.2916], [], 1, 0),
        ([Fraction(3, 2), Fraction(7, 2), Fraction(45, 4)], [0, 2], 2, 0),
        ([0.5, 1, 3], [], 1, 0.5),
    ],
)
def test_a_singular_system_falls_back(moments, at_zero, order, atom):
    # The second list holds the moments k!·0.3^k of one exponential.
    with pytest.warns(bp.BernphaseWarning, match=f"singular, as the lower order {order}"):
        me = bp.fit_me(moments, at_zero).distribution
    assert me.order == pytest.approx(order, rel=1e-14, abs=0)
    assert me.cdf(0) == pytest.approx(atom, rel=1e-14, abs=0)
    assert me.moment(3) == pytest.approx(float(moments[2]), rel=1e-14, abs=0)


@pytest.mark.parametrize(
    ("target", "moment", "start"),
    [
        ("gamma(shape=2, scale=3)", 6, (0, 1 / 9)),
        (stats.lomax(5), 0.25, (5, -30)),
        (stats.halfnorm(), math.sqrt(2 / math.pi), (math.sqrt(2 / math.pi), 0)),
        (bp.CF1([0.5, 0.5], [1, 4]), 0.75, (2, -6)),
        ("uniform(a=1, b=2)", 1.5, (0, 0)),
    ],
    ids=["gamma", "lomax", "halfnorm", "chain", "uniform"],
)
@pytest.mark.filterwarnings("ignore::bernphase.BernphaseWarning")
def test_conditions_come_from_a_target(target, moment, start):
    fit = bp.fit_me(target, 2, n=3)
    assert (fit.moments[0], *fit.at_zero) == pytest.approx((moment, *start), rel=1e-9, abs=1e-9)


def test_a_line_stands_in_for_an_unbounded_density():
    fit = bp.fit_me("W2", 2, n=3)
    end, (level, slope) = stats.weibull_min(0.5).ppf(0.25), fit.at_zero
    assert level * end + slope * end**2 / 2 == pytest.approx(0.25)
    assert fit.check.holds
    assert "line" in fit.reason


def test_the_search_lists_valid_fits_best_first():
    fits = bp.search_me("lognormal(mu=0, sigma=0.5)", n=3)
    assert [fit.error for fit in fits] == sorted(fit.error for fit in fits)
    splits = [(len(fit.moments), len(fit.at_zero)) for fit in fits]
    assert (3, 2) in splits
    assert (5, 0) not in splits
    best = bp.search_me([1.5, 3.5, 11.25, 46.5], [0, 2])[0]
    assert best.distribution.order == 2
    assert best.error < 1e-14


def test_the_hankel_relations():
    _, moments, at_zero = random_ph(3, 1e3)
    implied = bp.implied_conditions(moments[:2], at_zero[:3], count=5)
    assert implied.moments + implied.at_zero == pytest.approx(
        np.array(moments + at_zero, float), rel=1e-14, abs=0
    )


@pytest.mark.parametrize("scv", [0.55, 0.9, 1.5, 20])
@pytest.mark.filterwarnings("ignore::bernphase.BernphaseWarning")
def test_the_me2_bounds_are_sharp(scv):
    def is_proper(*conditions):
        try:
            return bp.fit_me(*conditions).check.holds
        except ValueError:
            return False

    two = [2, 4 * (1 + scv)]
    bounds = bp.me2_bounds(*two)
    for (least, most), fits in [
        (bounds.m3, lambda m3: is_proper([*two, m3])),
        (bounds.density_at_zero, lambda start: is_proper(two, [start])),
    ]:
        ends = [(least, 1e-5)] + [(most, -1e-5)] * (most < math.inf)
        assert all(fits(end + inward) and not fits(end - inward) for end, inward in ends)


def test_three_moments_never_take_more_phases_than_their_source():
    rng = np.random.default_rng(0)
    for n in rng.integers(1, 9, 40):
        source = bp.CF1(
            rng.dirichlet(np.full(n, 0.1)), np.exp(rng.normal(size=n) * rng.choice([0.01, 0.3, 2]))
        )
        moments = [source.moment(k) for k in (1, 2, 3)]
        fitted = bp.fit_aph(moments).distribution
        assert fitted.order <= n
        assert [fitted.moment(k) for k in (1, 2, 3)] == pytest.approx(moments, rel=1e-11, abs=0)


@pytest.mark.parametrize(
    ("moments", "order"), [([1, 1.5, 3.5], 4), ([1, 2, 5], 5), ([1, 1.4, 2.55], 3), ([1, 3, 20], 2)]
)
def test_one_phase_fewer_misses_the_moments(moments, order):
    def misses(z):
        chain = bp.CF1(np.exp(z[: order - 1]) / np.exp(z[: order - 1]).sum(), np.exp(z[order - 1 :]))
        return [chain.moment(k) / value - 1 for k, value in enumerate(moments, 1)]

    assert bp.fit_aph(moments).distribution.order == order
    start = np.random.default_rng(0).normal(size=2 * order - 2)
    assert optimize.least_squares(misses, start, bounds=(-12, 12), max_nfev=25).cost > 1e-7


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bp.fit_me([1, 2]), "even count"),
        (lambda: bp.fit_me([]), "hold 0 values"),
        (lambda: bp.fit_me([1, 0.5, 3]), "variance"),
        (lambda: bp.fit_me([1, 3, 8]), "no distribution .* m3 = 8 is too small"),
        (lambda: bp.fit_me([1, 2, 6, 19, 1e3]), "no distribution .* m4 = 19 is too small"),
        (lambda: bp.fit_me([-1]), "m1 = -1 is not positive"),
        (lambda: bp.fit_me([1, np.inf, 3]), r"moments\[1\] is infinite"),
        (lambda: bp.fit_me([1, 2], [mp.nan]), r"at_zero\[0\] is NaN"),
        (lambda: bp.fit_me([1, 2, 7]), "singular"),
        (lambda: bp.fit_me([1, 3, 10]), "unstable"),
        (lambda: bp.fit_me(["1"]), "real number"),
        (lambda: bp.fit_me(range(1, 10**9)), "limit of 59"),
        (lambda: bp.fit_me("W1"), "give the order"),
        (lambda: bp.fit_me("pareto(alpha=2.5)", n=2), "moment 3 .* is infinite"),
        (lambda: bp.fit_aph([1]), "two or three values"),
        (lambda: bp.fit_aph([1, 1.00001]), "limit of 10,000"),
        (lambda: bp.fit_aph([1, 1.00001, 1.1]), "limit of 10,000"),
        (lambda: bp.me2_bounds(1, 1.2), "SCV below"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


@pytest.mark.parametrize("kind", [list, tuple, np.array])
def test_moments_beside_an_order_are_not_taken_for_data(kind):
    erlang = kind([1, 1.5, 3])
    assert bp.fit_me(erlang, n=2).distribution.sf(1) == pytest.approx(3 * np.exp(-2), rel=1e-12)
    assert bp.search_me(erlang, n=2)[0].distribution.sf(1) == pytest.approx(3 * np.exp(-2), rel=1e-12)
    assert [fit.distribution.order for fit in bp.search_me(erlang, n=1)] == [1]
    with pytest.raises(ValueError, match="order 3 takes 5 conditions, not 3"):
        bp.fit_me(erlang, n=3)


def test_a_short_sample_that_cannot_be_moments_is_data():
    assert bp.fit_me([5, 1, 2, 4], n=1).distribution.mean() == pytest.approx(3, rel=1e-12)


@pytest.mark.parametrize(
    ("scv", "order"),
    [(1, 1), (1 + 1e-9, 2), (1e6, 2), (0.999, 2), (0.5, 2), (0.49, 3), (1 / 3, 3), (0.00123, 814)],
)
@pytest.mark.parametrize("mean", [1e-6, 3])
def test_two_moments_take_the_least_order(mean, scv, order):
    chain = bp.fit_aph([mean, mean**2 * (1 + scv)]).distribution
    assert chain.order == pytest.approx(order, rel=1e-12, abs=0)
    assert chain.mean() == pytest.approx(mean, rel=1e-12, abs=0)
    assert chain.moment(2) == pytest.approx(mean**2 * (1 + scv), rel=1e-12, abs=0)
