"""Passage times, and the time in each state."""

import math

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, special

import bernphase as bp


def generator(moves):
    return moves - sparse.diags_array(moves.sum(axis=1))


def birth_death(n, up, down):
    return generator(sparse.diags_array([np.full(n - 1, up), np.full(n - 1, down)], offsets=[1, -1]))


def stiff_moves(seed, n=6):
    rng = np.random.default_rng(seed)
    return (
        10 ** rng.uniform(-6, 8, (n, n))
        * ((rng.random((n, n)) < 0.4) | np.eye(n, k=1, dtype=bool))
        * (1 - np.eye(n))
    )


def precise(moves):
    Q = mp.matrix(moves.tolist())
    return Q - mp.diag(list(Q * mp.ones(len(moves), 1)))


def test_time_in_one_decaying_state(backend):
    t = np.array([[0.1, 0], [1e-40, 1e30]])
    times = bp.time_in_states([[-6, 6], [0, 0]], [1, 0], t, backend=backend)
    assert_allclose(times[..., 0], -np.expm1(-6 * t) / 6, rtol=1e-13)
    assert_allclose(times[1, :, 1], [3e-80, 1e30], rtol=1e-13)


@pytest.mark.parametrize("seed", range(5))
def test_time_in_the_states_of_stiff_chains(seed):
    moves, t = stiff_moves(seed), [1e-9, 1e-5, 2.0, 1e7]
    start = np.array([0.75, 0.25, 0, 0, 0, 0])
    with mp.workdps(90):
        block = mp.zeros(7)
        block[1:, 1:], block[0, 1:] = precise(moves), mp.matrix([start.tolist()])
        exact = [[float(x) for x in mp.expm(block * time)[0, 1:]] for time in t]
    assert_allclose(bp.time_in_states(generator(sparse.csr_array(moves)), start, t), exact, rtol=1e-11)


@pytest.mark.slow
def test_time_in_the_states_of_a_long_series():
    n, k = 20_000, np.array([0, 4000, 5000, 5400])
    Q = generator(sparse.diags_array(np.ones(n - 1), offsets=1))
    assert_allclose(
        bp.time_in_states(Q, np.eye(1, n)[0], 5000, states=k), special.gammainc(k + 1, 5000), rtol=1e-10
    )
    assert_allclose(
        bp.time_in_states(Q, np.eye(1, n)[0], 1e12, states=[0, n - 2, n - 1]),
        [1, 1, 1e12 - n + 1],
        rtol=1e-10,
    )


def test_time_without_end_and_in_a_chain_that_never_moves():
    Q = [[-3, 1, 2, 0], [0, 0, 0, 0], [4, 0, -4, 0], [0, 0, 0, 0]]
    assert_allclose(bp.time_in_states(Q, [1, 0, 0, 0], np.inf), [1, np.inf, 0.5, 0], rtol=1e-14)
    assert_allclose(bp.time_in_states([[0, 0], [0, 0]], [0.25, 0.75], 8), [2, 6], rtol=1e-14)


@pytest.mark.parametrize("seed", range(5))
def test_passage_in_stiff_chains(seed):
    moves, start = stiff_moves(seed), [0.5, 0.25, 0, 0, 0, 0.25]
    time = bp.first_passage(generator(sparse.csr_array(moves)), start, {4, 5})
    with mp.workdps(90):
        T, alpha = precise(moves)[:4, :4], mp.matrix([start[:4]])
        mean = float(-sum(alpha * T**-1))
        tails = [float(sum(alpha * mp.expm(T * mean * k))) for k in (0, 1e-6, 1, 30)]
    assert isinstance(time, bp.PH)
    assert_allclose([time.mean(), *time.sf(mean * np.array([0, 1e-6, 1, 30]))], [mean, *tails], rtol=1e-11)


def test_a_rare_passage_in_a_large_sparse_chain():
    n, down = 50_000, 1 + 2.0**-9
    exact = math.fsum(np.expm1(np.arange(1, n) * math.log(down)) / (down - 1))  # about 1e47
    assert bp.first_passage(birth_death(n, 1.0, down), np.eye(1, n)[0], n - 1).mean() == pytest.approx(
        exact, rel=1e-10
    )


def test_the_long_run_of_a_large_stiff_grid():
    first, second = birth_death(70, 1e-3, 2e-3), birth_death(60, 3e9, 1e9)
    shares = np.outer(0.5 ** np.arange(70), 3.0 ** np.arange(60)).ravel()
    Q = sparse.kronsum(second, first)
    assert_allclose(bp.transient(Q, np.eye(1, 4200)[0], np.inf), shares / shares.sum(), rtol=1e-11)


def test_states_that_may_never_be_reached():
    Q = [[-3, 1, 2, 0], [0, -4, 3, 1], [0, 0, 0, 0], [0, 0, 0, 0]]
    with pytest.raises(ValueError, match=r"may never be reached: the chance that they are is 0\.0833333"):
        bp.first_passage(Q, [1, 0, 0, 0], [3])
    time = bp.first_passage(Q, [12 / 13, 0, 0, 1 / 13], [3], if_reached=True)
    assert time.mean() == pytest.approx(7 / 24)
    assert time.cdf(0) == pytest.approx(0.5)
    with pytest.raises(ValueError, match="never reached from this start"):
        bp.first_passage(Q, [0, 1, 0, 0], [0], if_reached=True)
    with pytest.raises(ValueError, match="is 1 − 1e-20"):
        bp.first_passage([[-1, 1, 1e-20], [0, 0, 0], [0, 0, 0]], [1, 0, 0], [1])
    # A trap that lies behind the set, or that is never entered, does not matter.
    assert bp.first_passage(Q, [1, 0, 0, 0], [1, 2]).mean() == pytest.approx(1 / 3)
    assert bp.first_passage(Q, [1, 0, 0, 0], 0).mean() == 0


@pytest.mark.parametrize("states", [[], [2], [-1], [0.5], "0", None, [True, False]])
def test_bad_states(states):
    with pytest.raises(ValueError, match="row numbers of Q"):
        bp.first_passage([[-1, 1], [1, -1]], [1, 0], states)
