"""Rates from which to start a descent: grown from a smaller fit, or shaped after the target.

The factors and shares here only spread the starts. No result's accuracy rests on them.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy import special

from bernphase.laws.empirical.sample import Sample
from bernphase.tolerances import TINY
from bernphase_kernels.arrays import Floats

_RUN = 1.2  # neighbouring rates within this ratio belong to one run
# Hyper-Erlangs have up to so many branches. So many are tried, and so many kept.
_BRANCHES = 4
_TRIES = 32
_KEPT = 3
# A phase that leaves for a rate of its own takes one of these multiples of a run's rate.
_NEW_RATE_FACTORS = [0.2, 0.45, 2.2, 5]
# The shares with which a bump is mixed in.
_MIXED_SHARES = (0.001, 0.005, 0.03, 0.15)
# This is taken from the log-likelihood of a branch that a mixture does not have.
_UNUSED = 1e30


def _runs(rates: Floats) -> list[Floats]:
    return np.split(rates, np.flatnonzero(rates[1:] > _RUN * rates[:-1]) + 1)


def spread(rates: Floats) -> Floats:
    """The rates with each run fanned out at the same length. Equal rates may be a saddle, which a descent cannot
    see.
    """
    fans = ((run, 2 ** np.linspace(0, 1, len(run))) for run in _runs(np.sort(rates)))
    return np.concatenate([fan * (1 / fan).sum() / (1 / run).sum() for run, fan in fans])


def jumped(rates: Floats, rng: np.random.Generator) -> Floats:
    """One phase leaves its run, for another run or for a rate of its own. Both runs keep their lengths."""
    runs = _runs(rates)
    counts = np.array([len(run) for run in runs])
    lengths = np.array([(1 / run).sum() for run in runs])
    source = rng.choice(len(runs), p=np.sqrt(counts) / np.sqrt(counts).sum())
    goal = rng.integers(len(runs))
    if goal != source and rng.random() < 0.5:
        own = []
    else:
        own = [runs[goal][0] * rng.choice(_NEW_RATE_FACTORS)]

    counts[source] -= 1
    counts[goal] += not own
    return np.append(np.repeat(counts / lengths, counts), own)


def grown(known: Floats, n: int) -> Iterator[Floats]:
    """Starts of order n from the rates of a lower order."""
    extra = n - len(known)
    logs = np.log(known)
    runs = _runs(known)

    # One run gets the new phases, and keeps its length.
    for k in sorted(range(len(runs)), key=lambda k: (-len(runs[k]), -k))[:3]:
        count = len(runs[k]) + extra
        yield np.concatenate([*runs[:k], np.full(count, count / (1 / runs[k]).sum()), *runs[k + 1 :]])

    stretched = np.interp(np.linspace(0, 1, n), np.linspace(0, 1, len(known)), logs)
    if extra > 1:
        # Every run grows in proportion.
        counts = np.diff(np.round(np.cumsum([0, *map(len, runs)]) * n / len(known))).astype(int)
        yield np.repeat([count / (1 / run).sum() for count, run in zip(counts, runs, strict=True)], counts)

    # The log-rates are resampled, and spread a little wider.
    yield np.exp(stretched + np.linspace(-1, 1, n) * extra * np.ptp(logs) / len(known) / 4)

    # The new phases go beyond either end, or into the widest spaces.
    if extra < 5:
        further = 3.0 ** np.arange(1, extra + 1)
    else:
        further = np.geomspace(2, 100, extra)

    yield np.append(known[0] / further, known)
    yield np.append(known, known[-1] * further)
    if extra == 1:
        yield np.append(known[0] / 30, known)
        yield np.append(known, known[-1] * 30)
        for k in np.argsort(-np.diff(logs), kind="stable")[:2]:
            yield np.append(known, math.sqrt(known[k] * known[k + 1]))


def delayed(points: Sample, n: int) -> Iterator[Floats]:
    """Starts of a few slow phases and a run of equal ones that makes up a delay, as good chains tend to be."""
    early, late = points.ranked([0.05, 0.9999])
    yield np.full(n, n / points.exponential_mean)
    yield np.geomspace(2 / late, 2 / early, n)
    for slow, level in dict.fromkeys([(1, 0.3), (2, 0.1), (max(n // 4, 2), 0.3), (max(n // 3, 3), 0.05)]):
        if slow < n:
            stays = np.geomspace(points.exponential_mean / 2, max(late / 5, points.exponential_mean), slow)
            yield 1 / np.append(stays, np.full(n - slow, points.ranked([level])[0] / (n - slow)))


def hyper_erlang(points: Sample, n: int, rng: np.random.Generator) -> list[Floats]:
    """The likeliest few of many mixtures of Erlangs with random shapes, each after a few steps of EM.

    The canonical form of such a mixture has the same rates. A censored time is taken for a seen one.
    """
    # The arrays run over (try, branch, time). Each try shares out the n phases among its branches at random.
    used = np.arange(_BRANCHES) < rng.integers(2, min(n, _BRANCHES) + 1, _TRIES)[:, None]
    chances = rng.exponential(size=used.shape) ** 2 * used + TINY * used
    shapes = used + rng.multinomial(n - used.sum(axis=1), chances / chances.sum(axis=1, keepdims=True))
    order = np.maximum(shapes, 1)[..., None]
    x = points.x
    means = points.ranked(special.expit(2.5 * rng.standard_normal(used.shape)))[..., None]
    weights = used[..., None] * 1.0
    fixed = (order - 1) * np.log(x) - special.gammaln(order)

    for _ in range(8):
        rates = order / means
        log_factors = order * np.log(rates) + np.log(weights + TINY) - _UNUSED * ~used[..., None]
        logs = fixed + log_factors - rates * x

        # Each time is shared among the branches, which then take the weights and means of their shares.
        top = logs.max(axis=1, keepdims=True)
        shares = np.exp(np.maximum(logs - top, -100))
        totals = shares.sum(axis=1, keepdims=True)
        shares *= points.weights / totals
        weights = shares.sum(axis=2, keepdims=True)
        means = (shares @ x)[..., None] / weights

    # The likeliest of each pattern of shapes is kept.
    values = (np.log(totals) + top)[:, 0] @ points.weights
    found: dict[tuple[int, ...], Floats] = {}
    for k in np.argsort(-values.round(9), kind="stable"):
        its_rates = shapes[k] / means[k, :, 0]
        found.setdefault(tuple(shapes[k][np.argsort(its_rates)]), np.repeat(its_rates, shapes[k]))
    return list(found.values())[:_KEPT]


def bump(points: Sample, log_fit: Floats, phases: int) -> tuple[float, Floats]:
    """The Erlang that would raise the log-likelihood most if it were mixed in: that gain, and its rates."""
    x = points.x
    shares = points.weights
    rates = phases / x[:: 1 + len(x) // 60, None]
    logs = phases * np.log(rates) + (phases - 1) * np.log(x) - rates * x - math.lgamma(phases)
    excess = np.exp(np.clip(logs - log_fit, -30, 30)) - 1
    gains = np.max([np.log1p(part * excess) @ shares for part in _MIXED_SHARES], axis=0)
    return float(gains.max()), np.full(phases, rates[gains.argmax(), 0])
