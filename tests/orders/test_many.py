"""Many searches at once, against a plain scan over the orders."""

import numpy as np
import pytest
import xarray
from scipy import stats

import bernphase as bp
from bernphase.orders import candidates, search
from bernphase.proofs import intervals
from bernphase.sweeps import orders as order_job
from bernphase.targets.convert import as_law

pytestmark = pytest.mark.filterwarnings("ignore::bernphase.BernphaseWarning")

OWN = bp.Target(cdf=lambda x: -np.expm1(-(x**2)), sf=lambda x: np.exp(-(x**2)))
KINDS = ["family", "mixture", "scipy", "own", "data", "chain", "jump", "discrete"]


def random_target(kind, rng):
    shape = rng.uniform(1.5, 6)
    frozen = stats.gamma(shape, scale=1 / shape)
    return {
        "family": [frozen, stats.weibull_min(shape / 2), stats.lognorm(1.5 / shape)][rng.integers(3)],
        "mixture": f"0.3*erlang(k=2, mean={rng.uniform(0.1, 0.4)}) + 0.7*gamma(shape={shape * 2}, scale={0.6 / shape})",
        "scipy": stats.exponweib(shape / 2, 1.2, scale=0.6),
        "own": bp.Target(cdf=frozen.cdf, sf=frozen.sf),
        "data": np.append(np.zeros(30), frozen.rvs(200, random_state=rng)),
        "chain": bp.CF1([0.6, 0.4, 0], np.sort(rng.uniform(2, 6, 3))),
        "jump": f"0.04*constant(value={rng.uniform(0.3, 1.5)}) + 0.96*erlang(k=3)",
        "discrete": stats.poisson(shape),
    }[kind]


def plain_scan(target, eps, side, rate, max_order):
    for n in range(1, max_order + 1):
        verdict = bp.check_bound(bp.BPH.from_cdf(target, n, rate, eps, side), target, side)
        if verdict.holds:
            return n, verdict.proved
    return None


@pytest.mark.slow
@pytest.mark.parametrize("side", ["upper", "lower"])
@pytest.mark.parametrize("kind", KINDS)
def test_the_orders_are_those_of_a_plain_scan(kind, side):
    rng = np.random.default_rng(KINDS.index(kind))
    target = random_target(kind, rng)
    if kind in ("own", "scipy", "discrete"):
        target = as_law(target)  # probed once, and not at each order
    grid = bp.minimal_orders(target, [0.03, 0.15], side, rng.uniform(0.3, 1.4, 2), max_order=50)
    for cell in grid.stack(cell=["rate", "eps"]).cell:
        found = grid.sel(rate=cell.rate, eps=cell.eps)
        expected = plain_scan(target, float(cell.eps), side, float(cell.rate), 50)
        if expected is None:
            assert np.isnan(found.order)
        else:
            assert found.order == expected[0]
            assert found.proved == expected[1]


@pytest.mark.parametrize(("side", "sign"), [("upper", 1), ("lower", -1)])
def test_large_orders_by_scipys_binomial(side, sign):
    """The order that is found holds at many points, and the one before it fails at one of them."""
    frozen = stats.gamma(6.3, scale=0.16)
    grid = bp.minimal_orders(frozen, [1e-4, 2e-4], side, 0.9)
    assert grid.proved.all()

    def least_excess(n, eps, x):
        coeffs = np.clip(frozen.sf(np.log(n / np.arange(1, n + 1)) / 0.9) + sign * eps, 0, 1)
        coeffs[-1] = 1
        sums = stats.binom.pmf(np.arange(1, n + 1), n, np.exp(-0.9 * x)[:, None]) @ coeffs
        return sign * (sums - frozen.sf(x))

    for eps, n in zip(grid.eps.values, grid.order.values[0].astype(int), strict=True):
        x = np.linspace(0.3, 2.5, 12)
        for _ in range(5):
            worst = least_excess(n, eps, x).argmin()
            x = np.linspace(x[worst - 1], x[worst + 1], 9)
        assert least_excess(n, eps, x).min() > 0
        assert least_excess(n - 1, eps, x).min() < 0


@pytest.mark.parametrize(
    ("target", "side"), [("erlang(k=10)", "upper"), ("lognormal(sigma=0.5)", "lower"), (OWN, "upper")]
)
def test_no_result_depends_on_threads_or_on_other_cells(target, side, monkeypatch):
    eps = np.geomspace(3e-4, 0.1, 6)
    rates = np.geomspace(0.5, 2, 5)
    monkeypatch.setenv("BERNPHASE_NUM_THREADS", "1")
    whole = bp.minimal_orders(target, eps, side, rates)
    for size, rate in zip(eps, rates, strict=False):
        alone = bp.minimal_order(target, size, side, rate)
        cell = whole.sel(eps=size, rate=rate)
        assert alone.n == cell.order
        assert alone.proved == cell.proved
        assert alone.reason == cell.reason

    # Small passes and rounds make most cells wait, and put off their proofs.
    monkeypatch.setenv("BERNPHASE_NUM_THREADS", "3")
    monkeypatch.setattr(candidates, "PASS_WORK", 20_000)
    monkeypatch.setattr(order_job, "_OPEN_SEARCHES", 13)
    monkeypatch.setattr(candidates, "_OVERRUN", 0.45)
    monkeypatch.setattr(intervals, "_MOST_POINTS", 200)
    xarray.testing.assert_identical(bp.minimal_orders(target, eps, side, rates), whole)


def test_every_back_end_finds_the_same_orders(backend):
    """These are Table 2 of the cdf paper."""
    grid = bp.minimal_orders("erlang(k=10)", [0.1, 0.01], ["upper", "lower"], backend=backend)
    assert grid.order.sel(side="upper").values.tolist() == [[24, 192]]
    assert grid.order.sel(side="lower", eps=0.1).item() == 38
    assert grid.proved.all()


def test_the_calls_to_the_target_hardly_grow_with_the_cells(monkeypatch):
    monkeypatch.setenv("BERNPHASE_NUM_THREADS", "1")
    calls = []
    target = bp.Target(sf=lambda x: calls.append(1) or np.exp(-(x**2)), cdf=lambda x: -np.expm1(-(x**2)))
    counts = []
    for rates in (3, 24):
        calls.clear()
        bp.minimal_orders(target, np.geomspace(0.003, 0.1, 16), "upper", np.geomspace(0.5, 2, rates))
        counts.append(len(calls))
    assert counts[1] < 2 * counts[0]


def test_a_search_that_fails_spoils_no_other(tmp_path):
    grid = 0.033, "upper", [0.6, 0.77, 1.1]
    sound = bp.minimal_orders(bp.Target(sf=lambda x: np.exp(-(x**2))), *grid)
    order = int(sound.order[1, 0])

    def failing(x):
        if np.any(np.abs(x - np.log(order / 3) / 0.77) < 1e-13):
            raise RuntimeError("the solver gave up")
        return np.exp(-(x**2))

    with pytest.warns(bp.BernphaseWarning, match="1 of 3 searches"):
        found = bp.minimal_orders(bp.Target(sf=failing), *grid, checkpoint=tmp_path)
    assert found.reason[1, 0] == "it could not be computed: RuntimeError: the solver gave up"
    assert np.isnan(found.order[1, 0])
    xarray.testing.assert_identical(found.isel(rate=[0, 2]), sound.isel(rate=[0, 2]))

    mended = bp.minimal_orders(bp.Target(sf=lambda x: np.exp(-(x**2))), *grid, checkpoint=tmp_path)
    xarray.testing.assert_identical(mended, sound)


def test_a_slow_search_holds_up_no_other(monkeypatch):
    """At eps = 0.1 this staircase has no bound, which takes many passes to find. The other two take one or two."""
    passes = []
    reports = []
    monkeypatch.setattr(order_job, "advance", lambda *given: passes.append(1) or search.advance(*given))
    bp.minimal_orders(
        [0, 0, 1, 2],
        [0.1, 0.2, 0.3],
        "upper",
        max_order=20_000,
        progress=lambda done, _: reports.append((done, len(passes))),
    )
    assert reports[-2][0] == 2
    assert reports[-2][1] < reports[-1][1]


def test_a_checkpoint_takes_one_file_for_many_cells(tmp_path):
    bp.minimal_orders(
        "erlang(k=10)", np.geomspace(0.01, 0.1, 20), "upper", np.geomspace(0.5, 2, 20), checkpoint=tmp_path
    )
    assert len(list(tmp_path.iterdir())) < 20
