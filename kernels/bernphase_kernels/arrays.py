"""The array types that kernels exchange."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

#: Plain sums give NaN for a row with a larger coefficient; the log form has no such limit.
LARGEST_COEFFICIENT = 2.0**400

#: The weight at the mode. Starting high keeps every weight that matters clear of underflow.
MODE_WEIGHT = 2.0**500

#: A walk of `log_row_sums` stops when the weights that are left are this share of the curve's sum.
ROW_CUT = 2.0**-50

#: The binary exponent of 0, where numbers carry their own.
NO_EXPONENT = -1e15
