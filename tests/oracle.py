"""High-precision answers from the definitions. This file imports nothing of bernphase."""

import functools
import itertools

import mpmath as mp
import numpy as np

mp.mp.dps = 40


@functools.lru_cache(maxsize=16)
def weights(n, u):
    """C(n,i)·y^i·(1−y)^(n−i) for i = 0..n, y = e^(−u)."""
    if u == 0 or u == mp.inf:
        return [mp.mpf(i == (n if u == 0 else 0)) for i in range(n + 1)]
    odds = 1 / mp.expm1(u)
    terms = [(-mp.expm1(-mp.mpf(u))) ** n]
    for i in range(n):
        terms.append(terms[-1] * odds * (n - i) / (i + 1))
    return terms


def be_sum(coeffs, u):
    coeffs = coeffs.tolist() if isinstance(coeffs, np.ndarray) else coeffs
    return mp.fdot(coeffs, weights(len(coeffs) - 1, u))


def bph(alpha, rate, x):
    """The sf, cdf and pdf of a BPH whose weights, given exactly, sum to 1."""
    alpha, u = [mp.mpf(a) for a in alpha], mp.mpf(rate) * x
    survival = [0, *itertools.accumulate(alpha)]
    cdf = [*itertools.accumulate(reversed(alpha))][::-1]
    density = [0, *(i * rate * a for i, a in enumerate(alpha, 1))]
    return be_sum(survival, u), be_sum([*cdf, 0], u), be_sum(density, u)


def shifted_samples(sf, n, rate=1, shift=0):
    """The survival coefficients of bph-cdf's (18) and (19), for an mpmath function sf."""
    samples = [0, *(min(max(sf(mp.log(mp.mpf(n) / i) / rate) + shift, 0), 1) for i in range(1, n + 1))]
    return [*samples[:-1], 1] if shift < 0 else samples


def chain_action(diag, upper, v, t):
    """v·e^(tA) by partial fractions, with equal rates nudged apart and digits to spare for what cancels."""
    with mp.workdps(400 + 45 * len(diag)):
        poles = [mp.mpf(float(d)) * t + j * mp.mpf(10) ** -30 for j, d in enumerate(diag)]
        powers, residues, result = [mp.exp(pole) for pole in poles], [], []
        for j, pole in enumerate(poles):
            residues = [
                r * float(upper[j - 1]) * t / (p - pole) for r, p in zip(residues, poles, strict=False)
            ]
            residues.append(float(v[j]) - mp.fsum(residues))
            result.append(mp.fdot(residues, powers[: j + 1]))
        return result


def series_densities(rates, t):
    """The density at t from each phase of a series, by partial fractions. The caller sets the digits."""
    poles = [mp.mpf(rate) * (1 + j * mp.mpf(10) ** -40) for j, rate in enumerate(rates)][::-1]
    powers = [mp.exp(-pole * t) for pole in poles]
    residues = []
    densities = []
    for j, pole in enumerate(poles):
        residues = [r * pole / (pole - earlier) for r, earlier in zip(residues, poles, strict=False)]
        residues.append(-mp.fsum(residues) if j else pole)
        densities.append(mp.fdot(residues, powers[: j + 1]))
    return densities[::-1]


def series_curves(alpha, rates, t):
    """The sf, cdf and pdf at t of phases in series, with no mass at zero."""
    with mp.workdps(500 + 60 * len(rates)):
        densities = series_densities(rates, mp.mpf(t))
        entered = list(itertools.accumulate(map(mp.mpf, alpha)))
        sf = mp.fsum(
            e * f / (rate * (1 + j * mp.mpf(10) ** -40))
            for j, (e, f, rate) in enumerate(zip(entered, densities, map(mp.mpf, rates), strict=True))
        )
        return sf, entered[-1] - sf, mp.fdot(alpha, densities)


def two_erlangs_pdf(slow_count, slow, fast_count, fast, t):
    """The density of the sum of two Erlang times."""
    slow, fast, t = mp.mpf(slow), mp.mpf(fast), mp.mpf(t)
    count = slow_count + fast_count
    front = slow**slow_count * fast**fast_count * t ** (count - 1) * mp.exp(-fast * t) / mp.gamma(count)
    return front * mp.hyp1f1(slow_count, count, (fast - slow) * t, maxterms=10**6)


def adph_pmf(alpha, p, steps):
    """The pmf at steps 1..steps, in whatever arithmetic the arguments have."""
    x, pmf = list(alpha), []
    for _ in range(steps):
        pmf.append(x[-1] * p[-1])
        x = [x[j] * (1 - p[j]) + (x[j - 1] * p[j - 1] if j else 0) for j in range(len(x))]
    return pmf


def expm(matrix, t):
    """Enough digits that entries down to 1e-300 keep theirs."""
    with mp.workdps(360):
        return mp.expm(mp.matrix(np.asarray(matrix).tolist()) * t)


def gamma_sf(shape, scale):
    return lambda x: mp.gammainc(shape, x / mp.mpf(scale), regularized=True)


def assert_contract(value, exact, size=None):
    """The accuracy contract, relative to `size` (the sum of magnitudes) if signs are mixed."""
    size = abs(exact) if size is None else size
    allowed = size * (1e-12 if size > 1e-16 else 1e-10) if size > 1e-290 else 1e-289
    assert abs(mp.mpf(float(value)) - exact) <= allowed, (value, mp.nstr(exact, 17))


def assert_log_contract(value, exact):
    """A logarithm is as accurate as the contract on its value, and relative 1e-12 far down."""
    if exact == 0:
        assert value == -np.inf
    else:
        assert abs(value - mp.log(exact)) <= 1e-12 * max(1, abs(mp.log(exact)) / 8), (value, mp.log(exact))
