"""Section 6.2 of me-zero: an improper ME gives a model negative probabilities.

Two activities start together. The first takes an ME time and the second an exponential one.
"""

import warnings

import numpy as np

import bernphase as bp

STATES = ("P1P3", "P2P3", "P1P4", "P2P4")


def absorbing(time):
    """An activity's generator and start, with one more phase for being done."""
    matrix = np.pad(time.A, (0, 1))
    matrix[:, -1] = -matrix.sum(axis=1)
    return matrix, np.append(time.alpha, 0)


def probabilities(first, second_rate, t):
    """One row per time and one column per state of STATES."""
    (q1, start1), (q2, start2) = absorbing(first), absorbing(bp.ME([1], [[-second_rate]]))
    generator = np.kron(q2, np.eye(len(q1))) + np.kron(np.eye(len(q2)), q1)
    return bp.transient_me(generator, np.kron(start2, start1), t, blocks=[first.order, 1] * 2)


def main():
    times = np.linspace(0, 2, 401)
    for at_zero in (0, 2):
        with warnings.catch_warnings(action="ignore"):
            fit = bp.fit_me("lognormal(mu=0, sigma=0.5)", at_zero, n=3)
        print(f"{fit.reason}; a density: {fit.check.holds}")
        for rate in (5, 0.1):
            p = probabilities(fit.distribution, rate, times)
            print(f"  rate {rate}: probabilities range from {p.min():.5f} to {p.max():.5f}")


if __name__ == "__main__":
    main()
