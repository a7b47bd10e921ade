import numpy as np
import pytest
from hypothesis import given, strategies as st

import bernphase as bp
from bernphase.targets.catalogue import FAMILIES
from bernphase.targets.convert import as_law


@pytest.mark.parametrize(
    "text",
    [
        "erlang(k=2)",
        " Erlang ( K = 2.0 , mean=1, ) ",
        "gamma(scale=1/2, shape=2)",
        "gamma(shape=+2,scale=5e-1)",
    ],
)
def test_spellings(text):
    assert as_law(text).sf(np.ones(1))[0] == pytest.approx(3 * np.exp(-2), rel=1e-14, abs=0)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("erlnag(k=2)", "unknown family 'erlnag'; did you mean erlang"),
        ("lognorm(mu=0)", "did you mean lognormal"),
        ("zzz", "choose from exponential"),
        ("erlang", "needs a value for k"),
        ("erlang(10)", "not name=number"),
        ("erlang(n=2)", "no parameter 'n'"),
        ("erlang(k=2, k=3)", "given twice"),
        ("erlang(k=2.5)", "whole number"),
        ("erlang(k=nan)", "NaN"),
        ("erlang(k=1e999)", "k must lie between"),
        ("erlang(k=1/0)", "plain finite number"),
        ("erlang(k=2", "not of the form"),
        ("weibull(shape=-1)", "shape must be positive"),
        ("uniform(a=-1, b=1)", "negative support"),
        ("uniform(a=2, b=1)", "less than b"),
        ("erlang(k=2**3)", "never run as code"),
        ("", "not of the form"),
        ("W1" * 1000, "limit"),
    ],
)
def test_bad_text(text, message):
    with pytest.raises(ValueError, match=message):
        as_law(text)


def test_code_is_not_run(tmp_path):
    mark = tmp_path / "ran"
    for text in (f"__import__('pathlib').Path('{mark}').touch()", f"erlang(k=open('{mark}', 'w'))"):
        with pytest.raises(ValueError, match="never run as code"):
            bp.BPH.from_cdf(text, 5)
    assert not mark.exists()


@given(
    name=st.sampled_from(list(FAMILIES)) | st.text(max_size=8),
    values=st.dictionaries(
        st.sampled_from(["k", "shape", "scale", "rate", "alpha", "a", "b", "mu", "sigma", "shift"]),
        st.floats() | st.floats(0, 100) | st.text(max_size=4),
        max_size=2,
    ),
)
def test_any_text_gives_a_distribution_or_our_error(name, values):
    text = f"{name}({', '.join(f'{key}={value}' for key, value in values.items())})"
    try:
        outcome = as_law(text).cdf(np.array([0, 1e-200, 0.5, 1e200, np.inf]))
    except ValueError as error:
        outcome = str(error)
    if isinstance(outcome, str):
        assert outcome.startswith("target ")
    else:
        assert (outcome[0], outcome[-1]) == (0, 1)
        assert (np.diff(outcome) >= 0).all()
