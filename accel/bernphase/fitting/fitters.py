"""The list of fitters, which drives `choose_fit` and `fit`. The command line reads it, so it imports nothing heavy."""

from __future__ import annotations

import importlib
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from bernphase.distributions.phase_type import PhaseType
    from bernphase.fitting.kept_moments import KeptMoments
    from bernphase.fitting.objectives import Objective
    from bernphase.fitting.result import Fit


class Listing(NamedTuple):
    """Where a fitter is, and when `choose_fit` picks it."""

    #: The module under `fitting` that has its `FITTER`.
    module: str
    #: The options that call for it, whatever the target.
    implied_by: tuple[str, ...] = ()
    #: What calls for it beside an order `n`: options, or "observations" or "distribution" as the kind of target.
    implied_with_order: tuple[str, ...] = ()
    #: Whether it takes `n` at all, and whether it takes several and keeps the best.
    takes_order: bool = True
    compares_orders: bool = False
    #: Whether it makes a discrete chain, which is tried first for whole numbers.
    is_discrete: bool = False
    #: What to do if its chain misses the target's mean or SCV.
    remedy: str = "`method='cf1'` frees the rates, and `keep_moments=2` then keeps both"


#: By method. Where two do equally well, `fit` takes the earlier. Where options imply two, the later wins.
FITTERS = {
    "aph": Listing("moments.three_moments", takes_order=False),
    "heavy-tail": Listing("weights.heavy_tail"),
    "cf1": Listing(
        "rates.cf1_fit",
        implied_with_order=("observations", "keep_moments"),
        remedy="`keep_moments=2` keeps both",
    ),
    "bph": Listing(
        "weights.bph_fit", implied_by=("rate", "match_mean"), implied_with_order=("distribution",)
    ),
    "adph": Listing(
        "discrete.adph_fit",
        implied_by=("step",),
        compares_orders=True,
        is_discrete=True,
        remedy="likelihood alone chooses a discrete chain; `method='cf1'` with `keep_moments=2` keeps both",
    ),
    "me": Listing("moments.me_fit", implied_by=("moments", "at_zero")),
}


class Tails(NamedTuple):
    """The cdf and the sf are to be within the share `rtol` of the target's, wherever those exceed `depth`."""

    rtol: float
    depth: float


class FitRequest(NamedTuple):
    """What `fit` asks of each fitter."""

    objective: Objective
    tol: float
    moments: KeptMoments
    tails: Tails | None = None


class OfferedChain(NamedTuple):
    """A chain with a few words on it. If its error is known to be at least `miss`, `fit` need not measure it."""

    chain: PhaseType
    what: str
    miss: float = 0.0


class ChainsByOrder(NamedTuple):
    """How a fitter takes part in `fit`: its orders, and a chain for each of them."""

    orders: range
    at: Callable[[int], OfferedChain]


class Fitter(NamedTuple):
    """What a fitter's module provides, as `FITTER`."""

    #: Takes a target, and by keyword those options of `choose_fit` that it names.
    fit: Callable[..., Fit[Any]]
    #: The order, unless the user gives one.
    n: int | None = None
    #: Its chains for `fit`, or None if it has none for this request.
    chains: Callable[[FitRequest], ChainsByOrder | None] = lambda request: None


def fitter(method: str) -> Fitter:
    found: Fitter = importlib.import_module(f"bernphase.fitting.{FITTERS[method].module}").FITTER
    return found
