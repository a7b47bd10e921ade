"""The families that have a name: their parameters, defaults and limits."""

import inspect
import math
from collections.abc import Callable

import scipy

from bernphase.laws.families import lifetimes
from bernphase.laws.families.family import Family, shifted
from bernphase.laws.families.published import (
    DampedCosine,
    DelayedMixture,
    ShiftedWeibull,
    TruncatedExponential,
)
from bernphase.laws.families.standard import Gamma, Lognormal, Pareto, Uniform, Weibull
from bernphase.laws.law import Law
from bernphase.laws.mixed import Constant

_TIME = (1e-100, 1e100)
_SHAPE = (1e-3, 1e6)
_LIMITS: dict[str, tuple[float, float]]
_LIMITS = {"k": (1, 1e6), "shape": _SHAPE, "alpha": _SHAPE, "sigma": (1e-6, 100), "mu": (-230, 230)}
_LIMITS |= dict.fromkeys(("a", "shift", "value", "mode"), (0, _TIME[1]))
_LIMITS |= dict.fromkeys(("beta", "c", "m"), _SHAPE) | {"power": (-1e3, 1e3)}
#: Where a family means something else by a name.
_OWN_LIMITS = {
    "inverse_gaussian": {"shape": _TIME},
    "burr": {"k": _SHAPE},
    "half_normal": {"sigma": _TIME},
    "truncated_normal": {"mu": (-_TIME[1], _TIME[1]), "sigma": _TIME},
    "generalized_pareto": {"shape": (-1e3, 1e3)},
    "gompertz": {"shape": (1e-100, 1e6)},
}


def _erlang(k: float, mean: float = 1.0) -> Family:
    if not k.is_integer():
        raise ValueError(f"k must be a whole number; for {k:g} use gamma(shape={k:g}, scale={mean / k:g})")
    return Gamma(k, mean / k)


def _uniform(a: float = 0.0, b: float = 1.0) -> Family:
    if a >= b:
        raise ValueError(f"a must be less than b; got a={a:g} and b={b:g}")
    return Uniform(a, b)


def _shifted_weibull(scale: float = 2.0, shape: float = 0.5, shift: float = 0.5) -> Family:
    if shift == 0:
        return Weibull(scale, shape)
    if not 1e-100 ** (1 / max(shape, 1)) < shift / scale < 1e100 ** (1 / max(shape, 1)):
        raise ValueError("(shift/scale)^shape must lie between 1e-100 and 1e100")
    return ShiftedWeibull(scale, shape, shift)


def _generalised_gamma(shape: float, power: float, scale: float = 1.0) -> Law:
    if abs(power) < _SHAPE[0]:
        raise ValueError(f"power must be at least {_SHAPE[0]:g} in size; got {power:g}")
    return lifetimes.GeneralisedGamma(shape, power, scale)


def _inverse_gaussian(mean: float, shape: float) -> Law:
    if not _SCV[0] <= mean / shape <= _SCV[1]:
        raise ValueError(
            f"the SCV, mean/shape, must lie between {_SCV[0]:g} and {_SCV[1]:g}; got {mean / shape:g}"
        )
    return lifetimes.InverseGaussian(mean, mean / shape)


def _truncated_normal(mu: float = 0.0, sigma: float = 1.0, a: float = 0.0, b: float = math.inf) -> Law:
    _uniform(a, b)
    if abs(mu - a) > 1e6 * sigma:
        raise ValueError("mu must lie within 1e6 sigma of a")
    return lifetimes.truncated_normal(mu, sigma, a, b)


def _triangular(*, a: float = 0.0, mode: float, b: float = 1.0) -> Law:
    _uniform(a, b)
    if not a <= mode <= b:
        raise ValueError(f"mode must lie between a={a:g} and b={b:g}; got {mode:g}")
    return lifetimes.triangular(a, mode, b)


def _weibull_with(mean: float, scv: float) -> dict[str, float]:
    def excess(log_shape: float) -> float:
        step = math.exp(-log_shape)
        return math.lgamma(1 + 2 * step) - 2 * math.lgamma(1 + step) - math.log1p(scv)

    shape = math.exp(scipy.optimize.brentq(excess, *map(math.log, _SHAPE), xtol=1e-15))
    return {"shape": shape, "scale": mean * math.exp(-math.lgamma(1 + 1 / shape))}


#: A family's own parameters, from its mean and its SCV.
_BY_MOMENTS: dict[str, Callable[[float, float], dict[str, float]]] = {
    "gamma": lambda mean, scv: {"shape": 1 / scv, "scale": mean * scv},
    "lognormal": lambda mean, scv: {
        "mu": math.log(mean) - math.log1p(scv) / 2,
        "sigma": math.log1p(scv) ** 0.5,
    },
    "weibull": _weibull_with,
    "inverse_gaussian": lambda mean, scv: {"mean": mean, "shape": mean / scv},
}
_SCV = (1e-6, 1e12)


FAMILIES: dict[str, Callable[..., Law]] = {
    "exponential": lambda rate=1.0: Weibull(1 / rate, 1.0),
    "erlang": _erlang,
    "gamma": lambda shape, scale=1.0: Gamma(shape, scale),
    "weibull": lambda *, scale=1.0, shape: Weibull(scale, shape),
    "lognormal": lambda mu=0.0, sigma=1.0: Lognormal(mu, sigma),
    "pareto": lambda alpha, scale=1.0: Pareto(alpha, scale),
    "lomax": lambda alpha, scale=1.0: Pareto(alpha, scale),
    "uniform": _uniform,
    "constant": lambda value: Constant(value),
    "shifted_exponential": lambda rate=1.0, shift=1.0: shifted(Weibull(1 / rate, 1.0), shift),
    "truncated_exponential": lambda rate=1.0, b=1.0: TruncatedExponential(rate, b),
    "shifted_weibull": _shifted_weibull,
    "inverse_gaussian": _inverse_gaussian,
    "loglogistic": lambda shape, scale=1.0: lifetimes.Burr(shape, 1.0, scale),
    "burr": lambda c, k, scale=1.0: lifetimes.Burr(c, k, scale),
    "generalized_gamma": _generalised_gamma,
    "half_normal": lambda sigma=1.0: lifetimes.chi(1.0, sigma),
    "truncated_normal": _truncated_normal,
    "maxwell": lambda scale=1.0: lifetimes.chi(3.0, scale),
    "nakagami": lambda m, scale=1.0: lifetimes.nakagami(m, scale),
    "gompertz": lambda shape, scale=1.0: lifetimes.Gompertz(shape, scale),
    "birnbaum_saunders": lambda shape, scale=1.0: lifetimes.BirnbaumSaunders(shape, scale),
    "inverse_gamma": lambda shape, scale=1.0: lifetimes.GeneralisedGamma(shape, -1.0, scale),
    "generalized_pareto": lambda shape, scale=1.0: lifetimes.generalised_pareto(shape, scale),
    "beta": lambda alpha, beta, scale=1.0: lifetimes.Beta(alpha, beta, scale),
    "triangular": _triangular,
    "W1": lambda: Weibull(1.0, 1.5),
    "W2": lambda: Weibull(1.0, 0.5),
    "L1": lambda: Lognormal(1.0, 1.8),
    "L2": lambda: Lognormal(1.0, 0.8),
    "L3": lambda: Lognormal(1.0, 0.2),
    "U1": lambda: Uniform(0.0, 1.0),
    "U2": lambda: Uniform(1.0, 2.0),
    "SE": lambda: DelayedMixture(),
    "ME": lambda: DampedCosine(),
}


def usage(name: str) -> str:
    """How a family is written, with its defaults: "erlang(k=?, mean=1)"."""
    parameters = inspect.signature(FAMILIES[name]).parameters.values()
    pairs = [f"{p.name}={'?' if p.default is p.empty else format(p.default, 'g')}" for p in parameters]
    if pairs:
        return f"{name}({', '.join(pairs)})"
    return name


def build(name: str, values: dict[str, float]) -> Law:
    """The family `name` with these parameters, after checking them. Any family takes a shift."""
    parameters = inspect.signature(FAMILIES[name]).parameters
    values = dict(values)
    if "shift" in parameters:
        shift = 0.0
    else:
        shift = _checked("shift", values.pop("shift", 0.0))
    if name in _BY_MOMENTS and values.keys() & {"mean", "sd", "scv"} - parameters.keys():
        values = _BY_MOMENTS[name](*_mean_and_scv(name, values))
    elif name == "exponential" and values.keys() == {"mean"}:
        values = {"rate": 1 / _checked("mean", values["mean"])}

    for key, value in values.items():
        if key not in parameters:
            raise ValueError(f"{name} has no parameter {key!r}; write {usage(name)}")
        _checked(key, value, _OWN_LIMITS.get(name, {}).get(key))

    for key, parameter in parameters.items():
        if parameter.default is parameter.empty and key not in values:
            raise ValueError(f"{name} needs a value for {key}; write {usage(name)}")
    return shifted(FAMILIES[name](**values), shift)


def _mean_and_scv(name: str, values: dict[str, float]) -> tuple[float, float]:
    if values.keys() not in ({"mean", "sd"}, {"mean", "scv"}):
        raise ValueError(
            f"write {name}(mean=?, sd=?), {name}(mean=?, scv=?) or {usage(name)}, and do not mix them"
        )

    mean = _checked("mean", values["mean"])
    key = "sd" if "sd" in values else "scv"
    if values[key] == 0:
        raise ValueError(f"{key} must be positive; with no spread, write constant(value={mean:g})")

    ratio = _checked(key, values[key]) / mean
    if key == "scv":
        scv = values["scv"]
    else:
        scv = ratio * ratio
    if not _SCV[0] <= scv <= _SCV[1]:
        raise ValueError(f"the SCV, (sd/mean)^2, must lie between {_SCV[0]:g} and {_SCV[1]:g}; got {scv:g}")

    return mean, scv


def _checked(key: str, value: float, limits: tuple[float, float] | None = None) -> float:
    least, most = limits or _LIMITS.get(key, _TIME)
    if value < 0 and least == 0:
        raise ValueError(f"{key}={value:g} gives negative support; a target must lie in [0, inf)")
    if not least <= value <= most:
        positive = "be positive, and " if value <= 0 < least else ""
        raise ValueError(f"{key} must {positive}lie between {least:g} and {most:g}; got {value:g}")
    return value
