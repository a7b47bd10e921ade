"""A quick comparison of a back end with the reference, for hardware that we could not test on."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bernphase_kernels import reference

# The accuracy contract's widest relative error. The norms of a gap promise only the second.
_RELATIVE_ERROR = 1e-10
_NORM_ERROR = 1e-8
# Where terms cancel, a value may be off by this share of the largest.
_ABSOLUTE_ERROR = 1e-12


def small_cases() -> Iterator[tuple[str, tuple[Any, ...]]]:
    """The name and the arguments of a call of every kernel, at sizes that cross a block's edge.

    The numbers are arbitrary, but for those sizes.
    """
    rng = np.random.default_rng(0)
    rows = rng.random((5, 300))
    u = np.append(rng.exponential(size=130), [0, np.inf])
    rates = rng.uniform(1, 9, 260)
    chain = (-rates, rates[:-1], rows[0, :260].copy())
    stiff = np.geomspace(1, 1e9, 9)
    alpha = rows[:2, :140] / 140
    p = 0.1 + 0.9 * rows[2:4, :140]
    times = np.array([0.7, 0, 0.1])
    long = (rng.random((1, 1030)) / 1030, rng.uniform(0.5, 1, (1, 1030)))

    # The sums.
    yield "be_sum", (rows, u)
    yield "be_sum", (rows[:1], u)
    yield "be_sum", (rng.random((2, 2100)), u[-5:])
    yield "piecewise_values", (np.array([0, 0.3, 1, 99]), rows[:2, :15].reshape(2, 3, 5), u[:130])
    yield "log_be_sum", (np.log(rows[0]), np.array([0, 1e-3, 0.7, 100, np.inf]))
    yield (
        "gap_norms",
        (np.arange(4.0), rows[:2, :48].reshape(2, 3, 16), np.linspace(0, 4, 71), rows[0, :70, None]),
    )

    # The order search's sums, on two tables or rows.
    bounds = np.array([0, 9, 300])
    which = np.arange(70) % 2
    rising = np.append(np.linspace(0, 1, 9), np.linspace(0, 1, 291) ** 2)
    lattices = np.array([0, 30]), np.array([8, 400]), np.array([[0, 1.0], [0, 0.9]])
    yield "log_tabulated_sums", (rising - 0.1, bounds, *lattices, which, np.arange(1, 900, 13), u[:70], True)
    yield "concave_majorants", (rows[0] + np.sin(np.arange(300) / 100) * 1e4, bounds)
    yield (
        "fill_rows",
        (rising - 0.1, 3 * np.append(np.arange(9), np.arange(291)), bounds, np.array([0, 25, 896]), False),
    )
    yield "log_row_sums", (rising, rising, bounds, which, u[:70], False)

    # The exponentials and solves.
    yield "bernstein_expm", (np.arange(1.0, 21), 0.7)
    yield from (("bernstein_action", (rows[0], times, right)) for right in (False, True))
    yield "bernstein_action", (rng.random(2500), np.array([3.0]), False)
    yield "bidiagonal_expm", (-stiff, stiff[:-1], 0.7)
    yield "bidiagonal_action", (*chain, times)
    yield "bidiagonal_action", (-long[1][0], long[1][0, :-1], long[0][0], times[:1])
    yield "bidiagonal_action", (-stiff, stiff[:-1], np.ones(9), times)
    batch = rates[:210].reshape(70, 3)
    yield "many_actions", (-batch, batch[:, :2].copy(), batch / 9, u[:70])
    yield "many_expms", (-np.array([stiff, stiff[::-1]]), np.array([stiff[:-1], np.ones(8)]), u[:2])
    yield "bidiagonal_solve", (*chain, 0.5)
    yield "bidiagonal_transforms", (*chain, rows[:2, :260].copy(), np.array([1j, 2.0]))
    arrivals, service = (rates[:n] * np.array([[1], [0.9], [0.1]]) for n in (5, 260))
    yield (
        "ladder_step",
        (arrivals, rows[:2, :5].copy(), service, *(rows[:2, :260] / 260), 1 - rows[1, :260].mean()),
    )
    yield "series_basis", (stiff, alpha[0, :9].copy(), u[:130])
    yield "chain_steps", (np.arange(4), np.array([2, 0, 1]), np.full(3, 0.5), np.full(3, 0.5), rows[0, :3], 5)
    yield "poisson_sums", (rows[0], u[:130] * 50)

    # The transform on two contours.
    spans = np.array([[0, 100], [260, 140]])
    tilts = np.array([[rates.min(), rates[100:].min()], [0.5, 3]])
    nodes = np.outer([0.01, 1], np.arange(80) * (0.1j - 0.01))
    yield "stay_powers", (rates, rows[1, :260], spans, tilts)
    yield from (
        (name, (rates, rows[1, :260], spans, tilts, nodes)) for name in ("stay_products", "entry_sums")
    )
    yield "series_slopes", (rates, rows[1, :260], spans, tilts, nodes, np.array([nodes, nodes**2]), u[:2])

    # The discrete chains, short and long.
    yield "adph_pmf", (alpha, p, 1030)
    yield "adph_log_pmf", (alpha[0], p[0], 31)
    yield "adph_jacobian", (alpha[0], p[0], np.array([1, 9, 40]))
    yield "adph_gradient", (alpha, p, rows[0, :40])
    yield "adph_log_pmf", (long[0][0, :260], long[1][0, :260], 66)
    yield "adph_jacobian", (long[0][0], long[1][0], np.array([1, 3]))
    yield "adph_gradient", (*long, rows[0, :66])
    yield "adph_climb", (rows[:3, :4] / 2, rows[:3, 4:8].copy(), rows[0, :9] / rows[0, :9].sum(), 1)
    yield "step_totals", ((rows[0] * 130).astype(np.int64), rows[1], 130)


def wrong_kernel(backend: Any) -> str | None:
    """The name of the first kernel whose result is not the reference's."""
    for name, arguments in small_cases():
        ours = _as_tuple(getattr(backend, name)(*arguments))
        theirs = _as_tuple(getattr(reference, name)(*arguments))
        relative = _NORM_ERROR if name == "gap_norms" else _RELATIVE_ERROR

        for got, expected in zip(ours, theirs, strict=True):
            absolute = _ABSOLUTE_ERROR * np.abs(expected[np.isfinite(expected)]).max()
            if not np.allclose(got, expected, rtol=relative, atol=absolute):
                return name

    return None


def _as_tuple(result: Any) -> tuple[Any, ...]:
    if isinstance(result, tuple):
        return result
    return (result,)
