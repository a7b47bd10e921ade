"""The NumPy back end: short, plain, and the definition of every kernel."""

from bernphase_kernels.reference.gaps import gap_norms
from bernphase_kernels.reference.log_sums import log_be_sum
from bernphase_kernels.reference.order_scan import log_tabulated_sums
from bernphase_kernels.reference.sums import be_sum

__all__ = ["be_sum", "gap_norms", "log_be_sum", "log_tabulated_sums"]
