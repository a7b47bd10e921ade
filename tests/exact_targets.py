"""Named targets with their survival functions in mpmath, written from the definitions."""

import mpmath as mp

from oracle import gamma_sf


def lognormal_sf(mu, sigma):
    return lambda x: mp.erfc((mp.log(x) - mu) / (sigma * mp.sqrt(2))) / 2


def damped_cosine_sf(x):
    w = 2 * mp.pi
    return (1 + 1 / w**2) * (mp.exp(-x) - mp.re(mp.exp((1j * w - 1) * x) / (1 - 1j * w)))


SURVIVAL = {
    "exponential(rate=3)": lambda x: mp.exp(-3 * x),
    "erlang(k=10, mean=2.5)": gamma_sf(10, 0.25),
    "gamma(shape=0.3, scale=2)": gamma_sf(0.3, 2),
    "gamma(shape=20, scale=0.05)": gamma_sf(20, 0.05),
    "gamma(shape=256, scale=1/256)": gamma_sf(256, 1 / 256),
    "pareto(alpha=2.5, scale=3)": lambda x: (1 + x / 3) ** -2.5,
    "W1": lambda x: mp.exp(-(x**1.5)),
    "W2": lambda x: mp.exp(-mp.sqrt(x)),
    "L1": lognormal_sf(1, 1.8),
    "L2": lognormal_sf(1, 0.8),
    "L3": lognormal_sf(1, 0.2),
    "U1": lambda x: max(1 - x, 0),
    "U2": lambda x: min(max(2 - x, 0), 1),
    "SE": lambda x: (mp.exp(-x) + min(mp.exp(1 - x), 1)) / 2,
    "ME": damped_cosine_sf,
    "shifted_exponential": lambda x: min(mp.exp(1 - x), 1),
    "truncated_exponential": lambda x: max(mp.expm1(1 - x), 0) / (mp.e - 1),
    "shifted_weibull": lambda x: mp.exp(0.5 - mp.sqrt((x + 0.5) / 2)),
    "shifted_weibull(scale=1, shape=2, shift=0.25)": lambda x: mp.exp(0.0625 - (x + 0.25) ** 2),
}
