"""be-chapter's Petri net: exact transient probabilities against Bernstein exponentials.

Producers and consumers share a buffer of four cells, which can fail and be repaired. Every transition has
one server and the rate 0.5. The net is inferred from the paper's text, whose 1218 states and numbered
markings it reproduces. Run it with: python examples/petri_net.py
"""

from collections import Counter

import numpy as np
from scipy import sparse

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

#: The paper's markings 1, 2, 10 and 1000.
WATCHED = [0, 1, 9, 999]


def explore():
    """The markings in breadth-first order, and the generator."""
    markings = [Counter(pa=4, pd=4, free=4)]
    numbers, arcs = {frozenset(markings[0].items()): 0}, []
    for source, marking in enumerate(markings):
        for taken, given in TRANSITIONS:
            if all(marking[place] for place in taken.split()):
                following = marking - Counter(taken.split()) + Counter(given.split())
                target = numbers.setdefault(frozenset(following.items()), len(markings))
                if target == len(markings):
                    markings.append(following)
                arcs.append((source, target))
    moves = sparse.csr_array((np.full(len(arcs), RATE), tuple(np.transpose(arcs))))
    return markings, moves - sparse.diags_array(moves.sum(axis=1))


def main():
    markings, generator = explore()
    start, times = np.eye(1, len(markings))[0], np.linspace(0, 100, 501)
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
