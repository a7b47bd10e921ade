"""Queues of many servers or much room, and the search for the servers that are needed."""

import warnings

import bernphase as bp

from .settings import Timed


class Quiet(Timed):
    def setup(self, *parameters):
        warnings.simplefilter("ignore", bp.BernphaseWarning)


class SimulatedQueues(Quiet):
    MODELS = {  # noqa: RUF012
        "M/G/50": (45, "gamma(mean=1, scv=0.15)", 50),
        "U/D/3": ("uniform(a=0, b=2)", "constant(value=1)", 3),
        "M/G/100": (90, "lognormal(mu=-0.5, sigma=1)", 100),
        "M/G/10000": (9900, "lognormal(mean=1, scv=2)", 10_000),
    }
    params = (list(MODELS),)
    param_names = ("model",)

    def time_mean_wait(self, model):
        bp.Queue(*self.MODELS[model]).mean_waiting_time()

    def track_error(self, model):
        return bp.Queue(*self.MODELS[model]).error


class Staffing(Quiet):
    def time_exponential(self):
        bp.servers_needed(
            1 / 1.8, "exponential(mean=180)", within=20, share=0.8, patience="exponential(mean=120)"
        )

    def time_lognormal_at_300_erlangs(self):
        service = "lognormal(mean=180, scv=1.5)"
        bp.servers_needed(300 / 180, service, within=20, share=0.8, patience="lognormal(mean=120, scv=1)")


class LongLine(Timed):
    def time_one_tail(self):
        bp.Queue(2, "exponential(rate=1)", capacity=100_000).waiting_time_sf(1e5)
