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


class AnyService(Timed):
    """From the target to an enclosure at 200 times, out to ten times the scale of the wait."""

    SERVICES = (
        "lognormal(mean=1, scv=2)",
        "pareto(alpha=3, scale=2)",
        "weibull(mean=1, scv=4)",
        "weibull(mean=1, scv=0.3)",
        "gamma(mean=1, scv=2)",
        "gamma(mean=1, scv=0.2)",
        "uniform(a=0.5, b=1.5)",
        "exponential(mean=0.5, shift=0.5)",
        "inverse_gaussian(mean=1, shape=2)",
        "constant(value=1)",
        "2000 observations",
    )
    params = (SERVICES, [0.8, 0.95])
    param_names = ("service", "load")

    def setup(self, service, load):
        data = np.random.default_rng(0).lognormal(size=2000)
        self.service = data / data.mean() if service.endswith("observations") else service

    def time_enclosure(self, service, load):
        bp.MG1(self.service, load).waiting_time_bounds(np.linspace(0, 10 / (1 - load), 200))


class Queues(Timed):
    """From the text of the model to its mean wait, at a load of 0.8."""

    MODELS = {  # noqa: RUF012
        "E50/E50/1": ("erlang(k=50, mean=1.25)", "erlang(k=50)"),
        "E2000/E2000/1": ("erlang(k=2000, mean=1.25)", "erlang(k=2000)"),
        "E2000/E2000/1, load 0.99": ("erlang(k=2000, mean=1.0101)", "erlang(k=2000)"),
        "M/E20/2": (1.6, "erlang(k=20)", 2),
        "M/E10/3": (2.4, "erlang(k=10)", 3),
        "E5/E5/4/50": ("erlang(k=5, mean=0.3125)", "erlang(k=5)", 4, 50),
    }
    params = (list(MODELS),)
    param_names = ("model",)

    def time_mean_wait(self, model):
        bp.Queue(*self.MODELS[model]).mean_waiting_time()
