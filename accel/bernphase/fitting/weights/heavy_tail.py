"""A Bernstein body beside a hyperexponential tail, the hybrid that bph-cdf suggests.

As in Feldmann and Whitt's method, the exponentials' time scales rise geometrically through the tail. Their weights
are not found one by one, but with the body's in one convex program.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from bernphase.distributions.phase_type import PhaseType
from bernphase.fitting.fitters import Fitter
from bernphase.fitting.result import Fit
from bernphase.fitting.target_conditions import measures_of
from bernphase.fitting.weights.bph_fit import FINE_BINS, MAX_FITTED_ORDER
from bernphase.inputs import arguments
from bernphase.inputs.notices import counted
from bernphase.laws.empirical.sample import Sample
from bernphase.laws.law import LARGEST_X, Law
from bernphase.laws.tables import raw_moment
from bernphase.metrics.distance import GapMeter
from bernphase.optimize.basis import Basis
from bernphase.optimize.grid import Grid
from bernphase.optimize.programs import least_squares, likeliest, minimax
from bernphase.targets.convert import TargetLike, as_law
from bernphase.tolerances import LEAST_DEFECT
from bernphase_kernels.arrays import Floats
from bernphase_kernels.backends import select

# The SCV's error is a few times the moments'.
_MOMENT_WEIGHT = 4.0
_FARTHEST = 1e30  # in medians: how far out the exponentials go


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
    depth = arguments.between(depth, "depth", 1e-14, 0.1)
    if law.defect > law.sf_noise + LEAST_DEFECT and law.horizon == math.inf:
        raise ValueError(f"the target ({law.label}) is defective, so no chain can follow its tail")

    meter = GapMeter(law, select(backend))
    grid = Grid(law)
    loglik = None
    if isinstance(law, Sample):
        basis, weights = _likeliest(grid, law.positive("target"), n)
        loglik = law.loglik(basis.distribution(weights * grid.mass), backend)
    else:
        basis, weights = _relatively_closest(grid, n, depth)

    fitted = basis.distribution(weights * grid.mass)
    tail_error = _tail_error(grid, basis, weights, depth)
    error = meter.cdf_error(fitted)
    reason = _described(basis)
    return HeavyTailFit(fitted, error, "heavy_tail", reason, loglik, tail_error, wanted=measures_of(law))


def _tail_error(grid: Grid, basis: Basis, weights: Floats, depth: float) -> float:
    """On a grid that has both sides of each step, and then on finer ones around the worst places."""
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

    for count in (
        np.unique(np.clip(np.round(n * np.array([0.15, 0.3, 0.5, 0.8, 0.95])), 1, n - 1)).astype(int).tolist()
    ):
        for stay, first, last in itertools.product(
            scale * 2.0 ** np.arange(-1, 5), starts, (longest / 8, longest)
        ):
            stays = np.geomspace(max(last, 2 * scale), max(first, stay) if first == scale else first, count)
            yield Basis(n - count, 1 / stay, 1 / stays)


def _best(layouts: Iterator[Basis], errors_of: Callable[[Basis], Floats]) -> list[Basis]:
    def rough(basis: Basis) -> float:
        errors = errors_of(basis)
        return round(math.log(max(float(np.abs(errors @ least_squares(errors)).max()), 1e-12)), 6)

    return sorted(layouts, key=rough)[:3]


def _relatively_closest(grid: Grid, n: int, depth: float) -> tuple[Basis, Floats]:
    law = grid.law
    end = min(_reach(law, depth * grid.mass), _FARTHEST * law.scale)
    moments = [raw_moment(law, k) / grid.mass for k in (1, 2)]

    # The moments may lie beyond that depth, but are dropped if they lie beyond all reason.
    beyond = np.geomspace(end, 1e6 * end, 61)
    carried = [beyond**k * law.sf(beyond) > 1e-3 * value for k, value in enumerate(moments, 1)]
    wanted = [k for k, value in enumerate(moments) if math.isfinite(value) and not carried[k][-1]]
    longest = max([end, *(beyond[carried[k]].max(initial=0) for k in wanted)])
    tail = np.geomspace(law.scale, end, 20 + 3 * min(n, 60))

    def errors_of(basis: Basis) -> Floats:
        x = np.concatenate([grid.x, basis.nodes(), tail])
        x = x[(x <= end) & (law.sf(x) > 0)]
        rows = [_MOMENT_WEIGHT * (basis.moments()[k] / moments[k] - 1) for k in wanted]
        return np.vstack([grid.errors(basis, x) / law.sf(x)[:, None], *rows])

    def solved(basis: Basis) -> tuple[float, Basis, Floats]:
        weights = minimax(errors := errors_of(basis))
        return round(math.log(np.abs(errors @ weights).max() + 1e-12), 6), basis, weights

    layouts = _layouts(grid, n, _shortest(grid, 2.5 / n**2), longest)
    return min(map(solved, _best(layouts, errors_of)), key=lambda found: found[0])[1:]


def _shortest(grid: Grid, level: float) -> float:
    return max(float(grid.quantiles(np.array([min(level, 0.2)]))[0]), 1e-30 * grid.law.scale)


def _likeliest(grid: Grid, points: Sample, n: int) -> tuple[Basis, Floats]:
    coarse, fine = (points.anchored().binned(count) for count in (200 + n, FINE_BINS))
    layouts = _layouts(grid, n, _shortest(grid, 0.02), float(coarse.middles.max()))
    basis = max(layouts, key=lambda one: likeliest(one.log_likelihoods(coarse), coarse.signed_weights)[1])
    return basis, likeliest(basis.log_likelihoods(fine), fine.signed_weights)[0]


FITTER = Fitter(fit_heavy_tail, 30)
