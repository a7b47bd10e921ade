"""A composite time's ranges hold the truth, and its values and moments are as close as is promised."""

import math
import warnings

import numpy as np
import pytest
from scipy import special, stats

import bernphase as bp
from bernphase.laws.composite import refinement
from exact_composites import WORKFLOW, exact_expression, simulated_expression


def assert_encloses(bounds, truth, rtol=0.01):
    low, high = bounds
    assert np.all(low <= truth)
    assert np.all(truth <= high)
    assert np.all(high <= (1 + rtol) * low)


@pytest.mark.parametrize(
    ("text", "t", "least", "most"),
    [
        (WORKFLOW, 300, 0.0232793, 0.0232812),
        (WORKFLOW, 600, 4.5655e-5, 4.5662e-5),
        (f"sum({', '.join(['lognormal(mu=0, sigma=1)'] * 100)})", 300, 8.108e-5, 8.114e-5),
    ],
    ids=["workflow", "workflow's far tail", "100 lognormals"],
)
def test_tails_that_another_method_has_enclosed(text, t, least, most):
    time = bp.Composite(text)
    low, high = time.sf_bounds(t, rtol=1e-3)
    assert low <= most
    assert least <= high <= 1.001 * low
    assert least <= time.sf(t) <= most


def test_two_out_of_three():
    failed = -math.expm1(-(0.3**2))
    exact = 3 * failed**2 - 2 * failed**3
    system = bp.order_statistic(2, ["weibull(scale=1000, shape=2)"] * 3)
    assert system.cdf(300) == pytest.approx(0.02094835444, rel=1e-9)
    assert_encloses(system.cdf_bounds(300), exact, rtol=1e-8)

    one_mean = 1000 * special.gamma(1.5)
    assert system.mean() == pytest.approx(one_mean * (3 / math.sqrt(2) - 2 / math.sqrt(3)), rel=1e-7)


# 74 has a retry whose cycle starts far past a table, and 212 an order statistic of sums.
HEAVY_SEEDS = [pytest.param(seed, marks=pytest.mark.heavy) for seed in (74, 212)]


# The seeds 22, 25 and 43 have masses at zero inside sums.
@pytest.mark.slow
@pytest.mark.parametrize("seed", [*range(10), 22, 25, 43, *HEAVY_SEEDS])
def test_random_expressions_against_their_closed_forms(seed):
    text, survival = exact_expression(np.random.default_rng(seed), 1 + seed % 3)
    time = bp.Composite(text)
    levels = np.array([1e-12, 1e-4, 0.3, 0.9, 1 - 1e-12])

    early, late = time.ppf_bounds(levels)
    assert np.all(late <= 1.001 * early)
    assert np.all(time.ppf(levels) >= early * (1 - 1e-4))
    assert np.all(time.ppf(levels) <= late * (1 + 1e-4))
    for level, before, after in zip(levels, early, late, strict=True):
        assert survival.curves(after)[0] >= level
        assert before == 0 or survival.curves(before)[0] <= level

    cdf, sf = np.transpose([survival.curves(x) for x in late])
    assert_encloses(time.cdf_bounds(late), cdf)
    assert_encloses(time.sf_bounds(late), sf)
    np.testing.assert_allclose(time.cdf(late), cdf, rtol=1e-4)
    np.testing.assert_allclose(time.sf(late), sf, rtol=1e-4)

    assert time.mean() == pytest.approx(float(survival.moment(1)), rel=1e-7)
    assert time.var() == pytest.approx(float(survival.moment(2) - survival.moment(1) ** 2), rel=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_random_expressions_against_a_simulation(seed):
    text, draw = simulated_expression(np.random.default_rng(seed), 1 + seed % 3)
    time = bp.Composite(text)
    count = 100_000
    drawn = draw(count)
    t = np.quantile(drawn, [0.02, 0.3, 0.7, 0.98]) * 1.0137

    low, high = time.sf_bounds(t)
    assert np.all(high <= 1.01 * low)
    for times in (drawn, time.rvs(count, random_state=seed)):
        share = (times[:, None] > t).mean(axis=0)
        noise = 4.5 * np.sqrt(high * (1 - low) / count)
        assert np.all(low - noise <= share)
        assert np.all(share <= high + noise)


def test_time_outs_in_sequence_close_in_beside_their_jumps():
    # From 1 to 2, the sum of two unit exponentials that are cut at 1 has sf(t) = (3 − t)·e^(−t).
    both = bp.convolution(["min(exponential(rate=1), 1)"] * 2)
    t = np.array([1.01, 1.5, 1.99, 1.99999])
    assert_encloses(both.sf_bounds(t, rtol=1e-3), (3 - t) * np.exp(-t), rtol=1e-3)
    assert both.sf_bounds(2) == (0, 0)
    assert both.ppf(0.9) == pytest.approx(2, rel=1e-4)


def test_heavy_tails_far_out():
    # Lévy's law is stable: the sum of four has 16 times the scale.
    total = bp.convolution([stats.levy()] * 4)
    t = np.array([0.4, 30, 1e8, 1e24])
    assert_encloses(total.cdf_bounds(t[:2]), special.erfc(np.sqrt(8 / t[:2])))
    assert_encloses(total.sf_bounds(t), special.erf(np.sqrt(8 / t)))
    assert total.mean() == math.inf


def test_constants_and_data_are_added_exactly():
    die = np.arange(1.0, 7)
    dice = bp.convolution(die, die, 0.5)
    assert_encloses(dice.sf_bounds([7.5, 12.4]), np.array([15, 1]) / 36, rtol=1e-12)
    assert dice.ppf(0.5) == 7.5
    assert dice.var() == pytest.approx(35 / 6, rel=1e-13)

    tries = bp.retry(1, fail=0.5, pause=2)
    assert_encloses(tries.sf_bounds([1, 4, 100]), 0.5 ** np.array([1, 2, 34]), rtol=1e-6)
    assert tries.ppf([0.5, 0.99]).tolist() == [1, 19]


def test_a_retried_exponential_is_an_exponential():
    t = np.array([1e-9, 1, 10, 250])
    tries = bp.retry("exponential(rate=1)", fail=0.9)
    assert_encloses(tries.sf_bounds(t), np.exp(-t / 10))
    assert_encloses(tries.cdf_bounds(t), -np.expm1(-t / 10))
    assert tries.var() == pytest.approx(100, rel=1e-13)


def test_every_kind_of_target_is_a_step():
    own = bp.Target(sf=lambda x: np.exp(-x), cdf=lambda x: -np.expm1(-x))
    inner = bp.convolution("erlang(k=2, mean=2)", 0)
    total = bp.convolution("exponential(rate=1)", stats.gamma(1.5), own, bp.CF1([1], [1]), inner, [3.0], 4)
    t = np.array([7.2, 12, 45])
    assert_encloses(total.sf_bounds(t), stats.gamma(6.5, loc=7).sf(t))
    assert_encloses(total.cdf_bounds(t), stats.gamma(6.5, loc=7).cdf(t))
    assert total.mean() == pytest.approx(13.5, rel=1e-12)
    assert total.var() == pytest.approx(6.5, rel=1e-12)


def test_a_jump_that_cannot_be_resolved_widens_the_range_and_warns():
    total = bp.convolution(stats.poisson(3), stats.poisson(2))
    with pytest.warns(bp.BernphaseWarning, match="wider than rtol = 0.01 at t = 5"):
        assert_encloses(total.sf_bounds(5), stats.poisson(5).sf(5), rtol=0.5)
    assert_encloses(total.sf_bounds(5.5), stats.poisson(5).sf(5))


def test_past_the_limit_on_work_the_range_is_wider_and_still_true(monkeypatch):
    monkeypatch.setattr(refinement, "MOST_WORK", 10_000)
    with pytest.warns(bp.BernphaseWarning, match="still true"):
        bounds = bp.convolution("gamma(shape=0.5)", "gamma(shape=2.5)").sf_bounds(9, rtol=1e-7)
    assert_encloses(bounds, stats.gamma(3).sf(9))


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_time_unit_does_not_matter(unit):
    total = bp.convolution(stats.gamma(0.3, scale=unit), stats.gamma(4, scale=unit), unit)
    assert_encloses(total.sf_bounds(30 * unit), stats.gamma(4.3).sf(29))
    assert total.isf(1e-9) == pytest.approx(unit * (1 + stats.gamma(4.3).isf(1e-9)), rel=1e-4)


def test_arguments_at_the_ends():
    total = bp.convolution("uniform(a=1, b=2)", "uniform(a=0, b=1)")
    with warnings.catch_warnings(action="error"):
        np.testing.assert_array_equal(total.sf([-1, 1, 3, np.inf, np.nan]), [1, 1, 0, 0, np.nan])
        np.testing.assert_array_equal(total.ppf([0, 1, 1.5]), [1, 3, np.nan])
    assert total.cdf([[2.0]]).shape == (1, 1)
    assert total.sf([]).shape == (0,)
