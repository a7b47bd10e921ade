"""SciPy's distributions as targets, classic or new-style, without importing scipy.stats."""

import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from bernphase.targets.catalogue import shifted
from bernphase.targets.law import Law
from bernphase.targets.probed import ProbedLaw, on_arrays
from bernphase.targets.published import TruncatedExponential
from bernphase.targets.standard import Gamma, Lognormal, Pareto, Uniform, Weibull

#: By SciPy's name, without case or underscores: the names of the shapes, and our family for (shapes, scale).
_KNOWN: dict[str, tuple[str, Callable[..., Law]]] = {
    "expon": ("", lambda scale: Weibull(scale, 1.0)),
    "erlang": ("a", Gamma),
    "gamma": ("a", Gamma),
    "chi2": ("df", lambda df, scale: Gamma(df / 2, 2 * scale)),
    "weibullmin": ("c", lambda c, scale: Weibull(scale, c)),
    "rayleigh": ("", lambda scale: Weibull(scale * math.sqrt(2), 2.0)),
    "lognorm": ("s", lambda s, scale: Lognormal(math.log(scale), s)),
    "lomax": ("c", Pareto),
    "pareto": ("b", lambda b, scale: shifted(Pareto(b, scale), scale)),
    "truncexpon": ("b", lambda b, scale: TruncatedExponential(1 / scale, b * scale)),
}
#: What new-style objects call themselves, where that differs.
_NEW_NAMES = {"exponential": "expon", "weibull": "weibullmin", "lognormal": "lognorm", "chisquared": "chi2"}

_CLASSIC_METHODS = {"cdf": "cdf", "sf": "sf", "logcdf": "logcdf", "logsf": "logsf", "pdf": "pdf"}
_NEW_METHODS = {**_CLASSIC_METHODS, "sf": "ccdf", "logsf": "logccdf"}


def is_scipy_distribution(target: object) -> bool:
    return hasattr(target, "cdf") and callable(getattr(target, "support", None))


def scipy_law(distribution: Any) -> Law:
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
    if start < 0:
        raise ValueError(
            f"the target {label} has negative support, from {start:g}; shift or truncate it to [0, inf)"
        )
    ends = float(start), float(end)
    law = _recognise(distribution, *ends) or _probed_law(distribution, *ends)
    law.label = label
    return law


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
        name, given = distribution.name, {}
    else:
        moved = type(distribution).__name__ == "ShiftedScaledDistribution"
        inner = getattr(distribution, "_dist", distribution) if moved else distribution
        name = str(inner).partition("(")[0]
        given = {key: getattr(inner, key) for key in ("a", "b", "c", "s", "df") if hasattr(inner, key)}
        given |= {"loc": distribution.loc, "scale": distribution.scale} if moved else {}
    name = name.lower().replace("_", "")
    return _NEW_NAMES.get(name, name), given


def _recognise(distribution: Any, start: float, end: float) -> Law | None:
    name, given = _describe(distribution)
    law: Law
    if name == "uniform" and end < math.inf:
        law = Uniform(start, end)
    elif name in _KNOWN and given.get("scale", 1) > 0 and given.get("loc", 0) >= 0:
        shapes, build = _KNOWN[name]
        if any(shape not in given for shape in shapes.split()):
            return None
        base = build(*(float(given[shape]) for shape in shapes.split()), float(given.get("scale", 1)))
        law = shifted(base, float(given.get("loc", 0)))
    else:
        return None
    # Anyone may reuse a name, so the values must agree too.
    x = law.quantiles(np.array([0.001, 0.1, 0.5, 0.9, 0.999]))
    return law if np.allclose(law.cdf(x), distribution.cdf(x), rtol=1e-10, atol=0) else None


def _probed_law(distribution: Any, start: float, end: float) -> Law:
    methods = _NEW_METHODS if hasattr(distribution, "ccdf") else _CLASSIC_METHODS
    present = {ours: theirs for ours, theirs in methods.items() if hasattr(distribution, theirs)}
    functions = {ours: on_arrays(getattr(distribution, theirs), ours) for ours, theirs in present.items()}
    if any(kind.__name__ == "DiscreteDistribution" for kind in type(distribution).__mro__):
        # New-style discrete distributions interpolate between the integers.
        functions = {name: lambda x, f=functions[name]: f(np.floor(x)) for name in ("cdf", "sf")}  # type: ignore[misc]
    law = ProbedLaw(functions, _label(distribution))
    law.support = (start, end)
    law.breakpoints = tuple(x for x in (start, end) if 0 < x < math.inf)
    if start > 0:
        law.head_power = math.inf
    if end < math.inf:
        law.tail_rate = math.inf
    return law
