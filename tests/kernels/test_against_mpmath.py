import functools
import itertools

import mpmath as mp
import numpy as np
import pytest

import oracle
from bernphase_kernels.backends import select
from bernphase_kernels.panels import panel_points
from kernel_cases import coefficient_rows, curve_rows, times


@functools.cache
def exact_sums(n, points):
    """Rows, times, and for each pair of them the sum and the sum of magnitudes."""
    rows = coefficient_rows(n)[:-1]
    u = times(n)[:points] if n < 100_000 else np.append(times(n)[[5, 7]], 2.2)
    u, exact = u[u < 1e300], {}
    for k, point in enumerate(u):
        for r, row in enumerate(rows):
            size = oracle.be_sum(np.abs(row), point)
            exact[r, k] = oracle.be_sum(row, point) if row.min() < 0 else size, size
    return rows, u, exact


@pytest.mark.heavy
@pytest.mark.slow
@pytest.mark.parametrize(
    ("n", "points"), [(1, 57), (2, 57), (7, 57), (65, 57), (1000, 57), (10_000, 10), (100_000, 3)]
)
def test_sums_and_their_logarithms(n, points, backend):
    (rows, u, exact), kernels = exact_sums(n, points), select(backend)
    sums = kernels.be_sum(rows, u)
    with np.errstate(divide="ignore"):
        logs = [kernels.log_be_sum(np.log(np.abs(row)), u) for row in rows]
    for (r, k), (value, size) in exact.items():
        oracle.assert_contract(sums[r, k], value, size)
        oracle.assert_log_contract(logs[r][k], size)


def test_gap_norms_of_a_sine_against_a_step(backend):
    edges = np.linspace(0, np.pi, 4)
    rows = np.sin(panel_points(edges[:-1], edges[1:]))[None]
    norms = select(backend).gap_norms(edges, rows, np.array([0, 4.0]), np.array([[0.25]]))
    root = mp.asin(0.25)
    cuts = [0, root, mp.pi - root, mp.pi]
    first, second = (
        mp.quad(lambda x, p=p: abs(mp.sin(x) - 0.25) ** p, cuts) + (4 - mp.pi) / 4**p for p in (1, 2)
    )
    np.testing.assert_allclose(norms[0], [0.75, float(first), float(second)], rtol=1e-8)


@pytest.mark.parametrize("mirrored", [False, True])
def test_a_linear_table_sums_to_z(backend, mirrored):
    table = np.linspace(0, 1, 5), np.array([0, 5]), np.array([0]), np.array([4]), np.array([[0, 1.0]])
    logs = select(backend).log_tabulated_sums(
        *table, np.zeros(3, int), np.array([1, 9, 5000]), np.full(3, 2.0), mirrored
    )
    np.testing.assert_allclose(logs, np.log1p(-np.exp(-2)) if mirrored else -2, atol=1e-13)


@pytest.mark.slow
@pytest.mark.parametrize(
    "rates", [[0.5, 2, 2, 3e4], [1e-6, 0.3, 0.1 + 0.2, 1e9], [5, 1, 1 + 2**-10, 3]], ids=str
)
def test_the_series_basis_and_its_derivatives(rates, backend):
    alpha, x = np.array([0.2, 0, 0.5, 0.3]), np.array([0, 1e-6, 0.7, 3, 3000])
    values, logs = select(backend).series_basis(np.array(rates, float), alpha, x)

    def densities(t, j=0, change=0):
        r = [mp.mpf(rate) * (1 + change * (i == j)) for i, rate in enumerate(rates)]
        matrix = mp.matrix([[r[i] * ((k == i + 1) - (k == i)) for k in range(4)] for i in range(4)])
        return list(mp.expm(matrix * t)[:, 3] * r[3])

    with mp.workdps(80):
        for t, row, log in zip(x.tolist(), values, logs, strict=True):
            exact, h = densities(t), mp.mpf(10) ** -40
            slopes = [(mp.fdot(alpha, densities(t, j, h)) - mp.fdot(alpha, exact)) / h for j in range(4)]
            delayed = [mp.fdot(alpha[: j + 1], exact[: j + 1]) - slopes[j] for j in range(4)]
            total = sum(delayed + exact)
            assert log == pytest.approx(float(mp.log(total)), rel=1e-14, abs=1e-13)
            wanted = np.array([value / total for value in delayed + exact], float)
            np.testing.assert_allclose(row[:4], wanted[:4], rtol=1e-12, atol=1e-35)
            np.testing.assert_allclose(row[4:], wanted[4:], rtol=1e-12, atol=1e-100)


@pytest.mark.parametrize("falling", [False, True])
@pytest.mark.parametrize("n", [1, 40, 700])
def test_the_curves_of_many_chains(n, falling, backend):
    kernels = select(backend)
    rows = curve_rows(n, falling)[:-1]
    u = np.array([1e-100, 1e-9, 0.01, 0.6, 0.75, 3, 40, 720, 2000])
    coeffs = np.concatenate(rows)
    bounds = np.arange(len(rows) + 1) * (n + 1)
    _, variations = kernels.fill_rows(coeffs, np.arange(len(coeffs)) % (n + 1), bounds, bounds, falling)
    logs = kernels.log_row_sums(
        coeffs, variations, bounds, np.arange(len(rows)).repeat(len(u)), np.tile(u, len(rows)), falling
    )
    for got, (row, point) in zip(logs[0], itertools.product(rows, u), strict=True):
        oracle.assert_log_contract(got, oracle.be_sum(row, point))


@pytest.mark.parametrize("n", [5, 3000, 2_000_000])
def test_a_linear_row_is_an_exponential(n, backend):
    """Its sf and its density are both exp(-u)."""
    kernels = select(backend)
    bounds = np.array([0, n + 1])
    u = np.array([1e-3, 0.7, 9])
    rows = kernels.fill_rows(np.array([0, 1.0]), np.array([0, n]), np.array([0, 2]), bounds, False)
    logs = kernels.log_row_sums(*rows, bounds, np.zeros(3, int), u, False)
    np.testing.assert_allclose(logs[0], -u, atol=1e-12, rtol=0)
    np.testing.assert_allclose(logs[1], -u, atol=1e-9, rtol=0)
