"""Logarithms of Bernstein exponential sums, over the blocks of terms that matter.

A block's terms are at most its largest coefficient times its weight nearest the mode. Blocks whose bound
lies e^−55 below the sum so far are left out, which is under 1e-17 in all. In the others, one weight comes
from the saddle-point form and the rest from neighbours' ratios. The result is off by a few ulps of
itself, plus the error of the plain sum.
"""

import math

import numpy as np

from bernphase_kernels.arrays import Floats
from bernphase_kernels.cpu._binomial import log_complement, log_weight
from bernphase_kernels.cpu._jit import helper, kernel
from bernphase_kernels.threads import run_all, spans

_BLOCK = 64
_NEGLIGIBLE = 55.0


def log_be_sum(log_coeffs: Floats, u: Floats) -> Floats:
    """See the reference."""
    n = len(log_coeffs) - 1
    tops = np.maximum.reduceat(log_coeffs, np.arange(0, n + 1, _BLOCK))
    logs = np.empty(len(u))

    def work(span: tuple[int, int]) -> None:
        _log_sums(log_coeffs, tops, u[slice(*span)], logs[slice(*span)])

    run_all(work, spans(len(u), 64 + 100_000 // (n + 16)))
    return logs


@helper
def _log_block(log_coeffs: Floats, block: int, mode: int, u: float, terms: Floats) -> float:
    """The logarithm of one block's sum."""
    n = len(log_coeffs) - 1
    first = block * _BLOCK
    last = min(block * _BLOCK + _BLOCK - 1, n)
    anchor = min(max(mode, first), last)
    log_odds = -u - log_complement(u)
    terms[anchor - first] = 0.0

    for i in range(anchor, last):
        terms[i + 1 - first] = terms[i - first] + (math.log((n - i) / (i + 1)) + log_odds)
    for i in range(anchor, first, -1):
        terms[i - 1 - first] = terms[i - first] + (math.log(i / (n - i + 1)) - log_odds)

    largest = -math.inf
    for i in range(first, last + 1):
        terms[i - first] += log_coeffs[i]
        largest = max(largest, terms[i - first])

    if largest == -math.inf:
        return largest

    scaled = 0.0
    for k in range(last - first + 1):
        scaled += math.exp(terms[k] - largest)
    return log_weight(n, anchor, u) + largest + math.log(scaled)


@kernel("f1 f1 f1 f1!")
def _log_sums(log_coeffs: Floats, tops: Floats, points: Floats, logs: Floats) -> None:
    """`tops` has each block's largest coefficient."""
    n = len(log_coeffs) - 1
    blocks = len(tops)

    # Log-gamma is good enough for choosing blocks.
    log_binomials = np.empty(blocks + 1)
    for b in range(blocks + 1):
        i = min(b * _BLOCK, n)
        log_binomials[b] = math.lgamma(n + 1.0) - math.lgamma(i + 1.0) - math.lgamma(n - i + 1.0)

    bounds = np.empty(blocks)
    terms = np.empty(_BLOCK)
    for k, u in enumerate(points):
        if u == 0 or u == math.inf:
            logs[k] = log_coeffs[n if u == 0 else 0]
            continue

        mode = min(int((n + 1) * math.exp(-u)), n)
        log_rest = log_complement(u)
        best = 0
        for b in range(blocks):
            bounds[b] = tops[b]
            if b != mode // _BLOCK:
                if b < mode // _BLOCK:
                    edge = b + 1
                else:
                    edge = b
                i = min(edge * _BLOCK, n)
                bounds[b] += log_binomials[edge] - i * u + (n - i) * log_rest
            if bounds[b] > bounds[best]:
                best = b

        # The most promising block comes first, so that most others can be left out.
        total = _log_block(log_coeffs, best, mode, u, terms)
        for b in range(blocks):
            if b != best and bounds[b] > total - _NEGLIGIBLE:
                total = np.logaddexp(total, _log_block(log_coeffs, b, mode, u, terms))

        logs[k] = total
