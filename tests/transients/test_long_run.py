"""The long run of large or widely spread chains, and passages in discrete steps, against closed forms."""

import functools
import pickle

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import bernphase as bp
from bernphase.markov import aggregation, long_run


def generator(moves):
    return sparse.csr_array(moves - sparse.diags_array(moves.sum(axis=1)))


def line(up, down):
    return generator(sparse.diags_array([up, down], offsets=[1, -1]))


def cycle(rates):
    """Its shares are in proportion to its stays."""
    stays = 1 / np.array(rates)
    return generator(sparse.csr_array(np.roll(np.diag(rates), 1, axis=1) * 1.0)), stays / stays.sum()


def product(units):
    generators, shares = zip(*units, strict=True)
    return functools.reduce(lambda a, b: sparse.kronsum(b, a), generators), functools.reduce(np.kron, shares)


def settled(Q, seed=None):
    """The long run, with the states shuffled on the way if there is a seed."""
    order = np.arange(Q.shape[0]) if seed is None else np.random.default_rng(seed).permutation(Q.shape[0])
    return bp.transient(sparse.csr_array(Q)[order][:, order], np.eye(1, len(order))[0], np.inf)[
        order.argsort()
    ]


@pytest.mark.parametrize("seed", [None, 1])
def test_many_decades(seed):
    """The shares span more than a double can hold, in whatever order the states come."""
    shares = settled(line(np.ones(200), np.full(200, 0.001)), seed)
    assert_allclose(
        shares, [float(0.999 * mp.mpf(0.001) ** (200 - k)) for k in range(201)], rtol=1e-12, atol=1e-300
    )

    shares = settled(line(np.full(4000, 1500.0), np.arange(1.0, 4001)), seed)
    poisson = [float(mp.exp(-1500) * mp.mpf(1500) ** k / mp.factorial(k)) for k in range(4001)]
    assert_allclose(shares, poisson, rtol=1e-12, atol=1e-300)


def test_two_likely_parts_a_thousand_decades_apart():
    up = np.repeat([1e-10, 1], 100)
    shares = settled(line(up, np.append(3, up[::-1][1:])))
    assert shares[[0, -1]] == pytest.approx([0.75, 0.25])


@pytest.mark.parametrize("seed", [None, 1])
@pytest.mark.parametrize("n", [201, 2000])
def test_many_decades_in_a_chain_that_is_not_reversible(n, seed):
    Q, shares = product(
        [(line(np.ones(n - 1), np.full(n - 1, 0.01)), 0.99 * 0.01 ** np.arange(n)[::-1]), cycle([1, 2, 3])]
    )
    assert_allclose(settled(Q, seed), shares, rtol=1e-11, atol=1e-290)


def test_a_barrier_past_the_floats_is_refused_if_not_reversible():
    up = np.repeat([1e-10, 1], 100)
    Q, _ = product([(line(up, up[::-1]), np.ones(201)), cycle([1, 2, 3])])
    with pytest.raises(ValueError, match="to cross from one of its likely parts"):
        settled(Q)


def test_a_product_of_fourteen_units():
    """Fourteen independent units have 16,384 states, whose shares are a product."""
    Q, shares = product([cycle([fails, 1]) for fails in np.linspace(1e-3, 2e-3, 14)])
    assert_allclose(settled(Q), shares, rtol=1e-12)


@pytest.mark.parametrize(
    "rates",
    [
        lambda k: [1e-3 * (1 + k), 2, 0.1],
        lambda k: [1, 1, 1],
        lambda k: np.array([1, 3, 2]) * 30.0**k,
        lambda k: [1e-20, 2e-20, 1e-21] if k < 2 else [1, 5, 0.1 + k],
    ],
    ids=["rare failures", "equal", "a ladder of scales", "two slow units"],
)
def test_units_that_cycle(rates, monkeypatch):
    monkeypatch.setattr(long_run, "_by_elimination", None)
    Q, shares = product([cycle(rates(k)) for k in range(9)])
    assert_allclose(settled(Q, seed=0), shares, rtol=1e-12)


def test_an_iteration_that_does_not_settle_hands_over(monkeypatch):
    monkeypatch.setattr(aggregation, "_CYCLE_LIMITS", (1, 1))
    Q, shares = product([cycle([1, 3, 2 + k]) for k in range(7)])
    assert_allclose(settled(Q), shares, rtol=1e-12)


def test_an_unbalanced_result_is_reported(monkeypatch):
    monkeypatch.setattr(long_run, "_by_elimination", lambda *_: np.array([1, 1, 1.001]))
    with pytest.warns(UserWarning, match="differ by a share of 0.001"):
        settled(cycle([1, 1, 1])[0])


def test_a_mean_passage_through_a_tangled_chain():
    """The units are independent, so the first one's passage is that of its own two stages."""
    Q, _ = product([cycle([1e-3 * (1 + k), 2, 0.1]) for k in range(9)])
    time = bp.first_passage(Q, np.eye(1, 3**9)[0], np.arange(2 * 3**8, 3**9))
    assert time.mean() == pytest.approx(1000.5, rel=1e-12)


def test_a_mean_that_overflows():
    """Against a drift of two to one, 1500 states take about 2^1500 to cross."""
    Q = line(np.ones(1500), np.full(1500, 2.0))
    start = np.eye(1, 1501)[0]
    time = bp.first_passage(Q, start, [1500])
    assert time.mean() == time.std() == time.moment(2) == np.inf
    assert bp.first_passage(Q / 3 + sparse.eye_array(1501), start, [1500], discrete=True).var() == np.inf

    absorbing = line(np.ones(1500), np.append(np.full(1499, 2.0), 0))
    assert bp.transient(absorbing, start, np.inf)[-1] == 1
    assert bp.time_in_states(absorbing, start, np.inf)[0] == np.inf


CHANCES = [[0.5, 0.25, 0.25], [0.5, 0, 0.5], [0.25, 0.25, 0.5]]


def test_a_passage_in_steps():
    """The chance of outlasting k steps is a row sum of the k-th power."""
    steps = bp.first_passage(CHANCES, [1, 0, 0], [2], discrete=True)
    inside = mp.matrix([row[:2] for row in CHANCES[:2]])
    sf = [sum((inside**k)[0, :]) for k in range(300)]
    assert steps.mean() == pytest.approx(10 / 3, rel=1e-14)
    assert steps.var() == pytest.approx(
        float(mp.fdot(range(1, 600, 2), sf) - (mp.mpf(10) / 3) ** 2), rel=1e-13
    )
    assert_allclose(steps.sf(np.arange(300)), np.array(sf, float), rtol=1e-12)
    assert_allclose(steps.pmf(np.arange(1, 300)), np.array(-np.diff(sf), float), rtol=1e-12)

    assert steps.pmf([-1, 0, 1.5, np.inf]).tolist() == [0, 0, 0, 0]
    assert steps.cdf([-1, 1.5, np.inf]).tolist() == [0, 0.25, 1]
    assert_allclose(steps.ppf([0, 0.25, 0.26, 1, 2, np.nan]), [-1, 1, 2, np.inf, np.nan, np.nan])
    assert steps.isf(1e-30) == next(k for k in range(300) if sf[k] <= 1e-30)
    assert pickle.loads(pickle.dumps(steps)).median() == 2


def test_a_rare_passage_that_takes_two_steps_at_a_time():
    p = 2.0**-40
    steps = bp.first_passage([[0, 1, 0], [1 - p, 0, p], [0, 0, 1]], [1, 0, 0], [2], discrete=True)
    k = np.array([2, 10, 2e12, 4e14])
    assert_allclose(steps.pmf(k), p * np.exp((k / 2 - 1) * np.log1p(-p)), rtol=1e-11)
    assert not steps.pmf(k + 1).any()
    assert steps.mean() == pytest.approx(2 / p, rel=1e-14)
    assert steps.median() == pytest.approx(2 * np.log(0.5) / np.log1p(-p), abs=3)


def test_steps_of_the_runs_that_get_there():
    P = [[0.5, 0.2, 0.3], [0, 1, 0], [0, 0, 1]]
    with pytest.raises(ValueError, match=r"the chance that they are is 0\.4"):
        bp.first_passage(P, [1, 0, 0], [1], discrete=True)

    steps = bp.first_passage(P, [5 / 7, 2 / 7, 0], [1], if_reached=True, discrete=True)
    assert_allclose(steps.pmf([0, 1, 2]), [0.5, 0.25, 0.125])
    at_once = bp.first_passage(P, [1, 0, 0], [0], discrete=True)
    assert (at_once.mean(), at_once.pmf(0), at_once.ppf(1)) == (0, 1, 0)
    assert bp.first_passage(np.eye(3)[[1, 2, 2]], [1, 0, 0], [2], discrete=True).ppf(1) == 2


@pytest.mark.parametrize(
    ("matrix", "discrete", "message"),
    [
        (CHANCES, False, "discrete=True"),
        (np.array([[0.5, 0.5, 0], [0, 0, 1], [0, 0, 1]]).T, True, r"pass Q\.T"),
        (np.array(CHANCES) - np.eye(3), True, "leave that out for a generator"),
        (np.array(CHANCES) * [[1], [1], [0]], True, "row 2 of Q sums to 0"),
    ],
)
def test_the_wrong_kind_of_matrix(matrix, discrete, message):
    with pytest.raises(ValueError, match=message):
        bp.first_passage(matrix, [1, 0, 0], [2], discrete=discrete)


@pytest.mark.parametrize("arrivals", [0.5, 40])
def test_a_large_grid_that_is_not_reversible(arrivals):
    # Jobs go round three stations, so the long run has Gordon and Newell's product form. At 40 the first state is rare.
    net = bp.Net({"a": 110, "b": 0, "c": 0})
    for takes, gives, rate in (("a", "b", arrivals), ("b", "c", 1), ("c", "a", 2)):
        net.add(takes, f"exponential(rate={rate})", takes, gives)
    Q, p0, markings = net.chain()

    exact = (1 / arrivals) ** markings["a"] * 0.5 ** markings["c"]
    for tol in (1e-14, 1e-8):
        np.testing.assert_allclose(
            bp.transient(Q, p0, np.inf, tol), exact / exact.sum(), rtol=max(tol, 1e-12)
        )
