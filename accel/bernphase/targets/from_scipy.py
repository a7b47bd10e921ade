"""SciPy's distributions as targets, classic or new-style, without importing scipy.stats."""

import functools
import math
import re
from typing import Any

import numpy as np

from bernphase.laws.families import lifetimes
from bernphase.laws.families.family import shifted
from bernphase.laws.families.standard import Uniform
from bernphase.laws.law import Law
from bernphase.laws.mixed import Mixture
from bernphase.laws.wrapped.audited import AuditedLaw
from bernphase.laws.wrapped.integrated import IntegratedDensity
from bernphase.laws.wrapped.probed import Function, on_arrays
from bernphase.targets.catalogue import FAMILIES
from bernphase.tolerances import FEW_ROUNDINGS, SUM_ERROR
from bernphase_kernels.arrays import Floats

#: The SciPy families that are cases of ours, by each of their names.
_KNOWN = {name: form for family in FAMILIES.values() for form in family.scipy for name in form.names.split()}

# Our formula is taken for SciPy's only if their cdfs agree at these levels, to this share.
_COMPARED_LEVELS = np.array([0.001, 0.1, 0.5, 0.9, 0.999])
_AGREEMENT = 1e-10

_CLASSIC_METHODS = {"cdf": "cdf", "sf": "sf", "logcdf": "logcdf", "logsf": "logsf", "pdf": "pdf"}
_NEW_METHODS = {**_CLASSIC_METHODS, "sf": "ccdf", "logsf": "logccdf"}


def is_scipy_distribution(target: object) -> bool:
    return hasattr(target, "cdf") and callable(getattr(target, "support", None))


def scipy_law(distribution: Any) -> Law:
    """Our own formula for a SciPy distribution if we have one, and otherwise its methods."""
    ends = _checked_support(distribution)
    name, given = _describe(distribution)
    law = _recognise(distribution, name, given, *ends) or _integrated(distribution, *ends)
    if law is None:
        return law_of_methods(distribution)

    law.label = _label(distribution)
    law.origin = distribution
    return law


def family_name(distribution: Any) -> str:
    """SciPy's classic name for the distribution's family, without case or underscores."""
    name, _ = _describe(distribution)
    return name


def _checked_support(distribution: Any) -> tuple[float, float]:
    try:
        start, end = distribution.support()
    except TypeError:
        raise TypeError(
            "target is a SciPy family with no parameters; freeze it, as in stats.gamma(2)"
        ) from None

    if np.ndim(start) or np.ndim(end):
        raise ValueError("target has array parameters, which makes it many distributions; pass one at a time")

    label = _label(distribution)
    if math.isnan(start) or math.isnan(end):
        raise ValueError(f"the target {label} has NaN or invalid parameters; SciPy gives it no support")

    name, given = _describe(distribution)
    if name == "truncnorm" and abs(start) <= FEW_ROUNDINGS * abs(given.get("loc", 0)):
        start = 0  # which a = −loc/scale was meant to give
    if start < 0:
        raise ValueError(
            f"the target {label} has negative support, from {start:g}; shift or truncate it to [0, inf)"
        )

    return float(start), float(end)


def _label(distribution: Any) -> str:
    if hasattr(distribution, "kwds"):
        given = [*map(str, distribution.args), *(f"{k}={value}" for k, value in distribution.kwds.items())]
        return f"{distribution.dist.name}({', '.join(given)})"
    return str(getattr(distribution, "name", distribution))


def _describe(distribution: Any) -> tuple[str, dict[str, Any]]:
    """SciPy's name for the family, and the parameters that were given, loc and scale among them."""
    if hasattr(distribution, "kwds"):
        names = [*re.findall(r"\w+", distribution.dist.shapes or ""), "loc", "scale"]
        name = distribution.dist.name
        given = dict(zip(names, distribution.args, strict=False)) | distribution.kwds
    elif hasattr(distribution, "name"):
        name = distribution.name
        given = {}
    else:
        moved = type(distribution).__name__ == "ShiftedScaledDistribution"
        if moved:
            inner = getattr(distribution, "_dist", distribution)
        else:
            inner = distribution

        name = _plain(str(inner).partition("(")[0])
        if name in _KNOWN:
            shapes = _KNOWN[name].shapes.split()
        else:
            shapes = []

        given = {key: getattr(inner, key) for key in shapes if hasattr(inner, key)}
        if re.match(r"truncate\((Standard)?Normal\(", str(distribution)):
            name = "truncnorm"
            given = {"loc": inner._dist.mean(), "scale": inner._dist.standard_deviation()}

        if moved:
            given |= {"loc": distribution.loc, "scale": distribution.scale}

    return _plain(name), given


def _plain(name: str) -> str:
    name = name.lower().replace("_", "")
    if name in _KNOWN:
        return _KNOWN[name].names.split()[0]
    return name


def _recognise(distribution: Any, name: str, given: dict[str, Any], start: float, end: float) -> Law | None:
    """Our own law for the distribution, if it is of a family that we know."""
    law: Law
    if name == "uniform" and end < math.inf:
        law = Uniform(start, end)
    elif name == "truncnorm":
        law = lifetimes.truncated_normal(float(given.get("loc", 0)), float(given.get("scale", 1)), start, end)
    elif name == "mixture" and hasattr(distribution, "components"):
        used = [
            (one, w) for one, w in zip(distribution.components, distribution.weights, strict=True) if w > 0
        ]
        parts = [_recognise(one, *_describe(one), *map(float, one.support())) for one, _ in used]
        if None in parts:
            return None
        law = Mixture(list(filter(None, parts)), [weight for _, weight in used])
    elif name in _KNOWN and given.get("scale", 1) > 0 and given.get("loc", 0) >= 0:
        _, shapes, build = _KNOWN[name]
        if any(shape not in given for shape in shapes.split()):
            return None
        base = build(*(float(given[shape]) for shape in shapes.split()), float(given.get("scale", 1)))
        law = shifted(base, float(given.get("loc", 0)))
    else:
        return None

    # Anyone may reuse a name, so the values must agree too.
    x = law.quantiles(_COMPARED_LEVELS)
    if np.allclose(law.cdf(x), distribution.cdf(x), rtol=_AGREEMENT, atol=0):
        return law
    return None


def law_of_methods(distribution: Any) -> Law:
    """The law that calls the distribution's own methods."""
    start, end = _checked_support(distribution)
    methods = _NEW_METHODS if hasattr(distribution, "ccdf") else _CLASSIC_METHODS
    present = {ours: theirs for ours, theirs in methods.items() if hasattr(distribution, theirs)}
    functions = {ours: on_arrays(getattr(distribution, theirs), ours) for ours, theirs in present.items()}
    if methods is _NEW_METHODS:
        # Without a formula, these would be slow quadratures.
        for ours in present.keys() & {"logcdf", "logsf"}:
            functions[ours] = on_arrays(
                functools.partial(getattr(distribution, present[ours]), method="formula"), ours
            )

    kinds = {kind.__name__ for kind in type(getattr(distribution, "dist", distribution)).__mro__}
    if "DiscreteDistribution" in kinds or ("rv_discrete" in kinds and "rv_sample" not in kinds):
        # Between their points, some interpolate and some give NaN.
        functions = {name: _in_steps(functions[name], start) for name in ("cdf", "sf")}
    return _within(AuditedLaw(functions, _label(distribution)), start, end)


def _integrated(distribution: Any, start: float, end: float) -> Law | None:
    """Where SciPy's cdf is a quadrature from 0, which errs by 1e-8 and misses the mass from afar, ours serves."""
    family = getattr(distribution, "dist", distribution)
    owner = getattr(getattr(family, "_cdf", None), "__qualname__", "")
    if owner not in ("rv_continuous._cdf", "geninvgauss_gen._cdf"):
        return None

    try:
        law = IntegratedDensity(on_arrays(distribution.pdf, "pdf"), _label(distribution))
        law.cdf(np.ones(1))
    except ValueError:
        return None

    if law.proof_noise(True) < SUM_ERROR:
        law.unproved = ""  # the density is normalised, so no peak was missed
    return _within(law, start, end)


def _within(law: Law, start: float, end: float) -> Law:
    law.support = (start, end)
    law.breakpoints = tuple(x for x in (start, end) if 0 < x < math.inf)
    if start > 0:
        law.head_power = math.inf
    if end < math.inf:
        law.tail_rate = math.inf
    return law


def _in_steps(function: Function, start: float) -> Function:
    def at_whole_steps(x: Floats) -> Floats:
        steps, which = np.unique(np.floor(x - start % 1), return_inverse=True)
        return function(steps + start % 1)[which]

    return at_whole_steps
