import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import stats

import bernphase as bp
from bernphase.laws.moments import moment_of
from bernphase.laws.tables import survival_table
from bernphase.targets.catalogue import FAMILIES
from bernphase.targets.convert import as_law


@pytest.mark.parametrize(
    "text",
    [
        "erlang(k=2)",
        " Erlang ( K = 2.0 , mean=1, ) ",
        "gamma(scale=1/2, shape=2)",
        "gamma(shape=+2,scale=5e-1)",
        "gamma(mean=1, scv=1/2, shift=0)",
        "1*erlang(k=2) + 0*W2",
        "1/4 * erlang(k=2e+0)+0.075e+1*gamma(shape=+2, scale=.5)",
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
        ("gamma(mean=1)", "mean=., sd=."),
        ("gamma(mean=1, sd=1, shape=2)", "do not mix"),
        ("lognormal(mean=1, sd=0)", "write constant"),
        ("weibull(mean=1, sd=-1)", "sd must be positive"),
        ("weibull(mean=1e-90, sd=1e90)", "the SCV"),
        ("W1(shift=-1)", "negative support"),
        ("constant", "needs a value"),
        ("W1 + W2", "has no weight"),
        ("0.5*W1 +", "has no weight"),
        ("0.5*W1 + 0.4*W2", "sum to 0.9,"),
        ("2*W1", "between 0 and 1"),
        ("-0.5*W1 + 1.5*W2", "between 0 and 1"),
        ("0.5*(0.5*W1 + 0.5*W2) + 0.5*W1", "never run as code"),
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
        st.sampled_from(
            ["k", "shape", "scale", "rate", "alpha", "a", "b", "mu", "sigma", "shift", "mean", "sd", "scv"]
        ),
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
        assert outcome[0] == 0
        assert outcome[-1] == 1
        assert (np.diff(outcome) >= 0).all()


@pytest.mark.parametrize("family", ["gamma", "lognormal", "weibull"])
@pytest.mark.parametrize(("spread", "scv"), [("sd=0.03", 1e-4), ("sd=3", 1), ("scv=40", 40)])
def test_a_mean_with_a_spread(family, spread, scv):
    law = as_law(f"{family}(mean=3, {spread})")
    assert survival_table(law).integral() == pytest.approx(3, rel=1e-11)
    assert float(moment_of(law, 1)) == pytest.approx(3, rel=1e-11)
    assert float(moment_of(law, 2)) == pytest.approx(9 * (1 + scv), rel=1e-11)


@pytest.mark.parametrize(
    ("text", "sf", "moments"),
    [
        ("exponential(mean=2, shift=1)", stats.expon(1, 2).sf, (3, 13)),
        ("U1(shift=2)", stats.uniform(2, 1).sf, (2.5, 19 / 3)),
        ("constant(value=2, shift=1)", lambda x: x < 3, (3, 9)),
        ("0.5*constant(value=1) + 0.5*constant(value=3)", lambda x: (x < 1) / 2 + (x < 3) / 2, (2, 5)),
        ("0.25*constant(value=0) + 0.75*exponential", lambda x: 0.75 * np.exp(-x), (0.75, 1.5)),
        (
            "0.9*exponential(rate=2) + 0.1*lognormal(sigma=1)",
            lambda x: 0.9 * np.exp(-2 * x) + 0.1 * stats.lognorm(1).sf(x),
            (0.45 + 0.1 * np.exp(0.5), 0.45 + 0.1 * np.exp(2)),
        ),
    ],
)
def test_shifts_constants_and_mixtures(text, sf, moments):
    law, x = as_law(text), np.array([0, 0.5, 1, 2.5, 3, 40, np.inf])
    assert law.sf(x) == pytest.approx(1.0 * sf(x), rel=1e-13, abs=0)
    assert np.exp(law.logsf(x)) == pytest.approx(1 - law.cdf(x), abs=1e-15)
    assert [float(moment_of(law, k)) for k in (1, 2)] == pytest.approx(moments, rel=1e-14)
    assert bp.distance(bp.BPH([0]), text) == pytest.approx(moments[0], rel=1e-10)


def test_a_shift_of_a_wavy_density():
    x = np.array([0.5, 1.25, 2.5])
    density = (1 + (2 * np.pi) ** -2) * (1 - np.cos(2 * np.pi * x)) * np.exp(1 - x) * (x > 1)
    assert as_law("ME(shift=1)").pdf(x) == pytest.approx(density, rel=1e-13)


def test_a_mixture_has_its_heaviest_tail():
    assert "heavier" in bp.minimal_order("0.999*exponential + 0.001*L2", 0.1, "upper").reason


@pytest.mark.parametrize("name", FAMILIES)
def test_a_family_has_limits_for_each_of_its_parameters(name):
    family = FAMILIES[name]
    assert family.limits.keys() == family.parameters.keys()
