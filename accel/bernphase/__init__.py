"""Bernstein phase-type approximation: Markov chains that stand in for general distributions.

The names listed in `__all__` are the public interface. So is `bernphase.plot`; other submodules are private.
"""

import importlib
from typing import TYPE_CHECKING, Any

from bernphase.version import __version__ as __version__

if TYPE_CHECKING:
    from bernphase.bounds.check import BoundCheck as BoundCheck
    from bernphase.bounds.check import check_bound as check_bound
    from bernphase.bounds.crossings import crossings as crossings
    from bernphase.bounds.minimal import MinimalOrder as MinimalOrder
    from bernphase.bounds.minimal import minimal_order as minimal_order
    from bernphase.bounds.tight import TightBound as TightBound
    from bernphase.bounds.tight import tight_bound as tight_bound
    from bernphase.distributions.adph import ADPH as ADPH
    from bernphase.distributions.be import BE as BE
    from bernphase.distributions.be import BernsteinPolynomial as BernsteinPolynomial
    from bernphase.distributions.bph import BPH as BPH
    from bernphase.distributions.cf1 import CF1 as CF1
    from bernphase.distributions.combine import convolution as convolution
    from bernphase.distributions.combine import maximum as maximum
    from bernphase.distributions.combine import minimum as minimum
    from bernphase.distributions.combine import mixture as mixture
    from bernphase.distributions.me import ME as ME
    from bernphase.distributions.me import check_density as check_density
    from bernphase.distributions.ph import PH as PH
    from bernphase.expolynomials.positivity import DensityCheck as DensityCheck
    from bernphase.fitting.auto_fit import fit as fit
    from bernphase.fitting.best_rate import BestRate as BestRate
    from bernphase.fitting.best_rate import best_rate as best_rate
    from bernphase.fitting.discrete.adph_fit import ADPHFit as ADPHFit
    from bernphase.fitting.discrete.adph_fit import fit_adph as fit_adph
    from bernphase.fitting.discrete.discretize import discretize as discretize
    from bernphase.fitting.discrete.discretize import least_phases as least_phases
    from bernphase.fitting.discrete.discretize import step_bounds as step_bounds
    from bernphase.fitting.moments.hankel import ImpliedConditions as ImpliedConditions
    from bernphase.fitting.moments.hankel import ME2Bounds as ME2Bounds
    from bernphase.fitting.moments.hankel import implied_conditions as implied_conditions
    from bernphase.fitting.moments.hankel import me2_bounds as me2_bounds
    from bernphase.fitting.moments.me_fit import fit_me as fit_me
    from bernphase.fitting.moments.me_fit import search_me as search_me
    from bernphase.fitting.moments.me_solution import MEFit as MEFit
    from bernphase.fitting.moments.three_moments import APHFit as APHFit
    from bernphase.fitting.moments.three_moments import fit_aph as fit_aph
    from bernphase.fitting.rates.cf1_fit import CF1Fit as CF1Fit
    from bernphase.fitting.rates.cf1_fit import fit_cf1 as fit_cf1
    from bernphase.fitting.result import Fit as Fit
    from bernphase.fitting.weights.bph_fit import fit_bph as fit_bph
    from bernphase.fitting.weights.heavy_tail import HeavyTailFit as HeavyTailFit
    from bernphase.fitting.weights.heavy_tail import fit_heavy_tail as fit_heavy_tail
    from bernphase.io.ctmc import read_ctmc as read_ctmc
    from bernphase.io.export import export as export
    from bernphase.io.samples import read_samples as read_samples
    from bernphase.io.store import load as load
    from bernphase.io.store import save as save
    from bernphase.laws.discrete.batch import adph_loglik_grad as adph_loglik_grad
    from bernphase.laws.discrete.batch import adph_pmf as adph_pmf
    from bernphase.laws.discrete.z_domain import ZDomainResult as ZDomainResult
    from bernphase.laws.sums import be_sum as be_sum
    from bernphase.laws.sums import log_be_sum as log_be_sum
    from bernphase.markov.bidiagonal import bidiagonal_expm as bidiagonal_expm
    from bernphase.markov.bidiagonal import bidiagonal_expm_action as bidiagonal_expm_action
    from bernphase.metrics.distance import distance as distance
    from bernphase.metrics.measures import FitMeasures as FitMeasures
    from bernphase.notices import BernphaseWarning as BernphaseWarning
    from bernphase.queues.mg1 import MG1 as MG1
    from bernphase.queues.queue_bounds import QueueBounds as QueueBounds
    from bernphase.queues.queue_bounds import queue_bounds as queue_bounds
    from bernphase.sweeps.orders import minimal_orders as minimal_orders
    from bernphase.sweeps.sweep import sweep as sweep
    from bernphase.targets.callables import Target as Target
    from bernphase.transients.approximate_transient import approximate_transient as approximate_transient
    from bernphase.transients.transient import transient as transient
    from bernphase.transients.transient_me import transient_me as transient_me

# Each name is imported on first use, so that `bernphase --help` does not wait for Numba and SciPy.
_EXPORTS = {
    "bounds.check": "BoundCheck check_bound",
    "bounds.crossings": "crossings",
    "bounds.minimal": "MinimalOrder minimal_order",
    "bounds.tight": "TightBound tight_bound",
    "distributions.adph": "ADPH",
    "laws.discrete.batch": "adph_loglik_grad adph_pmf",
    "laws.discrete.z_domain": "ZDomainResult",
    "distributions.be": "BE BernsteinPolynomial",
    "distributions.bph": "BPH",
    "distributions.cf1": "CF1",
    "distributions.combine": "convolution maximum minimum mixture",
    "distributions.me": "ME check_density",
    "distributions.ph": "PH",
    "laws.sums": "be_sum log_be_sum",
    "expolynomials.positivity": "DensityCheck",
    "fitting.discrete.adph_fit": "ADPHFit fit_adph",
    "fitting.auto_fit": "fit",
    "fitting.best_rate": "BestRate best_rate",
    "fitting.weights.bph_fit": "fit_bph",
    "fitting.rates.cf1_fit": "CF1Fit fit_cf1",
    "fitting.discrete.discretize": "discretize least_phases step_bounds",
    "metrics.distance": "distance",
    "fitting.moments.hankel": "ImpliedConditions ME2Bounds implied_conditions me2_bounds",
    "fitting.weights.heavy_tail": "HeavyTailFit fit_heavy_tail",
    "fitting.moments.me_fit": "fit_me search_me",
    "fitting.moments.me_solution": "MEFit",
    "metrics.measures": "FitMeasures",
    "fitting.result": "Fit",
    "fitting.moments.three_moments": "APHFit fit_aph",
    "io.ctmc": "read_ctmc",
    "io.export": "export",
    "io.samples": "read_samples",
    "io.store": "load save",
    "markov.bidiagonal": "bidiagonal_expm bidiagonal_expm_action",
    "transients.approximate_transient": "approximate_transient",
    "queues.mg1": "MG1",
    "queues.queue_bounds": "QueueBounds queue_bounds",
    "transients.transient": "transient",
    "transients.transient_me": "transient_me",
    "notices": "BernphaseWarning",
    "sweeps.orders": "minimal_orders",
    "sweeps.sweep": "sweep",
    "targets.callables": "Target",
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names.split()}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "plot":
        return importlib.import_module("bernphase.plot")
    if name not in _HOMES:
        raise AttributeError(f"module 'bernphase' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f"bernphase.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
