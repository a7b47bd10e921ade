"""Turns anything that a user may give as a target into a `Law`."""

from typing import Any, TypeAlias

from bernphase.inputs import arguments
from bernphase.laws.law import HasLaw, Law, own_law
from bernphase.targets.from_scipy import is_scipy_distribution, scipy_law
from bernphase.targets.observations import as_sample, is_data
from bernphase.targets.text import parse_target
from bernphase_kernels.backends import NAMES

#: Text, a SciPy distribution, one of ours, a `Target`, `Observations`, or a 1-D array of them.
TargetLike: TypeAlias = Any


def as_law(target: TargetLike, backend: str = "auto") -> Law:
    """The law of anything that a user may give as a target."""
    arguments.choice(backend, "backend", NAMES)
    if isinstance(target, Law):
        return target
    if isinstance(target, HasLaw):
        return own_law(target, backend)
    if isinstance(target, str):
        return parse_target(target)
    if is_scipy_distribution(target):
        return scipy_law(target)
    if callable(target):
        raise TypeError(
            "target is a bare function; say which it is: Target(cdf=f), Target(sf=f) or Target(pdf=f)"
        )
    if is_data(target):
        return as_sample(target, "target")
    if isinstance(target, int | float) and not isinstance(target, bool):
        raise TypeError(
            f"target must be a distribution, and not a number; for a fixed time, give 'constant(value={target:g})'"
        )

    raise TypeError(
        "target must be text such as 'erlang(k=10)', a SciPy or bernphase distribution, a Target, or a 1-D "
        f"array of observations; {arguments.wrong_kind(target)}"
    )
