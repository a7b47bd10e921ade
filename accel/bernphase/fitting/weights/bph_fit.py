"""The best weights for the Bernstein chain, in place of the papers' samples."""

import functools
import math
from functools import partial

import numpy as np

from bernphase.bernstein.rate_search import RateSearch, peaks
from bernphase.distributions.bph import BPH
from bernphase.distributions.phase_type import PhaseType
from bernphase.fitting.bootstrap import Bootstrap
from bernphase.fitting.fitters import Fitter
from bernphase.fitting.kept_moments import tail_in_words
from bernphase.fitting.objectives import OBJECTIVES, objective_for
from bernphase.fitting.rates.resampling import refitted
from bernphase.fitting.result import Fit
from bernphase.fitting.target_conditions import measures_of
from bernphase.inputs import arguments
from bernphase.inputs.notices import counted
from bernphase.laws.empirical.sample import Sample
from bernphase.laws.moments import moment_of
from bernphase.metrics.distance import GapMeter
from bernphase.optimize.basis import Basis
from bernphase.optimize.grid import Grid, finer, rate_ladder
from bernphase.optimize.least_order import MAX_FITTED_ORDER
from bernphase.optimize.programs import least_squares, likeliest, meeting, minimax
from bernphase.targets.convert import TargetLike, as_law
from bernphase_kernels.arrays import Floats
from bernphase_kernels.backends import select

#: Data is binned this finely for a fit's last pass, which moves its log-likelihood by far less than its noise.
FINE_BINS = 4000

# A rate at the very end of the range that can give the mean may be rounded to this share outside it.
_RATE_ROUNDING = 1e-13

# Errors under this are all rounding, and rank as equal. Under the second, least squares need no linear program.
_ERROR_FLOOR = 1e-14
_NEARLY_EXACT = 1e-8

# Up to this order the basins are narrow and an exact fit may lie in one, so the rate is sought finely.
_FEW_PHASES = 6

# How closely a rate is sought, as a share of it: for an exact fit, for a small chain or a likelihood, for a start,
# and where each trial is a large linear program.
_EXACT_RATE = 1e-10
_FINE_RATE = 1e-4
_ROUGH_RATE = 0.01
_COSTLY_RATE = 0.02

# The linear program is tried at these multiples of the rate that least squares found.
_NEARBY = 1.15 ** np.arange(-2, 3)

# A point joins the program if its error passes the program's by this factor.
_WORSE = 1.005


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

    asked = arguments.choice(objective, "objective", OBJECTIVES)
    meter = GapMeter(law, select(backend))
    grid = Grid(law)

    mean = None
    if match_mean:
        law.require_known_tail("match_mean")
        mean = float(moment_of(law, 1)) / grid.mass
        _require_reachable(mean, n, given)

    goal = objective_for(meter, backend, asked=asked)
    fitted = goal.pursued(
        closest=lambda: _closest_bph(grid, n, given, mean),
        likeliest=lambda points: _likeliest_bph(points, n, given, mean, grid.mass),
    )

    reason = f"{counted(n, 'Bernstein phase')}, weighted for {goal.aim}{tail_in_words(law)}"
    bootstrap = Bootstrap.of(law, functools.partial(refitted, fitted, 0, False, backend))
    return Fit(
        fitted,
        meter.cdf_error(fitted),
        "bph",
        reason,
        goal.loglik(fitted),
        wanted=measures_of(law),
        bootstrap=bootstrap,
    )


def _mean_rates(mean: float, n: int) -> tuple[float, float]:
    """The rates at which the last phase alone, and the whole chain, have this mean."""
    return 1 / (n * mean), float((1 / np.arange(1, n + 1)).sum()) / mean


def _require_reachable(mean: float, n: int, rate: float | None) -> None:
    if math.isinf(mean):
        raise ValueError("match_mean needs a finite mean, and the target has none")
    least, most = _mean_rates(mean, n)
    if rate is not None and not least * (1 - _RATE_ROUNDING) <= rate <= most * (1 + _RATE_ROUNDING):
        raise ValueError(
            f"no weights give the target's mean at a rate of {rate:g}; use 'auto', or {least:.4g} to {most:.4g}"
        )


def _equality(basis: Basis, mean: float | None) -> Floats | None:
    """The row that is 0 for weights that give the mean, if there is one to keep."""
    if mean is None:
        return None
    means, _ = basis.moments()
    return means / mean - 1


def _ladder(n: int, early: float, late: float, mean: float | None) -> Floats:
    if mean is None:
        return rate_ladder(n, early, late)
    return np.geomspace(*_mean_rates(mean, n), 20)


def _closest_bph(grid: Grid, n: int, rate: float | None, mean: float | None) -> BPH:
    """The BPH with the least largest error in the cdf."""
    if rate is None:
        rate = _closest_rate(grid, n, mean)

    basis = Basis(n, rate)
    weights, _ = refined_minimax(grid, basis, _equality(basis, mean), rounds=3)
    return BPH(weights * grid.mass, rate)


def _closest_rate(grid: Grid, n: int, mean: float | None) -> float:
    """Least squares find the rate's neighbourhood, as they cost a fiftieth of the linear program."""

    def rough(rate: float) -> float:
        basis = Basis(n, rate)
        errors = grid.errors(basis, grid.points(basis))
        equality = _equality(basis, mean)
        weights = meeting(least_squares(errors, equality), equality)
        return max(float(np.abs(errors @ weights).max()), _ERROR_FLOOR)

    def exact(rate: float) -> float:
        basis = Basis(n, rate)
        _, error = refined_minimax(grid, basis, _equality(basis, mean), rounds=1)
        return max(error, _ERROR_FLOOR)

    ladder = _ladder(n, *grid.body, mean)
    if n <= _FEW_PHASES:
        rate = RateSearch(partial(map, rough), finer(ladder, 4)).polished(_EXACT_RATE, basins=3)
    else:
        rate = RateSearch(partial(map, rough), ladder).polished(_ROUGH_RATE)
    if n > 100 or rough(rate) <= _NEARLY_EXACT:
        return rate

    search = RateSearch(partial(map, exact), np.clip(rate * _NEARBY, ladder[0], ladder[-1]))
    return search.polished(_FINE_RATE if n <= 10 else _COSTLY_RATE)


def refined_minimax(grid: Grid, basis: Basis, equality: Floats | None, rounds: int) -> tuple[Floats, float]:
    """Weights and their error on a finer grid, whose worst points join the program after each round."""
    fine = finer(np.unique(grid.points(basis)), 8)
    errors = grid.errors(basis, fine)
    chosen = np.arange(0, len(fine), 8)
    for _ in range(rounds):
        weights = minimax(errors[chosen], equality)
        sizes = np.abs(errors @ weights)
        worse = peaks(sizes, _WORSE * sizes[chosen].max())
        if not worse.size:
            break
        chosen = np.append(chosen, worse)

    return weights, float(sizes.max())


def _likeliest_bph(points: Sample, n: int, rate: float | None, mean: float | None, mass: float) -> BPH:
    """The rate is sought on a coarse binning, where each trial starts from the weights of the one before."""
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
        rate = 1 / points.exponential_mean
    elif rate is None:
        search = RateSearch(
            partial(map, loss), _ladder(n, points.exponential_mean, points.exponential_mean, mean)
        )
        rate = search.polished(_FINE_RATE)

    basis = Basis(n, rate)
    final = points.anchored().binned(FINE_BINS)
    weights, _ = likeliest(basis.log_likelihoods(final), final.signed_weights, latest, _equality(basis, mean))
    return BPH(weights * mass, rate)


FITTER = Fitter(fit_bph, 30)
