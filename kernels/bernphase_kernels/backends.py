"""Chooses the back end. Each one is a package with the functions of `Backend`."""

import importlib
from typing import Protocol, cast

from bernphase_kernels.arrays import Complexes, Floats, Ints

PACKAGES = {"numpy": "reference", "numba": "cpu"}
NAMES = ("auto", "numpy", "numba", "cupy")


class Backend(Protocol):
    """The reference package defines what each kernel computes. Arrays are C-contiguous."""

    def be_sum(self, coeffs: Floats, u: Floats, floor: float = 0.0) -> Floats: ...

    def log_be_sum(self, log_coeffs: Floats, u: Floats) -> Floats: ...

    def gap_norms(self, edges: Floats, rows: Floats, target_edges: Floats, target: Floats) -> Floats: ...

    def log_tabulated_sums(
        self, table: Floats, start: float, stop: float, orders: Ints, u: float, mirrored: bool
    ) -> Floats: ...

    def bernstein_expm(self, n: int, u: float) -> Floats: ...

    def bernstein_action(self, v: Floats, u: float, right: bool) -> Floats: ...

    def bidiagonal_expm(self, diag: Floats, upper: Floats, t: float) -> Floats: ...

    def bidiagonal_action(self, diag: Floats, upper: Floats, v: Floats, t: float) -> Floats: ...

    def bidiagonal_solve(self, diag: Floats, upper: Floats, v: Floats, shift: float) -> Floats: ...

    def bidiagonal_transforms(
        self, diag: Floats, upper: Floats, v: Floats, weights: Floats, s: Complexes
    ) -> Complexes: ...

    def chain_steps(
        self, starts: Ints, sources: Ints, chances: Floats, leave: Floats, x: Floats, steps: int
    ) -> Floats: ...

    def poisson_sums(self, sequence: Floats, means: Floats) -> Floats: ...

    def adph_pmf(self, alpha: Floats, p: Floats, steps: int) -> tuple[Floats, Floats]: ...

    def adph_log_pmf(self, alpha: Floats, p: Floats, steps: int) -> tuple[Floats, Floats]: ...

    def adph_jacobian(self, alpha: Floats, p: Floats, steps: Ints) -> tuple[Floats, Floats]: ...

    def adph_gradient(self, alpha: Floats, p: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]: ...


def select(name: str) -> Backend:
    """The back end called `name`, imported on first use."""
    if not isinstance(name, str) or name not in NAMES:
        raise ValueError(f"backend must be one of {', '.join(map(repr, NAMES))}; got {name!r}")
    if name == "cupy":
        raise RuntimeError("this version of bernphase has no CuPy back end; use backend='numba'")
    package = PACKAGES["numba" if name == "auto" else name]
    return cast(Backend, importlib.import_module(f"bernphase_kernels.{package}"))
