"""The shortcuts of the search for an order, against sums that are taken order by order."""

import numpy as np
import pytest
from scipy import stats

import bernphase as bp
from bernphase.orders import candidates, refutation
from bernphase.orders.cells import Cells
from bernphase.orders.ladder import Climb, climb
from bernphase.proofs.batch import Laws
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


def cells_of(target, rates, eps, side):
    return Cells(
        Laws.of(as_law(target), len(rates)), np.array(rates), np.array(eps), bp.Claim(side), select("auto")
    )


def refuted_by_the_ladder(cells, x, first, top, budget):
    """For each cell, the orders from `first` to `top` that the ladder refutes at x."""
    refuted = {}
    for frame, cell in refutation.frames(cells, np.arange(len(cells)), x):
        ones = np.ones(len(cell), int)
        standing = climb(
            frame, Climb(cell, x[cell], first[cell], top * ones, top * ones, 0 * ones, budget * ones)
        )
        for place, k in enumerate(cell):
            looked_at = np.arange(first[k], standing.frontier[place])
            refuted[k] = np.setdiff1d(looked_at, standing.orders[standing.place == place])
    return refuted


@pytest.mark.slow
@pytest.mark.parametrize(("side", "sign"), [("upper", 1), ("lower", -1)])
@pytest.mark.parametrize("seed", range(9))
def test_every_order_that_is_refuted_does_fail(seed, side, sign):
    target, sf = random_target(seed)
    rng = np.random.default_rng(seed)
    cells = cells_of(target, rng.uniform(0.3, 1.5, 12), 10 ** rng.uniform(-4, -2.8, 12), side)
    x = cells.targets.law(0).quantiles(rng.uniform(0.03, 0.97, 12))
    first = rng.integers(5, 300, 12)

    def fails(k, n, point):
        return excess(sf, n, cells.rates[k], sign * cells.eps[k], point) < 0

    refuted = refuted_by_the_ladder(cells, x, first, 1500, budget=10_000)
    assert max(map(len, refuted.values())) > 10
    for k, orders in refuted.items():
        # A hull may also use a point that is one deviation from the witness.
        nearby = x[k] * np.geomspace(0.5, 2, 101)
        for n in [*orders[:: len(orders) // 10 + 1], *orders[-3:]]:
            assert fails(k, n, x[k]) or any(fails(k, n, point) for point in nearby)

    every = np.arange(12)
    assert all(fails(k, first[k], x[k]) for k in every[refutation.fail_at(cells, every, first, x)])
    probes = refutation.probe(cells, every, first, x)
    assert all(fails(k, first[k], probes.witness[k]) for k in every[probes.fails])


def test_hulls_alone_refute_nearly_all_orders_below_the_least():
    """The least order is 99,133, and it does worst at x = 0.7028."""
    cells = cells_of("erlang(k=10)", [1.0], [2e-5], "upper")
    refuted = refuted_by_the_ladder(cells, np.array([0.7028]), np.array([5000]), 99_136, budget=0)[0]
    assert len(refuted) > 99_000 - 5000
    assert excess(stats.gamma(10, scale=0.1).sf, refuted[-1], 1, 2e-5, 0.7028) < 0


def test_bent_hulls_refute_the_orders_of_a_narrow_target():
    """Its cdf turns from convex to concave within a deviation of the witness, so a plain hull refutes none of them."""
    frozen = stats.gamma(3000, scale=1 / 3000)
    cells = cells_of(frozen, [1.0], [0.021], "upper")
    refuted = refuted_by_the_ladder(cells, np.array([0.981]), np.array([8000]), 27_500, budget=20_000)[0]
    assert refuted[-1] > 27_000
    assert len(refuted) == refuted[-1] - 7999
    assert all(excess(frozen.sf, n, 1, 0.021, 0.981) < 0 for n in [*refuted[::2000], *refuted[-3:]])


def test_the_first_guess_is_voronovskayas_limit():
    """For Erlang(10) at rate 1, the largest ±(e^x − 1)·(f′ + f)/2 is 1.98278 from above and 1.87710 from below."""
    for side, limit in (("upper", 1.98278), ("lower", 1.87710)):
        _, order = refutation.first_guess(cells_of("erlang(k=10)", [1.0], [1e-5], side))
        assert order[0] * 1e-5 == pytest.approx(limit, rel=0.01)


@pytest.mark.parametrize(("side", "sign"), [("upper", 1), ("lower", -1)])
@pytest.mark.parametrize("frozen", [stats.gamma(10, scale=0.1), stats.lognorm(0.5), stats.triang(0.3, 0, 2)])
def test_a_thinned_chain_is_never_better_than_the_true_one(frozen, side, sign, monkeypatch):
    cells = cells_of(frozen, [0.7, 1.3, 1.0], [2e-4, 1e-4, 1e-2], side)
    orders = np.array([9000, 20_001, 50])
    built = []
    chain_rows = candidates.ChainRows
    monkeypatch.setattr(candidates, "ChainRows", lambda *given: built.append(given) or chain_rows(*given))
    candidates.check(cells, orders, np.ones(3, bool))

    sf, _, cdf, _, bounds = built[0][0]
    for k, n in enumerate(orders):
        x = np.log(n / np.arange(1, n)) / cells.rates[k]
        true = np.clip(frozen.sf(x) + sign * cells.eps[k], 0, 1)
        inner = slice(bounds[k] + 1, bounds[k + 1] - 1)
        for given_up in (sign * (true - sf[inner]), sign * (true - (1 - cdf[inner]))):
            assert given_up.min() > -1e-13
            assert given_up.max() < cells.eps[k] / 8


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
