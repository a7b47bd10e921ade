import mpmath as mp
import numpy as np
import pytest
from scipy import stats

import bernphase as bp
import oracle


@pytest.mark.parametrize(
    ("target", "side"),
    [
        (stats.gamma(10, scale=0.1), "upper"),
        (stats.gamma(10, scale=0.1), "lower"),
        (stats.weibull_min(2, scale=2), "upper"),
        (stats.weibull_min(1.5, scale=1e3), "upper"),
        (stats.gamma(2.5, scale=1e-3), "lower"),
        (stats.gamma(1.3), "upper"),
        (stats.lognorm(0.5), "lower"),
        (stats.weibull_min(0.8), "lower"),
    ],
    ids=lambda value: value if isinstance(value, str) else f"{value.dist.name}{value.args}",
)
def test_few_phases_are_proved_within_the_gap(target, side):
    found = bp.tight_bound(target, side, 2e-3)
    assert found.proved
    assert found.n <= 60
    assert found.gap <= 2e-3
    bound, sign = found.distribution, 1 if side == "upper" else -1
    x = target.median() * np.geomspace(1e-6, 15, 20_000)
    assert np.abs(bound.sf(x) - target.sf(x)).max() == pytest.approx(found.gap, rel=1e-3)
    assert (sign * (bound.sf(x) - target.sf(x))[x > target.median()] >= 0).all()
    assert (sign * (target.cdf(x) - bound.cdf(x))[x < target.median()] >= 0).all()


def test_the_bound_holds_far_out_in_mpmath():
    bound, exact = (
        bp.tight_bound("erlang(k=3)", "lower", 1e-4).distribution,
        oracle.gamma_sf(3, mp.mpf(1) / 3),
    )
    assert oracle.bph(bound.alpha, bound.rate, 1e-9)[1] > mp.gammainc(3, 0, 3e-9, regularized=True)
    assert all(oracle.bph(bound.alpha, bound.rate, x)[0] < exact(x) for x in (0.7, 300, 1e6))


def test_the_time_unit_changes_nothing():
    small, large = (bp.tight_bound(f"gamma(shape=4, scale={unit})", "upper", 5e-3) for unit in (1e-3, 1e3))
    assert small.n == pytest.approx(large.n, rel=1e-6)
    assert small.gap == pytest.approx(large.gap, rel=1e-6)
    assert small.distribution.rate == pytest.approx(large.distribution.rate * 1e6, rel=1e-6)


@pytest.mark.parametrize(
    ("target", "side", "why"),
    [
        ("pareto(alpha=3)", "upper", "heavier than any exponential"),
        ("weibull(shape=2)", "lower", "lighter than any exponential"),
        (np.random.default_rng(0).gamma(3, size=1000), "upper", "flatter at 0"),
    ],
    ids=["heavy", "light", "data"],
)
def test_a_range_is_offered_where_there_is_no_bound(target, side, why):
    none = bp.tight_bound(target, side, 0.05)
    assert none.n is None
    assert none.distribution is None
    assert none.proved
    assert why in none.reason
    found = bp.tight_bound(target, side, 0.05, x_range=none.offered_range)
    assert bp.check_bound(found.distribution, target, side, none.offered_range).holds
    assert bp.distance(found.distribution, target, "cdf_max") <= 0.05


def test_what_cannot_be_reached_says_so():
    assert "jumps by 0.5" in bp.tight_bound([1, 2], "lower", 0.1).reason
    out_of_orders = bp.tight_bound("erlang(k=10)", "upper", 1e-3, max_order=5)
    assert out_of_orders.n is None
    assert out_of_orders.proved is False
    assert not bp.tight_bound(bp.Target(sf=lambda x: np.exp(-x * x)), "upper", 0.05).proved
    with pytest.raises(ValueError, match="gap must be"):
        bp.tight_bound("W1", "upper", 0)
    with pytest.raises(ValueError, match="either eps"):
        bp.queue_bounds("W1", 0.5, 0.1, gap=0.1)
