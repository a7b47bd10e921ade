"""Solves with s·I − A, for a bidiagonal A: one pass along the chain, with 16 values of s at a time.

Each phase adds a few rounding errors of random sign.
"""

import numpy as np

from bernphase_kernels.arrays import Complexes, Floats
from bernphase_kernels.cpu._jit import kernel
from bernphase_kernels.cpu._lanes import WIDTH, fma, load, splat, splat_at, store
from bernphase_kernels.threads import run_all, spans


def bidiagonal_solve(diag: Floats, upper: Floats, v: Floats, shift: float) -> Floats:
    """See the reference."""
    x = np.empty(len(v))
    _solve(diag, upper, v, shift, x)
    return x


@kernel("f1 f1 f1 f f1!")
def _solve(diag: Floats, upper: Floats, v: Floats, shift: float, x: Floats) -> None:
    latest = v[0] / (shift - diag[0])
    x[0] = latest
    for j in range(1, len(v)):
        # Neither division waits for the previous phase.
        pivot = shift - diag[j]
        latest = v[j] / pivot + upper[j - 1] / pivot * latest
        x[j] = latest


def bidiagonal_transforms(diag: Floats, upper: Floats, v: Floats, weights: Floats, s: Complexes) -> Complexes:
    """See the reference."""
    padded = np.pad(s, (0, -len(s) % WIDTH), constant_values=1j)
    real = padded.real.copy()
    imaginary = padded.imag.copy()
    onward = np.append(upper, 0)
    parts = np.empty((4, len(padded)))
    tasks = spans(len(padded), WIDTH * (1 + 2**17 // len(v)))
    run_all(lambda span: _transforms(diag, onward, v, weights, real, imaginary, *span, parts), tasks)
    sums: Complexes = parts[:2, : len(s)] + 1j * parts[2:, : len(s)]
    return sums


@kernel("f1 f1 f1 f2 f1 f1 i i f2!")
def _transforms(
    diag: Floats,
    onward: Floats,
    v: Floats,
    weights: Floats,
    real: Floats,
    imaginary: Floats,
    start: int,
    stop: int,
    parts: Floats,
) -> None:
    n = len(v)
    for at in range(start, stop, WIDTH):
        a = load(real, at)
        b = load(imaginary, at)
        flow_re = splat(0.0)
        flow_im = splat(0.0)
        first_re = splat(0.0)
        first_im = splat(0.0)
        second_re = splat(0.0)
        second_im = splat(0.0)
        for j in range(n):
            # x = (v + flow)/(s − diag), with s = a + i·b.
            pivot = a - splat_at(diag, j)
            top = flow_re + splat_at(v, j)
            scale = splat(1.0) / fma(pivot, pivot, b * b)
            x_re = fma(top, pivot, flow_im * b) * scale
            x_im = (flow_im * pivot - top * b) * scale

            first = splat_at(weights, j)
            second = splat_at(weights, n + j)
            first_re = fma(first, x_re, first_re)
            first_im = fma(first, x_im, first_im)
            second_re = fma(second, x_re, second_re)
            second_im = fma(second, x_im, second_im)

            flow_re = x_re * splat_at(onward, j)
            flow_im = x_im * splat_at(onward, j)

        for row, part in enumerate((first_re, second_re, first_im, second_im)):
            store(parts, row * len(real) + at, part)
