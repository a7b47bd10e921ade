"""Nets whose answers follow from renewal arguments, and a plain simulator of any net. Neither uses our solver."""

import math

import numpy as np
from scipy import stats

import bernphase as bp


def random_time(rng, mean):
    """A SciPy distribution with this mean, or the mean itself as a constant."""
    shapes = [
        lambda scale: stats.weibull_min(round(rng.uniform(0.6, 3), 2), scale=scale),
        lambda scale: stats.lognorm(round(rng.uniform(0.3, 1.2), 2), scale=scale),
        lambda scale: stats.gamma(round(rng.uniform(0.5, 6), 2), scale=scale),
        lambda scale: stats.uniform(round(rng.uniform(0, 2), 1) * scale, scale),
    ]
    kind = rng.integers(len(shapes) + 1)
    if kind == len(shapes):
        return mean

    state = rng.bit_generator.state
    unit = shapes[kind](1).mean()
    rng.bit_generator.state = state
    return shapes[kind](mean / unit)


def mean_of(function, time):
    if isinstance(time, float):
        return function(time)
    return time.expect(function, epsabs=0, epsrel=1e-9, limit=200)


def cold_spare(life, repair):
    net = bp.Net({"working": 2, "broken": 0})
    net.add("fail", life, takes="working", gives="broken")
    net.add("repair", repair, takes="broken", gives="working")
    return net


def age_replacement(life, age, planned, unplanned):
    net = bp.Net({"up": 1, "serviced": 0, "failed": 0})
    net.add("fail", life, takes="up", gives="failed")
    net.add("replace", age, takes="up", gives="serviced")
    net.add("service", f"exponential(mean={planned})", takes="serviced", gives="up")
    net.add("repair", f"exponential(mean={unplanned})", takes="failed", gives="up")
    return net


def closed_form_case(seed):
    """A function that asks a net for an `Estimate`, and the true value."""
    rng = np.random.default_rng(seed)
    time = random_time(rng, 1.0)
    life = stats.weibull_min(round(rng.uniform(1, 2.5), 2), scale=10 ** rng.uniform(0, 2))
    rate = 10 ** rng.uniform(-1, 0.3)
    outlasted = mean_of(lambda x: math.exp(-rate * x), time)

    def time_up_to(x):
        shape = life.args[0]
        return life.mean() * stats.gamma(1 / shape).cdf(-life.logsf(x))

    if seed % 5 == 0:
        # A cycle is the longer of a life and a repair, and both are down for what the repair lasts longer.
        down = mean_of(lambda x: x - time_up_to(x), time)
        return lambda: cold_spare(life, time).probability("working == 0"), down / (life.mean() + down)

    if seed % 5 == 1:
        age = life.mean() * rng.uniform(0.2, 1.2)
        down = life.cdf(age) * 0.4 + life.sf(age) * 0.05
        return lambda: age_replacement(life, age, 0.05, 0.4).probability("up == 0"), down / (
            time_up_to(age) + down
        )

    if seed % 5 == 2:
        # M/G/1/2 is empty after a service in which nobody came.
        net = bp.Net({"jobs": 0})
        net.add("arrive", f"exponential(rate={rate})", gives="jobs", unless={"jobs": 2})
        net.add("serve", time, takes="jobs")
        return lambda: net.throughput("serve"), rate / (outlasted + rate)

    if seed % 5 == 3:
        # A job starts again after each breakdown, and each repair has the mean 1/2.
        net = bp.Net({"up": 1, "down": 0})
        net.add("work", time, takes="up", gives="up")
        net.add("break", f"exponential(rate={rate})", takes="up", gives="down")
        net.add("mend", "exponential(rate=2)", takes="down", gives="up")
        return lambda: net.throughput("work"), 1 / ((1 / outlasted - 1) * (1 / rate + 0.5))

    # Two steps in sequence, of which the second is exponential.
    t = rng.uniform(1.5, 4)
    net = bp.Net({"first": 1, "second": 0})
    net.add("one", time, takes="first", gives="second")
    net.add("two", f"exponential(rate={rate})", takes="second")
    if isinstance(time, float):
        truth = math.exp(-rate * (t - time))
    else:
        truth = time.expect(lambda x: math.exp(-rate * (t - x)), ub=min(t, time.support()[1]))
    return lambda: net.probability("second == 1", t), truth


class Simulator:
    """Each transition is a dict of the arguments of `Net.add`, and of `draw`, which gives one time."""

    def __init__(self, places, transitions, rng):
        self.marking = dict(places)
        self.transitions = transitions
        self.rng = rng
        self.running = [[] for _ in transitions]
        self.paused = [[] for _ in transitions]
        self.set_clocks()

    def degree(self, one):
        if any(self.marking[place] >= tokens for place, tokens in one["unless"].items()):
            return 0
        return min(
            [one["servers"], *(self.marking[place] // tokens for place, tokens in one["takes"].items())]
        )

    def set_clocks(self):
        for one, running, paused in zip(self.transitions, self.running, self.paused, strict=True):
            wanted = self.degree(one) if one["time"] != 0 else 0
            while len(running) > wanted:
                stopped = running.pop(self.rng.randrange(len(running)))
                if one["memory"] == "resume":
                    paused.append(stopped)
            while len(running) < wanted:
                running.append(paused.pop(self.rng.randrange(len(paused))) if paused else one["draw"]())

    def step(self):
        """Fire one transition. Gives the marking before, the time spent in it, and the transition's name."""
        before = dict(self.marking)
        ready = [one for one in self.transitions if one["time"] == 0 and self.degree(one)]
        stay = 0.0
        if ready:
            (chosen,) = self.rng.choices(ready, [one["weight"] for one in ready])
        else:
            stay, k = min((min(clocks), k) for k, clocks in enumerate(self.running) if clocks)
            self.running[k].remove(stay)
            self.running = [[left - stay for left in clocks] for clocks in self.running]
            chosen = self.transitions[k]

        for sign, arcs in ((-1, chosen["takes"]), (1, chosen["gives"])):
            for place, tokens in arcs.items():
                self.marking[place] += sign * tokens
        self.set_clocks()
        return before, stay, chosen["name"]
