"""The distance between an approximant and its target."""

from collections.abc import Sequence

import numpy as np

from bernphase.bernstein.grid_meter import DISTANCES, GridMeter
from bernphase.distributions.continuous import Continuous, law_of_approximant, law_on
from bernphase.inputs import arguments
from bernphase.laws.empirical.sample import Sample
from bernphase.laws.law import Law
from bernphase.laws.piecewise import Piecewise
from bernphase.targets.convert import TargetLike, as_law
from bernphase_kernels.backends import select

# An estimate from data is compared at no more than about this many of its points.
_MOST_POINTS = 20_000


def distance(
    approx: Continuous, target: TargetLike, metric: str = "cdf_d1", *, backend: str = "auto"
) -> float:
    """How far an approximant is from its target over [0, ∞), to a relative 1e-6.

    For censored data it is over the range that is known.

    Parameters
    ----------
    approx : BPH, CF1, PH or ME
        A continuous distribution of ours.
    target : target
        A distribution on [0, ∞): text such as "erlang(k=10)", a SciPy or bernphase distribution, a
        `Target`, or a 1-D array of observations.
    metric : str, default "cdf_d1"
        With d the difference of the cdfs or of the densities, "cdf_max" is sup|d|, "cdf_d1" and "pdf_d1"
        are ∫|d|, and "cdf_d2" and "pdf_d2" are ∫d², with no root. "stop_loss" is the largest difference in
        E(X − x)⁺ over the target's mean, which is what a queue feels. "cdf_over" and "cdf_under" are the most by
        which the approximant's cdf is above and below the target's, to 1e-9 of "cdf_max".
    backend : str, default "auto"
        Where to compute: "auto", "numba", "numpy" or "cupy".

    Returns
    -------
    float
        It is inf if the integral diverges.

    Examples
    --------
    >>> round(bp.distance(bp.BPH([1], 1), "exponential(rate=2)", "cdf_max"), 6)
    0.25
    """
    approximant = law_of_approximant(approx, backend)
    law = as_law(target, backend)
    return GapMeter(law, select(backend)).measure(approximant, checked_metric(metric, law))


def checked_metric(metric: object, law: Law, allowed: Sequence[str] = DISTANCES) -> str:
    name = arguments.choice(metric, "metric", allowed)
    if name.startswith("pdf") and not law.has_density:
        raise ValueError(
            f"metric {name!r} needs a density, and the target ({law.label}) has none; "
            "use a cdf metric, or give Target(pdf=...)"
        )
    return name


class GapMeter(GridMeter):
    """Measures any one approximant too."""

    def measure(self, approximant: Law, metric: str) -> float:
        """One distance, for an approximant with a light tail and a bounded density."""
        return self.measure_table(GapMeter(approximant, self.kernels).table_for(metric).body, metric)

    def measure_table(self, body: Piecewise, metric: str) -> float:
        """One distance, for an approximant that is already tabulated."""
        return float(self._distances([metric], body.edges, body.values[None])[metric][0])

    def cdf_error(self, fitted: Continuous) -> float:
        """The largest error in the cdf, where the data can tell it, and among the times that it could have seen."""
        law = self.law
        ours = law_on(fitted, self.kernels)
        if not (isinstance(law, Sample) and (law.has_intervals or law.is_truncated)):
            return self.measure(ours, "cdf_max")

        # The estimate jumps at its points, so both sides of each count.
        x = law.known_points(_MOST_POINTS)
        x = np.append(x, np.nextafter(x[x > 0], 0))
        first, last = ours.sf(np.array([law.start, law.last_cutoff]))
        sf = (ours.sf(x) - last) / ((first if law.start else 1) - last)
        return float(np.abs(sf - law.sf(x)).max())
