# The public names. `lazy_loader` reads this list, and so do type checkers.
from . import plot as plot
from .bounds.check import check_bound as check_bound
from .bounds.crossings import crossings as crossings
from .bounds.tight import TightBound as TightBound, tight_bound as tight_bound
from .chains.discrete.batch import (
    adph_loglik_grad as adph_loglik_grad,
    adph_logpmf as adph_logpmf,
    adph_pmf as adph_pmf,
)
from .chains.discrete.z_domain import ZDomainResult as ZDomainResult
from .chains.sums import be_sum as be_sum, log_be_sum as log_be_sum
from .distributions.adph import ADPH as ADPH
from .distributions.be import BE as BE, BernsteinPolynomial as BernsteinPolynomial
from .distributions.bph import BPH as BPH
from .distributions.combine import (
    convolution as convolution,
    maximum as maximum,
    minimum as minimum,
    mixture as mixture,
    order_statistic as order_statistic,
    retry as retry,
)
from .distributions.composite import Composite as Composite
from .distributions.matrix_exponential import check_density as check_density
from .distributions.phase_type import CF1 as CF1, ME as ME, PH as PH
from .fitting.auto_fit import fit as fit
from .fitting.best_rate import BestRate as BestRate, best_rate as best_rate
from .fitting.choice import choose_fit as choose_fit
from .fitting.discrete.adph_fit import ADPHFit as ADPHFit, fit_adph as fit_adph
from .fitting.discrete.discretize import (
    discretize as discretize,
    least_phases as least_phases,
    step_bounds as step_bounds,
)
from .fitting.moments.hankel import (
    ImpliedConditions as ImpliedConditions,
    ME2Bounds as ME2Bounds,
    implied_conditions as implied_conditions,
    me2_bounds as me2_bounds,
)
from .fitting.moments.me_fit import fit_me as fit_me, search_me as search_me
from .fitting.moments.me_solution import MEFit as MEFit
from .fitting.moments.three_moments import APHFit as APHFit, fit_aph as fit_aph
from .fitting.rates.cf1_fit import CF1Fit as CF1Fit, fit_cf1 as fit_cf1
from .fitting.result import Fit as Fit
from .fitting.weights.bph_fit import fit_bph as fit_bph
from .fitting.weights.heavy_tail import HeavyTailFit as HeavyTailFit, fit_heavy_tail as fit_heavy_tail
from .inputs.notices import BernphaseWarning as BernphaseWarning
from .io.ctmc import read_ctmc as read_ctmc
from .io.export import export as export
from .io.net_file import read_net as read_net
from .io.samples import read_observations as read_observations, read_samples as read_samples
from .io.store import load as load, save as save
from .markov.exponentials import (
    bidiagonal_expm as bidiagonal_expm,
    bidiagonal_expm_action as bidiagonal_expm_action,
)
from .metrics.distance import distance as distance
from .metrics.measures import FitMeasures as FitMeasures
from .nets.net import Estimate as Estimate, Net as Net
from .orders.minimal import MinimalOrder as MinimalOrder, minimal_order as minimal_order
from .proofs.claim import Claim as Claim
from .proofs.verdict import BoundCheck as BoundCheck, DensityCheck as DensityCheck, Verdict as Verdict
from .queues.mg1 import MG1 as MG1
from .queues.queue import Queue as Queue
from .queues.queue_bounds import QueueBounds as QueueBounds, queue_bounds as queue_bounds
from .queues.staffing import Staffing as Staffing, servers_needed as servers_needed
from .sweeps.least_shift import minimal_eps as minimal_eps
from .sweeps.orders import minimal_orders as minimal_orders
from .sweeps.sweep import sweep as sweep
from .targets.callables import Target as Target
from .targets.observations import Observations as Observations
from .transients.approximate_transient import approximate_transient as approximate_transient
from .transients.first_passage import first_passage as first_passage
from .transients.passage_steps import PassageSteps as PassageSteps
from .transients.time_in_states import time_in_states as time_in_states
from .transients.transient import transient as transient
from .transients.transient_me import transient_me as transient_me
from .version import __version__ as __version__
