"""Chooses the back end. Each one is a package with the functions of `Backend`."""

import functools
import importlib
import os
import sys
from collections.abc import Callable
from typing import Any, Protocol, cast

import numpy as np

from bernphase_kernels.arrays import Complexes, Floats, Ints
from bernphase_kernels.devices import array_module, require_gpu, starting
from bernphase_kernels.net_arrays import Exploration, NetArrays, Tokens
from bernphase_kernels.queue_arrays import Jobs, Quantiles, Tally

PACKAGES = {"numpy": "reference", "numba": "cpu", "cupy": "cuda"}
NAMES = ("auto", *PACKAGES)


class Backend(Protocol):
    """The reference package defines what each kernel computes. Arrays are C-contiguous."""

    def be_sum(self, coeffs: Floats, u: Floats, floor: float = 0.0) -> Floats: ...

    def log_be_sum(self, log_coeffs: Floats, u: Floats) -> Floats: ...

    def piecewise_values(self, edges: Floats, series: Floats, x: Floats) -> Floats: ...

    def gap_norms(self, edges: Floats, rows: Floats, target_edges: Floats, target: Floats) -> Floats: ...

    def log_tabulated_sums(
        self,
        tables: Floats,
        bounds: Ints,
        origins: Ints,
        divisions: Ints,
        ends: Floats,
        which: Ints,
        orders: Ints,
        u: Floats,
        mirrored: bool,
    ) -> Floats: ...

    def concave_majorants(self, tables: Floats, bounds: Ints) -> Floats: ...

    def fill_rows(
        self, knots: Floats, nodes: Ints, knot_bounds: Ints, bounds: Ints, falling: bool
    ) -> Floats: ...

    def log_row_sums(
        self, coeffs: Floats, variations: Floats, bounds: Ints, rows: Ints, u: Floats, falling: bool
    ) -> Floats: ...

    def bernstein_expm(self, rates: Floats, u: float) -> Floats: ...

    def bernstein_action(self, v: Floats, u: Floats, right: bool) -> Floats: ...

    def bidiagonal_expm(self, diag: Floats, upper: Floats, t: float) -> Floats: ...

    def bidiagonal_action(self, diag: Floats, upper: Floats, v: Floats, times: Floats) -> Floats: ...

    def many_actions(self, diag: Floats, upper: Floats, v: Floats, times: Floats) -> Floats: ...

    def many_expms(self, diag: Floats, upper: Floats, times: Floats) -> Floats: ...

    def bidiagonal_solve(self, diag: Floats, upper: Floats, v: Floats, shift: float) -> Floats: ...

    def bidiagonal_transforms(
        self, diag: Floats, upper: Floats, v: Floats, weights: Floats, s: Complexes
    ) -> Complexes: ...

    def stay_powers(self, rates: Floats, shares: Floats, spans: Ints, tilts: Floats) -> Floats: ...

    def stay_products(
        self, rates: Floats, shares: Floats, spans: Ints, tilts: Floats, nodes: Complexes
    ) -> tuple[Floats, Floats, Complexes]: ...

    def entry_sums(
        self, rates: Floats, alpha: Floats, spans: Ints, tilts: Floats, nodes: Complexes
    ) -> tuple[Floats, Complexes]: ...

    def series_slopes(
        self,
        rates: Floats,
        alpha: Floats,
        spans: Ints,
        tilts: Floats,
        nodes: Complexes,
        weights: Complexes,
        scales: Floats,
    ) -> tuple[Floats, Floats]: ...

    def ladder_step(
        self, arrivals: Floats, weights: Floats, service: Floats, entry: Floats, ladder: Floats, stop: float
    ) -> tuple[Floats, Floats]: ...

    def series_basis(self, rates: Floats, alpha: Floats, x: Floats) -> tuple[Floats, Floats]: ...

    def chain_steps(
        self, starts: Ints, sources: Ints, chances: Floats, leave: Floats, x: Floats, steps: int
    ) -> Floats: ...

    def poisson_sums(self, sequence: Floats, means: Floats) -> Floats: ...

    def adph_pmf(self, alpha: Floats, p: Floats, steps: int) -> tuple[Floats, Floats]: ...

    def adph_log_pmf(self, alpha: Floats, p: Floats, steps: int) -> tuple[Floats, Floats]: ...

    def adph_jacobian(self, alpha: Floats, p: Floats, steps: Ints) -> tuple[Floats, Floats]: ...

    def step_totals(self, steps: Ints, weights: Floats, count: int) -> Floats: ...

    def adph_climb(
        self, alpha: Floats, p: Floats, shares: Floats, cycles: int
    ) -> tuple[Floats, Floats, Floats]: ...

    def adph_gradient(self, alpha: Floats, p: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]: ...


class HostKernels(Protocol):
    """Work in which each step waits for the last, so that neither arrays nor a GPU help. Only Numba has it."""

    def explore_markings(
        self, net: NetArrays, start: Tokens, most_markings: int, most_firings: int
    ) -> Exploration: ...

    def quantiles_at(self, table: Quantiles, uniforms: Floats) -> Floats: ...

    def serve_jobs(
        self,
        present: Jobs,
        gaps: Floats,
        works: Floats,
        patiences: Floats,
        servers: int,
        capacity: int,
        tally: Tally,
    ) -> tuple[Jobs, Tally]: ...


def host_kernels() -> HostKernels:
    return cast(HostKernels, _load("numba"))


def select(name: str, *arrays: object) -> Backend:
    """The back end called `name`, imported on first use."""
    name = resolve(name, *arrays)
    if name == "cupy":
        return _checked_gpu(require_gpu())
    return _load(name)


def numba_compilers() -> list[Callable[[], Any]]:
    """For each of the Numba kernels, a function that compiles it, or finds it cached, and returns it."""
    _load("numba")
    return list(importlib.import_module(f"bernphase_kernels.{PACKAGES['numba']}._jit").COMPILERS)


def array_home(kernels: Backend) -> Any:
    """The module whose arrays these kernels work on."""
    if getattr(kernels, "__name__", "").endswith(PACKAGES["cupy"]):
        return sys.modules["cupy"]
    return np


def resolve(name: str, *arrays: object) -> str:
    """The back end's true name. "auto" is "cupy" if any array is CuPy's, or else BERNPHASE_BACKEND, or else "numba"."""
    on_device = array_module(*arrays) is not np
    source = "backend"
    if isinstance(name, str) and name == "auto" and not on_device:
        name = os.environ.get("BERNPHASE_BACKEND") or name
        source = "BERNPHASE_BACKEND"
    if not isinstance(name, str) or name not in NAMES:
        raise ValueError(f"{source} must be one of {', '.join(map(repr, NAMES))}; got {name!r}")

    if name == "auto":
        name = "cupy" if on_device else "numba"
    if on_device and name != "cupy":
        raise TypeError(
            f"backend={name!r} cannot take CuPy arrays; use backend='cupy', or call .get() on them"
        )

    return name


@functools.cache
def _load(name: str) -> Backend:
    return cast(Backend, importlib.import_module(f"bernphase_kernels.{PACKAGES[name]}"))


@functools.cache
def _checked_gpu(cupy: object) -> Backend:
    from bernphase_kernels.self_check import wrong_kernel

    with starting(cupy):
        wrong = wrong_kernel(_load("cupy"))
    if wrong:
        raise RuntimeError(
            f"CuPy's self-check failed: {wrong} gives a wrong result on this GPU, so nothing was computed; "
            "use backend='numba', and please report the output of `bernphase info`"
        )
    return _load("cupy")
