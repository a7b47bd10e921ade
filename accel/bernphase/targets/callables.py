"""`Target`: a distribution given by the user's own functions."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from bernphase.laws.law import HasLaw, Law
from bernphase.laws.wrapped.integrated import IntegratedDensity
from bernphase.laws.wrapped.probed import Function, ProbedLaw, on_arrays
from bernphase.tolerances import TYPED_SLACK

# Where a cdf is looked at for mass below 0.
_NEGATIVE_POINTS = -(2.0 ** np.arange(100, -100, -0.5))


@dataclass(frozen=True, kw_only=True)
class Target(HasLaw):
    """A distribution on [0, ∞), given by any of its cdf, survival function and density.

    The functions should take NumPy arrays; ones that take only scalars work, more slowly. They may be
    called from several threads.

    Parameters
    ----------
    cdf : callable, optional
        P(X ≤ x).
    sf : callable, optional
        P(X > x). Give both to keep both tails accurate.
    pdf : callable, optional
        The density. If it is all there is, the cdf is found by integration.

    Examples
    --------
    >>> bp.BPH.from_cdf(bp.Target(sf=lambda x: np.exp(-x)), 10)
    BPH(order=10, rate=1, mean=1)
    """

    cdf: Callable[[Any], Any] | None = None
    sf: Callable[[Any], Any] | None = None
    pdf: Callable[[Any], Any] | None = None

    def __post_init__(self) -> None:
        if not self._given():
            raise ValueError("Target needs at least one of cdf, sf and pdf")
        for name, function in self._given().items():
            if not callable(function):
                raise TypeError(f"Target's {name} must be a function of x; got {type(function).__name__}")

    def _given(self) -> dict[str, Any]:
        return {f.name: getattr(self, f.name) for f in fields(self) if getattr(self, f.name) is not None}

    def _law(self, backend: str = "auto") -> Law:
        functions = {name: on_arrays(function, name) for name, function in self._given().items()}
        label = f"Target({', '.join(functions)})"
        if self.cdf is None and self.sf is None:
            return IntegratedDensity(functions["pdf"], label)
        law = ProbedLaw(functions, label)
        if law.atom > TYPED_SLACK:
            _refuse_negative_support(functions, law.atom)
        return law


def _refuse_negative_support(functions: dict[str, Function], at_zero: float) -> None:
    """Tell mass below 0 from an atom at 0, whose formula may give anything to the left of it.

    Only a real distribution climbs from 0 to cdf(0) on the way there.
    """
    try:
        if "cdf" in functions:
            cdf = functions["cdf"](_NEGATIVE_POINTS)
        else:
            cdf = 1 - functions["sf"](_NEGATIVE_POINTS)
    except Exception:  # nobody promised that the function is defined there
        return

    cdf = cdf[~np.isnan(cdf)]
    if cdf.size and abs(cdf[0]) < TYPED_SLACK < cdf[-1] and (np.diff(cdf) > -TYPED_SLACK).all():
        raise ValueError(
            f"the target has negative support: its cdf climbs to {at_zero:.6g} below x = 0. Shift or truncate "
            "it to [0, inf); for a mass at zero, let the cdf be 0 for x < 0"
        )
