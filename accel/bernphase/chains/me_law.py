"""The mathematics of a matrix-exponential distribution that is no Markov chain."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bernphase.chains.phase_law import PhaseLaw
from bernphase.chains.quantiles import quantiles
from bernphase.chains.weights import LEAST_ATOM
from bernphase.expolynomials.expolynomial import Expolynomial, Transform
from bernphase.expolynomials.panels import Panels
from bernphase.expolynomials.polynomials import evaluate
from bernphase.laws.law import UNDERFLOW_NOISE, quiet_log
from bernphase.precision import Precise
from bernphase.proofs.positivity import decide
from bernphase.proofs.verdict import Verdict
from bernphase.tolerances import SUM_ERROR
from bernphase_kernels.arrays import Bools, Floats

_ENTRY_ERROR = 2.0**-49  # how far each entry is taken to be from what was meant, as a share of it
# A negative value is no artefact of rounding if perturbed copies agree on it to this share.
_TWIN_AGREEMENT = 0.2


class MELaw(PhaseLaw):
    """sf(x) = alpha·e^(Ax)·closing, for the floats exactly as given. It need not be a distribution."""

    defect = 0.0
    cdf_noise = sf_noise = UNDERFLOW_NOISE

    def __init__(self, alpha: Floats, matrix: Floats, closing: Floats) -> None:
        self._parts = (alpha, matrix, closing)
        self.label = f"ME(order={len(alpha)})"
        self.transform = Transform.of(alpha, matrix, closing)
        self.survival = self.transform.inverse()
        self._panels = dict[str, Panels]()
        self._mass: Precise = self.transform.numerator[0]
        if abs(1 - self._mass) > LEAST_ATOM:
            self.atom = float(1 - self._mass)
        else:
            self.atom = 0.0

        flat = _vanishing_derivatives(alpha, matrix, closing)
        self.density = self.survival.slope(-1, flat)
        self.head_power = flat + 1.0

        # With no mass at zero, the cdf starts one power flatter than the density.
        if self.atom:
            cdf = self.survival.taken_from(1, 0)
        else:
            cdf = self.survival.taken_from(self._mass, flat + 1)
        self._functions = {
            "sf": self.survival,
            "cdf": cdf,
            "pdf": self.density,
        }
        self.tail_rate = min((-float(term.pole.real) for term in self.survival.terms), default=math.inf)

        # The power of the tail is lost if rounding has split a repeated pole.
        self.tail_power = math.nan

    def _panels_of(self, name: str) -> Panels:
        if name not in self._panels:
            self._panels[name] = Panels(self._functions[name])
        return self._panels[name]

    def _signed_logs(self, name: str, x: Floats, least: float = -math.inf) -> tuple[Floats, Floats]:
        mantissa = np.full(len(x), float(name == "cdf"))
        exponent = np.zeros(len(x))
        finite = np.isfinite(x)
        if self.survival.terms:
            mantissa[finite], exponent[finite] = self._panels_of(name).signed_logs(x[finite], least)
        return mantissa, exponent

    def _values(self, name: str, x: Floats) -> Floats:
        mantissa, exponent = self._signed_logs(name, x, -750)
        return mantissa * np.exp(exponent) + 0.0

    def sf(self, x: Floats) -> Floats:
        return self._within_one(self._values("sf", x))

    def cdf(self, x: Floats) -> Floats:
        return self._within_one(self._values("cdf", x))

    @staticmethod
    def _within_one(values: Floats) -> Floats:
        """Only rounding is clipped, so that an improper ME shows as one."""
        return np.where(values < 1 + SUM_ERROR, np.minimum(values, 1), values)

    def pdf(self, x: Floats) -> Floats:
        return self._values("pdf", x)

    def full_log(self, name: str, x: Floats) -> Floats:
        mantissa, exponent = self._signed_logs(name, x)
        with np.errstate(invalid="ignore"):
            return np.where(np.isneginf(exponent), exponent, quiet_log(mantissa) + exponent)

    def logcdf(self, x: Floats) -> Floats:
        return quiet_log(np.maximum(self.cdf(x), 0))

    def logsf(self, x: Floats) -> Floats:
        return quiet_log(np.maximum(self.sf(x), 0))

    def quantiles(self, levels: Floats) -> Floats:
        return quantiles(self, levels, 1 - levels)

    def smooth_edges(self) -> Floats | None:
        if self.survival.terms:
            return self._panels_of("sf").edges()
        return None

    def reduced_moment(self, k: int) -> Precise:
        """alpha·(−A)^(−k)·closing, for any whole k."""
        if k > 0:
            return self.survival.mp.re(self.survival.integral(k - 1))
        if k:
            return (-1) ** (k + 1) * self.density.derivatives_at_zero(-k)[-1]
        return self._mass

    def moment_formula(self, order: int) -> float:
        if order:
            return float(self.reduced_moment(order) * math.factorial(order))
        return 1.0

    def shape(self) -> tuple[float, float, float]:
        m1, m2, m3, m4 = (self.reduced_moment(k) * math.factorial(k) for k in (1, 2, 3, 4))
        spread = m2 - m1**2
        if spread <= 0:
            return (math.nan if spread else 0.0), math.nan, math.nan
        third = m3 - 3 * m1 * m2 + 2 * m1**3
        fourth = m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4
        return float(spread**0.5), float(third / spread**1.5), float(fourth / spread**2 - 3)

    @cached_property
    def rational(self) -> tuple[list[Precise], list[Precise]]:
        """The numerator and denominator of E e^(−sX), which is 1 − s times the transform of sf."""
        numerator = self.transform.numerator
        denominator = self.transform.denominator
        if self.atom:
            total = 1
        else:
            total = self._mass
        return [total * d - c for d, c in zip(denominator, [*numerator, 0], strict=True)], denominator

    def laplace(self, s: NDArray[Any]) -> NDArray[Any]:
        mp = self.transform.mp
        values = []
        for point in map(mp.convert, s.tolist()):
            above, below = (evaluate(p, point) for p in self.rational)
            if below:
                values.append(complex(above / below))
                continue

            # An eigenvalue is a pole only if the numerator does not cancel it.
            if any(point in (term.pole, mp.conj(term.pole)) for term in self.survival.terms):
                values.append(math.inf)
            else:
                values.append(complex(1 - point * self.survival.integral(0, point)))

        result = np.array(values, complex)
        if np.iscomplexobj(s):
            return result
        return result.real

    def draw(self, count: int, rng: np.random.Generator | np.random.RandomState) -> Floats:
        if not self.verdict:
            raise ValueError(f"this ME is no distribution, so it has no variates: {self.verdict.reason}")
        above = 1 - rng.random(count)
        return quantiles(self, 1 - above, above)

    def perturbed(self, share: float) -> list["MELaw"]:
        """Two copies with each entry moved by up to this share of itself, the same at every call."""
        rng = np.random.default_rng(0)

        def perturb(part: Floats) -> Floats:
            moves: Floats = rng.uniform(0.5, 1, part.shape) * rng.choice([-1, 1], part.shape)
            return part * (1 + share * moves)

        return [MELaw(*map(perturb, self._parts)) for _ in range(2)]

    @cached_property
    def _twins(self) -> list[Expolynomial]:
        return [twin.survival.slope(-1) for twin in self.perturbed(_ENTRY_ERROR)]

    @cached_property
    def unproved(self) -> str:  # type: ignore[override]
        if self.verdict.holds and self.verdict.proved:
            return ""
        if self.verdict:
            return f"the ME is not known to be a distribution ({self.verdict.reason})"
        return f"the ME is not a distribution ({self.verdict.reason})"

    @cached_property
    def verdict(self) -> Verdict:
        """Whether the density is nonnegative."""
        if not self.survival.terms:
            return Verdict(True, True, None, "all the mass is at zero")

        twins: list[Panels] = []

        def survives_rounding(x: Floats) -> Bools:
            if not twins:
                twins.extend(map(Panels, self._twins))
            mantissa, exponent = self._signed_logs("pdf", x)
            survives = mantissa < 0
            for twin_mantissa, twin_exponent in (twin.signed_logs(x) for twin in twins):
                with np.errstate(all="ignore"):
                    ratio = twin_mantissa * np.exp(twin_exponent - exponent) / mantissa
                    survives &= np.abs(ratio - 1) < _TWIN_AGREEMENT
            return survives

        return decide(self._panels_of("pdf"), survives_rounding)


def _vanishing_derivatives(alpha: Floats, matrix: Floats, closing: Floats) -> int:
    """How many of f(0), f′(0), … are 0 but for the rounding of the entries."""
    column = closing
    sizes = np.abs(closing)
    for k in range(len(alpha)):
        column = matrix @ column
        sizes = np.abs(matrix) @ sizes
        if abs(alpha @ column) > _ENTRY_ERROR * (k + 2) * (np.abs(alpha) @ sizes):
            return k

        _, power = math.frexp(sizes.max())
        column = np.ldexp(column, -power)
        sizes = np.ldexp(sizes, -power)

    return 0
