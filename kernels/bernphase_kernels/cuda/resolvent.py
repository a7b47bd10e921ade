"""Solves with s·I − A, for a bidiagonal A. bidiagonal.cu has the methods."""

from typing import Any

from bernphase_kernels.arrays import Complexes, Floats
from bernphase_kernels.cuda._launch import blocks, cupy, launch, on_device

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
    parts = cupy().empty((4, len(s)))
    arrays = diag, upper, v, weights, s.real.copy(), s.imag.copy(), parts
    launch("bidiagonal.bidiagonal_transforms", (blocks(len(s), _THREADS),), _THREADS, *arrays, len(v), len(s))
    return parts[:2] + 1j * parts[2:]
