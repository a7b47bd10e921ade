"""Phases in series, with any rates."""

from typing import Any, Self

from numpy.typing import ArrayLike

from bernphase import arguments
from bernphase.distributions.phase_type import PhaseType
from bernphase.markov.chain import Chain
from bernphase_kernels.arrays import Floats


class CF1(PhaseType):
    """A chain entered at phase i with chance alpha[i − 1], which runs on to phase n and leaves from there.

    With rising rates this is Cumani's canonical form. Rates in any other order are kept as given.
    """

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

    def _make_chain(self) -> Chain:
        return Chain.series(self._rates)

    def _stretched(self, factor: float) -> Self:
        return type(self)(self._alpha, self._rates / factor)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._alpha, self._rates)
