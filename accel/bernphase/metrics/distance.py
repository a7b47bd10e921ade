"""The distance between an approximant and its target."""

from bernphase.bernstein.grid_meter import GapMeter, checked_metric
from bernphase.distributions.continuous import Continuous, law_of_approximant
from bernphase.targets.convert import TargetLike, as_law
from bernphase_kernels.backends import select


def distance(
    approx: Continuous, target: TargetLike, metric: str = "cdf_d1", *, backend: str = "auto"
) -> float:
    """How far `approx` is from `target` over [0, ∞), to a relative 1e-6.

    With d the difference of the cdfs or of the densities, "cdf_max" is sup|d|, "cdf_d1" and "pdf_d1" are
    ∫|d|, and "cdf_d2" and "pdf_d2" are ∫d², with no root. The result is inf if the integral diverges.
    """
    approximant, law = law_of_approximant(approx, backend), as_law(target, backend)
    return GapMeter(law, select(backend)).measure(approximant, checked_metric(metric, law))
