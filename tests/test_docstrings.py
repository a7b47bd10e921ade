"""`help()` is enough: each public call names its parameters, and has an example that runs."""

import dataclasses
import doctest
import functools
import inspect

import numpy as np
import pytest
from matplotlib import pyplot
from numpydoc.docscrape import NumpyDocString

import bernphase as bp

CALLS = {name: getattr(bp, name) for name in bp.__all__} | {
    f"plot.{name}": getattr(bp.plot, name) for name in bp.plot.__all__
}
METHODS = {
    method.__qualname__: method
    for kind in filter(inspect.isclass, CALLS.values())
    for name, method in inspect.getmembers(kind, inspect.isroutine)
    if (name == "__call__" or not name.startswith("_"))
    and "bernphase" in str(getattr(method, "__module__", ""))
}
EVERYTHING = CALLS | METHODS


def described(call, section):
    return [entry.name.strip("*") for entry in NumpyDocString(inspect.getdoc(call))[section] if entry.desc]


@pytest.mark.parametrize("name", [name for name in EVERYTHING if name != "BernphaseWarning"])
def test_each_parameter_is_described(name):
    call = EVERYTHING[name]
    if dataclasses.is_dataclass(call) and call is not bp.Target:
        kinds = [kind for kind in call.__mro__ if kind in CALLS.values()]
        named = {field for kind in kinds for field in described(kind, "Attributes")}
        computed = {key for key, value in vars(call).items() if isinstance(value, functools.cached_property)}
        computed = {key for key in computed if not key.startswith("_")}
        assert named == {field.name for field in dataclasses.fields(call)} | computed
    else:
        wanted = [parameter for parameter in inspect.signature(call).parameters if parameter != "self"]
        assert described(call, "Parameters") == wanted


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [name for name, call in EVERYTHING.items() if name in CALLS or ">>>" in call.__doc__]
)
def test_the_example_gives_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    test = doctest.DocTestParser().get_doctest(EVERYTHING[name].__doc__, {"bp": bp, "np": np}, name, name, 0)
    outcome = doctest.DocTestRunner().run(test)
    pyplot.close("all")
    assert outcome.attempted
    assert not outcome.failed
