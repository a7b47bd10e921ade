"""Bidiagonal exponentials, general phase-type distributions, queues and transients."""

import numpy as np
from scipy import sparse

import bernphase as bp

from .backends import BACKENDS, require, synchronised

RATES = {
    "bernstein": lambda n: np.arange(1.0, n + 1),
    "mild": lambda n: np.random.default_rng(0).uniform(1, 1000, n),
    "stiff": lambda n: np.geomspace(1, 1e13, n),
}


class Bidiagonal:
    params = (BACKENDS, list(RATES), [100, 1000])
    param_names = ("backend", "rates", "n")

    def setup(self, backend, rates, n):
        require(backend)
        self.given, self.v = (-RATES[rates](n), RATES[rates](n)[:-1]), np.full(n, 1 / n)
        for warm in (self.time_dense, self.time_left, self.time_right):
            warm(backend, rates, n)

    @synchronised
    def time_dense(self, backend, rates, n):
        bp.bidiagonal_expm(*self.given, 0.7, backend=backend)

    @synchronised
    def time_left(self, backend, rates, n):
        bp.bidiagonal_expm_action(*self.given, self.v, 0.7, backend=backend)

    @synchronised
    def time_right(self, backend, rates, n):
        bp.bidiagonal_expm_action(*self.given, self.v, 0.7, "right", backend=backend)


class Queue:
    """The length is one shifted solve per level. At n = 100,000 the wait is a transform inversion."""

    params = ([100, 100_000],)
    param_names = ("n",)

    def setup(self, n):
        self.service = bp.BPH(np.full(n, 1 / n))
        self.time_length(n)
        self.time_wait(n)

    def time_length(self, n):
        bp.MG1(self.service, 0.6).queue_length_sf(150)

    def time_wait(self, n):
        bp.MG1(self.service, 0.6).waiting_time_sf([1, 5, 50])


class General:
    params = (BACKENDS,)
    param_names = ("backend",)

    def setup(self, backend):
        require(backend)
        moves = sparse.random_array((2000, 2000), density=0.003, rng=0, format="csr")
        self.generator = moves - sparse.diags_array(moves.sum(axis=1))
        self.time_ph_sf(backend)

    @synchronised
    def time_transient(self, backend):
        bp.transient(self.generator, np.eye(1, 2000)[0], np.linspace(0, 20, 100), backend=backend)

    @synchronised
    def time_ph_sf(self, backend):
        bp.CF1(np.full(50, 0.02), np.geomspace(1, 100, 50)).sf(np.linspace(0, 20, 1000), backend=backend)
