import math

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import bernphase as bp


@pytest.mark.parametrize("interval", [(0, np.inf), (2, np.inf), (0.5, 3), (-2, 1), (1, 1 + 1e-6), (0, 300)])
@pytest.mark.parametrize("n", [1, 10, 500])
def test_the_first_degree_is_reproduced(interval, n, backend):
    def f(x):
        return 2 + 3 * np.exp(-0.7 * x)

    x = np.linspace(interval[0], min(interval[1], 400), 13)
    assert_allclose(bp.BE.from_function(f, n, 0.7, interval)(x, backend=backend), f(x), rtol=1e-13)


def test_the_definition_on_an_interval():
    n, a, b, x = 7, mp.mpf(1), mp.mpf(4), mp.mpf(2.5)
    z = (mp.exp(-a) - mp.exp(-x)) / (mp.exp(-a) - mp.exp(-b))
    nodes = [-mp.log(mp.exp(-a) - i * (mp.exp(-a) - mp.exp(-b)) / n) for i in range(n + 1)]
    exact = sum(mp.sin(t) * mp.binomial(n, i) * z**i * (1 - z) ** (n - i) for i, t in enumerate(nodes))
    approximant = bp.BE.from_function(math.sin, n, interval=(1, 4))
    assert approximant(2.5) == pytest.approx(float(exact), rel=1e-13, abs=0)
    assert_allclose(approximant.nodes[::-1], [float(t) for t in nodes], rtol=1e-15)


@pytest.mark.parametrize("n", [1, 2, 100])
@pytest.mark.parametrize(
    "f",
    [
        lambda x: np.array([np.exp(-x), 1 - np.exp(-x)]),
        lambda x: np.stack([np.exp(-x), 1 - np.exp(-x)], axis=-1),
        lambda x: [math.exp(-x), 1 - math.exp(-x)],
        lambda x: np.exp(-x[:, None]) * [1, -1] + [0, 1],
    ],
)
def test_vector_values_in_any_calling_style(f, n):
    x = np.array([0, 0.5, 2])
    assert_allclose(bp.BE.from_function(f, n)(x), np.column_stack([np.exp(-x), -np.expm1(-x)]), atol=1e-14)


def test_as_many_components_as_nodes_are_not_transposed():
    weights = np.arange(100.0)
    approximant = bp.BE.from_function(lambda x: np.multiply.outer(np.exp(-x), weights), 100)
    assert_allclose(approximant(1.0), weights / np.e, rtol=1e-13)


def test_matrix_values():
    assert_allclose(
        bp.BE.from_function(lambda x: np.eye(2) * math.exp(-x), 5)([1.0]), [np.eye(2) / np.e], rtol=1e-12
    )


@pytest.mark.parametrize(("f", "limit"), [(lambda x: x**9 * np.exp(-x), 0), (lambda x: x / (1 + x), 1)])
def test_the_limit_is_found_where_the_formula_gives_nan(f, limit):
    assert bp.BE.from_function(f, 10)(np.inf) == pytest.approx(limit, abs=1e-14)


@pytest.mark.parametrize("n", [1, 5, 2000])
def test_the_polynomial_of_a_square(n, backend):
    x = np.linspace(-1, 3, 9)
    polynomial = bp.BernsteinPolynomial.from_function(np.square, n, (-1, 3))
    assert_allclose(polynomial(x, backend=backend), x**2 + (x + 1) * (3 - x) / n, rtol=1e-12)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bp.BE.from_function(np.sin, 5), "no finite limit"),
        (lambda: bp.BE.from_function(lambda x: x, 5), "no finite limit"),
        (lambda: bp.BE.from_function(lambda x: 1 / x, 5), "infinite at the node x = 0"),
        (lambda: bp.BE.from_function(lambda x: np.nan * x, 5), "NaN"),
        (lambda: bp.BE.from_function(np.sin, 5, interval=(2, 1)), "interval"),
        (lambda: bp.BE.from_function(np.sin, 10**12), "limit"),
        (lambda: bp.BE.from_function(np.sin, 5, interval=(0, 1))(1.5), "must lie in the interval"),
        (lambda: bp.BernsteinPolynomial.from_function(np.sin, 5, (0, np.inf)), "finite interval"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
