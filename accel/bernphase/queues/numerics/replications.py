"""Independent runs of a simulated queue, which are made longer until the mean wait is precise.

Every run is doubled in turn, and its first part is dropped as a warm-up. The runs' means are then corrected by *control
variates*: a run that drew long service times, or short gaps, waited longer, and the true means of those are known. So
each measure is regressed on them across the runs, and read off at the true means. That is a weighted mean of the runs,
whose weights are the same for every measure.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import special

from bernphase.laws.law import Law
from bernphase.laws.variates import quantile_knots
from bernphase.queues.numerics.model import Model
from bernphase.tolerances import HUGE
from bernphase_kernels.arrays import Floats
from bernphase_kernels.backends import host_kernels
from bernphase_kernels.queue_arrays import BINS, SQUARED_WORK, TIME, TOTALS, WORK, Jobs, Quantiles, Tally
from bernphase_kernels.threads import run_all

RUNS = 32
#: A run is cut into so many parts, of which the first is the warm-up. Doubling it joins them in pairs.
PARTS = 8

# One call of the kernel takes so many jobs, which fit in the cache.
_JOBS_AT_ONCE = 2**14
# One task takes no more jobs than this, so that Ctrl-C is soon heard.
_JOBS_IN_A_TASK = 2**19
_GUIDE_PARTS = 2**13
# A control that varies by less than this share of its mean is a constant.
_LEAST_SPREAD = 1e-9
# The runs' means are skewed, which Student's distribution does not allow for.
_SKEW_SAFETY = 1.1


def _table(law: Law, unit: float) -> Quantiles:
    levels, times = quantile_knots(law)
    guide = np.searchsorted(levels, np.arange(_GUIDE_PARTS) / _GUIDE_PARTS, "right") - 1
    return Quantiles(levels, np.minimum(times, HUGE * min(unit, 1)) / unit, guide)


def _empty_tally() -> Tally:
    return Tally(np.zeros(TOTALS), np.zeros(BINS), np.zeros(BINS), np.zeros(1))


def joined(tallies: list[Tally]) -> Tally:
    totals, waits, responses, lengths = zip(*tallies, strict=True)
    return Tally(
        np.sum(totals, axis=0), np.sum(waits, axis=0), np.sum(responses, axis=0), rows_of(lengths).sum(axis=0)
    )


def rows_of(lengths: tuple[Floats, ...] | list[Floats]) -> Floats:
    """Arrays of different lengths as the rows of one, without the columns of zeros at its end."""
    trimmed = [np.trim_zeros(row, "b") for row in lengths]
    rows = np.zeros((len(trimmed), max(1, *map(len, trimmed))))
    for row, own in zip(rows, trimmed, strict=True):
        row[: len(own)] = own
    return rows


@dataclass
class _Run:
    rng: np.random.Generator
    present: Jobs
    #: The totals of every part, and the other tallies too of the parts that will still be needed apart.
    parts: list[Tally] = field(default_factory=list)


class Replications:
    """Times are in units of the typical service time."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._kernels = host_kernels()
        self.unit = model.service.law.scale
        self._gaps = _table(model.interarrival.law, self.unit)
        self._works = _table(model.service.law, self.unit)
        self._patiences = model.patience and _table(model.patience, self.unit)

        streams = np.random.default_rng(model.seed).spawn(RUNS)
        self._runs = [_Run(rng, self._first_jobs(rng)) for rng in streams]
        self.jobs_in_a_part = 0

    def _first_jobs(self, rng: np.random.Generator) -> Jobs:
        """As many busy servers as there are on average, each at a random moment of its work.

        A random moment falls into a service time with a chance in proportion to its length.
        """
        model = self._model
        levels, times, _ = self._works
        middles = (times[:-1] + times[1:]) / 2
        chances = np.diff(levels) * middles
        busy = int(min(model.load, 1) * model.servers)
        left = rng.choice(middles, busy, p=chances / chances.sum()) * rng.random(busy)
        return Jobs(np.sort(left), np.empty(0), np.empty(0))

    def start(self, jobs_in_a_part: int) -> None:
        self.jobs_in_a_part = jobs_in_a_part
        self._add_parts(PARTS)

    def double(self) -> None:
        self.jobs_in_a_part *= 2
        for run in self._runs:
            run.parts = [joined(run.parts[k : k + 2]) for k in range(0, PARTS, 2)]
        self._add_parts(PARTS // 2)

    def _add_parts(self, count: int) -> None:
        for _ in range(count):
            for run in self._runs:
                run.parts.append(_empty_tally())
            for done in range(0, self.jobs_in_a_part, _JOBS_IN_A_TASK):
                jobs = min(_JOBS_IN_A_TASK, self.jobs_in_a_part - done)
                run_all(lambda run, jobs=jobs: self._serve(run, jobs), self._runs)  # type: ignore[misc]

    def _serve(self, run: _Run, jobs: int) -> None:
        kernels = self._kernels
        capacity = self._model.capacity or np.iinfo(np.int64).max
        tally = run.parts[-1]

        # The jobs that are present are copied for each call, so a long line gets longer calls.
        while jobs:
            count = min(max(_JOBS_AT_ONCE, sum(map(len, run.present))), jobs)
            gaps, works, patiences = (
                kernels.quantiles_at(table, run.rng.random(count)) if table else np.empty(0)
                for table in (self._gaps, self._works, self._patiences)
            )
            run.present, tally = kernels.serve_jobs(
                run.present, gaps, works, patiences, self._model.servers, capacity, tally
            )
            jobs -= count

        run.parts[-1] = tally._replace(lengths=np.trim_zeros(tally.lengths, "b").copy())

    def totals(self, parts: slice = slice(1, None)) -> Floats:
        """The totals of these parts, with a row for each kind and a column for each run."""
        return np.array([sum(part.totals for part in run.parts[parts]) for run in self._runs]).T

    def tallies(self) -> list[Tally]:
        """Each run's tally, after its warm-up."""
        return [joined(run.parts[1:]) for run in self._runs]

    def estimator(self) -> "Estimator":
        model = self._model
        means = self.totals() / ((PARTS - 1) * self.jobs_in_a_part)
        known = {
            TIME: model.interarrival.mean / self.unit,
            WORK: model.service.mean / self.unit,
            SQUARED_WORK: model.service.second_moment / self.unit / self.unit,
        }
        useful = [k for k, mean in known.items() if mean < math.inf and means[k].std() > _LEAST_SPREAD * mean]
        return Estimator(np.array([(means[k] - known[k]) / means[k].std() for k in useful]).reshape(-1, RUNS))


class Estimate(NamedTuple):
    """Values, with half the width of each one's 95% range."""

    values: Floats
    margins: Floats


class Estimator:
    """Least squares across the runs, on controls whose true means are 0."""

    def __init__(self, controls: Floats) -> None:
        design = np.vstack([np.ones(RUNS), controls]).T

        # Controls that follow from each other, as a time with two values and its square do, count once.
        inverse = np.linalg.pinv(design, rcond=1e-6)
        self._weights = inverse[0]
        self._to_residuals = np.eye(RUNS) - design @ inverse
        freedom = round(float(self._to_residuals.trace()))
        self._factor = (
            _SKEW_SAFETY
            * special.stdtrit(freedom, 0.975)
            * np.linalg.norm(self._weights)
            / math.sqrt(freedom)
        )

    def of(self, rows: Floats) -> Estimate:
        """From a row, or a number, for each run."""
        # What all runs agree on comes out exactly.
        offsets = rows - rows[0]
        values = rows[0] + np.einsum("r,r...->...", self._weights, offsets)
        residuals = np.einsum("sr,r...->s...", self._to_residuals, offsets)
        return Estimate(values, self._factor * np.linalg.norm(residuals, axis=0))
