"""Solves with s·I − A, for a bidiagonal A. bidiagonal.cu has the methods."""

from typing import Any

from bernphase_kernels.arrays import Complexes, Floats
from bernphase_kernels.cuda._launch import blocks, cupy, in_launches, launch, on_device

_THREADS = 128


@on_device
def bidiagonal_solve(diag: Floats, upper: Floats, v: Floats, shift: float) -> Any:
    """See the reference."""
    x = cupy().empty(len(v))
    launch("bidiagonal.bidiagonal_solve", (1,), _THREADS, diag, upper, v, x, len(v), float(shift))
    return x


@on_device
def bidiagonal_transforms(diag: Floats, upper: Floats, v: Floats, weights: Floats, s: Complexes) -> Any:
    """See the reference."""
    sums = cupy().empty((2, len(s)), complex)
    for first, last in in_launches(len(s), 24 * len(v)):
        some = s[first:last]
        parts = cupy().empty((4, last - first))
        arrays = (diag, upper, v, weights, some.real.copy(), some.imag.copy(), parts)
        grid = (blocks(len(some), _THREADS),)
        launch("bidiagonal.bidiagonal_transforms", grid, _THREADS, *arrays, len(v), len(some))
        sums[:, first:last] = parts[:2] + 1j * parts[2:]

    return sums
