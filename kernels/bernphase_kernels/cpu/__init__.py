"""The Numba back end: windowed, explicit SIMD, on all cores."""

from bernphase_kernels.cpu.gaps import gap_norms
from bernphase_kernels.cpu.log_sums import log_be_sum
from bernphase_kernels.cpu.order_scan import log_tabulated_sums
from bernphase_kernels.cpu.sums import be_sum

__all__ = ["be_sum", "gap_norms", "log_be_sum", "log_tabulated_sums"]
