"""Whole jobs, with what they spend outside the kernels."""

import numpy as np

import bernphase as bp

from .goals import ERLANG
from .settings import Timed


class Everyday(Timed):
    params = ([100, 100_000],)
    param_names = ("n",)

    def setup(self, n):
        self.upper = bp.BPH.from_cdf(ERLANG, n, 1, 0.03, "upper")

    def time_from_cdf(self, n):
        bp.BPH.from_cdf(ERLANG, n)

    def time_auto_rate(self, n):
        bp.BPH.from_cdf(ERLANG, n, "auto")

    def time_check_bound(self, n):
        bp.check_bound(self.upper, ERLANG, "upper")

    def time_quantiles(self, n):
        self.upper.ppf(np.linspace(0.001, 0.999, 1000))

    def time_variates(self, n):
        self.upper.rvs(100_000, random_state=0)

    def time_waiting_times(self, n):
        bp.MG1(self.upper, 0.6).waiting_time_sf([1, 5, 50])

    def time_sweep(self, n):
        bp.sweep(ERLANG, n, np.geomspace(0.3, 3, 8), np.geomspace(1e-3, 0.1, 8), "upper")

    def peakmem_sweep(self, n):
        self.time_sweep(n)


class OrderSearches(Timed):
    def time_grid(self):
        bp.minimal_orders(ERLANG, np.geomspace(1e-3, 0.1, 5), "lower", [0.5, 1, 2])
