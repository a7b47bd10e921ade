"""The shortcuts of the search for an order, against sums that are taken order by order."""

import numpy as np
import pytest
from scipy import stats

import bernphase as bp
from bernphase.orders.refutation import OrderRefuter
from bernphase.sweeps.orders import OrderJob
from bernphase.targets.convert import as_law
from bernphase_kernels.backends import select

pytestmark = pytest.mark.filterwarnings("ignore::bernphase.BernphaseWarning")


def random_target(seed):
    """In turn a family, data and a function, each with its survival function."""
    rng = np.random.default_rng(seed)
    shape = rng.uniform(1.2, 6)
    frozen = [stats.gamma(shape, scale=1 / shape), stats.weibull_min(shape / 2), stats.lognorm(2 / shape)][
        seed // 3 % 3
    ]
    if seed % 3 == 1:
        data = np.sort(frozen.rvs(3000, random_state=rng))
        return data, lambda x: 1 - np.searchsorted(data, x, "right") / len(data)
    return frozen if seed % 3 == 0 else bp.Target(sf=frozen.sf, cdf=frozen.cdf), frozen.sf


def excess(sf, n, rate, shift, x):
    """By how much the bound of order n is on the right side at x."""
    with np.errstate(divide="ignore"):
        coeffs = np.clip(sf(np.log(n / np.arange(n + 1)) / rate) + shift, 0, 1)
    coeffs[0], coeffs[n] = 0, 1
    return (stats.binom.pmf(np.arange(n + 1), n, np.exp(-rate * x)) @ coeffs - sf(x)) * np.sign(shift)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(9))
def test_every_order_that_is_refuted_does_fail(seed):
    (target, sf), rng, ranges = random_target(seed), np.random.default_rng(seed), 0
    law = as_law(target, "auto")
    for shift in np.tile([1, -1], 10) * 10 ** rng.uniform(-4, -2.8, 20):
        rate, first, x = (
            rng.uniform(0.3, 1.5),
            int(rng.integers(5, 300)),
            float(law.quantiles(rng.uniform(0.03, 0.97, 1))[0]),
        )
        refuter = OrderRefuter(law, rate, shift, select("auto"))
        standing = refuter.past_a_range(x, first, 1500)
        ranges += standing > first + 10
        for n in (
            np.unique(np.geomspace(first, standing - 1, 12).round().astype(int)) if standing > first else ()
        ):
            assert excess(sf, n, rate, shift, x) < 0
        orders = np.arange(first, first + 8)
        assert all(excess(sf, n, rate, shift, x) < 0 for n in orders[refuter.fail_at(x, orders)])
        is_refuted, worst = refuter.worst_near(x, first)
        assert not is_refuted or excess(sf, first, rate, shift, worst) < 0
    assert ranges


def test_one_sum_refutes_nearly_all_orders_below_the_least():
    refuter = OrderRefuter(as_law("erlang(k=10)", "auto"), 1.0, 2e-5, select("auto"))
    standing, sf = refuter.past_a_range(0.7028, 5000, 10**6), stats.gamma(10, scale=0.1).sf
    assert standing > 99_000
    assert excess(sf, standing - 1, 1, 2e-5, 0.7028) < 0


@pytest.mark.slow
@pytest.mark.parametrize("side", ["upper", "lower"])
@pytest.mark.parametrize("seed", [0, 1, 2, 3, 6])
def test_grids_and_thresholds_agree_with_checking_each_order(seed, side):
    target, sizes = (
        random_target(seed)[0],
        np.random.default_rng(seed).permutation(np.geomspace(0.006, 0.2, 24)),
    )
    orders = bp.minimal_orders(target, sizes, side, 0.8, 60).order.values[0]
    holds = bp.sweep(target, range(1, 61), 0.8, sizes, side, "holds").holds.values[:, 0]
    np.testing.assert_array_equal(orders, np.where(holds.any(axis=0), holds.argmax(axis=0) + 1, np.nan))
    checked = [
        bp.check_bound(bp.BPH.from_cdf(target, 50, 0.8, eps, side), target, side).holds for eps in sizes
    ]
    assert holds[49].tolist() == checked


def test_a_grid_of_one_rate_is_cut_into_runs_of_falling_eps():
    job = OrderJob(
        "W1", np.random.default_rng(0).permutation(np.geomspace(1e-4, 0.1, 32)), "upper", 1.0, 100, "auto"
    )
    tasks = job.tasks(list(range(32)))
    assert len(tasks) == 8
    assert sorted(np.concatenate(tasks)) == list(range(32))
    assert all((np.diff(np.array(job.sizes)[task]) < 0).all() for task in tasks)
