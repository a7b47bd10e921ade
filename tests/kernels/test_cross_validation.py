"""Every back end against the reference. A kernel joins by one line in KERNELS."""

import itertools

import numpy as np
import pytest
from scipy import sparse

from bernphase_kernels import reference
from bernphase_kernels.arrays import ROW_CUT
from bernphase_kernels.backends import PACKAGES, Backend, select
from bernphase_kernels.panels import panel_points
from kernel_cases import ORDERS, coefficient_rows, curve_rows, times

ON_DEVICE = pytest.param("device", marks=pytest.mark.gpu)


def sum_cases():
    for n in ORDERS:
        rows, u = coefficient_rows(n), times(n)
        yield rows, u
        yield from ((row[None], u) for row in rows)
    rng = np.random.default_rng(0)
    # Sizes that straddle the edges of tiles, row groups and tasks.
    for rows, points in [
        (2, 15),
        (3, 16),
        (4, 17),
        (5, 0),
        (97, 33),
        (4, 128),
        (5, 129),
        (200, 700),
        (1, 30_000),
        (0, 3),
    ]:
        yield rng.normal(size=(rows, 301)), rng.exponential(size=points)
    # Crowded panels, of which those at the step fail their check.
    yield (
        np.array([np.arange(301) > 200, rng.random(301)]),
        np.append(rng.exponential(size=13_000), [0, np.inf]),
    )
    yield np.array([[1, np.nan, 2], [1, 1e200, 2], [1, 2, 3], [1, -np.inf, 0.0]]), times(2)


def same_sums(got, expected, coeffs, u):
    size = reference.be_sum(np.abs(coeffs), u)
    allowed = np.where(size > 1e-16, 1e-12, 1e-10) * size + 1e-300
    assert np.array_equal(np.isnan(got), np.isnan(expected))
    assert not (np.abs(got - expected) > allowed).any()


def log_sum_cases():
    for n in ORDERS:
        with np.errstate(divide="ignore"):
            yield from ((np.log(np.abs(row)), times(n)) for row in coefficient_rows(n))
        yield -np.random.default_rng(n).uniform(0, 1e5, n + 1), times(n)


def same_logs(got, expected, *_):
    np.testing.assert_allclose(got, expected, rtol=1e-13, atol=1e-12)


def piecewise_cases():
    rng = np.random.default_rng(9)
    for rows, panels, terms in [(1, 1, 1), (1, 9, 16), (3, 200, 24)]:
        edges = np.append(0, rng.random(panels).cumsum())
        x = np.concatenate([np.linspace(edges[-1] + 1, -1, 700), rng.random(50), edges, [np.inf]])
        yield edges, rng.normal(size=(rows, panels, terms)), x


def gap_cases():
    rng = np.random.default_rng(1)
    for panels, target_panels in [(1, 1), (3, 7), (20, 2), (5, 2100)]:
        edges, target_edges = (
            np.append(0, np.cumsum(rng.random(k)) * 6 / k) for k in (panels, target_panels)
        )
        x = panel_points(edges[:-1], edges[1:])
        rows = np.array([np.sin(3 * x), np.exp(-x), rng.normal(size=x.shape), 0 * x])
        yield edges, rows, target_edges, np.cos(panel_points(target_edges[:-1], target_edges[1:])) / 2
        yield edges * [[1], [0.3]], rows.reshape(2, 2, -1, 16), target_edges, np.ones((target_panels, 1))
        yield edges, rows, target_edges, np.sort(rng.random(target_panels))[::-1, None].copy()


def same_norms(got, expected, *_):
    np.testing.assert_allclose(got, expected, rtol=1e-8)


def end_to_end(runs):
    return np.concatenate(runs), np.cumsum([0, *map(len, runs)])


def order_scan_cases():
    tables, bounds = end_to_end(
        [np.linspace(-0.5, 1.1, 50) ** 3, np.linspace(0.01, 0.5, 2), np.full(3, -1.0)]
    )
    layout = (
        tables,
        bounds,
        np.array([6, 1, 0]),
        np.array([61, 3, 2]),
        np.array([[0, 1], [0.005, 0.6], [0, 1]]),
    )
    orders = [1, 2, 3, 10, 63, 500, 20_000, 100_000]
    which, n, u = np.array(
        [*itertools.product(range(3), orders, [1e-200, 1e-9, 0.7, 3.0, 50.0, 1e6])]
    ).T.copy()
    yield from ((*layout, which.astype(int), n.astype(int), u, mirrored) for mirrored in (False, True))
    yield *layout, np.zeros(1199, int), np.arange(1, 1200), np.full(1199, 0.3), False
    yield *layout, np.zeros(0, int), np.zeros(0, int), np.zeros(0), False


def hull_cases():
    for n in (1, 2, 3, 700):
        z, noise = np.linspace(0, 1, n), np.random.default_rng(n).random(n)
        shapes = noise, z, z**2, np.sqrt(z), np.sin(9 * z), 0 * z, (5 * z).round()
        yield end_to_end([2 + values for values in shapes] * 10)


def fill_cases():
    """Rows with a knot at every node, and rows with chords of all lengths that leave [0, 1]."""
    for falling in (False, True):
        rows = [row for n in ORDERS[1:] for row in curve_rows(n, falling)]
        knots, bounds = end_to_end(rows)
        yield knots, np.concatenate([np.arange(len(row)) for row in rows]), bounds, bounds, falling

        knots, knot_bounds = end_to_end([1.25 * row - 0.125 for row in curve_rows(80, falling)])
        yield knots, np.tile(np.arange(81) ** 2, 7), knot_bounds, np.arange(8) * 6401, falling


def same_rows(got, expected, knots, *_):
    """A chord is right to a rounding, and the variation multiplies those of a row by up to n² in all."""
    np.testing.assert_allclose(got[0], expected[0], rtol=0, atol=5e-16)
    is_at_knots = len(knots) == got.shape[1]
    np.testing.assert_allclose(got[1], expected[1], rtol=1e-12, atol=0 if is_at_knots else 6400**2 * 5e-16)


def row_sum_cases():
    for n, falling in itertools.product([1, 2, 16, 17, 18, 33, 34, 65, 1000, 100_000], (False, True)):
        coeffs, bounds = end_to_end(curve_rows(n, falling))
        u = times(n)[:: 1 if n < 100_000 else 5]
        u = u[(u == 0) | (u > 1e-200)]
        rows = np.arange(len(bounds) - 1).repeat(len(u))
        variations = reference.fill_rows(coeffs, np.arange(len(coeffs)) % (n + 1), bounds, bounds, falling)[1]
        yield coeffs, variations, bounds, rows, np.tile(u, len(bounds) - 1), falling


def same_row_sums(got, expected, coeffs, variations, bounds, rows, u, falling):
    """The density and its variation may each miss 2·n·ROW_CUT of the curve."""
    same_logs(got[0], expected[0])
    missed = expected[0] + np.log(2 * ROW_CUT * (np.diff(bounds)[rows] - 1))
    rounding = 1e-12 + 1e-13 * np.abs(np.nan_to_num(expected[1:], neginf=0))
    assert (got[1:] <= expected[1:] + rounding).all()
    assert (np.logaddexp(got[1:], missed) >= expected[1:] - rounding).all()


def chains():
    """Rates that are mild, stiff, repeated and an ulp apart, at sizes that straddle lanes and tiles."""
    rng = np.random.default_rng(2)
    for n in (1, 2, 8, 15, 16, 17, 50, 256, 257, 770):
        stiff, close = 10 ** rng.uniform(-2, 11, n), rng.choice([0.3, 0.1 + 0.2, 700], n)
        for rates in (rng.uniform(1, 300, n), stiff, np.sort(stiff), close):
            yield -rates, rates[:-1] * rng.choice([1, 1, 1, 0.5, 0], n - 1) ** (n < 100), rng.random(n) ** 30


def action_cases():
    for diag, upper, v in chains():
        yield from ((diag, upper, start * 2.0**400, np.array([0.9])) for start in (v, np.eye(1, len(v))[0]))
        yield diag, upper * 1.3, v, np.array([0.01])
    rates = np.geomspace(1, 1e5, 20)  # times for both methods, more than share a block
    yield -rates, rates[:-1], np.ones(20), np.append(np.geomspace(0.1, 1e-5, 11), [0, 1e-3, 2])


def batch_cases(fastest):
    """Batches that straddle lanes and tasks, with rates and times of all sizes side by side."""
    rng = np.random.default_rng(8)
    for count, n in [(1, 1), (3, 2), (16, 7), (17, 20), (70, 3), (2, 40)]:
        rates = fastest ** rng.uniform(-0.5, 1, (count, n)) * rng.choice([0, 1, 1, 1, 1], (count, n))
        links = rates[:, :-1] * rng.choice([1, 1, 0.5, 0], (count, n - 1))
        yield -rates, links, rng.random((count, n)) ** 30, rng.choice([0, 1e-9, 0.9, 2], count)


def same_entries(got, expected, *_):
    size = np.abs(expected) / max(np.abs(expected).max(initial=0), 1)
    assert (np.abs(got - expected) <= np.where(size > 1e-16, 1e-12, 1e-10) * np.abs(expected))[
        size > 1e-290
    ].all()
    assert (np.abs(got)[size <= 1e-290] <= 1e-289 * max(np.abs(expected).max(initial=0), 1)).all()


def bernstein_action_cases():
    for n, u in itertools.product((1, 15, 16, 17, 33, 2100), (0.0, 1e-300, 1e-5, 0.7, 30.0, 800.0)):
        yield from (
            (np.random.default_rng(n).random(n) ** 50, np.array([u]), right) for right in (False, True)
        )
    # Long enough for panels, which the steps and spikes of the second vector make fail in places.
    v = np.random.default_rng(0).random(7000)
    for start in (v, (np.arange(7000) > 2500) + 1e-9 * v + (v < 1e-3) * 1e3):
        yield from (
            (start / start.max(), np.array([u]), right)
            for u, right in ((0.7, False), (0.7, True), (6.0, False))
        )


def ladder_cases():
    def table(diag, upper):
        onward = np.append(upper, 0)
        return np.array([-diag, onward, -diag - onward])

    short = [chain for chain in chains() if len(chain[0]) <= 50]
    for (*gaps, w), (*service, v) in zip(itertools.cycle(short[::3]), chains(), strict=False):
        entry, ladder = v / v.sum(), 0.9 * np.sqrt(v) / np.sqrt(v).sum()
        yield table(*gaps), np.array([w, w[::-1]]), table(*service), entry, ladder, 0.1


def transform_cases():
    s = np.append(0, 0.1 + 1j * np.geomspace(1e-3, 1e4, 32))
    yield from ((diag, upper, v, np.array([v[::-1], v + 1]), s) for diag, upper, v in chains())


def contour_cases():
    """Spans that straddle lanes and segments, with tilts on both sides of 0 and next to the pole."""
    rng = np.random.default_rng(7)
    long = [rng.uniform(500, 1000, 4200), np.full(4200, 0.3), np.geomspace(1, 1e13, 4200)]
    for rates in [-diag for diag, _, _ in chains()][::3] + long:
        n = len(rates)
        starts = np.array([0, 0, n // 3, n // 2, n - 1])
        floors = np.array([rates[start:].min() for start in starts])
        offsets = floors * [1, 1.01, 1e-200, 40, 1e150]
        stays = [
            offset / (rates[start:] - floor + offset)
            for start, floor, offset in zip(starts, floors, offsets, strict=True)
        ]
        nodes = np.outer(
            [1 / np.linalg.norm(stay) for stay in stays], np.geomspace(0.01, 12, 32) * (1j - 0.4)
        )
        yield rates, rng.random(n) ** 9, np.array([starts, np.full(5, n)]), np.array([floors, offsets]), nodes


def entry_cases():
    for rates, alpha, spans, tilts, nodes in contour_cases():
        spans[1] = np.minimum(spans[0] + [1, 17, 2, 40, 1], len(rates))
        yield rates, alpha * (np.arange(len(rates)) != 20), spans, tilts, nodes


def slope_cases():
    for *contours, nodes in entry_cases():
        yield (
            *contours,
            nodes,
            np.array([np.exp(-(abs(nodes) ** 2)) + 0j, 1 / (1 - nodes)]),
            np.linspace(-3, 3, 5),
        )


def same_on_contours(got, expected, *_):
    """A phase angle of some hundreds is rounded, and so is a sum of as many logarithms."""
    np.testing.assert_allclose(got, expected, rtol=1e-12, atol=1e-14)


def basis_cases():
    rng = np.random.default_rng(6)
    for n, count in [(1, 3), (2, 0), (3, 16), (7, 17), (8, 130), (17, 33), (65, 5)]:
        x = np.append([0, 1e-30, 900], rng.exponential(size=count))[:count]
        for rates in (np.sort(10 ** rng.uniform(-2, 9, n)), rng.choice([0.3, 0.1 + 0.2, 70], n)):
            yield from (
                (rates, alpha, x) for alpha in (np.empty(0), rng.dirichlet(np.ones(n)) * (rates < 50))
            )
    yield np.ones(2), np.full(2, 0.5), np.array([0.25])


def same_basis(got, expected, *_):
    np.testing.assert_allclose(got, expected, rtol=1e-12, atol=1e-100 if np.ndim(got) == 2 else 1e-13)


def step_cases():
    rng = np.random.default_rng(3)
    for n in (1, 5, 300):
        inward = sparse.csc_array(rng.random((n, n)) * (rng.random((n, n)) < 0.3) / n)
        arrays = (
            inward.indptr.astype(np.int64),
            inward.indices.astype(np.int64),
            inward.data,
            inward.sum(axis=1),
        )
        yield from ((*arrays, rng.random(n), steps) for steps in (0, 1, 40))


def poisson_cases():
    means, k = np.array([0, 1e-300, 1e-9, 0.5, 1, 30.3, 800, 2500, 1e5]), np.arange(3000)
    yield from ((sequence, means) for sequence in (0.8**k, (k > 1200) * 1.0, (k == 20) * 1.0, np.ones(1)))


def discrete_chains():
    """Batches that straddle lanes and tiles, with equal p, p = 1, p near 0 and 1, and unused phases."""
    rng = np.random.default_rng(4)
    for count, n, steps in [
        (1, 1, 9),
        (1, 5, 0),
        (3, 17, 300),
        (16, 3, 50),
        (37, 8, 900),
        (2, 530, 800),
        (1, 1600, 4200),
    ]:
        alpha = rng.dirichlet(np.ones(n), count)
        yield alpha, np.sort(rng.uniform(0.02, 0.9, (count, n))), steps
        alpha = alpha * (rng.random((count, n)) < 0.5) + np.eye(1, n, n - 1) * 1e-3
        yield (
            alpha,
            rng.choice([1e-9, 0.3, 0.3, 1 - 1e-12, 1], (count, n), p=[0.02, 0.3, 0.3, 0.2, 0.18]),
            min(steps, 400),
        )


def gradient_cases():
    for alpha, p, steps in discrete_chains():
        possible = reference.adph_pmf(alpha, p, steps)[0].min(axis=0) > 1e-200
        yield alpha, p, possible * np.random.default_rng(5).choice([0, 1, 2.5], steps)
    yield np.array([[0.5, 0.5]]), np.array([[0.6, 0.9]]), np.eye(1, 5000, 4999)[0]  # far below underflow


def climb_cases():
    rng = np.random.default_rng(3)
    for chains, n in ((1, 2), (40, 3), (3, 9)):
        yield (
            rng.dirichlet(np.ones(n), chains),
            rng.uniform(0.1, 0.9, (chains, n)),
            rng.dirichlet(np.ones(30)),
            2,
        )


def same_sums_of_terms(got, expected, *_):
    """For derivatives, whose terms cancel: relative to the largest along the last axis."""
    size = np.abs(expected).max(axis=-1, keepdims=True, initial=0)
    assert (np.abs(got - expected) <= 1e-10 * size + 1e-290).all()


def same_probabilities(got, expected, alpha, p, steps):
    np.testing.assert_allclose(got, expected, rtol=1e-12 + 1e-15 * steps, atol=1e-300)


KERNELS = {
    "adph_pmf": (discrete_chains, same_probabilities),
    "adph_log_pmf": (lambda: ((a[0], p[0], steps) for a, p, steps in discrete_chains()), same_logs),
    "adph_jacobian": (
        lambda: ((a[0], p[0], np.arange(1, k, 7)) for a, p, k in discrete_chains()),
        same_sums_of_terms,
    ),
    "adph_climb": (climb_cases, same_norms),
    "step_totals": (
        lambda: ((np.arange(k) ** 2 % 150, np.arange(k) / 7, 160) for k in (0, 1, 999)),
        same_entries,
    ),
    "adph_gradient": (gradient_cases, same_sums_of_terms),
    "bernstein_expm": (
        lambda: itertools.product(map(np.ones, (1, 17, 128, 300)), (0.0, 1e-9, 0.7, 800.0)),
        same_entries,
    ),
    "bernstein_action": (bernstein_action_cases, same_entries),
    "bidiagonal_expm": (lambda: ((d, u, 0.9) for d, u, _ in chains() if len(d) < 300), same_entries),
    "bidiagonal_action": (action_cases, same_entries),
    "many_actions": (lambda: batch_cases(600), same_entries),
    "many_expms": (lambda: ((d, u, t) for d, u, _, t in batch_cases(1e12)), same_entries),
    "bidiagonal_solve": (
        lambda: ((*chain, shift) for chain in chains() for shift in (0.0, 2.5)),
        same_entries,
    ),
    "bidiagonal_transforms": (transform_cases, same_entries),
    "stay_powers": (lambda: (case[:4] for case in contour_cases()), same_entries),
    "stay_products": (contour_cases, same_on_contours),
    "entry_sums": (entry_cases, same_on_contours),
    "series_slopes": (slope_cases, same_sums_of_terms),
    "ladder_step": (ladder_cases, same_entries),
    "series_basis": (basis_cases, same_basis),
    "chain_steps": (step_cases, same_entries),
    "poisson_sums": (poisson_cases, same_entries),
    "be_sum": (sum_cases, same_sums),
    "log_be_sum": (log_sum_cases, same_logs),
    "piecewise_values": (
        piecewise_cases,
        lambda got, expected, *_: np.testing.assert_allclose(got, expected, atol=1e-12),
    ),
    "gap_norms": (gap_cases, same_norms),
    "concave_majorants": (hull_cases, same_entries),
    "fill_rows": (fill_cases, same_rows),
    "log_row_sums": (row_sum_cases, same_row_sums),
    "log_tabulated_sums": (order_scan_cases, same_logs),
}


@pytest.mark.slow
@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize(
    "backend", [*(name for name in PACKAGES if name != "numpy"), ON_DEVICE], indirect=True
)
def test_back_end_agrees_with_the_reference(backend, kernel):
    cases, compare = KERNELS[kernel]
    for arguments in cases():
        got, expected = getattr(select(backend), kernel)(*arguments), getattr(reference, kernel)(*arguments)
        for ours, theirs in zip(*(r if isinstance(r, tuple) else (r,) for r in (got, expected)), strict=True):
            assert np.shape(ours) == np.shape(theirs)
            compare(ours, theirs, *arguments)


def test_every_kernel_is_cross_validated_and_in_every_back_end(backend):
    declared = {name for name in vars(Backend) if not name.startswith("_")}
    assert set(KERNELS) == declared == set(select(backend).__all__)
