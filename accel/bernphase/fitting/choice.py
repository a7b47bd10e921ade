"""The choice of a kind of model, from what is given."""

from __future__ import annotations

import inspect
import logging
from typing import Any, cast

import numpy as np

from bernphase.fitting.auto_fit import fit
from bernphase.fitting.data_goals import sampling_noise
from bernphase.fitting.fitters import FITTERS, Fitter, Listing, fitter
from bernphase.fitting.kept_moments import warn_if_moments_are_off
from bernphase.fitting.result import Fit
from bernphase.inputs import arguments
from bernphase.inputs.notices import held_back, warn
from bernphase.inputs.progress import Progress, checked_progress, showing_progress
from bernphase.laws.empirical.sample import Sample
from bernphase.targets.convert import TargetLike, as_law
from bernphase.targets.observations import Observations, is_data

_LOG = logging.getLogger("bernphase")
_LARGEST_COUNT = 10_000  # larger whole numbers are taken for rounded times
_KOLMOGOROV = 1.56  # his test at 5%, as a multiple of the typical noise
_CLOSE_ENOUGH = 0.02  # a cdf error that no size of sample makes worth a continuous chain


@showing_progress
def choose_fit(
    target: TargetLike = None,
    method: str = "auto",
    n: Any = None,
    *,
    seed: int | np.random.Generator = 0,
    backend: str = "auto",
    progress: Progress | bool | None = None,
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
    progress : bool or callable, optional
        Called with the order that the search has reached, and the highest that it may reach. True shows a bar.
    **options
        Those of the method: `tol`, `rtol`, `depth`, `keep_moments`, `rate`, `match_mean`, `step`, `moments` or
        `at_zero`. `continuous=True` takes whole numbers for rounded durations.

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
    method = arguments.choice(method, "method", ["auto", *FITTERS])

    given = {name: value for name, value in options.items() if value is not None and value is not False}
    common = {"n": n, "seed": seed, "backend": backend, "progress": checked_progress(progress)}
    _require_target_or_conditions(target, method, n, given)

    is_continuous = given.pop("continuous", False)
    is_discrete = _asks_for_discrete(method, given)
    if is_continuous and is_discrete:
        raise ValueError("`continuous` rules out a discrete chain; leave out one or the other")

    # A discrete fit places the observations on its steps itself, so it gets them as they came.
    sample = _sample_in(target)
    if sample and not is_discrete:
        target = sample

    if method == "auto" and sample and not given and not is_continuous and _is_whole(sample):
        if n is not None or sample.x[-1] <= _LARGEST_COUNT:
            _LOG.info("whole numbers, so a discrete chain is tried; for rounded durations, give `continuous`")
        if n is not None:
            method = _discrete_method()
        else:
            discrete = _if_discrete_suits(sample, common)
            if discrete:
                return _with_a_word_on_moments(discrete, _discrete_method())

    if method == "auto":
        method = _implied_method(set(given), has_order=n is not None, has_observations=sample is not None)
    found = _call(method, target, common, given)

    # Where moments were to be kept, the fit has said what it lost.
    is_told = method == "auto" or given.get("keep_moments", 0) > 1
    if is_told or target is None:
        return found
    return _with_a_word_on_moments(found, method)


def _listing(method: str) -> Listing:
    """The method's line in the list of fitters. `fit` itself has the defaults."""
    return FITTERS.get(method, Listing("auto_fit"))


def _require_target_or_conditions(target: TargetLike, method: str, n: Any, given: dict[str, Any]) -> None:
    if target is None:
        is_clear = "moments" in given or "at_zero" in given
    else:
        is_clear = "moments" not in given
    if not is_clear:
        raise ValueError("give a target to fit or `moments`, and not both")

    if n is not None and (target is None or not _listing(method).takes_order):
        raise ValueError("the conditions fix the order, so leave out `n`")


def _discrete_method() -> str:
    return next(method for method, listing in FITTERS.items() if listing.is_discrete)


def _asks_for_discrete(method: str, given: dict[str, Any]) -> bool:
    """Whether the method, or one of the options, calls for a discrete chain."""
    options = FITTERS[_discrete_method()].implied_by
    return _listing(method).is_discrete or any(name in given for name in options)


def _sample_in(target: TargetLike) -> Sample | None:
    """The target as a sample, if it is observations."""
    if is_data(target) or isinstance(target, Observations):
        return cast(Sample, as_law(target))
    return None


def _is_whole(sample: Sample) -> bool:
    return sample.is_complete and not (sample.x % 1).any()


def _implied_method(options: set[str], has_order: bool, has_observations: bool) -> str:
    """The method that follows from what was given, or "auto" for `fit`."""
    for method, listing in reversed(FITTERS.items()):
        if options.intersection(listing.implied_by):
            return method
    if not has_order:
        return "auto"

    facts = options | {"observations" if has_observations else "distribution"}
    return next(
        method for method, listing in FITTERS.items() if facts.intersection(listing.implied_with_order)
    )


def _with_a_word_on_moments(found: Fit[Any], method: str) -> Fit[Any]:
    warn_if_moments_are_off(found.distribution, found.wanted, FITTERS[method].remedy)
    return found


def _call(method: str, target: TargetLike, common: dict[str, Any], given: dict[str, Any]) -> Fit[Any]:
    """Call the method's fitter with the options that were given, and with those of the common ones that it takes."""
    chosen = _fitter(method)
    taken = inspect.signature(chosen.fit).parameters
    refused = sorted(given.keys() - taken.keys())
    if refused:
        raise ValueError(_whose_option(refused[0], method))

    if np.ndim(common["n"]) and not _listing(method).compares_orders:
        comparers = " or ".join(f"`method={name!r}`" for name, one in FITTERS.items() if one.compares_orders)
        raise ValueError(f"only {comparers} compares several orders; give one `n`")

    if common["n"] is None:
        common = common | {"n": chosen.n}
    return chosen.fit(target, **given, **{name: value for name, value in common.items() if name in taken})


def _whose_option(name: str, method: str) -> str:
    """The message for an option that this method does not take."""
    takers = [
        other for other in ("auto", *FITTERS) if name in inspect.signature(_fitter(other).fit).parameters
    ]
    if not takers:
        return f"no method takes {name}"

    with_what = " or ".join(takers).replace("auto", "auto and no `n`")
    return f"`{name}` goes with `method` {with_what}, not with {method}"


def _fitter(method: str) -> Fitter:
    if method == "auto":
        return Fitter(fit)
    return fitter(method)


def _if_discrete_suits(data: Sample, common: dict[str, Any]) -> Fit[Any] | None:
    """The best discrete chain of a few phases if it follows the data, and only then its warnings."""
    if data.x[-1] > _LARGEST_COUNT:
        return None

    with held_back() as messages:
        found = _call(_discrete_method(), data, common, {})
    if found.error > max(_KOLMOGOROV * sampling_noise(data), _CLOSE_ENOUGH):
        return None

    for message in dict.fromkeys(messages):
        warn(message)
    return found
