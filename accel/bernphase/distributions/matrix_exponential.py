"""The algebra of an ME, and the check of its density."""

from __future__ import annotations

import math
from abc import abstractmethod
from functools import cached_property
from typing import Any, Self

import numpy as np
import scipy
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike, NDArray

from bernphase.chains.me_law import MELaw
from bernphase.chains.phase_law import PhaseLaw
from bernphase.distributions.continuous import Continuous, law_on
from bernphase.expolynomials.reduction import least_transform
from bernphase.expolynomials.series_form import series_form
from bernphase.inputs import arguments
from bernphase.proofs.verdict import Verdict
from bernphase_kernels.arrays import Floats
from bernphase_kernels.backends import NAMES, Backend

MAX_ME_ORDER = 100

_MOST_EXCESS = 1e-4  # published vectors are rounded to five or six digits
_MOST_DERIVATIVES = 1000
# The least rate that is allowed anywhere.
_SLOWEST_DECAY = 1e-100
# A closing vector within this share of its terms from ones is ones.
_CLOSING_ROUNDING = 1e-15
# Entries are never surer than rounding, and beyond a thousandth no order is clear.
_TOL_LIMITS = (1e-15, 1e-3)


class MatrixExponential(Continuous):
    """All of `ME` that needs no Markov chain."""

    _FIELDS = ("alpha", "A", "closing")

    def __init__(self, alpha: ArrayLike, A: Any, closing: ArrayLike | None = None) -> None:
        super().__init__()
        self._alpha = arguments.vector(alpha, "alpha") + 0.0
        n = len(self._alpha)
        self._matrix = arguments.square_matrix(A, "A", n, "one row per entry of alpha") + 0.0
        if closing is None:
            self._closing = np.ones(n)
        else:
            self._closing = arguments.vector(closing, "closing", n, "as alpha has") + 0.0

        for name, part in (("alpha", self._alpha), ("A", self._matrix), ("closing", self._closing)):
            part.flags.writeable = False
            if np.abs(part).max() > arguments.RATE_LIMITS[1]:
                raise ValueError(
                    f"{name} has an entry past the limit of 1e100; change the time unit or the basis"
                )

        mass = math.fsum(self._alpha * self._closing)
        if not 0 <= mass <= 1 + _MOST_EXCESS:
            what = "alpha sums to" if closing is None else "alpha·closing is"
            raise ValueError(
                f"{what} {mass:.12g}, and as P(X > 0) it must lie between 0 and 1; divide alpha by that number"
            )

        # Entries that are those of a Markov chain get its methods, which have no limit on the order.
        if (self._closing == 1).all():
            self._markov = self._as_phase_type()
        else:
            self._markov = None
        if self._markov is None:
            slowest = max(self._algebra.transform.poles, key=lambda pole: pole.real)
            if slowest.real > -_SLOWEST_DECAY:
                raise ValueError(
                    f"A has the eigenvalue {complex(slowest):.6g}, so the survival function need not decay; "
                    "every eigenvalue must have a negative real part"
                )

    @abstractmethod
    def _as_phase_type(self) -> Continuous | None: ...

    @cached_property
    def _algebra(self) -> MELaw:
        arguments.whole_number(self.order, "the order of an ME", 1, MAX_ME_ORDER)
        return MELaw(self._alpha, self._matrix, self._closing)

    def _make_law(self, kernels: Backend) -> PhaseLaw:
        if self._markov is None:
            return self._algebra
        return law_on(self._markov, kernels)

    @property
    def alpha(self) -> Floats:
        """The initial row vector."""
        return self._alpha

    @property
    def A(self) -> Floats:
        """The matrix, dense."""
        return self._matrix

    @property
    def closing(self) -> Floats:
        """The closing column vector."""
        return self._closing

    @property
    def order(self) -> int:
        """The size of this representation. `minimal` finds the least."""
        return len(self._alpha)

    def generator(self) -> Any:
        """A, as a SciPy sparse array."""
        return scipy.sparse.csr_array(self._matrix)

    def eigenvalues(self) -> NDArray[np.complex128]:
        """Those of A, slowest first, each correctly rounded and as often as it is repeated."""
        poles = [complex(pole) for pole, times in self._algebra.transform.poles.items() for _ in range(times)]
        return np.sort(poles)[::-1]

    def derivatives_at_zero(self, count: int) -> Floats:
        """The density's f(0), f′(0), and so on.

        Parameters
        ----------
        count : int
            How many.

        Returns
        -------
        ndarray
        """
        count = arguments.whole_number(count, "count", 0, _MOST_DERIVATIVES)
        return np.array([float(value) for value in self._algebra.density.derivatives_at_zero(count)])

    def laplace_rational(self) -> tuple[Polynomial, Polynomial]:
        """The numerator and the monic denominator of E e^(−sX). Common factors stay, unless `minimal` came first."""
        above, below = (Polynomial([float(c) for c in reversed(p)]).trim() for p in self._algebra.rational)
        if not np.isfinite([*above.coef, *below.coef]).all() or not below.coef[0]:
            raise ValueError(
                "the coefficients of the transform leave the range of floats; change the time unit"
            )
        return above, below

    def hankel(self, first: int, size: int) -> Floats:
        """The Hankel matrix of r_first, r_(first+1), …, whose rank is at most the order.

        r_i is m_i/i! for i > 0, P(X > 0) for i = 0, and f(0), −f′(0), f″(0), … for i = −1, −2, −3, ….

        Parameters
        ----------
        first : int
            The index in the top left corner.
        size : int
            The number of rows.

        Returns
        -------
        ndarray
        """
        first = arguments.whole_number(first, "first", -_MOST_DERIVATIVES, _MOST_DERIVATIVES)
        steps = np.arange(arguments.whole_number(size, "size", 1, 2 * MAX_ME_ORDER))
        values = [float(self._algebra.reduced_moment(first + k)) for k in range(2 * len(steps) - 1)]
        return np.array(values)[np.add.outer(steps, steps)]

    def similar(self, S: ArrayLike) -> Self:
        """The same distribution as (alpha·S⁻¹, S·A·S⁻¹, S·closing).

        Parameters
        ----------
        S : array_like
            An invertible matrix. If S·closing is all ones but for rounding, the new closing vector is
            exactly so.

        Returns
        -------
        the same class
        """
        change = arguments.square_matrix(S, "S", self.order, "as A has")
        rows = np.abs(change).max(axis=1, keepdims=True)
        if not rows.all() or np.linalg.matrix_rank(change / rows) < self.order:
            raise ValueError("S is singular; a similarity transform needs a matrix that can be inverted")

        moved = np.linalg.solve(change.T, np.vstack([self._alpha, change @ self._matrix]).T).T
        closing = change @ self._closing
        is_standard = (
            np.abs(closing - 1) <= _CLOSING_ROUNDING * (np.abs(change) @ np.abs(self._closing))
        ).all()
        return type(self)(moved[0], moved[1:], None if is_standard else closing)

    def minimal(self, tol: float = 1e-12) -> Self:
        """The same distribution at the least order, with its poles in series and a closing vector of ones.

        Parameters
        ----------
        tol : float, default 1e-12
            A pole goes if changing each entry by this share of itself could have given rise to it.

        Returns
        -------
        the same class
        """
        tol = arguments.between(tol, "tol", *_TOL_LIMITS)
        density = self._algebra.density
        if not density.terms:
            return type(self)([0.0], [[-1.0]])
        twins = [twin.density for twin in self._algebra.perturbed(tol)]
        return type(self)(*series_form(density.mp, *least_transform(density, twins)))

    def scaled(self, factor: float) -> Self:
        """The distribution of factor·X.

        Parameters
        ----------
        factor : float
            A positive number.

        Returns
        -------
        the same class
        """
        return type(self)(self._alpha, self._matrix / arguments.positive(factor, "factor"), self._closing)

    def __repr__(self) -> str:
        return f"ME(order={self.order}, mean={self.mean():.6g})"


def algebra_of(me: MatrixExponential) -> MELaw:
    """The ME's poles and transform in many digits, even if its entries are those of a Markov chain."""
    return me._algebra


def check_density(me: Continuous, *, backend: str = "auto") -> Verdict:
    """Whether the density is nonnegative on all of [0, ∞), which makes it a distribution.

    A negative value counts only if the rounding of the entries cannot explain it. A density that touches 0
    after the start holds, but is not proved. It runs on the host, whatever the back end.

    Parameters
    ----------
    me : BPH, CF1, PH or ME
        What to check. A Markov chain always passes.
    backend : str, default "auto"
        Where to compute: "auto", "numba", "numpy" or "cupy".

    Returns
    -------
    Verdict

    Examples
    --------
    >>> bp.check_density(bp.ME([2, -1], [[-1, 0], [0, -2]])).holds
    True
    >>> bp.check_density(bp.ME([3, -2], [[-1, 0], [0, -2]])).holds
    False
    """
    arguments.choice(backend, "backend", NAMES)
    if not isinstance(me, Continuous):
        raise TypeError(f"me must be an ME, BPH, CF1 or PH; {arguments.wrong_kind(me)}")
    if isinstance(me, MatrixExponential) and me._markov is None:
        return me._algebra.verdict
    return Verdict(True, True, None, "it is the time to absorption of a Markov chain")
