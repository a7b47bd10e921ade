"""Distances from a target, for a whole grid of BPHs of one order."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from bernphase.bernstein.nodes import sampled_survival, survival_rows, unit_nodes, unit_panel_edges
from bernphase.laws.families.family import Family
from bernphase.laws.law import Law
from bernphase.laws.piecewise import Piecewise
from bernphase.laws.tables import Tabulation, density_table, remaining_areas, stop_loss_table, survival_table
from bernphase.summation import remaining_sum
from bernphase_kernels.arrays import Floats
from bernphase_kernels.backends import Backend, array_home
from bernphase_kernels.devices import array_module, lasting, to_host
from bernphase_kernels.panels import NODES, TO_SERIES, panel_points

#: Each metric's column in the result of `gap_norms`.
COLUMNS = {"cdf_max": 0, "cdf_d1": 1, "cdf_d2": 2, "pdf_d1": 1, "pdf_d2": 2, "stop_loss": 0}
#: The largest errors of one sign, with the sign that each has in the survival function.
SIGNED = {"cdf_over": -1, "cdf_under": 1}
DISTANCES = (*COLUMNS, *SIGNED)
MOMENTS = ("mean", "scv")

# Distances need no relative accuracy in the far tails, and chasing it there is slow.
_FLOOR = 2.0**-60

# From this order on, one rate has more nodes than the target's table.
_TABLED_ORDER = 4096

#: Coefficients held at once for one grid: 16 MiB.
BLOCK_VALUES = 2**21


class GridMeter:
    """Tabulates the target once, and then measures any number of grids against it."""

    def __init__(self, law: Law, kernels: Backend) -> None:
        self.law = law
        self.kernels = kernels

    @cached_property
    def survival(self) -> Tabulation:
        return survival_table(self.law)

    @cached_property
    def _density(self) -> Tabulation:
        return density_table(self.law, self.survival)

    @cached_property
    def mean(self) -> float:
        return self.survival.integral()

    @cached_property
    def stop_loss(self) -> Piecewise:
        return stop_loss_table(self.survival)

    def table_for(self, metric: str) -> Tabulation:
        if metric.startswith("pdf"):
            return self._density
        return self.survival

    def _norms(self, metric: str, edges: Floats, rows: Floats) -> Floats:
        """The largest gap, its integral and that of its square, for one set of edges and its rows, or for several."""
        if edges.ndim == 2 and (metric == "stop_loss" or edges[:, -1].max() > self.law.horizon):
            return np.array([self._norms(metric, *one) for one in zip(edges, to_host(rows)[0], strict=True)])
        if metric == "stop_loss":
            self.law.require_known_tail("the stop-loss distance")
            return self._stop_loss_norms(edges, remaining_areas(edges, rows))

        table = self.table_for(metric)
        if edges.max() > self.law.horizon:
            edges, rows = _up_to(self.law.horizon, edges, rows)

        gaps = self.kernels.gap_norms(edges, rows, lasting(table.body.edges), lasting(table.body.values))
        norms: Floats = to_host(gaps)[0]

        # Beyond its panels, the target alone counts.
        norms[..., 1:] += (table.rest, table.rest_squared)
        return norms

    def _distances(self, metrics: Sequence[str], edges: Floats, rows: Floats) -> dict[str, Floats]:
        """These metrics, which are all of one curve."""
        norms = self._norms(metrics[0], edges, rows)
        found = {metric: norms[..., COLUMNS[metric]] for metric in metrics if metric in COLUMNS}

        # Moved by the largest gap, the difference has one sign, so its new largest size gives that sign's extreme.
        largest = norms[..., COLUMNS["cdf_max"]]
        for metric in SIGNED.keys() & metrics:
            moved = rows + array_module(rows).asarray(SIGNED[metric] * largest)[..., None, None]
            found[metric] = np.clip(
                self._norms(metric, edges, moved)[..., COLUMNS["cdf_max"]] - largest, 0, largest
            )
        return found

    def _stop_loss_norms(self, edges: Floats, areas: Floats) -> Floats:
        if not 0 < self.mean < math.inf:
            return np.where(self.mean + areas[:, 0, :1] > 0, math.inf, 0.0)
        return self.kernels.gap_norms(
            edges, areas / self.mean, self.stop_loss.edges, self.stop_loss.values / self.mean
        )

    @cached_property
    def _survival_series(self) -> Floats:
        """The table's Chebyshev coefficients, with each panel's first value taken out, so that a constant is exact."""
        values = self.survival.body.values
        series: Floats = np.einsum("pk,kj->pj", values - values[:, :1], TO_SERIES)
        series[:, 0] += values[:, 0]
        return lasting(np.ascontiguousarray(series[None]))

    def _samples(self, n: int, rates: Floats, method: str) -> Floats:
        """The survival function's coefficients for each rate, where the kernels want them.

        At a large order, all rates read a family from the table that the distances are measured against. That is right
        to 1e-13, and leaves a device nothing to wait for.
        """
        xp = array_home(self.kernels)
        if method != "cdf" or n < _TABLED_ORDER or not isinstance(self.law, Family):
            samples: Floats = xp.asarray(
                np.array([sampled_survival(self.law, n, rate, method) for rate in rates])
            )
            return samples

        x = xp.asarray(unit_nodes(n)) / xp.asarray(rates)[:, None]
        values = self.kernels.piecewise_values(
            lasting(self.survival.body.edges), self._survival_series, x.ravel()
        )
        return np.where(np.isnan(values), 0.0, values).reshape(x.shape)

    def measure_grid(
        self, n: int, rates: Floats, shifts: Floats, metrics: Sequence[str], method: str = "cdf"
    ) -> dict[str, Floats]:
        """Distances and moments of the order-n BPHs, as arrays over (rate, shift).

        In u = rate·x the basis depends on neither, so one call of the kernel serves the whole grid.
        """
        xp = array_home(self.kernels)
        rows = survival_rows(self._samples(n, rates, method), shifts)

        if set(metrics) & set(MOMENTS):
            results = _moments(rows, rates)
        else:
            results = {}

        edges = unit_panel_edges(n)
        u = panel_points(edges[:-1], edges[1:]).ravel()
        for kind in ("stop_loss", "cdf", "pdf"):  # the last overwrites the rows
            wanted = [metric for metric in metrics if metric.startswith(kind)]
            if not wanted:
                continue
            if kind == "pdf":
                # The density's coefficient i is i·alpha_i, in units of the rate.
                rows[..., 1:] = np.diff(rows) * xp.arange(1, n + 1)
            sums = self.kernels.be_sum(rows.reshape(-1, n + 1), u, _FLOOR)
            sums = sums.reshape(*rows.shape[:2], -1, len(NODES))
            if kind == "pdf":
                sums *= xp.asarray(rates)[:, None, None, None]

            results |= self._distances(wanted, edges / rates[:, None], sums)

        return {metric: results[metric] for metric in metrics}


def _up_to(end: float, edges: Floats, rows: Floats) -> tuple[Floats, Floats]:
    """The same polynomials, with the last panel cut short."""
    last = int(np.searchsorted(edges, end)) - 1
    share = (end - edges[last]) / (edges[last + 1] - edges[last])
    rows = rows[:, : last + 1].copy()
    rows[:, last] = (
        rows[:, last] @ TO_SERIES @ np.polynomial.chebyshev.chebvander((NODES + 1) * share - 1, 15).T
    )
    return np.append(edges[: last + 1], end), rows


def rows_per_block(n: int) -> int:
    """How many BPHs `measure_grid` takes within BLOCK_VALUES, counting their values at the panels' nodes."""
    return max(1, BLOCK_VALUES // (n + 16 * len(unit_panel_edges(n))))


def _moments(rows: Floats, rates: Floats) -> dict[str, Floats]:
    """The mean and the SCV of each BPH.

    From phase i the time has the mean Σ 1/j and the variance Σ 1/j², over j ≥ i and in units of 1/rate.
    """
    xp = array_module(rows)
    stays = np.append(1 / np.arange(1, rows.shape[-1]), 0)
    means = xp.asarray(remaining_sum(stays))
    variances = xp.asarray(remaining_sum(stays**2))

    weights = np.diff(rows, append=1)
    mean = (weights * means).sum(axis=2)
    with np.errstate(all="ignore"):
        weights *= variances + (means - mean[..., None]) ** 2
        mean, scv = to_host(mean, weights.sum(axis=2) / mean**2)
    return {"mean": mean / rates[:, None], "scv": scv}
