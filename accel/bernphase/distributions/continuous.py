"""SciPy's frozen methods, for every continuous distribution of ours."""

from __future__ import annotations

import dataclasses
import itertools
import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import scipy
from numpy.typing import ArrayLike

from bernphase.chains.phase_law import PhaseLaw
from bernphase.chains.quantiles import quantiles
from bernphase.distributions.conventions import Distribution, generator_of, variate_shape
from bernphase.distributions.scipy_adapter import ScipyAdapter
from bernphase.inputs import arguments
from bernphase.laws.moments import moment_of
from bernphase.laws.piecewise import resolve
from bernphase.laws.tables import Tabulation, survival_table
from bernphase.proofs.claim import Claim
from bernphase_kernels.arrays import Floats
from bernphase_kernels.backends import Backend, select
from bernphase_kernels.devices import array_module

_HIGHEST_MOMENT = 10_000
# The error that the entropy may take from each octave of x.
_ENTROPY_ERROR = 1e-14
# An expectation's integral is cut where these shares are left on the right, and the first five on the left.
_CUT_LEVELS = np.array([0.4, 0.1, 1e-2, 1e-4, 1e-8, 1e-16, 1e-40, 1e-100, 1e-200, 1e-300])
# Each part gets a relative error, however small it is. The full output keeps quad from warning.
_QUAD_OPTIONS = {"epsabs": 0.0, "epsrel": 1e-10, "limit": 200, "full_output": 1}


class Continuous(Distribution):
    """A distribution on [0, ∞), possibly with a mass at zero.

    As in SciPy, NaN gives NaN, and so does a probability outside [0, 1].
    """

    _claim: Claim | None = None

    def __init__(self) -> None:
        self._laws: dict[Backend, PhaseLaw] = {}

    @property
    def claim(self) -> Claim | None:
        """In what way it bounds its target, if it was found as a bound."""
        return self._claim

    def __reduce__(self) -> tuple[Any, ...]:
        return *super().__reduce__(), {"_claim": self._claim}

    @abstractmethod
    def _make_law(self, kernels: Backend) -> PhaseLaw: ...

    def _law(self, backend: str = "auto") -> PhaseLaw:
        return law_on(self, select(backend))

    def support(self) -> tuple[float, float]:
        """The ends of the support."""
        return 0.0, math.inf

    def _on_the_axis(
        self, function: Callable[[PhaseLaw, Floats], Floats], x: ArrayLike, left_of_zero: float, backend: str
    ) -> Any:
        """Apply one of the law's functions to x of any shape, with this value for x < 0."""
        law = law_on(self, select(backend, x))
        points = arguments.real_array(x, "x", array_module(x) if law.works_on_device else np)
        arguments.require_result_fits(points.size, "x")
        flat = points.ravel()
        inside = flat >= 0
        if inside.all():
            values = function(law, flat)
        else:
            values = np.where(flat < 0, left_of_zero, math.nan)
            values[inside] = function(law, flat[inside])

        return arguments.beside(values.reshape(points.shape)[()], x)

    def pdf(self, x: ArrayLike, *, backend: str = "auto") -> Any:
        """The density, which leaves out any mass at zero.

        Parameters
        ----------
        x : array_like
            Times.
        backend : str, default "auto"
            Where to compute: "auto", "numba", "numpy" or "cupy".

        Returns
        -------
        float or ndarray
        """
        return self._on_the_axis(lambda law, t: law.pdf(t), x, 0.0, backend)

    def logpdf(self, x: ArrayLike, *, backend: str = "auto") -> Any:
        """The logarithm of the density, however small.

        Parameters
        ----------
        x : array_like
            Times.
        backend : str, default "auto"
            Where to compute: "auto", "numba", "numpy" or "cupy".

        Returns
        -------
        float or ndarray
        """
        return self._on_the_axis(lambda law, t: law.full_log("pdf", t), x, -math.inf, backend)

    def cdf(self, x: ArrayLike, *, backend: str = "auto") -> Any:
        """P(X ≤ x).

        Parameters
        ----------
        x : array_like
            Times.
        backend : str, default "auto"
            Where to compute: "auto", "numba", "numpy" or "cupy".

        Returns
        -------
        float or ndarray
        """
        return self._on_the_axis(lambda law, t: law.cdf(t), x, 0.0, backend)

    def sf(self, x: ArrayLike, *, backend: str = "auto") -> Any:
        """P(X > x).

        Parameters
        ----------
        x : array_like
            Times.
        backend : str, default "auto"
            Where to compute: "auto", "numba", "numpy" or "cupy".

        Returns
        -------
        float or ndarray
        """
        return self._on_the_axis(lambda law, t: law.sf(t), x, 1.0, backend)

    def logcdf(self, x: ArrayLike, *, backend: str = "auto") -> Any:
        """log P(X ≤ x), accurate in both tails.

        Parameters
        ----------
        x : array_like
            Times.
        backend : str, default "auto"
            Where to compute: "auto", "numba", "numpy" or "cupy".

        Returns
        -------
        float or ndarray
        """
        return self._on_the_axis(
            lambda law, t: _log_probability(law.full_log("cdf", t), law.sf, t), x, -math.inf, backend
        )

    def logsf(self, x: ArrayLike, *, backend: str = "auto") -> Any:
        """log P(X > x), accurate in both tails.

        Parameters
        ----------
        x : array_like
            Times.
        backend : str, default "auto"
            Where to compute: "auto", "numba", "numpy" or "cupy".

        Returns
        -------
        float or ndarray
        """
        return self._on_the_axis(
            lambda law, t: _log_probability(law.full_log("sf", t), law.cdf, t), x, 0.0, backend
        )

    def _quantiles(self, below: Floats, above: Floats, backend: str, given: object) -> Any:
        x = quantiles(law_on(self, select(backend, given)), below.ravel(), above.ravel())
        return arguments.beside(x.reshape(below.shape)[()], given)

    def _shape(self) -> tuple[float, float, float]:
        return self._law().shape()

    def rvs(self, size: int | tuple[int, ...] | None = None, random_state: Any = None) -> Any:
        """Random variates.

        Parameters
        ----------
        size : int or tuple of int, optional
            The shape of the result. None gives one number.
        random_state : int, Generator or RandomState, optional
            The source of randomness.

        Returns
        -------
        float or ndarray
        """
        shape = variate_shape(size)
        return self._law().draw(math.prod(shape), generator_of(random_state)).reshape(shape)[()]

    def moment(self, order: int) -> float:
        """E X^order.

        Parameters
        ----------
        order : int
            A whole number, 0 or more.

        Returns
        -------
        float
        """
        order = arguments.whole_number(order, "order", 0, _HIGHEST_MOMENT)
        return float(moment_of(self._law(), order))

    def laplace(self, s: ArrayLike) -> Any:
        """The Laplace–Stieltjes transform E e^(−sX).

        For real s it is inf where the expectation diverges. For complex s it is continued analytically.

        Parameters
        ----------
        s : array_like
            Real or complex points.

        Returns
        -------
        float or ndarray
        """
        if np.iscomplexobj(s):
            points = np.asarray(s, complex)
        else:
            points = arguments.real_array(s, "s")

        law = self._law()
        flat = points.ravel()
        values = np.where(flat.real == math.inf, law.atom, math.nan).astype(flat.dtype)
        diverges = np.isrealobj(flat) & (flat.real <= -(law.tail_rate or math.inf))
        usable = np.isfinite(flat) & ~diverges
        values[usable] = law.laplace(flat[usable])
        values[diverges] = math.inf
        return values.reshape(points.shape)[()]

    def entropy(self, *, backend: str = "auto") -> float:
        """−∫ pdf·log pdf. A mass at zero adds nothing.

        Parameters
        ----------
        backend : str, default "auto"
            Where to compute: "auto", "numba", "numpy" or "cupy".

        Returns
        -------
        float
        """
        law = self._law(backend)
        edges = survival_table(law).body.edges
        table = resolve(lambda x: scipy.special.entr(law.pdf(x)), edges, lambda x: _ENTROPY_ERROR / x)
        return Tabulation(table).integral()

    def expect(
        self,
        func: Callable[[float], float] | None = None,
        lb: float | None = None,
        ub: float | None = None,
        conditional: bool = False,
        *,
        backend: str = "auto",
        **quad_options: Any,
    ) -> float:
        """E func(X) over lb ≤ X ≤ ub.

        Parameters
        ----------
        func : callable, optional
            What to average. It is x by default.
        lb : float, optional
            The least X that counts.
        ub : float, optional
            The greatest X that counts.
        conditional : bool, default False
            Whether to divide by the chance of that range.
        backend : str, default "auto"
            Where to compute: "auto", "numba", "numpy" or "cupy".
        **quad_options
            For `scipy.integrate.quad`.

        Returns
        -------
        float
        """
        law = self._law(backend)
        weigh = func or (lambda x: x)

        start = 0.0
        if lb is not None:
            start = arguments.real_number(lb, "lb")
        end = math.inf
        if ub is not None:
            end = arguments.real_number(ub, "ub")
        if lb is not None and start > end:
            raise ValueError(f"lb must not exceed ub; got {start:g} and {end:g}")

        atom = 0.0
        if start <= 0 <= end:
            atom = law.atom
        ends = np.maximum([start, end], 0.0)

        def integrand(x: float) -> float:
            density = float(law.pdf(np.array([x]))[0])
            if density:
                return weigh(x) * density
            return 0.0

        options = _QUAD_OPTIONS | quad_options
        cuts = np.unique(np.clip(self._cuts(backend), *ends))
        total = sum(scipy.integrate.quad(integrand, a, b, **options)[0] for a, b in itertools.pairwise(cuts))
        if atom:
            total += atom * weigh(0.0)
        if not conditional:
            return float(total)

        # The mass of the range comes from whichever curve is the smaller at its start.
        first, last = law.cdf(ends)
        if first >= 0.5:
            first, last = -law.sf(ends)
        mass = atom + (last - first)
        if mass > 0:
            return float(total / mass)
        return math.nan

    def _cuts(self, backend: str) -> Floats:
        """Quantiles, and points where the curve bends, so that no part of the mass is too narrow for quad to notice."""
        left = self.ppf(_CUT_LEVELS[:5], backend=backend)
        right = self.isf(_CUT_LEVELS, backend=backend)
        bends = survival_table(self._law(backend)).body.edges
        return np.concatenate([[0.0], left, right, bends[:: len(bends) // 200 + 1]])

    def scipy_adapter(self) -> ScipyAdapter:
        """An object for `scipy.stats.make_distribution`, which gives SciPy's new-style interface."""
        return ScipyAdapter(self)


Bound = TypeVar("Bound", bound=Continuous)


def law_on(distribution: Continuous, kernels: Backend) -> PhaseLaw:
    """The distribution's law on these kernels, which is made once and kept."""
    laws = distribution._laws
    if kernels not in laws:
        laws[kernels] = distribution._make_law(kernels)
    return laws[kernels]


def with_claim(distribution: Bound, claim: Claim, proved: bool) -> Bound:
    """The same object, which from now on says in what way it bounds its target."""
    distribution._claim = dataclasses.replace(claim, proved=proved)
    return distribution


def law_of_approximant(approx: object, backend: str) -> PhaseLaw:
    if not isinstance(approx, Continuous):
        raise TypeError(
            f"approx must be a bernphase distribution, such as BPH.from_cdf(target, n); {arguments.wrong_kind(approx)}"
        )
    return approx._law(backend)


def _log_probability(logs: Floats, complement: Callable[[Floats], Floats], x: Floats) -> Floats:
    """These logarithms, with those of a probability near 1 taken from its complement."""
    near_one = logs > -0.5
    logs[near_one] = np.log1p(-complement(x[near_one])) + 0.0
    return logs
