"""The ADPH recursions, and fitting."""

import numpy as np

import bernphase as bp

from .backends import BACKENDS, require, synchronised
from .goals import random_adph


class Recursions:
    params = (BACKENDS, [100, 1000])
    param_names = ("backend", "n")

    def setup(self, backend, n):
        require(backend)
        self.chain, self.k = bp.ADPH(*random_adph(n, 0.05, 0.5)), np.arange(1, 2 * n + 1)
        self.deep = bp.ADPH(np.eye(1, n)[0], np.full(n, 1e-4))
        self.sets = np.full(8, 1 / 8), np.random.default_rng(0).uniform(0.1, 0.9, (n, 8)), np.arange(1, 101)
        for warm in (self.time_log_pmf, self.time_jacobian, self.time_gradient, self.time_batched_gradient):
            warm(backend, n)

    @synchronised
    def time_pmf(self, backend, n):
        self.chain.pmf(self.k, backend=backend)

    @synchronised
    def time_log_pmf(self, backend, n):
        self.deep.logpmf(self.k, backend=backend)

    @synchronised
    def time_jacobian(self, backend, n):
        self.chain.pmf_jacobian(self.k, backend=backend)

    @synchronised
    def time_gradient(self, backend, n):
        self.chain.loglik_grad(self.k, backend=backend)

    @synchronised
    def time_batched_gradient(self, backend, n):
        bp.adph_loglik_grad(*self.sets, backend=backend)


class Fit:
    def setup(self):
        self.data = np.maximum(1, np.round(10 * np.random.default_rng(1).weibull(1.5, 10_000)))
        self.time_fit()

    def time_fit(self):
        bp.fit_adph(self.data, 8)

    def track_mean_loglik(self):
        return bp.fit_adph(self.data, 8).loglik / len(self.data)

    track_mean_loglik.unit = "nats"
