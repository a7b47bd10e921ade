"""be-chapter's Petri net: exact transient probabilities against Bernstein exponentials.

Producers and consumers share a buffer of four cells, which can fail and be repaired. Every transition has
one server and the rate 0.5. The net is inferred from the paper's text, whose 1218 states and numbered
markings it reproduces. Run it with: python examples/petri_net.py
"""

import numpy as np

import bernphase as bp

#: The places that each transition takes a token from, and those that it gives one to.
TRANSITIONS = [
    ("pa free", "pb"),
    ("pb", "pc busy"),
    ("pc", "pa"),
    ("pd busy", "pe"),
    ("pe", "pf free"),
    ("pf", "pd"),
    ("busy", "failed"),
    ("failed", "free"),
]
RATE = 0.5

#: The paper's markings 1, 2, 10 and 1000. A net's markings are numbered breadth first, as there.
WATCHED = [0, 1, 9, 999]


def producers_and_consumers():
    net = bp.Net({"pa": 4, "pb": 0, "pc": 0, "pd": 4, "pe": 0, "pf": 0, "free": 4, "busy": 0, "failed": 0})
    for takes, gives in TRANSITIONS:
        net.add(f"{takes} to {gives}", f"exponential(rate={RATE})", takes.split(), gives.split())
    return net


def main():
    generator, start, markings = producers_and_consumers().chain()
    times = np.linspace(0, 100, 501)
    exact = bp.transient(generator, start, times, states=WATCHED)
    print(f"{len(markings)} states. The largest error over 0 <= t <= 100, by marking:")
    print("degree    rate" + "".join(f"{state + 1:>10}" for state in WATCHED))
    for degree in (10, 100, 1000):
        for rate in (0.05, 0.5, "auto"):
            curves = bp.approximate_transient(generator, start, degree, rate, states=WATCHED)
            errors = np.abs(curves(times) - exact).max(axis=0)
            note = "  (auto)" if rate == "auto" else ""
            print(f"{degree:6} {curves.rate:7.3f}" + "".join(f"{error:10.1e}" for error in errors) + note)


if __name__ == "__main__":
    main()
