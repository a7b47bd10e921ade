"""The back ends as a benchmark parameter."""

import functools

from bernphase_kernels.backends import PACKAGES
from bernphase_kernels.devices import require_gpu

BACKENDS = list(PACKAGES)


def require(backend):
    """asv skips a benchmark whose set-up raises NotImplementedError."""
    if backend == "cupy":
        try:
            require_gpu()
        except RuntimeError as error:
            raise NotImplementedError(str(error)) from None


def synchronised(benchmark):
    """Launches return at once, so wait for the device before the clock stops."""

    @functools.wraps(benchmark)
    def run(self, backend, *parameters):
        benchmark(self, backend, *parameters)
        if backend == "cupy":
            require_gpu().cuda.runtime.deviceSynchronize()

    return run
