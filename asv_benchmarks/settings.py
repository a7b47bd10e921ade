"""What the asv benchmarks share."""

from bernphase_kernels.backends import PACKAGES
from bernphase_kernels.devices import require_gpu

BACKENDS = list(PACKAGES)
ORDERS = [100, 1000, 10_000, 100_000]


class Timed:
    """One warm-up call loads the kernels, and a few more are timed."""

    number, repeat, rounds, warmup_time, timeout = 1, (3, 10, 1.0), 1, 0.05, 300


def require(backend):
    """asv skips a benchmark whose set-up raises NotImplementedError."""
    if backend == "cupy":
        try:
            require_gpu()
        except RuntimeError as error:
            raise NotImplementedError(str(error)) from None


def wait_for(backend):
    """Launches return at once, so wait for the device before the clock stops."""
    if backend == "cupy":
        require_gpu().cuda.runtime.deviceSynchronize()
