"""The families that have a name. Each is one record in `FAMILIES`."""

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import scipy.optimize

from bernphase.laws.families import lifetimes
from bernphase.laws.families.family import shifted
from bernphase.laws.families.lifetimes import (
    Beta,
    BirnbaumSaunders,
    Burr,
    GeneralisedGamma,
    Gompertz,
    InverseGaussian,
)
from bernphase.laws.families.published import (
    DampedCosine,
    DelayedMixture,
    ShiftedWeibull,
    TruncatedExponential,
)
from bernphase.laws.families.standard import Gamma, Lognormal, Pareto, Uniform, Weibull
from bernphase.laws.law import Law
from bernphase.laws.mixed import Constant


class Limits(NamedTuple):
    """The range that a parameter may take. Within it, the family's formulas keep their accuracy."""

    least: float
    most: float


#: A time or a rate, in whatever unit.
TIME = Limits(1e-100, 1e100)
#: A time that may be 0, and one that may be negative.
PLACE = Limits(0, TIME.most)
SIGNED_TIME = Limits(-TIME.most, TIME.most)
#: The logarithm of a time.
LOG_TIME = Limits(-230, 230)
#: An exponent or the like, and one that may be negative.
SHAPE = Limits(1e-3, 1e6)
SIGNED_SHAPE = Limits(-1e3, 1e3)
#: The variance over the squared mean.
SCV = Limits(1e-6, 1e12)

# A truncated normal keeps no digits where its range starts more standard deviations than this from its mean.
_FARTHEST_SCORE = 1e6

# A Weibull's shape is found from its SCV to this error in its logarithm.
_SHAPE_ERROR = 1e-15


class ScipyForm(NamedTuple):
    """One of SciPy's families that is a case of one of ours."""

    #: The classic name, and then any that new-style objects use, without case or underscores.
    names: str
    #: SciPy's names for the shape parameters.
    shapes: str
    #: The law, from those shapes and then the scale.
    law: Callable[..., Law]


@dataclass(frozen=True)
class NamedFamily:
    """All that is known of a family that text can name."""

    #: The law, which holds the density. This function's signature gives the parameters and their defaults.
    law: Callable[..., Law]
    #: The range of each parameter.
    limits: Mapping[str, Limits] = field(default_factory=dict)
    #: The SciPy families that are recognised as this one.
    scipy: tuple[ScipyForm, ...] = ()
    #: The parameters for a mean and an SCV, if it can be given by those.
    by_moments: Callable[[float, float], dict[str, float]] | None = None
    #: The parameters for a mean, if that is enough.
    by_mean: Callable[[float], dict[str, float]] | None = None

    @property
    def parameters(self) -> Mapping[str, inspect.Parameter]:
        return inspect.signature(self.law).parameters


def _erlang(k: float, mean: float = 1.0) -> Law:
    if not k.is_integer():
        raise ValueError(f"k must be a whole number; for {k:g} use gamma(shape={k:g}, scale={mean / k:g})")
    return Gamma(k, mean / k)


def _require_rising(a: float, b: float) -> None:
    if a >= b:
        raise ValueError(f"a must be less than b; got a={a:g} and b={b:g}")


def _uniform(a: float = 0.0, b: float = 1.0) -> Law:
    _require_rising(a, b)
    return Uniform(a, b)


def _shifted_weibull(scale: float = 2.0, shape: float = 0.5, shift: float = 0.5) -> Law:
    if shift == 0:
        return Weibull(scale, shape)

    root = 1 / max(shape, 1)
    if not TIME.least**root < shift / scale < TIME.most**root:
        raise ValueError("(shift/scale)^shape must lie between 1e-100 and 1e100")
    return ShiftedWeibull(scale, shape, shift)


def _generalised_gamma(shape: float, power: float, scale: float = 1.0) -> Law:
    if abs(power) < SHAPE.least:
        raise ValueError(f"power must be at least {SHAPE.least:g} in size; got {power:g}")
    return GeneralisedGamma(shape, power, scale)


def _inverse_gaussian(mean: float, shape: float) -> Law:
    scv = mean / shape
    if not SCV.least <= scv <= SCV.most:
        raise ValueError(f"the SCV, mean/shape, must lie between {SCV.least:g} and {SCV.most:g}; got {scv:g}")
    return InverseGaussian(mean, scv)


def _truncated_normal(mu: float = 0.0, sigma: float = 1.0, a: float = 0.0, b: float = math.inf) -> Law:
    _require_rising(a, b)
    if abs(mu - a) > _FARTHEST_SCORE * sigma:
        raise ValueError("mu must lie within 1e6 sigma of a")
    return lifetimes.truncated_normal(mu, sigma, a, b)


def _triangular(*, a: float = 0.0, mode: float, b: float = 1.0) -> Law:
    _require_rising(a, b)
    if not a <= mode <= b:
        raise ValueError(f"mode must lie between a={a:g} and b={b:g}; got {mode:g}")
    return lifetimes.triangular(a, mode, b)


def _weibull_by_moments(mean: float, scv: float) -> dict[str, float]:
    """Solve 1 + scv = Γ(1 + 2/shape)/Γ(1 + 1/shape)², and mean = scale·Γ(1 + 1/shape)."""

    def excess(log_shape: float) -> float:
        step = math.exp(-log_shape)
        return math.lgamma(1 + 2 * step) - 2 * math.lgamma(1 + step) - math.log1p(scv)

    log_shape = scipy.optimize.brentq(excess, math.log(SHAPE.least), math.log(SHAPE.most), xtol=_SHAPE_ERROR)
    shape = math.exp(log_shape)
    return {"shape": shape, "scale": mean * math.exp(-math.lgamma(1 + 1 / shape))}


def _lognormal_by_moments(mean: float, scv: float) -> dict[str, float]:
    variance_of_log = math.log1p(scv)
    return {"mu": math.log(mean) - variance_of_log / 2, "sigma": variance_of_log**0.5}


FAMILIES: dict[str, NamedFamily] = {
    "exponential": NamedFamily(
        lambda rate=1.0: Weibull(1 / rate, 1.0),
        limits={"rate": TIME},
        scipy=(ScipyForm("expon exponential", "", lambda scale: Weibull(scale, 1.0)),),
        by_mean=lambda mean: {"rate": 1 / mean},
    ),
    "erlang": NamedFamily(
        _erlang,
        limits={"k": Limits(1, SHAPE.most), "mean": TIME},
        scipy=(ScipyForm("erlang", "a", Gamma),),
    ),
    "gamma": NamedFamily(
        lambda shape, scale=1.0: Gamma(shape, scale),
        limits={"shape": SHAPE, "scale": TIME},
        scipy=(
            ScipyForm("gamma", "a", Gamma),
            ScipyForm("chi2 chisquared", "df", lambda df, scale: Gamma(df / 2, 2 * scale)),
        ),
        by_moments=lambda mean, scv: {"shape": 1 / scv, "scale": mean * scv},
    ),
    "weibull": NamedFamily(
        lambda *, scale=1.0, shape: Weibull(scale, shape),
        limits={"scale": TIME, "shape": SHAPE},
        scipy=(
            ScipyForm("weibullmin weibull", "c", lambda c, scale: Weibull(scale, c)),
            ScipyForm("rayleigh", "", lambda scale: Weibull(scale * math.sqrt(2), 2.0)),
        ),
        by_moments=_weibull_by_moments,
    ),
    "lognormal": NamedFamily(
        lambda mu=0.0, sigma=1.0: Lognormal(mu, sigma),
        limits={"mu": LOG_TIME, "sigma": Limits(1e-6, 100)},
        scipy=(ScipyForm("lognorm lognormal", "s", lambda s, scale: Lognormal(math.log(scale), s)),),
        by_moments=_lognormal_by_moments,
    ),
    "pareto": NamedFamily(
        lambda alpha, scale=1.0: Pareto(alpha, scale),
        limits={"alpha": SHAPE, "scale": TIME},
        scipy=(ScipyForm("pareto", "b", lambda b, scale: shifted(Pareto(b, scale), scale)),),
    ),
    "lomax": NamedFamily(
        lambda alpha, scale=1.0: Pareto(alpha, scale),
        limits={"alpha": SHAPE, "scale": TIME},
        scipy=(ScipyForm("lomax", "c", Pareto),),
    ),
    # SciPy's uniform and truncated normal are known by their support, in `from_scipy`.
    "uniform": NamedFamily(_uniform, limits={"a": PLACE, "b": TIME}),
    "constant": NamedFamily(lambda value: Constant(value), limits={"value": PLACE}),
    "shifted_exponential": NamedFamily(
        lambda rate=1.0, shift=1.0: shifted(Weibull(1 / rate, 1.0), shift),
        limits={"rate": TIME, "shift": PLACE},
    ),
    "truncated_exponential": NamedFamily(
        lambda rate=1.0, b=1.0: TruncatedExponential(rate, b),
        limits={"rate": TIME, "b": TIME},
        scipy=(ScipyForm("truncexpon", "b", lambda b, scale: TruncatedExponential(1 / scale, b * scale)),),
    ),
    "shifted_weibull": NamedFamily(_shifted_weibull, limits={"scale": TIME, "shape": SHAPE, "shift": PLACE}),
    "inverse_gaussian": NamedFamily(
        _inverse_gaussian,
        limits={"mean": TIME, "shape": TIME},
        scipy=(
            ScipyForm("invgauss inversegaussian", "mu", lambda mu, scale: InverseGaussian(mu * scale, mu)),
            ScipyForm("wald", "", lambda scale: InverseGaussian(scale, 1.0)),
        ),
        by_moments=lambda mean, scv: {"mean": mean, "shape": mean / scv},
    ),
    "loglogistic": NamedFamily(
        lambda shape, scale=1.0: Burr(shape, 1.0, scale),
        limits={"shape": SHAPE, "scale": TIME},
        scipy=(ScipyForm("fisk", "c", lambda c, scale: Burr(c, 1.0, scale)),),
    ),
    "burr": NamedFamily(
        lambda c, k, scale=1.0: Burr(c, k, scale),
        limits={"c": SHAPE, "k": SHAPE, "scale": TIME},
        scipy=(
            ScipyForm("burr12", "c d", Burr),
            ScipyForm("burr", "c d", lambda c, d, scale: Burr(-c, d, scale)),
            ScipyForm("mielke", "k s", lambda k, s, scale: Burr(-s, k / s, scale)),
        ),
    ),
    "generalized_gamma": NamedFamily(
        _generalised_gamma,
        limits={"shape": SHAPE, "power": SIGNED_SHAPE, "scale": TIME},
        scipy=(
            ScipyForm("gengamma generalizedgamma", "a c", GeneralisedGamma),
            ScipyForm("chi", "df", lifetimes.chi),
            ScipyForm(
                "halfgennorm halfgeneralizednormal",
                "beta",
                lambda beta, scale: GeneralisedGamma(1 / beta, beta, scale),
            ),
            ScipyForm("invweibull inverseweibull", "c", lambda c, scale: GeneralisedGamma(1.0, -c, scale)),
        ),
    ),
    "half_normal": NamedFamily(
        lambda sigma=1.0: lifetimes.chi(1.0, sigma),
        limits={"sigma": TIME},
        scipy=(ScipyForm("halfnorm halfnormal", "", lambda scale: lifetimes.chi(1.0, scale)),),
    ),
    "truncated_normal": NamedFamily(
        _truncated_normal,
        limits={"mu": SIGNED_TIME, "sigma": TIME, "a": PLACE, "b": TIME},
    ),
    "maxwell": NamedFamily(
        lambda scale=1.0: lifetimes.chi(3.0, scale),
        limits={"scale": TIME},
        scipy=(ScipyForm("maxwell", "", lambda scale: lifetimes.chi(3.0, scale)),),
    ),
    "nakagami": NamedFamily(
        lambda m, scale=1.0: lifetimes.nakagami(m, scale),
        limits={"m": SHAPE, "scale": TIME},
        scipy=(ScipyForm("nakagami", "nu", lifetimes.nakagami),),
    ),
    "gompertz": NamedFamily(
        lambda shape, scale=1.0: Gompertz(shape, scale),
        limits={"shape": Limits(TIME.least, SHAPE.most), "scale": TIME},
        scipy=(ScipyForm("gompertz", "c", Gompertz),),
    ),
    "birnbaum_saunders": NamedFamily(
        lambda shape, scale=1.0: BirnbaumSaunders(shape, scale),
        limits={"shape": SHAPE, "scale": TIME},
        scipy=(ScipyForm("fatiguelife", "c", BirnbaumSaunders),),
    ),
    "inverse_gamma": NamedFamily(
        lambda shape, scale=1.0: GeneralisedGamma(shape, -1.0, scale),
        limits={"shape": SHAPE, "scale": TIME},
        scipy=(
            # Some versions of SciPy spell the new-style name with three m's.
            ScipyForm(
                "invgamma inversegamma inversegammma", "a", lambda a, scale: GeneralisedGamma(a, -1.0, scale)
            ),
            ScipyForm("levy", "", lambda scale: GeneralisedGamma(0.5, -1.0, scale / 2)),
        ),
    ),
    "generalized_pareto": NamedFamily(
        lambda shape, scale=1.0: lifetimes.generalised_pareto(shape, scale),
        limits={"shape": SIGNED_SHAPE, "scale": TIME},
        scipy=(ScipyForm("genpareto generalizedpareto", "c", lifetimes.generalised_pareto),),
    ),
    "beta": NamedFamily(
        lambda alpha, beta, scale=1.0: Beta(alpha, beta, scale),
        limits={"alpha": SHAPE, "beta": SHAPE, "scale": TIME},
        scipy=(
            ScipyForm("beta", "a b", Beta),
            ScipyForm("powerlaw", "a", lambda a, scale: Beta(a, 1.0, scale)),
            ScipyForm("arcsine", "", lambda scale: Beta(0.5, 0.5, scale)),
        ),
    ),
    "triangular": NamedFamily(
        _triangular,
        limits={"a": PLACE, "mode": PLACE, "b": TIME},
        scipy=(
            ScipyForm("triang triangular", "c", lambda c, scale: lifetimes.triangular(0.0, c * scale, scale)),
        ),
    ),
    # The papers' test distributions.
    "W1": NamedFamily(lambda: Weibull(1.0, 1.5)),
    "W2": NamedFamily(lambda: Weibull(1.0, 0.5)),
    "L1": NamedFamily(lambda: Lognormal(1.0, 1.8)),
    "L2": NamedFamily(lambda: Lognormal(1.0, 0.8)),
    "L3": NamedFamily(lambda: Lognormal(1.0, 0.2)),
    "U1": NamedFamily(lambda: Uniform(0.0, 1.0)),
    "U2": NamedFamily(lambda: Uniform(1.0, 2.0)),
    "SE": NamedFamily(lambda: DelayedMixture()),
    "ME": NamedFamily(lambda: DampedCosine()),
}


def usage(name: str) -> str:
    """How a family is written, with its defaults: "erlang(k=?, mean=1)"."""
    pairs = []
    for key, parameter in FAMILIES[name].parameters.items():
        if parameter.default is parameter.empty:
            pairs.append(f"{key}=?")
        else:
            pairs.append(f"{key}={parameter.default:g}")

    if pairs:
        return f"{name}({', '.join(pairs)})"
    return name


def build(name: str, values: dict[str, float]) -> Law:
    """The family `name` with these parameters, after checking them. Any family takes a shift."""
    family = FAMILIES[name]
    parameters = family.parameters
    values = dict(values)

    shift = 0.0
    if "shift" not in parameters:
        shift = _checked("shift", values.pop("shift", 0.0), PLACE)

    # Moments stand for the family's own parameters, unless they are among those.
    given_moments = values.keys() & ({"mean", "sd", "scv"} - parameters.keys())
    if family.by_moments and given_moments:
        values = family.by_moments(*_mean_and_scv(name, values))
    elif family.by_mean and values.keys() == {"mean"}:
        values = family.by_mean(_checked("mean", values["mean"], TIME))

    for key, value in values.items():
        if key not in parameters:
            raise ValueError(f"{name} has no parameter {key!r}; write {usage(name)}")
        _checked(key, value, family.limits[key])

    for key, parameter in parameters.items():
        if parameter.default is parameter.empty and key not in values:
            raise ValueError(f"{name} needs a value for {key}; write {usage(name)}")

    return shifted(family.law(**values), shift)


def _mean_and_scv(name: str, values: dict[str, float]) -> tuple[float, float]:
    if values.keys() not in ({"mean", "sd"}, {"mean", "scv"}):
        raise ValueError(
            f"write {name}(mean=?, sd=?), {name}(mean=?, scv=?) or {usage(name)}, and do not mix them"
        )

    mean = _checked("mean", values["mean"], TIME)
    key = "sd" if "sd" in values else "scv"
    if values[key] == 0:
        raise ValueError(f"{key} must be positive; with no spread, write constant(value={mean:g})")

    spread = _checked(key, values[key], TIME)
    if key == "scv":
        scv = spread
    else:
        ratio = spread / mean
        scv = ratio * ratio

    if not SCV.least <= scv <= SCV.most:
        raise ValueError(
            f"the SCV, (sd/mean)^2, must lie between {SCV.least:g} and {SCV.most:g}; got {scv:g}"
        )
    return mean, scv


def _checked(key: str, value: float, limits: Limits) -> float:
    least, most = limits
    if value < 0 and least == 0:
        raise ValueError(f"{key}={value:g} gives negative support; a target must lie in [0, inf)")
    if not least <= value <= most:
        positive = "be positive, and " if value <= 0 < least else ""
        raise ValueError(f"{key} must {positive}lie between {least:g} and {most:g}; got {value:g}")
    return value
