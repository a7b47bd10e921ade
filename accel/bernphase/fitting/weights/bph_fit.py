"""The best weights for the Bernstein chain, in place of the papers' samples."""

import math
from functools import partial

import numpy as np

from bernphase.bernstein.nodes import warn_if_defective
from bernphase.bernstein.rate_search import RateSearch, peaks
from bernphase.distributions.bph import BPH
from bernphase.distributions.phase_type import PhaseType
from bernphase.fitting.fitters import Fitter
from bernphase.fitting.kept_moments import tail_in_words
from bernphase.fitting.result import Fit
from bernphase.fitting.target_conditions import measures_of
from bernphase.inputs import arguments
from bernphase.inputs.notices import counted
from bernphase.laws.empirical.sample import Sample
from bernphase.metrics.distance import GapMeter
from bernphase.optimize.basis import Basis
from bernphase.optimize.grid import Grid, finer, rate_ladder
from bernphase.optimize.programs import least_squares, likeliest, meeting, minimax
from bernphase.targets.convert import TargetLike, as_law
from bernphase_kernels.arrays import Floats
from bernphase_kernels.backends import select

MAX_FITTED_ORDER = 500
FINE_BINS = 4000


def fit_bph(
    target: TargetLike,
    n: int,
    rate: float | str = "auto",
    *,
    objective: str = "auto",
    match_mean: bool = False,
    backend: str = "auto",
) -> Fit[PhaseType]:
    """The BPH of order n with the best weights. A mass at zero is kept.

    Parameters
    ----------
    target : target
        A distribution on [0, ∞): text such as "erlang(k=10)", a SciPy or bernphase distribution, a
        `Target`, or a 1-D array of observations.
    n : int
        The number of phases.
    rate : float or str, default "auto"
        The rate of phase 1, or "auto" for the best.
    objective : str, default "auto"
        "cdf", for the least largest error in the cdf, or "likelihood". "auto" takes the likelihood for
        observations.
    match_mean : bool, default False
        Whether the mean must be the target's exactly.
    backend : str, default "auto"
        Where to compute: "auto", "numba", "numpy" or "cupy".

    Returns
    -------
    Fit

    Examples
    --------
    >>> bp.fit_bph("erlang(k=10)", 25).error < 1e-5
    True
    """
    n = arguments.whole_number(n, "n", 1, MAX_FITTED_ORDER)
    law = as_law(target, backend)
    if isinstance(rate, str) and arguments.choice(rate, "rate", ["auto"]):
        given = None
    else:
        given = arguments.rate(rate)

    objective = arguments.choice(objective, "objective", ("auto", "cdf", "likelihood"))
    if objective == "likelihood" and not isinstance(law, Sample):
        raise ValueError(
            f"a likelihood needs observations, and the target is {law.label}; use objective='cdf'"
        )

    meter = GapMeter(law, select(backend))
    grid = Grid(law)
    mean = None
    loglik = None
    if match_mean:
        law.require_known_tail("match_mean")
        mean = meter.survival.integral() / grid.mass
        _require_reachable(mean, n, given)
    if isinstance(law, Sample) and objective != "cdf":
        basis, weights = _likeliest_bph(law.positive("target"), n, given, mean)
        fitted = BPH(weights * grid.mass, basis.rate)
        loglik = law.loglik(fitted, backend)
    else:
        warn_if_defective(law)
        fitted = _closest_bph(grid, n, given, mean)

    aim = "the least error in the cdf" if loglik is None else "the greatest likelihood"
    reason = f"{counted(n, 'Bernstein phase')}, weighted for {aim}{tail_in_words(law)}"
    return Fit(fitted, meter.cdf_error(fitted), "bph", reason, loglik, wanted=measures_of(law))


def _mean_rates(mean: float, n: int) -> tuple[float, float]:
    """The rates at which the last phase alone, and the whole chain, have this mean."""
    return 1 / (n * mean), float((1 / np.arange(1, n + 1)).sum()) / mean


def _require_reachable(mean: float, n: int, rate: float | None) -> None:
    if math.isinf(mean):
        raise ValueError("match_mean needs a finite mean, and the target has none")
    least, most = _mean_rates(mean, n)
    if rate is not None and not least * (1 - 1e-13) <= rate <= most * (1 + 1e-13):
        raise ValueError(
            f"no weights give the target's mean at a rate of {rate:g}; use 'auto', or {least:.4g} to {most:.4g}"
        )


def _equality(basis: Basis, mean: float | None) -> Floats | None:
    if mean is None:
        return None
    return basis.moments()[0] / mean - 1


def _ladder(n: int, early: float, late: float, mean: float | None) -> Floats:
    if mean is None:
        return rate_ladder(n, early, late)
    return np.geomspace(*_mean_rates(mean, n), 20)


def _closest_bph(grid: Grid, n: int, rate: float | None, mean: float | None) -> BPH:
    """Least squares find the rate's neighbourhood, as they cost a fiftieth of the linear program."""

    def rough(rate: float) -> float:
        errors = grid.errors(basis := Basis(n, rate), grid.points(basis))
        equality = _equality(basis, mean)
        return max(float(np.abs(errors @ meeting(least_squares(errors, equality), equality)).max()), 1e-14)

    def exact(rate: float) -> float:
        error = refined_minimax(grid, basis := Basis(n, rate), _equality(basis, mean), 1)[1]
        return max(error, 1e-14)

    if rate is None:
        ladder = _ladder(n, *grid.body, mean)
        search = RateSearch(partial(map, rough), finer(ladder, 4) if n <= 6 else ladder)
        if n <= 6:
            rate = search.polished(1e-10, 3)
        else:
            rate = search.polished(0.01)
        if n <= 100 and rough(rate) > 1e-8:
            around = np.clip(rate * 1.15 ** np.arange(-2, 3), ladder[0], ladder[-1])
            rate = RateSearch(partial(map, exact), around).polished(1e-4 if n <= 10 else 0.02)

    basis = Basis(n, rate)
    return BPH(refined_minimax(grid, basis, _equality(basis, mean), 3)[0] * grid.mass, rate)


def refined_minimax(grid: Grid, basis: Basis, equality: Floats | None, rounds: int) -> tuple[Floats, float]:
    """Weights and their error on a finer grid, whose worst points join the program after each round."""
    fine = finer(np.unique(grid.points(basis)), 8)
    errors = grid.errors(basis, fine)
    chosen = np.arange(0, len(fine), 8)
    for _ in range(rounds):
        weights = minimax(errors[chosen], equality)
        sizes = np.abs(errors @ weights)
        worse = peaks(sizes, 1.005 * sizes[chosen].max())
        if not worse.size:
            break
        chosen = np.append(chosen, worse)

    return weights, float(sizes.max())


def _likeliest_bph(points: Sample, n: int, rate: float | None, mean: float | None) -> tuple[Basis, Floats]:
    coarse = points.anchored().binned(200 + 2 * n)
    latest = None

    def loss(rate: float) -> float:
        nonlocal latest
        basis = Basis(n, rate)
        latest, value = likeliest(
            basis.log_likelihoods(coarse), coarse.signed_weights, latest, _equality(basis, mean)
        )
        return -value

    if rate is None and n == 1:
        rate = 1 / points.mean
    elif rate is None:
        search = RateSearch(partial(map, loss), _ladder(n, points.mean, points.mean, mean))
        rate = search.polished(1e-4)

    basis = Basis(n, rate)
    final = points.anchored().binned(FINE_BINS)
    return basis, likeliest(
        basis.log_likelihoods(final), final.signed_weights, latest, _equality(basis, mean)
    )[0]


FITTER = Fitter(fit_bph, 30)
