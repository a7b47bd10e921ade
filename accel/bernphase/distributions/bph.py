"""Bernstein phase-type distributions, and the papers' two ways of building one."""

from __future__ import annotations

import contextlib
import math
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from bernphase.bernstein.grid_meter import GridMeter
from bernphase.bernstein.nodes import NodeSamples, density_weights, target_nodes, warn_if_defective
from bernphase.bernstein.rate_choice import auto_rate, median_rate, warn_if_mass_is_missed
from bernphase.chains.bernstein_law import BernsteinLaw
from bernphase.distributions.phase_type import PhaseType
from bernphase.inputs import arguments
from bernphase.laws.law import Law
from bernphase.laws.moments import moment_of
from bernphase.laws.wrapped.integrated import NotNormalisedError
from bernphase.markov.chain import Chain
from bernphase.targets.convert import TargetLike, as_law
from bernphase_kernels.arrays import Floats
from bernphase_kernels.backends import Backend, select


class BPH(PhaseType):
    """A chain of n phases in series, where phase i has the rate i·rate and the chain leaves from phase n.

    Parameters
    ----------
    alpha : array_like
        The chance of starting in each phase. Whatever it lacks of 1 is a mass at zero.
    rate : float, default 1.0
        The papers' λ: the rate of phase 1.

    Examples
    --------
    >>> bp.BPH([1, 0], rate=1).mean()
    1.5
    >>> bp.BPH.from_cdf("exponential(rate=1)", 100)
    BPH(order=100, rate=1, mean=1)
    """

    _FIELDS = ("alpha", "rate")

    def __init__(self, alpha: ArrayLike, rate: float = 1.0) -> None:
        self._rate = arguments.rate(rate)
        super().__init__(alpha)

    @classmethod
    def from_cdf(
        cls,
        target: TargetLike,
        n: int,
        rate: float | str = 1.0,
        eps: float = 0.0,
        side: str | None = None,
        *,
        keep_atom: bool = True,
        backend: str = "auto",
    ) -> BPH:
        """The approximation whose cdf is the BE sum of the target's cdf at the nodes log(n/i)/rate.

        With eps and a side, the survival samples are first moved up or down. That is a bound only at some
        orders: see `check_bound` and `minimal_order`.

        Parameters
        ----------
        target : target
            A distribution on [0, ∞): text such as "erlang(k=10)", a SciPy or bernphase distribution, a
            `Target`, or a 1-D array of observations.
        n : int
            The number of phases.
        rate : float or str, default 1.0
            The rate of phase 1, "auto" for a quick search, or "median" as in `from_pdf`.
        eps : float, default 0.0
            How far the samples are moved, under 0.5.
        side : str, optional
            "upper" moves them up, and "lower" down.
        keep_atom : bool, default True
            Whether a mass at zero is kept. If not, and in a lower bound, it moves to the last phase.
        backend : str, default "auto"
            Where to compute: "auto", "numba", "numpy" or "cupy".

        Returns
        -------
        BPH
        """
        n = arguments.order(n)
        shift = arguments.shift(eps, side)
        kernels = select(backend)
        law = as_law(target, backend)
        chosen = _choose_rate(rate, law, n, kernels)
        if isinstance(rate, str) and shift > 0 and law.tail_rate:
            # An upper bound's tail falls at its rate, which therefore must not outrun the target's.
            fastest = law.tail_rate
            if not law.tail_power <= 0:
                fastest /= 2
            chosen = min(chosen, fastest)

        alpha = NodeSamples.take(law, n, chosen).weights(shift, keep_atom)
        warn_if_defective(law)
        if not isinstance(rate, str):
            warn_if_mass_is_missed(law, n, chosen, kernels)
        return cls(alpha, chosen)

    @classmethod
    def from_pdf(
        cls,
        target: TargetLike,
        n: int,
        rate: float | str = 1.0,
        *,
        match_mean: bool = False,
        backend: str = "auto",
    ) -> BPH:
        """The approximation whose density is the normalised BE sum of the target's density.

        An infinite density at 0 is replaced by its value at a hundredth of the next node.

        Parameters
        ----------
        target : target
            A distribution on [0, ∞): text such as "erlang(k=10)", a SciPy or bernphase distribution, a
            `Target`, or a 1-D array of observations.
        n : int
            The number of phases.
        rate : float or str, default 1.0
            The rate of phase 1, or "auto". "median" puts the target's median midway between the two middle
            nodes.
        match_mean : bool, default False
            Whether time is then stretched so that the means agree.
        backend : str, default "auto"
            Where to compute: "auto", "numba", "numpy" or "cupy".

        Returns
        -------
        BPH
        """
        n = arguments.order(n)
        kernels = select(backend)
        law = as_law(target, backend)
        chosen = _choose_rate(rate, law, n, kernels)

        weights = density_weights(law, n, chosen)
        if not weights.any():
            raise ValueError(
                f"the target's density is 0 at every node for n = {n} and a rate of {chosen:g}; "
                f"try rate={auto_rate(GridMeter(law, kernels), n):.3g}, a larger n, or from_cdf"
            )

        with contextlib.suppress(NotNormalisedError):  # only a cdf needs the density to be normalised
            if not isinstance(rate, str):
                warn_if_mass_is_missed(law, n, chosen, kernels)

        fitted = cls(weights, chosen)
        if not match_mean:
            return fitted

        mean = float(moment_of(law, 1))
        if math.isinf(mean):
            raise ValueError(f"match_mean needs a finite mean, and the target ({law.label}) has none")
        return cls(fitted.alpha, chosen * fitted.mean() / mean)

    @property
    def rate(self) -> float:
        """The papers' λ: the rate of phase 1."""
        return self._rate

    @property
    def nodes(self) -> Floats:
        """log(n/i)/rate for i = 0..n, where the constructions sample their target."""
        return target_nodes(self._law(), self.order, self._rate)

    def _make_chain(self) -> Chain:
        return Chain.series(self._rate * np.arange(1, self.order + 1, dtype=np.float64))

    def _stretched(self, factor: float) -> Self:
        return type(self)(self._alpha, self._rate / factor)

    def _make_law(self, kernels: Backend) -> BernsteinLaw:
        return BernsteinLaw(self._alpha, self._atom, self._rate, kernels)

    def __repr__(self) -> str:
        return f"BPH(order={self.order}, rate={self._rate:.6g}, mean={self.mean():.6g})"


def _choose_rate(rate: float | str, law: Law, n: int, kernels: Backend) -> float:
    if not isinstance(rate, str):
        return arguments.rate(rate)
    if rate not in ("auto", "median"):
        raise ValueError(f"rate must be a positive number, 'auto' or 'median'; got {rate!r}")
    if rate == "auto":
        return auto_rate(GridMeter(law, kernels), n)
    return median_rate(law, n)
