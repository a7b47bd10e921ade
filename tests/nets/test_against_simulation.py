"""Random nets, with every kind of clock, against a simulator that shares no code with ours."""

import random
from collections import Counter

import numpy as np
import pytest

import bernphase as bp
from exact_nets import Simulator

PLACES = {"a": 3, "b": 0, "c": 0}
BATCHES = 20


def random_transitions(rng, kind):
    """A ring keeps the net alive. The first transition has the clock under test, and rivals take its tokens."""
    times = {
        "chain": ("erlang(k=3, mean=1.5)", lambda: rng.gammavariate(3, 0.5)),
        "zeros": (
            "0.3*constant(value=0) + 0.7*erlang(k=2, mean=2)",
            lambda: (rng.random() > 0.3) * rng.gammavariate(2, 1),
        ),
        "fitted": ("weibull(scale=1.5, shape=1.6)", lambda: rng.weibullvariate(1.5, 1.6)),
        "constant": (1.25, lambda: 1.25),
        "bounded": ("uniform(a=1, b=2)", lambda: rng.uniform(1, 2)),
    }

    def one(takes, gives, time=None, draw=None, **more):
        rate = rng.choice([0.5, 1, 2])
        fields = {"time": f"exponential(rate={rate})", "draw": lambda: rng.expovariate(rate)}
        if time is not None:
            fields = {"time": time, "draw": draw}
        usual = {
            "unless": {},
            "servers": rng.choice([1, 2]),
            "memory": "restart",
            "weight": rng.choice([1, 3]),
        }
        return usual | fields | {"takes": takes, "gives": gives} | more

    slow = {"memory": rng.choice(["restart", "resume"])}
    return [
        one({"a": 1}, {"b": 1}, *times[kind], unless=rng.choice([{}, {"c": 2}, {"b": 2}])),
        one({"b": 1}, {"c": 1}, "erlang(k=2, mean=1)", lambda: rng.gammavariate(2, 0.5), servers=1, **slow),
        one({"c": 1}, {"a": 1}),
        one({"a": 2}, {"c": 1, "b": 1}),
        one({"b": 1, "c": 2}, {"a": 3}, 0),
        one({"c": 2, "b": 1}, {"a": 1, "b": 2}, 0),
    ]


@pytest.mark.slow
@pytest.mark.parametrize("servers", [1, pytest.param(2, marks=pytest.mark.heavy)])
@pytest.mark.parametrize("memory", ["restart", "resume"])
@pytest.mark.parametrize("kind", ["chain", "zeros", "fitted", "constant", "bounded"])
def test_long_runs(kind, memory, servers):
    rng = random.Random(f"{kind} {memory} {servers}")
    transitions = random_transitions(rng, kind)
    transitions[0] |= {"memory": memory, "servers": servers}
    net = bp.Net(PLACES)
    for number, one in enumerate(transitions):
        one["name"] = f"t{number}"
        net.add(**{key: value for key, value in one.items() if key != "draw"})

    simulator = Simulator(PLACES, transitions, rng)
    batches = []
    for _ in range(BATCHES):
        totals = Counter()
        for _ in range(2000):
            marking, stay, name = simulator.step()
            totals.update(
                {"time": stay, name: 1, "a": stay * marking["a"], "idle": stay * (marking["b"] == 0)}
            )
        batches.append([totals[key] / totals["time"] for key in ("a", "idle", "t0", "t4")])

    found = [
        net.expected("a"),
        net.probability("b == 0", rtol=0.02),
        net.throughput("t0"),
        net.throughput("t4", rtol=0.05),
    ]
    noise = 4.5 * np.std(batches, axis=0, ddof=1) / np.sqrt(BATCHES)
    for ours, simulated, allowed in zip(found, np.mean(batches, axis=0), noise, strict=True):
        assert abs(ours.value - simulated) <= ours.error + allowed
