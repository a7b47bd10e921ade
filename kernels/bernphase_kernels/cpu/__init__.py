"""The Numba back end: windowed, explicit SIMD, on all cores."""

from bernphase_kernels.cpu.action import bidiagonal_action
from bernphase_kernels.cpu.adph import adph_log_pmf, adph_pmf
from bernphase_kernels.cpu.adph_derivatives import adph_climb, adph_gradient, adph_jacobian, step_totals
from bernphase_kernels.cpu.batches import many_actions, many_expms
from bernphase_kernels.cpu.bernstein import bernstein_action, bernstein_expm
from bernphase_kernels.cpu.chain_rows import fill_rows, log_row_sums
from bernphase_kernels.cpu.chains import chain_steps, poisson_sums
from bernphase_kernels.cpu.contours import entry_sums, stay_powers, stay_products
from bernphase_kernels.cpu.expm import bidiagonal_expm
from bernphase_kernels.cpu.gaps import gap_norms
from bernphase_kernels.cpu.ladder import ladder_step
from bernphase_kernels.cpu.log_sums import log_be_sum
from bernphase_kernels.cpu.markings import explore_markings as explore_markings
from bernphase_kernels.cpu.order_scan import concave_majorants, log_tabulated_sums
from bernphase_kernels.cpu.piecewise import piecewise_values
from bernphase_kernels.cpu.queue_simulation import quantiles_at as quantiles_at, serve_jobs as serve_jobs
from bernphase_kernels.cpu.resolvent import bidiagonal_solve, bidiagonal_transforms
from bernphase_kernels.cpu.series_basis import series_basis
from bernphase_kernels.cpu.slopes import series_slopes
from bernphase_kernels.cpu.sums import be_sum

__all__ = [
    "adph_climb",
    "adph_gradient",
    "adph_jacobian",
    "adph_log_pmf",
    "adph_pmf",
    "be_sum",
    "bernstein_action",
    "bernstein_expm",
    "bidiagonal_action",
    "bidiagonal_expm",
    "bidiagonal_solve",
    "bidiagonal_transforms",
    "chain_steps",
    "concave_majorants",
    "entry_sums",
    "fill_rows",
    "gap_norms",
    "ladder_step",
    "log_be_sum",
    "log_row_sums",
    "log_tabulated_sums",
    "many_actions",
    "many_expms",
    "piecewise_values",
    "poisson_sums",
    "series_basis",
    "series_slopes",
    "stay_powers",
    "stay_products",
    "step_totals",
]
