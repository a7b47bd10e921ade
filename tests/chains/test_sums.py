import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, strategies as st

import bernphase as bp
import oracle


@pytest.mark.slow
def test_ones_sum_to_one_at_high_degree(backend):
    x = np.array([0, 1e-9, 0.3, 2, 50, np.inf])
    np.testing.assert_allclose(bp.be_sum(np.ones(2001), x, backend=backend), 1, rtol=1e-14)


def test_the_central_weight_at_order_100_000(backend):
    # C(100000, 50000) / 2^100000.
    coeffs = np.arange(100_001) == 50_000
    assert bp.be_sum(coeffs, np.log(2), backend=backend) == pytest.approx(
        0.00252312621419674, rel=1e-13, abs=0
    )


@pytest.mark.parametrize("n", [1_000_000, 2_000_000])
@pytest.mark.parametrize("x", [0.1, 0.6, 0.8, 3.0])
def test_single_weights_at_the_largest_orders(n, x):
    y = mp.exp(-mp.mpf(x))
    for deviations in (-35, -7.5, 0, 7.5, 35):
        i = int(n * y + deviations * mp.sqrt(n * y * (1 - y)))
        exact = mp.binomial(n, i) * y**i * (1 - y) ** (n - i)
        oracle.assert_contract(bp.be_sum(np.arange(n + 1) == i, x), exact)


@given(n=st.integers(0, 3000), base=st.floats(0.9, 1.1), x=st.floats(0, 30), rate=st.floats(0.01, 10))
def test_geometric_coefficients_follow_the_binomial_theorem(n, base, x, rate):
    coeffs = np.array([float(mp.mpf(base) ** i) for i in range(n + 1)])
    y = mp.exp(-mp.mpf(rate) * x)
    oracle.assert_contract(bp.be_sum(coeffs, x, rate), (1 + (mp.mpf(base) - 1) * y) ** n)


def test_shapes_and_layouts(backend):
    rng = np.random.default_rng(0)
    coeffs, x = np.asfortranarray(rng.random((2, 3, 12)))[..., ::2], rng.random((5, 4)).T
    values = bp.be_sum(coeffs, x, 2.0, backend=backend)
    assert values.shape == (2, 3, 4, 5)
    oracle.assert_contract(values[1, 2, 3, 1], oracle.be_sum(coeffs[1, 2], 2 * x[3, 1]))
    assert isinstance(bp.be_sum([1, 2], 0, backend=backend), float)
    assert bp.be_sum([1, 2], [], backend=backend).shape == (0,)
    assert bp.be_sum([3, 5, 7], [-0.0, np.inf], backend=backend).tolist() == [7, 3]


def test_huge_coefficients_with_tiny_weights(backend):
    coeffs = np.zeros(2001)
    coeffs[[1990, 2000]] = -1e290, 1e308
    for x in (0.0, 0.01, 0.6):
        exact, size = oracle.be_sum(coeffs, x), oracle.be_sum(np.abs(coeffs), x)
        oracle.assert_contract(bp.be_sum(coeffs, x, backend=backend), exact, size)


@pytest.mark.parametrize("x", [5e-324, 1e-305, 705.0, 800.0])
def test_large_coefficients_where_the_odds_overflow(x, backend):
    coeffs = np.array([0, 1e100, 1e120, 1e100, 1e-250])
    oracle.assert_contract(bp.be_sum(coeffs, x, backend=backend), oracle.be_sum(coeffs, x))
    oracle.assert_log_contract(bp.log_be_sum(coeffs, x, backend=backend), oracle.be_sum(coeffs, x))


def test_the_log_form_goes_on_past_underflow(backend):
    coeffs = np.arange(501) >= 400
    for x in (0.1, 3.0, 1e4):
        oracle.assert_log_contract(bp.log_be_sum(coeffs, x, backend=backend), oracle.be_sum(coeffs * 1.0, x))


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: bp.be_sum([1, np.nan], 1), ValueError, r"coeffs\[1\] is NaN"),
        (lambda: bp.be_sum([[1, 2], [np.inf, 0]], []), ValueError, r"coeffs\[1, 0\] is infinite"),
        (lambda: bp.be_sum([], 1), ValueError, "coeffs must have shape"),
        (lambda: bp.be_sum([1j, 2], 1), TypeError, "real numbers"),
        (lambda: bp.be_sum([1, 2], [1, np.nan]), ValueError, "x holds NaN"),
        (lambda: bp.be_sum([1, 2], -1), ValueError, "negative"),
        (lambda: bp.be_sum([1, 2], 1, rate=0), ValueError, "rate must be positive"),
        (lambda: bp.be_sum([1, 2], 1, backend="fast"), ValueError, "backend must be one of"),
        (lambda: bp.be_sum(np.broadcast_to(np.int8(1), 10**12), 1), ValueError, "limit"),
        (lambda: bp.be_sum(np.ones((10**5, 2)), np.ones(10**6)), ValueError, "limit"),
        (lambda: bp.log_be_sum([1, -2], 1), ValueError, "negative"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()
