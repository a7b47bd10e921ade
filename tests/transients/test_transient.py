import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats
from scipy.io import mmwrite

import bernphase as bp
import oracle
from bernphase.markov.chain import checked_chain
from bernphase_kernels.poisson import poisson_weights

THREE = np.array([[-5.0, 5, 0], [2, -9, 7], [0, 4, -4]])


def test_late_and_unsorted_times(backend):
    values = bp.transient(THREE, [1, 0, 0], [20, 0, 1e300, 0.1, np.inf, 1e5], backend=backend)
    assert_allclose(values[[0, 2, 4, 5]], [np.array([8, 20, 35]) / 63] * 4, rtol=1e-13)
    assert values[1].tolist() == [1, 0, 0]
    assert_allclose(values[3], [float(p) for p in oracle.expm(THREE, 0.1)[0, :]], rtol=1e-13)


def test_stiffness(backend):
    # Half of the time is spent where the exit's rate is 1, so the chance is 1 - exp(-1/2).
    k = 1e14
    row = bp.transient([[-(k + 1), k, 1], [k, -k, 0], [0, 0, 0]], [1, 0, 0], 1, backend=backend)
    assert row[2] == pytest.approx(0.3934693402873673, rel=1e-12)
    assert row.sum() == pytest.approx(1, rel=1e-15, abs=0)


@pytest.mark.parametrize("mean", [0, 1e-200, 0.5, 800, 1e6])
def test_poisson_weights(mean):
    first, weights = poisson_weights(mean)
    assert weights.sum() == pytest.approx(1, rel=1e-15, abs=0)
    for k in np.unique(np.linspace(first, first + len(weights) - 1, 30).astype(int)).tolist():
        oracle.assert_contract(weights[k - first], mp.exp(-mean) * mp.mpf(mean) ** k / mp.factorial(k))


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "n", "octaves"), [(0, 2, 3), (1, 6, 5), (2, 7, 20), (3, 5, 45), (4, 8, 45)])
def test_random_chains_against_mpmath(seed, n, octaves, backend):
    rng = np.random.default_rng(seed)
    moves = 2.0 ** rng.integers(-3, octaves, (n, n)) * (rng.random((n, n)) < 0.45) * (1 - np.eye(n))
    rates, times = moves - np.diag(moves.sum(1)), [3.0, 1e-13, 0.01, 500.0]
    for generator in (rates, sparse.csr_matrix(rates)):
        values = bp.transient(generator, np.eye(n)[0], times, backend=backend)
        for row, t in zip(values, times, strict=True):
            for value, exact in zip(row, oracle.expm(rates, t)[0, :], strict=True):
                oracle.assert_contract(value, exact)


@pytest.mark.parametrize(("n", "backend"), [(300, "numpy"), (8000, "numba")])
def test_many_servers_at_many_times(n, backend):
    """From empty, the M/M/∞ queue is Poisson at every time."""
    up, down = np.full(n - 1, 20.0), np.arange(1.0, n)
    generator = sparse.diags_array([down, -np.append(up, 0) - np.append(0, down), up], offsets=[-1, 0, 1])
    times, states = np.linspace(0.01, 1, 300), [0, 20, 150]
    values = bp.transient(generator, np.eye(1, n)[0], times, states=states, backend=backend)
    assert_allclose(
        values, stats.poisson.pmf(states, -20 * np.expm1(-times)[:, None]), rtol=1e-10, atol=1e-290
    )


def test_the_long_run_of_a_reducible_chain():
    moves = np.zeros((6, 6))
    moves[0, 1], moves[0, 2], moves[2, 3], moves[3, 2], moves[5, 0], moves[0, 5] = 1, 3, 2, 1, 1e13, 1e13
    for t in (np.inf, 1e4):
        limit = bp.transient(moves - np.diag(moves.sum(1)), [1, 0, 0, 0, 0, 0], t)
        assert_allclose(limit, [0, 0.25, 0.25, 0.5, 0, 0], rtol=1e-13)


def test_self_loops_change_neither_the_result_nor_the_work(tmp_path):
    (tmp_path / "loops.tra").write_text(
        "# Transitions\r\n3 6\r\n0 0 1e15\r\n0 1 5 go\r\n1 0 2\r\n1 2 3\r\n1 2 4\r\n2 1 4\r\n"
    )
    mmwrite(tmp_path / "loops.mtx", sparse.coo_array(np.maximum(THREE, 1e15 * np.eye(3))))
    mmwrite(tmp_path / "plain.mtx", THREE)
    for path in tmp_path.iterdir():
        assert bp.read_ctmc(path).toarray().tolist() == THREE.tolist()
    given = sparse.coo_array(THREE)
    looped = sparse.coo_array((np.append(given.data, [1e15, -1e15]), np.pad(given.coords, [(0, 0), (0, 2)])))
    assert checked_chain(looped, "Q", may_exit=False).rates.tolist() == [5, 9, 4]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "must start with"),
        ("2 2\n0 1 1\n", "announces 2 transitions and lists 1"),
        ("2 1\n0 2 1\n", "line 2 names a state outside"),
        ("2 1\n0 1 0,5\n", "line 2 is not"),
        ("2 1\n0 1 -1\n", "negative"),
        ("2 2\n0 1 1\n0 0 -3\n", "row 0 of Q sums to -2"),
        ("1000000000000 1\n0 1 1\n", "limit"),
        ("%%MatrixMarket matrix coordinate real general\n2 2 1000000000000\n", "limit"),
        ("%%MatrixMarket matrix coordinate real general\n2 2 2\n1 2 1\n", "chain.txt"),
    ],
)
def test_bad_files(tmp_path, content, message):
    (tmp_path / "chain.txt").write_text(content)
    with pytest.raises(ValueError, match=message):
        bp.read_ctmc(tmp_path / "chain.txt")


@pytest.mark.parametrize("unit", [1, 1e6])
def test_the_approximation_of_two_states_is_exact_at_their_rate(unit, backend):
    generator, t = np.array([[-1, 1], [2, -2]]) / unit, np.array([0, 0.2, 3, np.inf]) * unit
    exact = np.column_stack([2 + np.exp(-3 * t / unit), 1 - np.exp(-3 * t / unit)]) / 3
    assert_allclose(
        bp.approximate_transient(generator, [1, 0], 7, 3 / unit, backend=backend)(t), exact, atol=1e-14
    )
    chosen = bp.approximate_transient(generator, [1, 0], 7, states=[1], backend=backend)
    assert chosen.rate * unit == pytest.approx(3, rel=0.06)
    assert_allclose(chosen(t), exact[:, 1:], atol=1e-3)


def test_approximations_of_a_stiff_and_of_a_still_chain():
    curves = bp.approximate_transient(
        [[-1e9 - 1, 1e9, 1], [1e9, -1e9, 0], [0, 0, 0]], [1, 0, 0], 200, states=[2]
    )
    assert_allclose(curves([0.5, 4])[:, 0], -np.expm1([-0.25, -2]), atol=1e-4)
    assert_allclose(bp.approximate_transient(np.zeros((2, 2)), [0.3, 0.7], 5)(1.0), [0.3, 0.7], rtol=1e-12)


def ring(n, fast):
    rates = np.append(fast, np.ones(n - 1))
    return sparse.diags_array([-rates, rates[:-1], rates[-1:]], offsets=[0, 1, 1 - n])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([[-1, 1], [2, -1]], [1, 0], 1), r"row 1 of Q sums to \+1, and must sum to 0; set Q\[1, 1\] to -2"),
        ((THREE.T, [1, 0, 0], 1), r"pass Q\.T"),
        (([[1, -1], [0, 0]], [1, 0], 1), r"row 0, Q\[0, 1\] = -1 is negative"),
        ((THREE[:2], [1, 0], 1), "square"),
        ((THREE, [1, 0], 1), "p0 must have 3 entries"),
        ((THREE, [1, 1, 0], 1), "p0 sums to 2"),
        ((THREE, [2, -1, 0], 1), "negative"),
        ((THREE, [1, 0, 0], [1, -1]), "negative time"),
        ((THREE, [1, 0, 0], 1, 1e-18), "tol = 1e-18 cannot be met"),
        ((ring(100_000, 1), np.eye(1, 100_000)[0], np.ones(100_000)), "past the limit"),
        ((ring(10_000, 1e13), np.eye(1, 10_000)[0], 1), "stiff chain"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        bp.transient(*arguments)
