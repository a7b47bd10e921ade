"""Coefficients and points that are hard for a BE sum."""

import numpy as np

ORDERS = [0, 1, 2, 7, 63, 64, 65, 1000, 10_000, 100_000]


def coefficient_rows(n):
    rng, i = np.random.default_rng(n), np.arange(n + 1)
    return np.array(
        [
            rng.random(n + 1),
            rng.normal(size=n + 1),
            (-1.0) ** i,
            (i > n / 2) * 1.0,
            (i <= n / 10) * 1.0,
            (i == n // 3) * 1e100,
            ((i + 1) / (n + 1)) ** 40,
            np.exp(-rng.uniform(0, 600, n + 1)),
            np.zeros(n + 1),
        ]
    )


def curve_rows(n, falling):
    """Coefficients of a chain's sf, or of its cdf if `falling`: smooth, rough, clipped, steep, a step, and 0."""
    z = np.arange(n + 1) / n
    rough = np.sort(np.random.default_rng(n).random(n + 1))
    rows = [z, rough, np.clip(2 * z - 0.6, 0, 1), z**40, np.exp(-600 * (1 - z)), (z > 0.5) * 1.0, 0 * z]
    return [row[::-1] if falling else row for row in rows]


def times(n):
    """The ends, both tails, and the slopes of the steps in `coefficient_rows` down to underflow."""
    rng = np.random.default_rng(n + 1)
    slopes = np.log(2) + np.array([-36, -8, -3, 0, 3, 8, 20, 36]) / np.sqrt(n + 3000)
    extremes = [0, np.inf, 1e-300, 1e-100, 1e-20, 700, 2000, 1e5, 1e300]
    return np.concatenate([slopes, extremes, np.geomspace(1e-9, 40, 20), rng.uniform(0, 4, 20)])
