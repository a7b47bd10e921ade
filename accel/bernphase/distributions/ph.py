"""General phase-type distributions."""

from typing import Any, Self

from numpy.typing import ArrayLike
from scipy import sparse

from bernphase import arguments
from bernphase.distributions.phase_type import PhaseType
from bernphase.markov.chain import Chain, checked_chain


class PH(PhaseType):
    """The time until a chain with the rates T, entered by the weights alpha, exits.

    T is dense or sparse. What a row lacks of summing to 0 is that phase's rate of exit.
    """

    def __init__(self, alpha: ArrayLike, T: Any) -> None:
        super().__init__(alpha)
        # Our own operations pass a Chain, as a matrix would round away an exit that is slow beside the moves.
        chain = T if isinstance(T, Chain) else checked_chain(T, "T", may_exit=True)
        if len(chain) != self.order:
            raise ValueError(
                f"T has {len(chain)} rows and alpha {self.order} entries; give one of each per phase"
            )
        if (trapped := ~chain.reachable(chain.exits > 0, backward=True)).any():
            row = trapped.argmax()
            raise ValueError(
                f"from row {row} of T the chain never exits; lower T[{row}, {row}] until the row sums to less "
                "than 0, or leave out the absorbing state"
            )
        for k in (int(chain.rates.argmin()), int(chain.rates.argmax())):
            arguments.rate(chain.rates[k], f"-T[{k}, {k}]")
        self._given_chain = chain
        self._dense = None
        if not (sparse.issparse(T) or isinstance(T, Chain)):
            self._dense = arguments.real_array(T, "T").copy()
            self._dense.flags.writeable = False

    @property
    def T(self) -> Any:
        """The rates among the phases: a read-only array if they were given dense, and else a sparse copy."""
        return self.generator() if self._dense is None else self._dense

    def _make_chain(self) -> Chain:
        return self._given_chain

    def _stretched(self, factor: float) -> Self:
        return type(self)(self._alpha, Chain(self._chain.moves / factor, self._chain.exits / factor))

    def __reduce__(self) -> tuple[Any, ...]:
        bare = Chain(self._chain.moves, self._chain.exits)
        return type(self), (self._alpha, bare if self._dense is None else self._dense)
