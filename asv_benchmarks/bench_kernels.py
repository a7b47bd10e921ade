"""Each family of kernels, on each back end and at each order that it can take in seconds; and their accuracy."""

import numpy as np
from scipy import special, stats

import bernphase as bp

from .families import FAMILIES, points
from .settings import BACKENDS, ORDERS, Timed, require, wait_for


class Kernels(Timed):
    params = (list(FAMILIES), BACKENDS, ORDERS)
    param_names = ("family", "backend", "n")

    def setup(self, family, backend, n):
        build, most_for_numpy, most = FAMILIES[family]
        if n > (most_for_numpy if backend == "numpy" else most):
            raise NotImplementedError
        require(backend)
        self.call = build(n)

    def time_call(self, family, backend, n):
        self.call(backend)
        wait_for(backend)


class Memory(Timed):
    params = (
        ["be_sum", "distance", "Bernstein action", "action", "queue length", "ADPH gradient"],
        [1000, 100_000],
    )
    param_names = ("family", "n")

    def peakmem_call(self, family, n):
        FAMILIES[family][0](n)("numba")


class Accuracy(Timed):
    """The largest relative error against a closed form."""

    params = (BACKENDS, [100, 10_000])
    param_names = ("backend", "n")
    unit = "relative error"

    def setup(self, backend, n):
        require(backend)

    def track_be_sum(self, backend, n):
        """Coefficients i/n sum to e^(−x). So many points go through the panels."""
        x = points(20_000)
        return largest_error(bp.be_sum(np.arange(n + 1) / n, x, backend=backend), np.exp(-x))

    def track_action(self, backend, n):
        """Equal rates count a Poisson process."""
        moved = bp.bidiagonal_expm_action(
            -np.ones(n), np.ones(n - 1), np.eye(1, n)[0], n / 2, backend=backend
        )
        return largest_error(np.cumsum(moved)[n // 2 :], special.pdtr(np.arange(n // 2, n), n / 2))

    def track_adph(self, backend, n):
        """Equal chances give a negative binomial."""
        k = 3 * n + np.arange(100)
        chain = bp.ADPH(np.eye(1, n)[0], np.full(n, 1 / 3))
        return largest_error(chain.pmf(k, backend=backend), stats.nbinom(n, 1 / 3).pmf(k - n))


def largest_error(values, exact):
    return float(np.abs(values / exact - 1).max())
