"""BE sums, and the everyday calls on a BPH, across orders."""

import numpy as np

import bernphase as bp

from .backends import BACKENDS, require, synchronised

ORDERS = [100, 10_000, 100_000]


class Sums:
    params = (BACKENDS, ORDERS)
    param_names = ("backend", "n")

    def setup(self, backend, n):
        require(backend)
        rng = np.random.default_rng(0)
        self.rows, self.x = np.sort(rng.random((16, n + 1))), rng.uniform(0, 4, 200)
        self.deep = np.arange(n + 1) > n / 2
        self.time_log_form(backend, n)

    @synchronised
    def time_one_row(self, backend, n):
        bp.be_sum(self.rows[0], self.x, backend=backend)

    @synchronised
    def time_many_rows(self, backend, n):
        bp.be_sum(self.rows, self.x, backend=backend)

    @synchronised
    def time_log_form(self, backend, n):
        bp.log_be_sum(self.deep, self.x + 50, backend=backend)

    def track_relative_error(self, backend, n):
        """Coefficients i/n sum to e^(−x)."""
        return float(
            np.abs(bp.be_sum(np.arange(n + 1) / n, self.x, backend=backend) * np.exp(self.x) - 1).max()
        )

    track_relative_error.unit = "relative error"


class Everyday:
    params = (ORDERS,)
    param_names = ("n",)

    def setup(self, n):
        self.upper = bp.BPH.from_cdf("erlang(k=10)", n, 1, 0.03, "upper")
        for warm in (self.time_distance, self.time_check_bound, self.time_quantiles, self.time_variates):
            warm(n)

    def time_from_cdf(self, n):
        bp.BPH.from_cdf("erlang(k=10)", n)

    def time_auto_rate(self, n):
        bp.BPH.from_cdf("erlang(k=10)", n, "auto")

    def time_distance(self, n):
        bp.distance(self.upper, "erlang(k=10)", "cdf_d1")

    def time_check_bound(self, n):
        bp.check_bound(self.upper, "erlang(k=10)", "upper")

    def time_quantiles(self, n):
        self.upper.ppf(np.linspace(0.001, 0.999, 1000))

    def time_variates(self, n):
        self.upper.rvs(100_000, random_state=0)
