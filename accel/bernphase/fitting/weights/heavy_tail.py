"""A Bernstein body beside a hyperexponential tail, the hybrid that bph-cdf suggests.

As in Feldmann and Whitt's method, the exponentials' time scales rise geometrically through the tail. Their weights
are not found one by one, but with the body's in one convex program.
"""

import functools
import itertools
import math
import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from bernphase.distributions.phase_type import PhaseType
from bernphase.fitting.bootstrap import Bootstrap
from bernphase.fitting.fitters import Fitter
from bernphase.fitting.objectives import objective_for
from bernphase.fitting.rates.resampling import refitted
from bernphase.fitting.result import Fit
from bernphase.fitting.target_conditions import measures_of
from bernphase.fitting.weights.bph_fit import FINE_BINS
from bernphase.inputs import arguments
from bernphase.inputs.notices import counted
from bernphase.laws.empirical.sample import Sample
from bernphase.laws.law import LARGEST_X, Law
from bernphase.laws.moments import moment_of
from bernphase.metrics.distance import GapMeter
from bernphase.optimize.basis import Basis
from bernphase.optimize.grid import FARTHEST_FACTOR, Grid
from bernphase.optimize.least_order import MAX_FITTED_ORDER
from bernphase.optimize.programs import least_squares, likeliest, minimax
from bernphase.targets.convert import TargetLike, as_law
from bernphase.tolerances import LEAST_DEFECT
from bernphase_kernels.arrays import Floats
from bernphase_kernels.backends import select

# The SCV's error is a few times the moments'.
_MOMENT_WEIGHT = 4.0

_DEPTH_LIMITS = (1e-14, 0.1)

# The shares of the phases that are tried as exponentials.
_TAIL_SHARES = np.array([0.15, 0.3, 0.5, 0.8, 0.95])

# Errors under this are all rounding.
_ERROR_FLOOR = 1e-12

# A moment is followed to this many times the depth's end. A time carries it while x^k·sf(x) is over the next share.
_MOMENT_REACH = 1e6
_CARRYING = 1e-3

# The fastest exponential lies at this quantile for data. For a distribution it is the next over n², up to the last.
_FIRST_DATA_LEVEL = 0.02
_FIRST_LEVEL = 2.5
_LATEST_FIRST_LEVEL = 0.2


@dataclass(frozen=True)
class HeavyTailFit(Fit[PhaseType]):
    """A `Fit` of a Bernstein body beside exponentials.

    Attributes
    ----------
    tail_error : float
        The largest relative error in the survival function, down to the depth asked for.

    Examples
    --------
    >>> bp.fit_heavy_tail("pareto(alpha=3)", 20).tail_error < 0.01
    True
    """

    tail_error: float = math.nan


def fit_heavy_tail(target: TargetLike, n: int, *, depth: float = 1e-6, backend: str = "auto") -> HeavyTailFit:
    """A PH of n phases in all, with the least relative error in the survival function down to `depth`.

    The first two moments count too, if they are finite. Observations are fitted by likelihood instead, as
    their own tail is mostly noise.

    Parameters
    ----------
    target : target
        A distribution on [0, ∞): text such as "erlang(k=10)", a SciPy or bernphase distribution, a
        `Target`, or a 1-D array of observations.
    n : int
        The number of phases.
    depth : float, default 1e-06
        The least survival probability that counts, from 1e-14 to 0.1.
    backend : str, default "auto"
        Where to compute: "auto", "numba", "numpy" or "cupy".

    Returns
    -------
    HeavyTailFit

    Examples
    --------
    >>> round(bp.fit_heavy_tail("pareto(alpha=3)", 20).distribution.mean(), 2)
    0.5
    """
    n = arguments.whole_number(n, "n", 2, MAX_FITTED_ORDER)
    law = as_law(target, backend)
    depth = arguments.between(depth, "depth", *_DEPTH_LIMITS)
    if law.defect > law.sf_noise + LEAST_DEFECT and law.horizon == math.inf:
        raise ValueError(f"the target ({law.label}) is defective, so no chain can follow its tail")

    meter = GapMeter(law, select(backend))
    grid = Grid(law)
    objective = objective_for(meter, backend)
    basis, weights = objective.pursued(
        closest=lambda: _relatively_closest(grid, n, depth),
        likeliest=lambda points: _likeliest(grid, points, n),
    )

    fitted = basis.distribution(weights * grid.mass)
    loglik = objective.loglik(fitted)
    tail_error = _tail_error(grid, basis, weights, depth)
    error = meter.cdf_error(fitted)
    reason = _described(basis)
    bootstrap = Bootstrap.of(law, functools.partial(refitted, fitted, 0, False, backend))
    return HeavyTailFit(
        fitted, error, "heavy_tail", reason, loglik, tail_error, wanted=measures_of(law), bootstrap=bootstrap
    )


def _tail_error(grid: Grid, basis: Basis, weights: Floats, depth: float) -> float:
    """The largest relative error in sf: on a grid with both sides of each step, and then around the worst places."""
    law = grid.law
    worst = 0.0
    end = min(_reach(law, depth * grid.mass), law.horizon)
    x = np.unique(
        np.concatenate([grid.x, basis.nodes(), np.geomspace(grid.x[0], end, 3000), law.breakpoints])
    )
    x = np.union1d(x, np.nextafter(law.breakpoints, 0))

    for _ in range(3):
        x = x[(x <= end) & (law.sf(x) > 0)]
        ours = np.concatenate([basis.sf(part) @ weights for part in np.array_split(x, 1 + len(x) // 4096)])
        errors = np.abs(grid.mass * ours / law.sf(x) - 1)
        worst = max(worst, float(errors.max(initial=0)))
        near = np.argsort(errors)[-100:]
        x = np.unique(np.linspace(x.take(near - 1, mode="clip"), x.take(near + 1, mode="clip"), 17))

    return worst


def _described(basis: Basis) -> str:
    return f"{counted(basis.n, 'Bernstein phase')} beside {counted(len(basis.extra), 'exponential')}"


def _reach(law: Law, level: float) -> float:
    """The last x at which the survival function is at least this, however far out."""
    low = law.scale / 2
    high = LARGEST_X
    for _ in range(10):
        x = np.geomspace(low, high, 65)
        k = int(np.clip((law.sf(x) >= level).sum(), 1, 64))
        low, high = x[k - 1 : k + 1].tolist()
    return low


def _layouts(grid: Grid, n: int, shortest: float, longest: float) -> Iterator[Basis]:
    """Splits of the phases, rates for the body, and spans for the exponentials."""
    scale = grid.law.scale
    head_power = grid.law.head_power

    # Exponentials faster than the body follow a density that is unbounded at 0.
    if (head_power or 0) >= 1:
        starts = [scale]
    else:
        starts = [scale, math.sqrt(shortest * scale), shortest]

    counts = np.unique(np.clip(np.round(n * _TAIL_SHARES), 1, n - 1)).astype(int).tolist()
    body_stays = scale * 2.0 ** np.arange(-1, 5)
    for count, stay, first, last in itertools.product(counts, body_stays, starts, (longest / 8, longest)):
        if first == scale:
            first = max(first, stay)
        stays = np.geomspace(max(last, 2 * scale), first, count)
        yield Basis(n - count, 1 / stay, 1 / stays)


def _rank(error: float) -> float:
    """An error's logarithm to six digits, so that rounding does not choose between equal layouts."""
    return round(math.log(error), 6)


def _best(layouts: Iterator[Basis], errors_of: Callable[[Basis], Floats]) -> list[Basis]:
    """The three layouts that do best in least squares."""

    def rough(basis: Basis) -> float:
        errors = errors_of(basis)
        worst = float(np.abs(errors @ least_squares(errors)).max())
        return _rank(max(worst, _ERROR_FLOOR))

    return sorted(layouts, key=rough)[:3]


def _relatively_closest(grid: Grid, n: int, depth: float) -> tuple[Basis, Floats]:
    law = grid.law
    end = min(_reach(law, depth * grid.mass), FARTHEST_FACTOR * law.scale)
    moments = [float(moment_of(law, k)) / grid.mass for k in (1, 2)]

    # The moments may lie beyond that depth, but are dropped if they lie beyond all reason.
    beyond = np.geomspace(end, _MOMENT_REACH * end, 61)
    carried = [beyond**k * law.sf(beyond) > _CARRYING * value for k, value in enumerate(moments, 1)]
    wanted = [k for k, value in enumerate(moments) if math.isfinite(value) and not carried[k][-1]]
    longest = max([end, *(beyond[carried[k]].max(initial=0) for k in wanted)])
    tail = np.geomspace(law.scale, end, 20 + 3 * min(n, 60))

    def errors_of(basis: Basis) -> Floats:
        x = np.concatenate([grid.x, basis.nodes(), tail])
        x = x[(x <= end) & (law.sf(x) > 0)]
        rows = [_MOMENT_WEIGHT * (basis.moments()[k] / moments[k] - 1) for k in wanted]
        return np.vstack([grid.errors(basis, x) / law.sf(x)[:, None], *rows])

    def solved(basis: Basis) -> tuple[float, Basis, Floats]:
        errors = errors_of(basis)
        weights = minimax(errors)
        return _rank(np.abs(errors @ weights).max() + _ERROR_FLOOR), basis, weights

    layouts = _layouts(grid, n, _shortest(grid, _FIRST_LEVEL / n**2), longest)
    _, basis, weights = min(map(solved, _best(layouts, errors_of)), key=operator.itemgetter(0))
    return basis, weights


def _shortest(grid: Grid, level: float) -> float:
    (quantile,) = grid.quantiles(np.array([min(level, _LATEST_FIRST_LEVEL)]))
    return max(float(quantile), grid.law.scale / FARTHEST_FACTOR)


def _likeliest(grid: Grid, points: Sample, n: int) -> tuple[Basis, Floats]:
    coarse = points.anchored().binned(200 + n)
    layouts = _layouts(grid, n, _shortest(grid, _FIRST_DATA_LEVEL), float(coarse.middles.max()))
    basis = max(layouts, key=lambda one: likeliest(one.log_likelihoods(coarse), coarse.signed_weights).value)

    fine = points.anchored().binned(FINE_BINS)
    return basis, likeliest(basis.log_likelihoods(fine), fine.signed_weights).weights


FITTER = Fitter(fit_heavy_tail, 30)
