"""The list of fitters, and what each provides. The command line reads it, so it imports nothing heavy."""

from __future__ import annotations

import importlib
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from bernphase.distributions.phase_type import PhaseType
    from bernphase.fitting.kept_moments import KeptMoments
    from bernphase.fitting.result import Fit
    from bernphase.laws.empirical.sample import Sample
    from bernphase.metrics.distance import GapMeter

#: By method: the module that has its `FITTER`. Where two do equally well, `fit` takes the earlier.
FITTERS = {
    "aph": "moments.three_moments",
    "heavy-tail": "weights.heavy_tail",
    "cf1": "rates.cf1_fit",
    "bph": "weights.bph_fit",
    "adph": "discrete.adph_fit",
    "me": "moments.me_fit",
}


class Problem(NamedTuple):
    """What `fit` asks for. `points` are a sample's positive times; a distribution has None."""

    meter: GapMeter
    tol: float
    moments: KeptMoments
    backend: str
    points: Sample | None


class Offer(NamedTuple):
    """A chain with a few words on it. If its error is known to be at least `miss`, `fit` need not measure it."""

    chain: PhaseType
    what: str
    miss: float = 0.0


class Entry(NamedTuple):
    """How a fitter takes part in `fit`: its orders, and an offer for each of them."""

    orders: range
    at: Callable[[int], Offer]


class Fitter(NamedTuple):
    """`fit` takes a target, and by keyword those options of `choose_fit` that it names, with `n` unless given."""

    fit: Callable[..., Fit[Any]]
    n: int | None = None
    entry: Callable[[Problem], Entry | None] = lambda problem: None


def fitter(method: str) -> Fitter:
    found: Fitter = importlib.import_module(f"bernphase.fitting.{FITTERS[method]}").FITTER
    return found
