"""`Observations`: data as people have it."""

from __future__ import annotations

import datetime
import math
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from bernphase.inputs import arguments
from bernphase.inputs.notices import counted
from bernphase.laws.empirical.sample import Rows, Sample
from bernphase.laws.law import HasLaw
from bernphase_kernels.arrays import Floats

_LEAST_SHARE = 1e-250  # a lighter observation would underflow in a likelihood, and counts for nothing
_LARGEST_COUNT = 2**53  # every larger float is whole, so that says nothing


class Observations(HasLaw):
    """Times that may be censored, known only within intervals, watched from some age, or counted.

    It is a target. Fits maximise its likelihood, and all else uses the Kaplan–Meier or Turnbull estimate. Timedeltas
    count in seconds.

    Parameters
    ----------
    times : array_like
        When each ended, or was last known not to have ended. SciPy's `CensoredData` will do too.
    censored : array_like, optional
        True where the time was outlived.
    until : array_like, optional
        The end came in (times, until], or at that time if the two are equal. inf is an open end. So is NaN,
        unless `censored` is given and says otherwise.
    entry : array_like, optional
        The age at which watching began. Those that ended earlier would not be in the data.
    weights : array_like, optional
        How many times each row counts. Weights that are not all whole say nothing of the sample's size, so their scale
        changes no fitted chain.
    cutoff : array_like or float, optional
        A time would not be in the data had it passed its cutoff. inf or NaN is no limit.

    Examples
    --------
    >>> lives = bp.Observations([1, 2, 3, 6], censored=[False, False, True, True])
    >>> lives, bp.fit_cf1(lives, 1).distribution
    (Observations(4 observations, 2 censored), CF1(order=1, mean=6))
    """

    _column: str | None = None  # see `column_of`

    def __init__(
        self,
        times: ArrayLike,
        *,
        censored: ArrayLike | None = None,
        until: ArrayLike | None = None,
        entry: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        cutoff: ArrayLike | None = None,
    ) -> None:
        self._rows = checked_rows(times, "times", censored, until, entry, weights, cutoff)
        self._sample = sample_of(self._rows, "times")

    @classmethod
    def from_histogram(cls, edges: ArrayLike, counts: ArrayLike) -> Self:
        """Counts of the times in (edges[k], edges[k + 1]].

        Parameters
        ----------
        edges : array_like
            Rising, and one more than the counts. The last may be inf.
        counts : array_like
            How many fell in each bin. If they are not all whole, they are taken for the true shares.

        Returns
        -------
        Observations

        Examples
        --------
        >>> bp.Observations.from_histogram([0, 1, 3, np.inf], [5, 4, 1])
        Observations(10 observations, 1 censored, 9 in intervals)
        """
        ends = as_numbers(edges, "edges")
        amounts = as_numbers(counts, "counts")
        if ends.ndim != 1 or amounts.shape != (len(ends) - 1,):
            raise ValueError(
                f"edges must have one more entry than counts; got shapes {ends.shape} and {amounts.shape}"
            )
        if not (ends[1:] > ends[:-1]).all() or (ends[:1] < 0).any():
            raise ValueError("edges must rise from 0 or more, and only the last may be inf")

        return cls(ends[:-1], until=ends[1:], weights=amounts)

    @classmethod
    def from_percentiles(cls, percentiles: Mapping[float, Any]) -> Self:
        """Percentiles, which `fit` then meets. Nothing is known between them, or beyond the last.

        Parameters
        ----------
        percentiles : dict
            Times by percentage, from 0 to 100.

        Returns
        -------
        Observations

        Examples
        --------
        >>> bp.Observations.from_percentiles({50: 12, 99: 80})
        Observations(2 percentiles)
        """
        if not hasattr(percentiles, "keys") or not dict(percentiles):
            raise ValueError("percentiles must map percentages to times, as in {50: 12, 99: 80}")

        given = dict(percentiles)
        levels = as_numbers(list(given), "the percentages")
        times = as_numbers(list(given.values()), "the percentiles")

        order = np.argsort(levels)
        levels = levels[order]
        times = times[order]
        if not (levels[0] >= 0 and 1 < levels[-1] <= 100):
            raise ValueError("percentages must lie between 0 and 100; for the median write 50, not 0.5")

        arguments.require_finite(times, "the percentiles")
        if times[0] < 0 or (np.diff(times) < 0).any():
            raise ValueError("the times must be 0 or more, and rise with the percentage")

        # Of equal times, the last says how much has ended by then.
        is_last = np.append(np.diff(times) > 0, True)
        levels = levels[is_last]
        times = times[is_last]

        # Each stretch between two percentiles is an interval that holds its share of the mass.
        found = cls(
            np.append(0, times), until=np.append(times, math.inf), weights=np.diff([0, *levels, 100]) / 100
        )
        found._sample.is_exact = True
        found._sample.label = counted(len(given), "percentile")
        return found

    @property
    def times(self) -> Floats:
        """When each ended, or was last known not to have ended."""
        return np.asarray(self._rows.times)

    @property
    def until(self) -> Floats:
        """The latest that each may have ended: the time itself if it was seen, and inf if it is censored."""
        return np.asarray(self._rows.until)

    @property
    def censored(self) -> Any:
        """Whether each time was outlived, with an open end."""
        return np.isinf(self.until)

    @property
    def entry(self) -> Floats:
        """The age at which watching each began."""
        return np.asarray(self._rows.entry)

    @property
    def weights(self) -> Floats:
        """How many times each row counts."""
        return np.asarray(self._rows.weights)

    @property
    def cutoff(self) -> Floats:
        """The time past which each would not be in the data, or inf."""
        return np.asarray(self._rows.cutoff)

    def _law(self, backend: str = "auto") -> Sample:
        return self._sample

    def __repr__(self) -> str:
        return f"Observations({self._sample.label})"


def column_of(observations: Observations) -> str | None:
    """The name of the column of a file that they were read from, if they were."""
    return observations._column


def note_column(observations: Observations, column: str | None) -> None:
    """Record the column that they were read from, for plots and reports."""
    observations._column = column


def is_data(target: object) -> bool:
    """Whether it is observations in a form that is not ours."""
    is_listing = np.iterable(target) and not isinstance(target, str | bytes | dict | set)
    return is_listing or type(target).__name__ == "CensoredData"


def as_sample(data: Any, name: str, weights: Any = None, censored: Any = None) -> Sample:
    return sample_of(checked_rows(data, name, censored, None, None, weights), name)


def as_numbers(values: Any, name: str) -> Floats:
    """The values as floats. Timedeltas become seconds, and a table of one column becomes that column."""
    if hasattr(values, "columns") and np.ndim(values) == 2:
        width = np.shape(values)[1]
        if width != 1:
            raise ValueError(
                f"{name} is a table of {width} columns; choose one, or give several to Observations"
            )
        values = np.asarray(values)[:, 0]

    if getattr(values, "dtype", None) == np.dtype(object):
        listed = values.tolist()
    else:
        listed = values
    if isinstance(listed, list | tuple) and not set(map(type, listed)) <= {float, int}:
        values = [_plain(item) for item in listed]

    kind = getattr(getattr(values, "dtype", None), "kind", "")
    if kind == "M":
        raise TypeError(f"{name} holds dates, not durations; subtract the starts from the ends")
    if kind == "m":
        return np.asarray(np.asarray(values) / np.timedelta64(1, "s"))
    return arguments.real_array(values, name)


def _plain(item: Any) -> Any:
    if type(item).__name__ == "NaTType":
        return math.nan
    if isinstance(item, np.timedelta64):
        return item / np.timedelta64(1, "s")
    if isinstance(item, datetime.timedelta):
        return item.total_seconds()
    if item is None:
        return math.nan
    return item


def _ends_of_censored_data(data: Any) -> Floats:
    """The earliest and the latest end of each row of SciPy's CensoredData, which has no public way to read them."""
    seen = (data._uncensored, data._uncensored)
    ended_before = (0 * data._left, data._left)
    outlived = (data._right, data._right + math.inf)
    return np.hstack([seen, ended_before, outlived, data._interval.T])


def checked_rows(
    times: Any, name: str, censored: Any, until: Any, entry: Any, weights: Any, cutoff: Any = None
) -> Rows:
    """The arguments of `Observations`, checked, without their masked rows."""
    if type(times).__name__ == "CensoredData":
        if any(given is not None for given in (censored, until, entry, weights, cutoff)):
            raise ValueError(
                "CensoredData has its own order of rows, so nothing can be given beside it; use plain arrays"
            )
        times, until = _ends_of_censored_data(times)

    x = as_numbers(times, name)
    if x.ndim != 1:
        raise ValueError(f"{name} must be a 1-D array of observations; got shape {x.shape}")

    shown: Any = slice(None)
    if isinstance(times, np.ma.MaskedArray):
        shown = ~np.ma.getmaskarray(times)
    elif _starts_with_no_gap(times, x):
        shown = slice(1, None)

    if cutoff is not None and not np.ndim(cutoff):
        cutoff = [cutoff] * len(x)
    limits = _per_row(cutoff, math.inf, "cutoff", len(x))[shown]
    limits = np.where(np.isnan(limits), math.inf, limits)
    flags = _per_row(censored, 0.0, "censored", len(x))[shown]
    latest = _per_row(until, math.nan, "until", len(x))[shown]
    ages = _per_row(entry, 0.0, "entry", len(x))[shown]
    amounts = _per_row(weights, 1.0, "weights", len(x))[shown]
    x = x[shown]
    if not x.size:
        raise ValueError(f"{name} is empty; give at least one observation")

    for label, values in ((name, x), ("entry", ages), ("weights", amounts)):
        arguments.require_finite(values, label)
    if amounts.min() < 0 or not 0 < amounts.sum() < math.inf:
        raise ValueError("weights must be 0 or more, with a positive and finite sum")
    if not ((flags == 0) | (flags == 1)).all():
        raise ValueError("censored must hold only True and False: True where the time is known to be longer")

    # Without flags, a missing until marks a censored time.
    if censored is not None or until is None:
        is_open = flags == 1
    else:
        is_open = np.isnan(latest)

    faults = {
        "is negative; observations must lie in [0, inf)": x < 0,
        "is later than its until; give the earlier end first": latest < x,
        "is censored, and yet has an until; give one or the other": is_open
        & (latest > x)
        & np.isfinite(latest),
    }
    latest = np.where(is_open, math.inf, np.where(np.isnan(latest), x, latest))
    is_interval = (latest > x) & np.isfinite(latest)
    faults["has a negative entry; an entry is an age"] = ages < 0
    faults["comes before its entry; both are ages, counted from the same start"] = np.where(
        is_interval, ages >= latest, ages > x
    )

    faults["is past its cutoff, so it could not have been seen"] = (x > limits) | (
        (x == limits) & (latest > x)
    )
    faults["has a cutoff that is not after its entry"] = limits <= ages

    for fault, found in faults.items():
        if found.any():
            raise ValueError(f"{name}[{found.argmax()}] = {x[found.argmax()]:g} {fault}")

    rows: Floats = np.array([np.maximum(x, ages), np.minimum(latest, limits), ages, amounts, limits]) + 0.0
    rows.flags.writeable = False
    return Rows(*rows)


def _starts_with_no_gap(times: Any, x: Floats) -> bool:
    """Whether only the first value is missing, as pandas' diff() leaves it."""
    is_such = hasattr(times, "iloc") or getattr(getattr(times, "dtype", None), "kind", "") == "m"
    return is_such and len(x) > 1 and bool(np.isnan(x[0])) and not np.isnan(x[1:]).any()


def sample_of(rows: Rows, name: str) -> Sample:
    """The rows as a law, with its label."""
    # Being censored on entry says nothing.
    kept = (rows.weights > _LEAST_SHARE * rows.weights.max()) & (
        np.isfinite(rows.until) | (rows.times > rows.entry)
    )
    if not kept.all():
        rows = Rows(*(column[kept] for column in rows))

    x, until, ages, weights, cutoffs = rows
    is_open = np.isinf(until)
    is_interval = (until > x) & ~is_open
    if is_open.all():
        raise ValueError(f"{name} is all censored, which leaves nothing to fit")
    sample = Sample.of(rows)

    # Whole weights count observations. With any others, each row is one, unless the rows are the bins of a histogram.
    counts = weights
    if (weights % 1).any() or weights.sum() >= _LARGEST_COUNT:
        counts = np.ones(len(weights))
        sample.per_weight = len(weights) / sample.count
        sample.is_exact = _are_bins(sample) and len(sample.x) == len(x)

    kinds = {
        "censored": is_open,
        "in intervals": is_interval,
        "entering late": ages > 0,
        "with a cutoff": cutoffs < math.inf,
    }
    words = [f"{int(counts[found].sum()):,} {kind}" for kind, found in kinds.items() if found.any()]
    if sample.is_exact:
        return sample.described(f"the shares of {counted(len(x), 'bin')}")
    return sample.described(", ".join([counted(int(counts.sum()), "observation"), *words]))


def _are_bins(sample: Sample) -> bool:
    """Whether the rows are intervals that do not overlap, with perhaps a mass at zero."""
    are_apart = (sample.x[1:] >= sample.until[:-1]).all()
    are_stretches = ((sample.until > sample.x) | (sample.until == 0)).all()
    return bool(sample.has_intervals and are_apart and are_stretches and not sample.is_truncated)


def _per_row(values: Any, default: float, name: str, count: int) -> Floats:
    if values is None:
        return np.broadcast_to(default, count)
    array = as_numbers(values, name)
    if array.shape != (count,):
        raise ValueError(f"{name} must have {count} entries, one per observation; got shape {array.shape}")
    return array
