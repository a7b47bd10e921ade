"""The choice of a kind of model, from what is given."""

from __future__ import annotations

import inspect
import logging
import warnings
from typing import Any

import numpy as np

from bernphase.fitting.auto_fit import fit
from bernphase.fitting.fitters import FITTERS, Fitter, fitter
from bernphase.fitting.goals import sampling_noise
from bernphase.fitting.kept_moments import warn_if_moments_are_off
from bernphase.fitting.result import Fit
from bernphase.inputs import arguments
from bernphase.inputs.notices import warn
from bernphase.inputs.progress import Progress, checked_progress
from bernphase.laws.empirical.sample import Sample
from bernphase.targets.convert import TargetLike, as_law
from bernphase.targets.observations import Observations, is_data

_LOG = logging.getLogger("bernphase")
_LARGEST_COUNT = 10_000  # larger whole numbers are taken for rounded times
_KOLMOGOROV = 1.56  # his test at 5%, as a multiple of the typical noise
_CLOSE_ENOUGH = 0.02  # a cdf error that no size of sample makes worth a continuous chain


def choose_fit(
    target: TargetLike = None,
    method: str = "auto",
    n: Any = None,
    *,
    seed: int | np.random.Generator = 0,
    backend: str = "auto",
    progress: Progress | None = None,
    **options: Any,
) -> Fit[Any]:
    """The fit that `bernphase fit` makes, by a method that is named or that follows from what is given.

    With nothing but a target this is `fit`, except that small whole numbers get a discrete chain if one of
    up to 8 phases follows them. `n` alone means "adph" for whole numbers, "cf1" for other observations and
    "bph" for a distribution; with `keep_moments` it means "cf1".

    A chain whose mean is over 1% off, or its SCV over 10%, comes with a warning that names the remedy.

    Parameters
    ----------
    target : target, optional
        What to fit, in any form. Leave it out to fit `moments`.
    method : str, default "auto"
        "auto", "aph", "heavy-tail", "cf1", "bph", "adph" or "me".
    n : int or list of int, optional
        The order. "adph" takes several, and returns the one with the least AIC.
    seed : int or Generator, default 0
        For the random starts.
    backend : str, default "auto"
        Where to compute: "auto", "numba", "numpy" or "cupy".
    progress : callable, optional
        Called with the order that the search has reached, and the highest that it may reach.
    **options
        Those of the method: `tol`, `keep_moments`, `rate`, `match_mean`, `step`, `moments` or `at_zero`.
        `continuous=True` takes whole numbers for rounded durations.

    Returns
    -------
    Fit

    Examples
    --------
    >>> bp.choose_fit([1, 1, 1, 1, 1, 1, 2, 3, 4, 5], n=1).method
    'adph'
    >>> bp.choose_fit(moments=[1, 1.5, 3], method="aph").distribution
    CF1(order=2, mean=1)
    """
    if method == "heavy_tail":
        method = "heavy-tail"
    else:
        method = arguments.choice(method, "method", ["auto", *FITTERS])

    given = {name: value for name, value in options.items() if value is not None and value is not False}
    common = {"n": n, "seed": seed, "backend": backend, "progress": checked_progress(progress)}
    if (target is None) != ("moments" in given) and (target is not None or "at_zero" not in given):
        raise ValueError("give a target to fit or `moments`, and not both")
    if n is not None and (target is None or method == "aph"):
        raise ValueError("the conditions fix the order, so leave out `n`")

    is_continuous = given.pop("continuous", False)
    if is_continuous and (method == "adph" or "step" in given):
        raise ValueError("`continuous` rules out a discrete chain; leave out one or the other")
    if is_data(target) or isinstance(target, Observations):
        sample = as_law(target)
    else:
        sample = None
    if not (sample is None or method == "adph" or "step" in given):
        target = sample
    if method == "auto" and isinstance(sample, Sample) and not given and not is_continuous:
        is_whole = sample.is_complete and not (sample.x % 1).any()
        if is_whole and (n is not None or sample.x[-1] <= _LARGEST_COUNT):
            _LOG.info("whole numbers, so a discrete chain is tried; for rounded durations, give `continuous`")
        if is_whole and n is None and (found := _if_discrete_suits(sample, common)):
            return _with_a_word_on_moments(found)
        if is_whole and n is not None:
            method = "adph"
    if method == "auto":
        implied = {"moments": "me", "at_zero": "me", "step": "adph", "rate": "bph", "match_mean": "bph"}
        if n is None:
            by_order = "auto"
        else:
            by_order = "cf1" if sample or "keep_moments" in given else "bph"
        method = next((implied[name] for name in implied if name in given), by_order)

    found = _call(method, target, common, given)

    # Where moments were to be kept, the fit has said what it lost.
    is_told = method == "auto" or given.get("keep_moments", 0) > 1
    if is_told or target is None:
        return found
    return _with_a_word_on_moments(found)


def _with_a_word_on_moments(found: Fit[Any]) -> Fit[Any]:
    remedies = {
        "cf1": "`keep_moments=2` keeps both",
        "adph": "likelihood alone chooses a discrete chain; `method='cf1'` with `keep_moments=2` keeps both",
    }
    remedy = "`method='cf1'` frees the rates, and `keep_moments=2` then keeps both"
    warn_if_moments_are_off(found.distribution, found.wanted, remedies.get(found.method, remedy))
    return found


def _call(method: str, target: TargetLike, common: dict[str, Any], given: dict[str, Any]) -> Fit[Any]:
    chosen = _fitter(method)
    taken = inspect.signature(chosen.fit).parameters
    for name in sorted(given.keys() - taken.keys()):
        takers = [m for m in ("auto", *FITTERS) if name in inspect.signature(_fitter(m).fit).parameters]
        with_what = " or ".join(takers).replace("auto", "auto and no `n`")
        goes = f"`{name}` goes with `method` {with_what}, not with {method}"
        raise ValueError(goes if takers else f"no method takes {name}")

    if np.ndim(common["n"]) and method != "adph":
        raise ValueError("only `method='adph'` compares several orders; give one `n`")

    common = common | {"n": chosen.n if common["n"] is None else common["n"]}
    return chosen.fit(target, **given, **{name: value for name, value in common.items() if name in taken})


def _fitter(method: str) -> Fitter:
    if method == "auto":
        return Fitter(fit)
    return fitter(method)


def _if_discrete_suits(data: Sample, common: dict[str, Any]) -> Fit[Any] | None:
    """The best discrete chain of a few phases if it follows the data, and only then its warnings."""
    if data.x[-1] > _LARGEST_COUNT:
        return None

    with warnings.catch_warnings(record=True, action="always") as caught:
        found = _call("adph", data, common, {})
    if found.error > max(_KOLMOGOROV * sampling_noise(data), _CLOSE_ENOUGH):
        return None

    for message in dict.fromkeys(str(warning.message) for warning in caught or ()):
        warn(message)
    return found
