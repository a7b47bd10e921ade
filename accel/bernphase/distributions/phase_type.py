"""The representations that convert into each other: CF1, PH and ME, and what every Markov chain shares."""

from __future__ import annotations

import contextlib
from abc import abstractmethod
from functools import cached_property
from typing import Any, Self

import numpy as np
import scipy
from numpy.typing import ArrayLike

from bernphase.chains.bernstein_law import BernsteinLaw
from bernphase.chains.chain_law import ChainLaw
from bernphase.chains.phase_law import PhaseLaw
from bernphase.chains.series_likelihood import checked_observations, series_gradient
from bernphase.chains.weights import LEAST_ATOM, checked_weights
from bernphase.distributions.continuous import Continuous
from bernphase.distributions.matrix_exponential import MatrixExponential
from bernphase.inputs import arguments
from bernphase.markov.bidiagonal import bernstein_rate
from bernphase.markov.canonical import canonical_form
from bernphase.markov.chain import Chain, checked_chain
from bernphase.tolerances import TYPED_SLACK
from bernphase_kernels.arrays import Floats
from bernphase_kernels.backends import Backend, select

# A row's sum may be positive by this share of its entries, through rounding alone.
_ROW_ROUNDING = 4e-16


class PhaseType(Continuous):
    """What every Markov chain shares. Whatever alpha lacks of 1 is a mass at zero."""

    def __init__(self, alpha: ArrayLike) -> None:
        super().__init__()
        self._alpha, self._atom = checked_weights(alpha)

    @abstractmethod
    def _make_chain(self) -> Chain: ...

    @abstractmethod
    def _stretched(self, factor: float) -> Self: ...

    @cached_property
    def _chain(self) -> Chain:
        return self._make_chain()

    def _make_law(self, kernels: Backend) -> PhaseLaw:
        """Chains with Bernstein's rates get the BE sums, whatever their class."""
        chain = self._chain
        if chain.upper is None:
            rate = 0.0
        else:
            rate = bernstein_rate(-chain.rates, chain.upper)
        if rate or not self._alpha.any():
            return BernsteinLaw(self._alpha, self._atom, rate or 1.0, kernels)
        return ChainLaw(self._alpha, self._atom, chain, kernels)

    @property
    def alpha(self) -> Floats:
        """The chance of starting in each phase."""
        return self._alpha

    @property
    def order(self) -> int:
        """The number of phases."""
        return len(self._alpha)

    def generator(self) -> Any:
        """The n × n matrix of rates among the phases, as a SciPy sparse array."""
        return self._chain.generator()

    def scaled(self, factor: float) -> Self:
        """The distribution of factor·X, of the same class.

        Parameters
        ----------
        factor : float
            A positive number.

        Returns
        -------
        the same class
        """
        return self._stretched(arguments.positive(factor, "factor"))

    def to_cf1(self, *, backend: str = "auto") -> CF1:
        """The same distribution as phases in series with rising rates. The chain must be acyclic.

        Parameters
        ----------
        backend : str, default "auto"
            Where to compute: "auto", "numba", "numpy" or "cupy".

        Returns
        -------
        CF1
        """
        return CF1(*canonical_form(self._alpha, self._chain, select(backend)))

    def to_ph(self) -> PH:
        """The same phases, as a general `PH`."""
        return PH(self._alpha, self._chain)

    def to_me(self) -> ME:
        """The same entries as an `ME`, which has the algebraic methods."""
        return ME(self._alpha, self.generator())

    def __repr__(self) -> str:
        return f"{type(self).__name__}(order={self.order}, mean={self.mean():.6g})"


class CF1(PhaseType):
    """Phases in series: the chain runs from where it is entered to phase n, and leaves from there.

    Parameters
    ----------
    alpha : array_like
        The chance of starting in each phase. Whatever it lacks of 1 is a mass at zero.
    rates : array_like
        The rate of each phase. Rising rates are Cumani's canonical form; any other order is kept as given.

    Examples
    --------
    >>> erlang = bp.CF1([1, 0], [2, 2])
    >>> erlang.mean(), round(erlang.scv(), 12)
    (1.0, 0.5)
    """

    _FIELDS = ("alpha", "rates")

    def __init__(self, alpha: ArrayLike, rates: ArrayLike) -> None:
        super().__init__(alpha)
        self._rates = arguments.vector(rates, "rates", self.order, "one per entry of alpha").copy()
        self._rates.flags.writeable = False
        for k in (int(self._rates.argmin()), int(self._rates.argmax())):
            arguments.rate(self._rates[k], f"rates[{k}]")

    @property
    def rates(self) -> Floats:
        """The rate of each phase."""
        return self._rates

    def coxian(self) -> tuple[Floats, Floats]:
        """The same distribution as a Coxian chain, which starts in phase 1 and may leave after any phase.

        Its phases are these in reverse. A Coxian chain has no mass at zero, so one is refused.

        Returns
        -------
        rates : ndarray
            The n rates, from phase 1.
        onward : ndarray
            The n − 1 chances of going on to the next phase.

        Examples
        --------
        >>> bp.CF1([0.25, 0.75], [1, 4]).coxian()
        (array([4., 1.]), array([0.25]))
        """
        reached = self._alpha.cumsum()[::-1]
        if reached[0] < 1 - TYPED_SLACK:
            raise ValueError(
                f"a Coxian chain always starts in phase 1, and this one has a mass of {1 - reached[0]:.3g} at zero; "
                "divide alpha by its sum for the chain of the positive times"
            )
        onward = np.divide(reached[1:], reached[:-1], out=np.zeros(self.order - 1), where=reached[:-1] > 0)
        return self._rates[::-1].copy(), onward

    def loglik_grad(
        self,
        x: ArrayLike,
        weights: ArrayLike | None = None,
        censored: ArrayLike | None = None,
        *,
        backend: str = "auto",
    ) -> tuple[float, Floats, Floats]:
        """Σ weights·logpdf(x), and its partial derivatives in alpha and in the rates, in O(n) memory.

        A censored time counts with logsf. Constraints are ignored, but for the mass at zero, which is 1 − Σ alpha: a
        time of 0 counts with that mass if there is one, and otherwise with the density there. If some x is impossible
        the value is −inf, and the derivatives are not finite.

        Parameters
        ----------
        x : array_like
            The observed times, which are finite and not negative.
        weights : array_like, optional
            How much each observation counts. It is 1 by default.
        censored : array_like, optional
            True where the time is only known to be longer than x.
        backend : str, default "auto"
            Where to compute: "auto", "numba", "numpy" or "cupy".

        Returns
        -------
        value : float
        d_alpha, d_rates : ndarray

        Examples
        --------
        >>> value, d_alpha, d_rates = bp.CF1([1], [2]).loglik_grad([1, 3], censored=[False, True])
        >>> round(value, 6), d_alpha.round(9), d_rates.round(9)
        (-7.306853, array([2.]), array([-3.5]))
        """
        kernels = select(backend, x, weights, censored)
        observed = checked_observations(x, weights, censored)
        value, d_alpha, d_rates = series_gradient(self._alpha, self._atom, self._rates, observed, kernels)
        return value, arguments.beside(d_alpha, x), arguments.beside(d_rates, x)

    def _make_chain(self) -> Chain:
        return Chain.series(self._rates)

    def _stretched(self, factor: float) -> Self:
        return type(self)(self._alpha, self._rates / factor)


class PH(PhaseType):
    """The time until a chain with the rates T, entered by the weights alpha, exits.

    Parameters
    ----------
    alpha : array_like
        The chance of starting in each phase. Whatever it lacks of 1 is a mass at zero.
    T : array_like or sparse matrix
        The rates among the phases. What a row lacks of summing to 0 is that phase's rate of exit.

    Examples
    --------
    >>> bp.PH([0.5, 0.5], [[-1, 0], [0, -2]])
    PH(order=2, mean=0.75)
    """

    _FIELDS = ("alpha", "T")

    def __init__(self, alpha: ArrayLike, T: Any) -> None:
        super().__init__(alpha)

        # Our own operations pass a Chain, as a matrix would round away an exit that is slow beside the moves.
        if isinstance(T, Chain):
            chain = T
        else:
            chain = checked_chain(T, "T", may_exit=True)
        if len(chain) != self.order:
            raise ValueError(
                f"T has {len(chain)} rows and alpha {self.order} entries; give one of each per phase"
            )

        trapped = ~chain.reachable(chain.exits > 0, backward=True)
        if trapped.any():
            row = trapped.argmax()
            raise ValueError(
                f"from row {row} of T the chain never exits; lower T[{row}, {row}] until the row sums to less "
                "than 0, or leave out the absorbing state"
            )

        for k in (int(chain.rates.argmin()), int(chain.rates.argmax())):
            arguments.rate(chain.rates[k], f"-T[{k}, {k}]")
        self._given_chain = chain
        self._dense = None
        if not (scipy.sparse.issparse(T) or isinstance(T, Chain)):
            self._dense = arguments.real_array(T, "T").copy()
            self._dense.flags.writeable = False

    @property
    def T(self) -> Any:
        """The rates among the phases: a read-only array if they were given dense, and else a sparse copy."""
        if self._dense is None:
            return self.generator()
        return self._dense

    def _make_chain(self) -> Chain:
        return self._given_chain

    def _stretched(self, factor: float) -> Self:
        return type(self)(self._alpha, Chain(self._chain.moves / factor, self._chain.exits / factor))

    def __reduce__(self) -> tuple[Any, ...]:
        if self._dense is None:
            rates: Any = Chain(self._chain.moves, self._chain.exits)
        else:
            rates = self._dense
        return type(self), (self._alpha, rates), {"_claim": self._claim}


class ME(MatrixExponential):
    """A matrix-exponential distribution, with the survival function alpha·e^(Ax)·closing.

    Entries may have any sign, so this need not be a distribution: `check_density` says whether it is.
    Unless the entries are those of a `PH`, the order is at most 100.

    Parameters
    ----------
    alpha : array_like
        The initial row. Whatever alpha·closing lacks of 1 is a mass at zero.
    A : array_like or sparse matrix
        Every eigenvalue must have a negative real part.
    closing : array_like, optional
        The closing column, all ones by default.

    Examples
    --------
    >>> bp.ME([2, -1], [[-1, 0], [0, -2]])
    ME(order=2, mean=1.5)
    """

    _markov: PH | None

    def _as_phase_type(self) -> PH | None:
        alpha = self._alpha
        matrix = self._matrix
        # PH forgives a row sum that is positive by a typing error. Here that is a negative exit.
        has_no_negative_exit = (matrix.sum(axis=1) <= _ROW_ROUNDING * np.abs(matrix).sum(axis=1)).all()
        if alpha.sum() <= 1 + LEAST_ATOM and has_no_negative_exit:
            with contextlib.suppress(ValueError):
                return PH(alpha, matrix)
        return None

    def to_ph(self) -> PH:
        """The same entries as a `PH`, if they are the weights and rates of a Markov chain."""
        if self._markov is None:
            raise ValueError(
                "these entries are not those of a Markov chain; minimal() may give ones that are"
            )
        return self._markov


def chain_of(distribution: PhaseType) -> Chain:
    """The distribution's moves and exits, which keep digits that its matrix would round away."""
    return distribution._chain


def markov_form(value: object) -> PhaseType | None:
    """The value as a Markov chain: itself if it is one, an ME's `PH` if it has one, and otherwise None."""
    if isinstance(value, PhaseType):
        return value
    if isinstance(value, ME):
        return value._markov
    return None


def require_phase_type(value: object, name: str) -> PhaseType:
    if not isinstance(value, PhaseType):
        remedy = "approximate it with fit or BPH.from_cdf first"
        raise TypeError(f"{name} must be a BPH, CF1 or PH; {arguments.wrong_kind(value, remedy)}")
    return value
