"""Seeded rates and weights of the kinds that strain a method."""

import numpy as np

RATE_KINDS = ("mild", "stiff", "equal", "two clusters", "one slow", "an ulp apart")


def random_rates(kind, n, rng):
    rates = {
        "mild": rng.uniform(1, 2, n),
        "stiff": 10 ** rng.uniform(-3, 10, n),
        "equal": np.full(n, 3.0),
        "two clusters": rng.choice([1.0, 1e6], n),
        "one slow": np.append(1e-3, np.full(n - 1, 50.0)),
        "an ulp apart": rng.choice([0.3, 0.1 + 0.2, 70], n),
    }[kind]
    return rng.permutation(rates)


def random_weights(n, rng):
    """They span many decades, and some are 0."""
    weights = rng.random(n) ** rng.choice([1, 40]) * (rng.random(n) < 0.7)
    weights[0] += 1e-9
    return weights / weights.sum()
