"""What BPH, CF1 and PH share: they are the time until a Markov chain exits."""

from abc import abstractmethod
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

from numpy.typing import ArrayLike

from bernphase import arguments
from bernphase.distributions.continuous import Continuous
from bernphase.laws.bernstein_law import BernsteinLaw
from bernphase.laws.phase_law import PhaseLaw
from bernphase.laws.weights import checked_weights
from bernphase.markov.bidiagonal import bernstein_rate
from bernphase_kernels.arrays import Floats
from bernphase_kernels.backends import Backend, select

if TYPE_CHECKING:
    from bernphase.distributions.cf1 import CF1
    from bernphase.distributions.matrix_exponential import ME
    from bernphase.distributions.ph import PH
    from bernphase.markov.chain import Chain


class PhaseType(Continuous):
    """Whatever alpha lacks of 1 is a mass at zero."""

    def __init__(self, alpha: ArrayLike) -> None:
        super().__init__()
        self._alpha, self._atom = checked_weights(alpha)

    @abstractmethod
    def _make_chain(self) -> "Chain": ...

    @abstractmethod
    def _stretched(self, factor: float) -> Self: ...

    @cached_property
    def _chain(self) -> "Chain":
        return self._make_chain()

    def _make_law(self, kernels: Backend) -> PhaseLaw:
        from bernphase.laws.chain_law import ChainLaw

        chain = self._chain
        rate = 0.0 if chain.upper is None else bernstein_rate(-chain.rates, chain.upper)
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
        """The distribution of factor·X, of the same class."""
        return self._stretched(arguments.positive(factor, "factor"))

    def to_cf1(self, *, backend: str = "auto") -> "CF1":
        """The same distribution as phases in series with rising rates. The chain must be acyclic."""
        from bernphase.distributions.cf1 import CF1
        from bernphase.markov.canonical import canonical_form

        return CF1(*canonical_form(self._alpha, self._chain, select(backend)))

    def to_ph(self) -> "PH":
        """The same phases, as a general `PH`."""
        from bernphase.distributions.ph import PH

        return PH(self._alpha, self._chain)

    def to_me(self) -> "ME":
        """The same entries as an `ME`, which has the algebraic methods."""
        from bernphase.distributions.matrix_exponential import ME

        return ME(self._alpha, self.generator())

    def __repr__(self) -> str:
        return f"{type(self).__name__}(order={self.order}, mean={self.mean():.6g})"


def require_phase_type(value: object, name: str) -> PhaseType:
    if not isinstance(value, PhaseType):
        remedy = "approximate it with fit or BPH.from_cdf first"
        raise TypeError(f"{name} must be a BPH, CF1 or PH; {arguments.wrong_kind(value, remedy)}")
    return value
