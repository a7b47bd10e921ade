"""Petri nets: building a large chain, and whole answers."""

import math

import bernphase as bp

from .settings import Timed


def tandem(room, first, second):
    """Two stations in a row, each with so much room."""
    net = bp.Net({"one": 0, "two": 0})
    net.add("arrive", "exponential(rate=1)", gives="one", unless={"one": room})
    net.add("first", first, takes="one", gives="two", unless={"two": room})
    net.add("second", second, takes="two")
    return net


def units(count, life):
    """Units that each have their own repairer."""
    net = bp.Net({f"{state}{k}": int(state == "up") for k in range(count) for state in ("up", "down")})
    for k in range(count):
        net.add(f"fail{k}", life, takes=f"up{k}", gives=f"down{k}")
        net.add(f"mend{k}", "exponential(rate=10)", takes=f"down{k}", gives=f"up{k}")
    return net


class MillionStates(Timed):
    """From the net to its generator."""

    NETS = {  # noqa: RUF012
        "1e6 markings": lambda: tandem(999, "exponential(rate=2)", "exponential(rate=3)"),
        "1e4 markings of 100 states": lambda: tandem(100, "erlang(k=10)", "erlang(k=10)"),
        "6 units of 10 states": lambda: units(6, "erlang(k=9)"),
        "20 units of 2 states": lambda: units(20, "exponential(rate=1)"),
    }
    params = (list(NETS),)
    param_names = ("net",)

    def time_chain(self, net):
        self.NETS[net]().chain()

    def peakmem_chain(self, net):
        self.time_chain(net)


class NetAnswers(Timed):
    """From the net to an answer within 1%."""

    def time_cold_spare(self):
        net = bp.Net({"working": 2, "broken": 0})
        net.add("fail", "weibull(scale=1000, shape=2)", takes="working", gives="broken")
        net.add("repair", f"lognormal(mu={math.log(10) - 0.5}, sigma=1)", takes="broken", gives="working")
        net.probability("working == 0")

    def time_preventive_maintenance(self):
        net = bp.Net({"up": 1, "serviced": 0, "failed": 0})
        net.add("fail", "weibull(scale=200, shape=2)", takes="up", gives="failed")
        net.add("replace", 100, takes="up", gives="serviced")
        net.add("service", "exponential(mean=0.5)", takes="serviced", gives="up")
        net.add("repair", "exponential(mean=4)", takes="failed", gives="up")
        net.probability("up == 0")
