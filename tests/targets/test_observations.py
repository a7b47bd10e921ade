"""Censored, binned and counted data: its estimates, its likelihood, and what is not known of it."""

import datetime
import math

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import bernphase as bp
from bernphase.targets.convert import as_law

pytestmark = pytest.mark.filterwarnings("ignore:.*(nothing is known|is a guess)")
LIVES = bp.Observations([0, 1, 2, 3, 6], censored=[0, 0, 0, 1, 1])


def field_data(shape, count, seed):
    """Weibull lives, each watched from a random age for a random time."""
    rng = np.random.default_rng(seed)
    lives, entry = rng.weibull(shape, 3 * count), rng.uniform(0, 0.6, 3 * count)
    lives, entry = (part[lives > entry][:count] for part in (lives, entry))
    stop = entry + rng.exponential(1.5, count)
    return bp.Observations(np.minimum(lives, stop), censored=stop < lives, entry=entry)


def mixed_data(count):
    rng = np.random.default_rng(1)
    entry = rng.choice([0, 0.3, 0.6], count)
    lives, kind = entry + rng.gamma(2, 0.5, count), rng.integers(3, size=count)
    times = np.where(kind == 0, lives, np.maximum(lives - rng.random(count), entry))
    until = np.choose(kind, [lives, lives + rng.random(count), math.inf])
    return bp.Observations(times, until=until, entry=entry, weights=rng.integers(1, 4, count))


def loglik(data, chain):
    chances = np.where(
        data.until == data.times, chain.pdf(data.times), chain.sf(data.times) - chain.sf(data.until)
    )
    return data.weights @ np.log(chances / chain.sf(data.entry))


def test_kaplan_and_meier():
    rng = np.random.default_rng(0)
    data = stats.CensoredData.right_censored(rng.integers(1, 30, 200) / 7, rng.random(200) < 0.4)
    x = np.linspace(0, 29 / 7, 300)
    np.testing.assert_allclose(as_law(data).sf(x), stats.ecdf(data).sf.evaluate(x), atol=1e-14)
    late = bp.Observations([2, 3, 4, 5], entry=[0, 1, 2, 3.5], censored=[0, 0, 0, 1])
    assert as_law(late).sf(np.array([1.0, 2, 3, 4])).tolist() == [1, 1 / 2, 1 / 4, 1 / 8]


def test_turnbull():
    """The likelihood is p·p·(p + q)·q, with p in (0, 1] and q in (2, 3]."""
    law = as_law(bp.Observations([0, 0, 0, 2], until=[1, 1.5, 3, 4]))
    assert law.cdf(np.array([0.5, 1, 2, 3])) == pytest.approx([1 / 3, 2 / 3, 2 / 3, 1])
    # With one look at each unit, the estimate is the isotonic regression of what was seen.
    rng = np.random.default_rng(0)
    looks = np.sort(rng.uniform(0, 3, 2000))
    ended = rng.exponential(size=2000) < looks
    law = as_law(bp.Observations(np.where(ended, 0, looks), until=np.where(ended, looks, math.inf)))
    np.testing.assert_allclose(law.cdf(looks), optimize.isotonic_regression(ended).x, atol=1e-6)
    # An interval too short to matter leaves Kaplan and Meier's estimate, with late entry too.
    data = field_data(1.5, 300, 0)
    short = bp.Observations(data.times, until=data.until + 1e-9, entry=data.entry)
    np.testing.assert_allclose(
        as_law(short).sf(data.times + 1e-8), as_law(data).sf(data.times + 1e-8), atol=1e-4
    )


@pytest.mark.parametrize("fitter", [bp.fit_cf1, bp.fit_bph])
def test_the_likelihood_is_the_right_one_and_is_greatest(fitter):
    data = mixed_data(150)
    found = fitter(data, 2)
    assert found.loglik == pytest.approx(loglik(data, found.distribution), rel=1e-12)

    def loss(z):
        second = 2 * z[1] if fitter is bp.fit_bph else z[2]
        return -loglik(data, bp.CF1([z[0], 1 - z[0]], [z[1], second]))

    best = optimize.minimize(loss, [0.5, 1, 3], bounds=[(0, 1), (0.1, 9), (0.1, 20)])
    assert found.loglik >= -best.fun - 1e-4


@pytest.mark.slow
def test_many_rows_are_binned_at_little_cost():
    data = mixed_data(12_000)
    found = bp.fit_cf1(data, 1)
    best = optimize.minimize_scalar(lambda rate: -loglik(data, bp.BPH([1], rate)), bounds=(0.1, 9))
    assert found.distribution.mean() == pytest.approx(1 / best.x, rel=1e-4)
    assert bp.fit_cf1(data, 3).loglik > bp.fit_bph(data, 3).loglik - 0.05 > found.loglik


def test_a_histogram():
    # The floor is the best likelihood known for this histogram and order.
    edges, counts = [0, 0.5, 1, 1.5, 2, 3, 4, 6, math.inf], [12, 41, 52, 38, 33, 14, 7, 3]
    found = bp.fit_cf1(bp.Observations.from_histogram(edges, counts), 5)
    assert found.loglik == pytest.approx(counts @ np.log(np.diff(found.distribution.cdf(edges))), rel=1e-12)
    assert round(found.loglik, 5) >= -364.96610
    assert found.error == pytest.approx(
        np.abs(found.distribution.cdf(edges[1:]) - np.cumsum(counts) / 200).max()
    )


@pytest.mark.parametrize(
    "given", [{50: 12, 90: 40, 99: 80, 99.9: 300}, {50: 1e-6, 99: 3e-6}, {10: 0, 50: 10, 99: 2000}]
)
@pytest.mark.filterwarnings("ignore:.*of the data is 0")
def test_percentiles_are_met(given):
    found = bp.fit(bp.Observations.from_percentiles(given))
    assert found.distribution.ppf(np.array(list(given)) / 100) == pytest.approx(
        list(given.values()), rel=2e-3, abs=1e-12
    )
    assert found.wanted[2] == given[50]
    assert math.isnan(found.wanted[0])


@pytest.mark.slow
@pytest.mark.parametrize(("shape", "seed"), [(1.2, 0), (1.5, 1), (2, 2)])
def test_field_data_gives_the_true_survival(shape, seed):
    data = field_data(shape, 6000, seed)
    x = np.linspace(0, data.times.max(), 400)
    assert np.abs(bp.fit(data).distribution.sf(x) - np.exp(-(x**shape))).max() < 0.025


def test_nothing_is_known_beyond_the_last_time():
    with pytest.warns(bp.BernphaseWarning) as caught:
        found = bp.fit(LIVES)
    assert "beyond 6, which 0.4 of the times outlast, so no moment is kept" in str(caught[-1].message)
    assert found.summary().count("unknown") == 4
    assert found.distribution.mean() < 100
    slow = bp.BPH([1], 1e-3)
    assert bp.check_bound(slow, LIVES, "upper", (0, 6)).proved
    for claim in ({}, {"x_range": (0, 7)}, {"slack": 0.5}):
        verdict = bp.check_bound(slow, LIVES, "upper", **claim)
        assert verdict.holds
        assert verdict.proved is False
        assert "beyond x = 6" in verdict.reason
    assert not bp.minimal_order(LIVES, 0.3, "upper", max_order=50).proved
    refused = bp.tight_bound(LIVES, "upper", 0.35)
    assert refused.n is None
    assert refused.proved is False
    assert refused.offered_range == (0, 6)
    for slack in (0, 1e-6):
        assert bp.tight_bound(LIVES, "upper", 0.35, x_range=(0, 6), slack=slack).proved
    for call in (
        lambda: bp.MG1(LIVES, 0.01),
        lambda: bp.distance(slow, LIVES, "stop_loss"),
        lambda: bp.fit_aph(LIVES),
    ):
        with pytest.raises(ValueError, match="nothing is known of the data beyond 6"):
            call()
    area = 1000 * -math.expm1(-0.006) - (0.8 + 0.6 + 4 * 0.4)
    assert bp.distance(slow, LIVES, "cdf_d1") == pytest.approx(area, rel=1e-9)
    with pytest.warns(bp.BernphaseWarning, match="slowest phase"):
        assert bp.BPH.from_cdf(LIVES, 2000, 0.3).sf(4) == pytest.approx(0.4, abs=1e-3)


def test_nothing_is_known_inside_a_bin():
    """Spread evenly, the first bin would lie above this chain's tail."""
    bins = bp.Observations.from_histogram([0, 1, 9], [5, 5])
    verdict = bp.check_bound(bp.BPH([1], 0.65), bins, "upper", (0, 1))
    assert verdict.holds
    assert verdict.proved is False
    assert not bp.check_bound(bp.BPH([1], 0.75), bins, "upper", (0, 1)).holds


def test_every_form_of_data():
    seconds = [1.5, 2.0, 90.0]
    deltas = pd.Series(pd.to_timedelta(seconds, unit="s"), index=[7, 8, 9])
    forms = (
        pd.Series(seconds),
        pd.DataFrame({"x": seconds}),
        deltas,
        deltas.to_frame(),
        deltas.to_numpy(),
        list(deltas),
    )
    for data in (
        *forms,
        [datetime.timedelta(seconds=x) for x in seconds],
        stats.CensoredData(seconds),
        bp.Observations(deltas),
    ):
        for fitter in (bp.fit_cf1, bp.fit_bph):
            assert fitter(data, 1).distribution.mean() == pytest.approx(93.5 / 3)
        assert bp.MG1(data, 0.01).utilization == pytest.approx(0.935 / 3)
        assert bp.fit_adph(data, 1, step=0.5).distribution.mean() == pytest.approx(93.5 / 3)
    scipys = stats.CensoredData(left=[1], interval=[[1, 3], [2, 6]])
    assert bp.fit_cf1(scipys, 1).distribution.mean() == pytest.approx(1.872616, abs=1e-6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bp.Observations([1, 2], until=[0.5, 3]), "later than its until"),
        (lambda: bp.Observations([1, 2], until=[2, 3], censored=[1, 0]), "one or the other"),
        (lambda: bp.Observations([1, 2], entry=[0, 3]), "before its entry"),
        (lambda: bp.Observations([1, 2], entry=[0]), "2 entries"),
        (lambda: bp.Observations([1, 2], censored=[1, 1]), "all censored"),
        (lambda: bp.Observations.from_histogram([0, 1], [1, 2]), "one more entry"),
        (lambda: bp.Observations.from_histogram([0, 2, 1], [1, 2]), "must rise"),
        (lambda: bp.Observations.from_percentiles({0.5: 1, 0.99: 2}), "write 50"),
        (lambda: bp.Observations.from_percentiles({50: 3, 99: 2}), "rise with"),
        (lambda: bp.fit(pd.DataFrame({"a": [1], "b": [2]})), "2 columns"),
        (lambda: bp.fit(pd.Series(pd.to_datetime(["2024-01-02"]))), "dates"),
        (lambda: bp.fit_adph(LIVES, 1), "use fit_cf1"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
