import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import bernphase as bp
from published_tables import as_printed

BENCHMARK = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "adph_benchmark.py"))
L3, L3_SCV = BENCHMARK["TARGETS"]["L3"], np.expm1(0.04)


@pytest.mark.parametrize(
    ("n", "low", "high"),
    [(4, "0.2092", "0.333"), (8, "0.0842", "0.1428"), (12, "0.0425", "0.0909"), (16, "0.0217", "0.0666")],
)
def test_table_1(n, low, high):
    assert bp.step_bounds(1, L3_SCV, n) == (as_printed(low), as_printed(high))


@pytest.mark.parametrize(
    ("step", "mean", "scv", "phases"),
    [(0.1, "9.9649", "0.04164", 8), (0.05, "19.9136", "0.04101", 12), (0.025, "39.8079", "0.04086", 16)],
)
def test_table_2(step, mean, scv, phases):
    masses = bp.discretize(L3, step, 1 - 1e-14)
    k = np.arange(1, len(masses) + 1)
    assert (masses * k)[: round(1.7 / step)].sum() == as_printed(mean)
    assert masses @ k**2 / (masses @ k) ** 2 - 1 == as_printed(scv)
    assert bp.least_phases(1, L3_SCV, step) == phases


@pytest.mark.parametrize(("target", "alpha"), [("U1", [0.1] * 10), ("U2", [0.1] * 10 + [0] * 10)])
def test_the_discrete_uniforms_are_recovered(target, alpha):
    masses = bp.discretize(target, 0.1, rule="right")
    fit = bp.fit_adph(np.arange(1, len(masses) + 1), len(alpha), masses)
    assert fit.distribution.p.tolist() == [1] * len(alpha)
    np.testing.assert_allclose(fit.distribution.alpha, alpha, rtol=1e-13)
    assert fit.measures.cross_entropy == pytest.approx(stats.entropy(masses))


@pytest.mark.slow
@pytest.mark.parametrize(
    "cell", BENCHMARK["cells"]()[4::5], ids=lambda cell: " ".join(list(cell.values())[:3])
)
def test_benchmark_cells(cell):
    fit = BENCHMARK["fit"](cell)
    assert fit.converged
    assert fit.measures.cross_entropy <= float(cell["cross_entropy"]) + 1e-6
    ours = [
        fit.measures.mean_error,
        fit.measures.variance_error,
        fit.measures.third_moment_error,
        fit.measures.area,
    ]
    assert ours == pytest.approx([float(cell[key]) for key in ("e1", "e2", "e3", "area")], abs=1e-4)
