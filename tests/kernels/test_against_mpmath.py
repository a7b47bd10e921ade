import mpmath as mp
import numpy as np
import pytest

import oracle
from bernphase_kernels.backends import PACKAGES, select
from bernphase_kernels.panels import panel_points
from kernel_cases import coefficient_rows, times


@pytest.mark.parametrize(
    ("n", "points"), [(1, 57), (2, 57), (7, 57), (65, 57), (1000, 57), (10_000, 10), (100_000, 3)]
)
def test_sums_and_their_logarithms(n, points, stand_in):
    rows = coefficient_rows(n)[:-1]
    u = times(n)[:points] if n < 100_000 else np.append(times(n)[[5, 7]], 2.2)
    u = u[u < 1e300]
    kernels = [select(name) for name in PACKAGES]
    sums = [kernel.be_sum(rows, u) for kernel in kernels]
    with np.errstate(divide="ignore"):
        logs = [[kernel.log_be_sum(np.log(np.abs(row)), u) for row in rows] for kernel in kernels]
    for k, point in enumerate(u):
        for r, row in enumerate(rows):
            size = oracle.be_sum(np.abs(row), point)
            exact = oracle.be_sum(row, point) if row.min() < 0 else size
            for its_sums, its_logs in zip(sums, logs, strict=True):
                oracle.assert_contract(its_sums[r, k], exact, size)
                oracle.assert_log_contract(its_logs[r][k], size)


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
    logs = select(backend).log_tabulated_sums(
        np.linspace(0, 1, 5), 0.0, 1.0, np.array([1, 9, 5000]), 2.0, mirrored
    )
    np.testing.assert_allclose(logs, np.log1p(-np.exp(-2)) if mirrored else -2, atol=1e-13)
