"""Batches of exponentials, and actions that take few steps, against mpmath and closed forms."""

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import bernphase as bp
import oracle
from bernphase_kernels import stepping
from bernphase_kernels.cpu import action
from random_chains import RATE_KINDS, random_rates


def mixed_batch(n):
    """A row of each kind, so that every method has some."""
    rng = np.random.default_rng(n)
    rates = np.array([random_rates(kind, n, rng) for kind in RATE_KINDS] + [np.geomspace(1, 1e120, n)])
    return (
        -rates,
        rates[:, :-1] * rng.choice([1, 0.5], (len(rates), n - 1)),
        rng.random((len(rates), n)) ** 20,
    )


@pytest.mark.parametrize("n", [1, 6])
@pytest.mark.parametrize("side", ["left", "right"])
def test_each_row_of_an_action(n, side, backend):
    diag, upper, v = mixed_batch(n)
    times = [0.03, 2.0]
    result = bp.bidiagonal_expm_action(diag, upper, v, times, side, backend=backend)
    assert result.shape == (len(diag), 2, n)

    along = slice(None, None, -1 if side == "right" else 1)
    for row, values in enumerate(result):
        for t, entries in zip(times, values, strict=True):
            exact = oracle.chain_action(diag[row, along], upper[row, along], v[row, along], t)
            for value, right in zip(entries[along], exact, strict=True):
                oracle.assert_contract(value, right)


def test_each_row_of_a_dense_exponential(backend):
    diag, upper, _ = mixed_batch(4)
    for row, matrix in enumerate(bp.bidiagonal_expm(diag, upper, 1.5, backend=backend)):
        for start, entries in zip(np.eye(4), matrix, strict=True):
            for value, exact in zip(
                entries, oracle.chain_action(diag[row], upper[row], start, 1.5), strict=True
            ):
                oracle.assert_contract(value, exact)


@pytest.mark.parametrize(("n", "count"), [(300, 40), (3000, 3)])
def test_long_rows_are_poisson_down_to_underflow(n, count):
    rates = np.linspace(1, 900, count)[:, None] * np.ones(n)
    result = bp.bidiagonal_expm_action(-rates, rates[:, :-1], np.eye(1, n)[0])
    for rate, values in zip(rates[::3, 0], result[::3], strict=True):
        for k in range(0, n, 11):
            oracle.assert_contract(values[k], mp.exp(-rate) * mp.mpf(rate) ** k / mp.factorial(k))


def test_axes_broadcast_and_signs_are_free(backend):
    """For two phases, the corner of the exponential is u·(e^(at) − e^(bt))/(a − b)."""
    diag = np.array([[[1.5, -2]], [[-1, -4e5]], [[0, 0.5]]])
    upper = np.array([[-3.0], [7]])
    times = np.array([[0, 0.5]])
    dense = bp.bidiagonal_expm(diag, upper, times, backend=backend)
    assert dense.shape == (3, 2, 1, 2, 2, 2)

    a, b = (diag[:, :, k, None, None] for k in range(2))
    corner = upper[:, :, None] * (np.exp(a * times) - np.exp(b * times)) / (a - b)
    assert_allclose(dense[..., 0, 1], corner, rtol=1e-13)
    assert_allclose(
        bp.bidiagonal_expm_action(diag, upper, [1, 0], times, backend=backend)[..., 1], corner, rtol=1e-13
    )
    assert_allclose(
        bp.bidiagonal_expm_action([-1, -1], [1], np.eye(2), backend=backend) * np.e, [[1, 1], [0, 1]]
    )


def test_empty_batches():
    assert bp.bidiagonal_expm(np.empty((0, 3)), [1, 1]).shape == (0, 3, 3)
    assert bp.bidiagonal_expm_action(-np.ones((4, 2)), [1], [1, 0], []).shape == (4, 0, 2)


def test_a_batch_stays_on_the_device(cupy):
    diag, upper, v = map(cupy.asarray, mixed_batch(3))
    on_device = bp.bidiagonal_expm_action(diag, -upper, v, [1, 2], "right")
    assert_allclose(
        on_device.get(), bp.bidiagonal_expm_action(diag.get(), -upper.get(), v.get(), [1, 2], "right")
    )
    assert_allclose(bp.bidiagonal_expm(diag, upper).get(), bp.bidiagonal_expm(diag.get(), upper.get()))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (([[-1, -2], [-1, np.nan]], [1], [1, 0]), r"diag\[1, 1\] is NaN"),
        (([[[-1, -2]], [[800, 0]]], [1], [1, 0]), r"row \[1, 0\] of the batch makes entries grow"),
        (([[-1, -2], [-1, -1e200]], [1], [1, 0], 1e200), r"row \[1\] of the batch is past the limit"),
        ((-np.ones((3, 2)), np.ones((2, 1)), [1, 0]), r"must broadcast, but diag has shape \(3, 2\)"),
        ((-np.ones((3, 2)), np.ones((3, 2)), [1, 0]), "upper must have 1 entries"),
        ((-np.ones((10**5, 1, 2)), [1], np.ones((10**5, 2))), "limit"),
    ],
)
def test_an_error_names_its_row(given, message):
    with pytest.raises(ValueError, match=message):
        bp.bidiagonal_expm_action(*given)


@pytest.fixture
def steps_taken(monkeypatch):
    taken = []
    collocate = action._collocate
    monkeypatch.setattr(action, "_collocate", lambda *given: taken.append(given[-1]) or collocate(*given))
    return taken


@pytest.mark.parametrize("signs", [1, -1])
def test_a_spread_vector_takes_few_steps(signs, steps_taken):
    """The rates 2, 3, 4, … have a closed form, and one very fast phase after them makes the chain stiff."""
    n = 3000
    rates = np.append(np.arange(2.0, n + 2), 1e13)
    v = np.append(np.ones(n), 0) * np.append(1, np.full(n, signs))
    times = np.linspace(0.5, 2, 7)
    result = bp.bidiagonal_expm_action(-rates, rates[:-1], v, times)
    assert sum(steps_taken) < stepping.collocation_steps(n, 1e13, 0, 1)

    # From the rate i, the chain is at the rate k with chance C(k − 1, i − 1)·y^i·(1 − y)^(k − i), where y = e^(−t).
    for t, values in zip(times, result, strict=True):
        y = mp.exp(-mp.mpf(t))
        for k in (2, 3, 40, n + 1):
            from_all = y * (1 - (1 - y) ** (k - 1))
            from_first = (k - 1) * y**2 * (1 - y) ** (k - 2)
            oracle.assert_contract(values[k - 2], signs * (from_all - from_first) + from_first, from_all)


def test_trials_that_fail_cost_a_fraction(steps_taken):
    rates = np.append(np.full(4000, 1500.0), 1e13)
    bp.bidiagonal_expm_action(-rates, rates[:-1], np.eye(1, 4001)[0])
    *trials, sure = steps_taken
    assert sure == stepping.collocation_steps(4001, 1e13, 0, 1)
    assert 0 < sum(trials) < sure / 5
