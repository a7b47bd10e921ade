"""The acyclic discrete phase-type distribution."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from bernphase.chains.discrete import moments
from bernphase.chains.discrete.batch import adph_pmf, require_chances
from bernphase.chains.discrete.lattice import MAX_STEPS, DiscreteCurves, require_affordable
from bernphase.chains.discrete.lattice_law import NEGLIGIBLE_TAIL, LatticeLaw
from bernphase.chains.discrete.likelihood import gradient
from bernphase.chains.discrete.steps import checked_steps, counted_steps, last_step, whole_steps
from bernphase.chains.discrete.z_domain import ZDomainResult, z_domain
from bernphase.chains.weights import EntrySampler, checked_weights
from bernphase.distributions.conventions import Distribution, generator_of, variate_shape
from bernphase.inputs import arguments
from bernphase.inputs.checks import checked_together
from bernphase.laws.law import Law
from bernphase.tolerances import LEAST_FLOAT, TINY
from bernphase_kernels.arrays import Floats
from bernphase_kernels.backends import select
from bernphase_kernels.devices import array_module, is_on_device

# Beyond this, Stirling's numbers overflow.
_HIGHEST_MOMENT = 150
# A time within this share of a whole number of steps is that number.
_STEP_ROUNDING = 1e-14
# Variates are summed phase by phase for so few phases, unless a stay is too long for NumPy's geometric.
_FEW_PHASES = 200
_LEAST_GEOMETRIC = 1e-15
# An expectation is summed until this share of its range's mass is left, as the function may grow.
_EXPECT_DEPTH = 1e-60


class ADPH(Distribution):
    """The number of steps until a chain exits, times `step`.

    The chain is entered at phase i with chance alpha[i − 1]. In each step it moves on with chance p[i − 1],
    and from phase n that means leaving. Every method takes and gives times, which are multiples of `step`.

    Parameters
    ----------
    alpha : array_like
        The chance of starting in each phase. Whatever it lacks of 1 is a mass at zero.
    p : array_like
        The chance of moving on from each phase. Rising values are the canonical form; any other order is
        kept as given.
    step : float, default 1.0
        The time that one step takes.

    Examples
    --------
    >>> geometric = bp.ADPH([1], [0.25])
    >>> geometric.mean(), float(geometric.pmf(2))
    (4.0, 0.1875)
    """

    _FIELDS = ("alpha", "p", "step")

    def __init__(self, alpha: ArrayLike, p: ArrayLike, step: float = 1.0) -> None:
        self._alpha, self._atom = checked_weights(alpha)
        self._p = arguments.vector(p, "p", len(self._alpha), "one per entry of alpha").copy()
        self._p.flags.writeable = False
        require_chances(self._p)
        self._step = arguments.rate(step, "step")

    @property
    def alpha(self) -> Floats:
        """The chance of starting in each phase."""
        return self._alpha

    @property
    def p(self) -> Floats:
        """The chance of moving on from each phase in one step."""
        return self._p

    @property
    def step(self) -> float:
        """The paper's δ: the time that one step takes."""
        return self._step

    @property
    def order(self) -> int:
        """The number of phases."""
        return len(self._p)

    def generator(self) -> Any:
        """The sparse n × n matrix of one-step probabilities among the phases."""
        return scipy.sparse.diags_array(
            [1 - self._p, self._p[:-1]], offsets=[0, 1], shape=(self.order,) * 2, format="csr"
        )

    def support(self) -> tuple[float, float]:
        """The least and the greatest value."""
        lengths = self.order - np.flatnonzero(self._alpha)
        longest = int(lengths.max(initial=0))
        start = 0.0
        if not self._atom:
            start = int(lengths.min()) * self._step

        is_bounded = (self._p[self.order - longest :] == 1).all()
        if is_bounded:
            return start, longest * self._step
        return start, math.inf

    def _curves(self, backend: str, *given: object) -> DiscreteCurves:
        return DiscreteCurves(self._alpha, self._atom, self._p, select(backend, *given))

    def _in_steps(self, k: ArrayLike, place: Any = np) -> Floats:
        """Times as numbers of steps. A time such as 0.3 with step 0.1 is a whole number of steps but for rounding."""
        times = arguments.real_array(k, "k", place)
        if self._step == 1:
            return times
        with np.errstate(all="ignore"):
            steps = times / self._step
            return np.where(np.abs(steps - np.rint(steps)) <= _STEP_ROUNDING * steps, np.rint(steps), steps)

    def _evaluate(self, name: str, k: ArrayLike, backend: str, log: bool) -> Any:
        """The curve "pmf", "cdf" or "sf" at any times, or its logarithm."""
        steps = self._in_steps(k)
        whole = np.floor(steps)
        inside = whole >= 0
        if name == "pmf":
            inside &= whole == steps

        # Before 0, sf is 1. The others are 0 there, and so is the pmf between the steps.
        curves = self._curves(backend, k)
        if log:
            look_up = curves.logs
            outside = 0.0 if name == "sf" else -math.inf
        else:
            look_up = curves.values
            outside = float(name == "sf")

        if inside.all():
            values = look_up(name, whole.ravel()).reshape(whole.shape)
        else:
            values = np.where(np.isnan(steps), math.nan, outside)
            values[inside] = look_up(name, whole[inside])

        return arguments.beside(values[()], k)

    def pmf(self, k: ArrayLike, *, backend: str = "auto") -> Any:
        """P(X = k).

        Parameters
        ----------
        k : array_like
            Times, which are multiples of `step`.
        backend : str, default "auto"
            Where to compute: "auto", "numba", "numpy" or "cupy".

        Returns
        -------
        float or ndarray
        """
        if is_on_device(k):
            steps = self._in_steps(k, array_module(k))
            if ((steps >= 1) & (steps <= MAX_STEPS) & (steps == np.floor(steps))).all():
                return adph_pmf(self._alpha, self._p, steps, backend=backend)
        return self._evaluate("pmf", k, backend, log=False)

    def logpmf(self, k: ArrayLike, *, backend: str = "auto") -> Any:
        """log P(X = k), however small.

        Parameters
        ----------
        k : array_like
            Times, which are multiples of `step`.
        backend : str, default "auto"
            Where to compute: "auto", "numba", "numpy" or "cupy".

        Returns
        -------
        float or ndarray
        """
        return self._evaluate("pmf", k, backend, log=True)

    def cdf(self, k: ArrayLike, *, backend: str = "auto") -> Any:
        """P(X ≤ k).

        Parameters
        ----------
        k : array_like
            Times, which are multiples of `step`.
        backend : str, default "auto"
            Where to compute: "auto", "numba", "numpy" or "cupy".

        Returns
        -------
        float or ndarray
        """
        return self._evaluate("cdf", k, backend, log=False)

    def logcdf(self, k: ArrayLike, *, backend: str = "auto") -> Any:
        """log P(X ≤ k), accurate in both tails.

        Parameters
        ----------
        k : array_like
            Times, which are multiples of `step`.
        backend : str, default "auto"
            Where to compute: "auto", "numba", "numpy" or "cupy".

        Returns
        -------
        float or ndarray
        """
        return self._evaluate("cdf", k, backend, log=True)

    def sf(self, k: ArrayLike, *, backend: str = "auto") -> Any:
        """P(X > k).

        Parameters
        ----------
        k : array_like
            Times, which are multiples of `step`.
        backend : str, default "auto"
            Where to compute: "auto", "numba", "numpy" or "cupy".

        Returns
        -------
        float or ndarray
        """
        return self._evaluate("sf", k, backend, log=False)

    def logsf(self, k: ArrayLike, *, backend: str = "auto") -> Any:
        """log P(X > k), accurate in both tails.

        Parameters
        ----------
        k : array_like
            Times, which are multiples of `step`.
        backend : str, default "auto"
            Where to compute: "auto", "numba", "numpy" or "cupy".

        Returns
        -------
        float or ndarray
        """
        return self._evaluate("sf", k, backend, log=True)

    def _quantiles(self, below: Floats, above: Floats, backend: str, given: object) -> Any:
        start, end = self.support()
        # As in SciPy, the level 0 gives the point before the support.
        values = np.select([below == 0, above == 0], [start - self._step, end], math.nan)
        inside = (below > 0) & (above > 0)
        steps = self._curves(backend).first_step(below[inside], above[inside], 2 * self.mean() / self._step)
        values[inside] = steps * self._step
        return values[()]

    def rvs(self, size: int | tuple[int, ...] | None = None, random_state: Any = None) -> Any:
        """Random variates, which are integers if the step is 1.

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
        rng = generator_of(random_state)
        count = math.prod(shape)
        if self.order > _FEW_PHASES or self._p.min() < _LEAST_GEOMETRIC:
            above = 1 - rng.random(count)
            steps = self._curves("auto").first_step(
                1 - above + LEAST_FLOAT, above, 2 * self.mean() / self._step
            )
        else:
            entries = EntrySampler(self._alpha, self._atom).draw(count, rng)
            steps = np.zeros(count)
            for phase, chance in enumerate(self._p):
                steps[entries <= phase] += rng.geometric(chance, np.count_nonzero(entries <= phase))

        if self._step == 1 and steps.max(initial=0) < 2**63:
            return steps.astype(np.int64).reshape(shape)[()]
        return (steps * self._step).reshape(shape)[()]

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
        return math.prod([moments.raw_moment(self._alpha, self._p, order), *[self._step] * order])

    def factorial_moment(self, order: int) -> float:
        """E X·(X − step)·…·(X − (order − 1)·step).

        Parameters
        ----------
        order : int
            A whole number, 0 or more.

        Returns
        -------
        float
        """
        order = arguments.whole_number(order, "order", 0, _HIGHEST_MOMENT)
        in_steps = float(moments.factorial_moments(self._alpha, self._p, order)[-1])
        return math.prod([in_steps, *[self._step] * order])

    def _shape(self) -> tuple[float, float, float]:
        deviation, skewness, kurtosis = moments.shape(self._alpha, self._atom, self._p)
        return deviation * self._step, skewness, kurtosis

    def pgf(self, z: ArrayLike) -> Any:
        """E z^(X/step), the generating function of the number of steps. For real z it is inf where it diverges.

        Parameters
        ----------
        z : array_like
            Real or complex points.

        Returns
        -------
        float or ndarray
        """
        if np.iscomplexobj(z):
            points = np.asarray(z, complex)
        else:
            points = arguments.real_array(z, "z")
        values = moments.generating_function(self._alpha, self._atom, self._p, points.ravel())
        return values.reshape(points.shape)[()]

    def _masses(self, backend: str, least: float) -> Floats:
        """The pmf from step 0 to where less than `least` is left."""
        return self._curves(backend).table("pmf", round(self.isf(least, backend=backend) / self._step))

    def entropy(self, *, backend: str = "auto") -> float:
        """−Σ pmf·log pmf.

        Parameters
        ----------
        backend : str, default "auto"
            Where to compute: "auto", "numba", "numpy" or "cupy".

        Returns
        -------
        float
        """
        return float(scipy.special.entr(self._masses(backend, NEGLIGIBLE_TAIL)).sum())

    def expect(
        self,
        func: Callable[[Any], Any] | None = None,
        lb: float | None = None,
        ub: float | None = None,
        conditional: bool = False,
        *,
        backend: str = "auto",
    ) -> float:
        """E func(X) over lb ≤ X ≤ ub.

        Parameters
        ----------
        func : callable, optional
            What to average, as a function of an array. It is x by default.
        lb : float, optional
            The least X that counts.
        ub : float, optional
            The greatest X that counts.
        conditional : bool, default False
            Whether to divide by the chance of that range.
        backend : str, default "auto"
            Where to compute: "auto", "numba", "numpy" or "cupy".

        Returns
        -------
        float
        """
        if lb is None:
            first = 0.0
        else:
            first = float(self._in_steps(arguments.real_number(lb, "lb")))
        if ub is None:
            last = math.inf
        else:
            last = float(self._in_steps(arguments.real_number(ub, "ub")))

        mass_from_first = self.sf(first * self._step, backend=backend)
        masses = self._masses(backend, max(_EXPECT_DEPTH * mass_from_first, TINY))
        steps = np.flatnonzero(masses)
        steps = steps[(first <= steps) & (steps <= last)]

        weigh = func or np.asarray
        total = (masses[steps] * weigh(steps * self._step)).sum()
        if not conditional:
            return float(total)
        if not steps.size:
            return math.nan
        return float(total / masses[steps].sum())

    def pmf_jacobian(self, k: ArrayLike, *, backend: str = "auto") -> tuple[Floats, Floats]:
        """The partial derivatives of pmf(k) in alpha and in p.

        Constraints are ignored, but for the mass at zero, which is 1 − Σ alpha.

        Parameters
        ----------
        k : array_like
            Times, which are multiples of `step`.
        backend : str, default "auto"
            Where to compute: "auto", "numba", "numpy" or "cupy".

        Returns
        -------
        d_alpha, d_p : ndarray
            Each of shape (*k.shape, n).
        """
        kernels = select(backend, k)
        xp = array_module(k)
        steps = checked_steps(self._in_steps(k, xp), 0, place=xp)
        require_affordable(self.order, last_step(steps))
        arguments.require_result_fits(2 * steps.size * self.order, "k and the order")

        # The kernel takes distinct steps from 1. Step 0 is the mass at zero.
        distinct, rows = xp.unique(xp.where(steps < 1, 1, steps).ravel(), return_inverse=True)
        d_alpha, d_p = kernels.adph_jacobian(self._alpha, self._p, distinct)
        if distinct.shape != steps.shape or (distinct != steps).any():
            d_alpha, d_p = (part.take(rows.reshape(steps.shape), axis=0) for part in (d_alpha, d_p))
            d_alpha[steps == 0] = -1
            d_p[steps == 0] = 0

        return d_alpha, d_p

    def loglik_grad(
        self, k: ArrayLike, weights: ArrayLike | None = None, *, backend: str = "auto"
    ) -> tuple[float, Floats, Floats]:
        """Σ weights·logpmf(k), and its partial derivatives in alpha and in p, in O(n) memory.

        If some k is impossible the value is −inf, and the derivatives are not finite.

        Parameters
        ----------
        k : array_like
            Times, which are multiples of `step`.
        weights : array_like, optional
            How much each observation counts. It is 1 by default.
        backend : str, default "auto"
            Where to compute: "auto", "numba", "numpy" or "cupy".

        Returns
        -------
        value : float
        d_alpha, d_p : ndarray
        """
        kernels = select(backend, k, weights)
        xp = array_module(k, weights)
        with checked_together():
            observed = counted_steps(whole_steps(self._in_steps(k, xp), 0, place=xp), weights)

        alpha = xp.asarray(self._alpha[None])
        p = xp.asarray(self._p[None])
        (value,), (d_alpha,), (d_p,) = gradient(kernels, alpha, p, observed)

        # A zero counts with the mass at zero, which is 1 − Σ alpha.
        zeros = float((observed.weights * (observed.steps == 0)).sum())
        if zeros:
            with np.errstate(all="ignore"):
                value = value + zeros * np.log(self._atom)
                d_alpha = d_alpha - zeros / self._atom

        return float(value), d_alpha, d_p

    def z_domain(self, k: ArrayLike) -> ZDomainResult:
        """The pmf and Jacobian at k ≥ 1 by partial fractions, as an independent check, for up to 40 phases.

        It warns when close p make it unreliable. Equal p are no trouble.

        Parameters
        ----------
        k : array_like
            Times of at least one step.

        Returns
        -------
        ZDomainResult
        """
        return z_domain(self._alpha, self._p, checked_steps(self._in_steps(k), 1).ravel())

    def _law(self, backend: str = "auto") -> Law:
        return LatticeLaw(self, backend)

    def __repr__(self) -> str:
        if self._step == 1:
            step = ""
        else:
            step = f", step={self._step:g}"
        return f"ADPH(order={self.order}{step}, mean={self.mean():.6g})"
