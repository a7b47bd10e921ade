"""Searches with a slack or a range, the best rate, and the least shift."""

import math
import pickle

import numpy as np
import pytest
from scipy import stats

import bernphase as bp
from bernphase.targets.convert import as_law

OWN = bp.Target(cdf=lambda x: -np.expm1(-(x**2)), sf=lambda x: np.exp(-(x**2)))
SAMPLE = np.random.default_rng(0).weibull(2, 1000)
LOGNORMAL = "lognormal(sigma=0.5)"


@pytest.mark.slow
@pytest.mark.parametrize("side", ["upper", "lower"])
@pytest.mark.parametrize(
    ("target", "claim"),
    [
        (OWN, {"slack": 1e-9}),
        (OWN, {"x_range": (0.2, 2)}),
        (SAMPLE, {"slack": 1e-6}),
        (SAMPLE, {"x_range": (0.5, 1.5)}),
        (LOGNORMAL, {"slack": 1e-2}),
        (LOGNORMAL, {"x_range": (0.3, 4)}),
        ("uniform(a=0.5, b=1.5)", {"slack": 0.02, "x_range": (0, 1.6)}),
        ("pareto(alpha=3)", {"x_range": (0, 5)}),
        (stats.exponweib(2, 1.5), {"slack": 1e-6}),
    ],
)
def test_the_order_is_the_least_for_its_claim(target, claim, side):
    law = as_law(target)
    found = bp.minimal_order(law, 0.06, side, **claim)
    assert found.proved
    assert found.distribution.claim == bp.Claim(side, proved=True, **claim)
    holds = [
        bp.check_bound(bp.BPH.from_cdf(law, n, 1, 0.06, side), law, side, **claim).holds
        for n in range(1, found.n + 1)
    ]
    assert holds == [False] * (found.n - 1) + [True]


def test_with_a_slack_ones_own_functions_get_the_familys_proved_orders():
    own, family = (
        bp.minimal_orders(t, [0.1, 0.01, 0.001], ["upper", "lower"], slack=1e-9)
        for t in (OWN, "weibull(shape=2)")
    )
    assert own.proved.all()
    assert own.order.values.tolist() == family.order.values.tolist()


@pytest.mark.parametrize(
    ("target", "side", "claim", "cause"),
    [
        ("0.1*constant(value=0) + 0.9*W1", "lower", {"slack": 0.01}, "mass at zero of more than the slack"),
        ("U1", "lower", {"x_range": (0.5, 2)}, "support is bounded"),
        (LOGNORMAL, "upper", {"x_range": (0, 2)}, "flatter at 0"),
        (LOGNORMAL, "upper", {"x_range": (1, math.inf)}, "heavier than any exponential"),
    ],
)
def test_claims_that_no_order_meets(target, side, claim, cause):
    found = bp.minimal_order(target, 0.01, side, **claim)
    assert found.n is None
    assert found.proved
    assert cause in found.reason


@pytest.mark.parametrize(
    ("target", "side", "finding"),
    [
        (bp.Target(sf=lambda x: np.exp(-x * x)), "lower", "tail looks too light"),
        (bp.Target(cdf=lambda x: -np.expm1(-x * x)), "lower", "tail looks too light"),
        (bp.Target(sf=lambda x: np.clip(1 - x, 0, 1)), "lower", "tail looks too light"),
        (bp.Target(cdf=stats.gamma(0.5).cdf), "lower", "cdf looks too steep at 0"),
        (bp.Target(sf=lambda x: (1 + x) ** -3.0), "upper", "tail looks too heavy"),
        (bp.Target(sf=lambda x: np.exp(-x / 2)), "upper", "tail looks too heavy"),
        (
            bp.Target(cdf=stats.invgauss(0.2).cdf, sf=stats.invgauss(0.2).sf),
            "upper",
            "cdf looks too flat at 0",
        ),
    ],
)
def test_where_an_exact_bound_looks_impossible_a_slack_is_offered(target, side, finding):
    found = bp.minimal_order(target, 0.01, side, max_order=500)
    assert not found.proved
    assert found.reason.startswith(f"the target's {finding}")
    assert "slack=1e-9" in found.reason


@pytest.mark.parametrize("side", ["upper", "lower"])
def test_a_sound_target_raises_no_suspicion(side):
    frozen = stats.gamma(10, scale=0.1)
    assert "looks" not in bp.minimal_order(bp.Target(cdf=frozen.cdf, sf=frozen.sf), 0.01, side).reason


def test_the_gap_is_the_largest_distance_between_the_cdfs():
    """At this rate one phase is a lower bound, and a useless one."""
    found = bp.minimal_order(LOGNORMAL, 0.001, "lower", 1.48)
    x = np.linspace(0, 3, 30_001)
    assert found.n == 1
    assert found.gap == pytest.approx((stats.lognorm(0.5).sf(x) - np.exp(-1.48 * x)).max(), rel=1e-6)
    assert bp.minimal_order(LOGNORMAL, 0.1, "upper").gap is None
    assert bp.minimal_orders(LOGNORMAL, 0.001, "lower", 1.48, metrics=["cdf_max"]).cdf_max.item() == found.gap


def test_a_result_pickles_though_its_target_does_not():
    found = bp.minimal_order(OWN, 0.1, "upper")
    assert pickle.loads(pickle.dumps(found)).gap == found.gap


@pytest.mark.slow
@pytest.mark.parametrize(
    ("target", "side", "eps"),
    [
        ("erlang(k=10)", "upper", 1e-3),
        (LOGNORMAL, "lower", 1e-3),
        ("weibull(shape=3, scale=50)", "upper", 3e-3),
        ("pareto(alpha=3)", "lower", 2e-3),
    ],
)
def test_the_best_rate_is_within_a_hundredth_of_a_fine_scan(target, side, eps):
    best = bp.minimal_order(target, eps, side, "auto")
    rate = best.distribution.rate
    scan = bp.minimal_orders(
        target, eps, side, rate * np.geomspace(1 / 3, 3, 150), 2 * best.n, metrics="cdf_max"
    )
    assert best.proved
    assert best.n <= 1.01 * scan.order.where(scan.cdf_max <= 4 * eps).min()
    assert bp.distance(best.distribution, target, "cdf_max") <= 4 * eps
    assert bp.check_bound(best.distribution, target, side).holds


def test_the_best_rate_over_a_grid():
    """An exponential is its own bound."""
    found = bp.minimal_orders("exponential", [0.1, 0.01], "upper", "auto", parameters={"rate": [0.3, 7]})
    assert found.rate.dims == ("target_rate", "eps")
    assert (found.order == 1).all()
    np.testing.assert_allclose(found.rate, [[0.3, 0.3], [7, 7]], rtol=1e-12)


def test_no_rate_meets_a_gap_below_the_shift():
    found = bp.minimal_order("erlang(k=10)", 0.01, "upper", "auto", 2000, max_gap=0.005)
    assert found.n is None
    assert not found.proved
    assert "max_gap" in found.reason
    with pytest.raises(ValueError, match="needs `rate='auto'`"):
        bp.minimal_order("erlang(k=10)", 0.01, "upper", max_gap=0.1)


@pytest.mark.parametrize(
    ("target", "side", "slack"),
    [("erlang(k=10)", "upper", 0), (LOGNORMAL, "lower", 0), (SAMPLE, "upper", 1e-6)],
)
def test_the_least_shift_holds_and_a_smaller_one_fails(target, side, slack):
    found = bp.minimal_eps(target, [60, 1000], side, [0.7, 1], slack=slack)
    assert found.proved.all()
    for (n, rate), eps in found.eps.to_series().items():
        for factor, holds in ((1, True), (1 - 1e-6, False)):
            chain = bp.BPH.from_cdf(target, n, rate, eps * factor, side)
            assert bp.check_bound(chain, target, side, slack=slack).holds == holds


def test_least_shifts_in_closed_form():
    """With g = z², order n is above g by z·(1 − z)/n. So a lower bound needs about 1/4n, and an upper bound nothing."""
    assert bp.minimal_eps("exponential(rate=2)", 1000, "lower").eps.item() == pytest.approx(
        1 / 4000, rel=1e-6
    )
    assert bp.minimal_eps("exponential(rate=2)", 1000, "upper").eps.item() == 0
    impossible = bp.minimal_eps(LOGNORMAL, 100, "upper")
    assert np.isnan(impossible.eps.item())
    assert impossible.proved.item()
