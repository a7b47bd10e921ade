import math
import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, stats

import bernphase as bp
from published_tables import as_printed, rows_of

NET, LINE = (
    runpy.run_path(str(Path(__file__).parents[2] / "examples" / f"{name}.py"))
    for name in ("two_activities", "production_line")
)
NARROW, SHIFTED, WIDE = "lognormal(mu=0, sigma=0.5)", "shifted_weibull()", "lognormal(mu=1, sigma=1.8)"

# fmt: off
#: The target, the values at zero, and the printed matrix.
PRINTED = {
    "25": (NARROW, 0, [[-2.67775, 20.4761, -14.6936], [-0.351307, -1.18954, 0.753936],
                       [-0.237024, 0.601207, -1.34227]]),
    "26": (NARROW, 2, [[-1.87683, 21.0592, -17.4174], [-0.395566, -1.22176, 0.90445],
                       [-0.192765, 0.633427, -1.49278]]),
    "29a": (SHIFTED, 0, [[-0.228593, -0.0909786], [-0.0833333, -0.0833333]]),
    "29b": (SHIFTED, 1, [[-0.716667, -0.116667], [-0.0833333, -0.0833333]]),
    "30a": (SHIFTED, 0, [[-0.289888, -0.0963572, -0.15042], [0.0163624, -0.0565627, -0.0129118],
                         [-0.127473, -0.0545485, -0.0981994]]),
    "30b": (SHIFTED, 2, [[-0.688889, 0.725397, -1.20317], [0.338519, -0.720053, 0.83709],
                         [-0.44963, 0.608942, -0.948201]]),
    "32": (WIDE, 0, [[-0.0286601, -0.028144, -0.0281441], [-0.00912991, -0.0109089, -0.010908],
                     [-0.0394053, -0.0376263, -0.0376272]]),
    "34": (WIDE, [0.45, -0.32], [[-0.433521, -0.383529, -0.387345], [29.9426, 26.2806, 26.5629],
                                 [-29.9911, -26.3291, -26.6114]]),
}
#: From a 60-digit recomputation: the slowest pole, f(0), f′(0), m4 and m5.
REFITTED = {
    "25": (-1.509510978, -0.4465940077, 3.614453712, 7.389056099, 22.75989509),
    "26": (-1.492174982, 0, 0, 7.589744529, 24.58788935),
    "29a": (-0.0425760817, 0.2431192661, -0.06436747749, 848870.4, 99289958.4),
    "29b": (-0.06833752096, 0.5, -0.35, 384384, 28120320),
    "30a": (-0.02190017598, 0.2899996234, -0.0998360679, 1044864, 188816640),
    "30b": (-0.04038738009, 0.5, -0.75, 878976, 107900160),
    "32": (-8.12552316e-07, 0.07685131468, -0.00590751762, 9864859371000, 5.759687577e19),
    "34": (-0.0002826482327, 0.45, -0.32, 609557925100, 1.078282801e16),
}
# fmt: on


def refit(name):
    target, at_zero, matrix = PRINTED[name]
    if name != "25":
        return bp.fit_me(target, at_zero, n=len(matrix)).distribution
    with pytest.warns(bp.BernphaseWarning, match="goes negative"):
        return bp.fit_me(target, at_zero, n=3).distribution


def as_in_print(name):
    matrix = PRINTED[name][2]
    return bp.ME(np.full(len(matrix), 1 / len(matrix)), matrix)


@pytest.mark.parametrize("name", PRINTED)
def test_the_eight_representations_and_their_verdicts(name):
    me, printed = refit(name), as_in_print(name)
    found = (me.eigenvalues()[0], *me.derivatives_at_zero(2), me.moment(4), me.moment(5))
    assert found == pytest.approx(REFITTED[name], rel=1e-9, abs=1e-18)
    for verdict in map(bp.check_density, (me, printed)):
        assert verdict.holds == (name != "25")
        assert verdict.proved
    if name not in ("32", "34"):
        assert printed.eigenvalues() == pytest.approx(me.eigenvalues(), rel=1e-4)


def test_rounding_spoils_two_of_the_matrices():
    assert as_in_print("32").moment(3) == pytest.approx(66816651.32, rel=1e-8)
    assert as_in_print("34").moment(5) == pytest.approx(1.093500212e16, rel=1e-8)


@pytest.mark.parametrize(
    ("name", "row"),
    [
        ("25", "1.13315 1.64872 3.08022 7.38906 22.7599"),
        ("26", "1.13315 1.64872 3.08022 7.58974 24.5879"),
        ("29a", "6 152 9264 848870 9.929e7"),
        ("29b", "6 152 6576 384384 2.81203e7"),
        ("30a", "6 152 9264 1.044e6 1.888e8"),
        ("30b", "6 152 9264 878976 1.079e8"),
        ("32", "13.73 4817 4.314e7 9.865e12 5.760e19"),
        ("34", "13.73 4817 4.314e7 6.095e11 1.078e16"),
    ],
)
def test_tables_1_to_3(name, row):
    me = refit(name)
    assert [me.moment(k) for k in range(1, 6)] == [as_printed(text) for text in row.split()]


def test_where_25_is_negative():
    me = refit("25")
    assert optimize.brentq(me.pdf, 0.1, 0.2) == pytest.approx(0.1365226062, rel=1e-9)
    assert 0 <= bp.check_density(me).witness < 0.13652


@pytest.mark.parametrize(("at_zero", "pole"), [([0], "0.0253601"), ([0, 0], "0.00264253")])
def test_the_rejected_fits_are_unstable(at_zero, pole):
    with pytest.raises(ValueError, match=f"unstable: its pole {pole}"):
        bp.fit_me(WIDE, at_zero, n=3)


def test_the_automatic_line_is_near_the_papers():
    fit = bp.fit_me(WIDE, 2, n=3)
    assert fit.at_zero == pytest.approx((0.45, -0.32), rel=0.1)
    assert fit.error < bp.distance(refit("32"), WIDE, "cdf_max") / 4


def test_more_moments_serve_the_queue_better():
    rate = 0.75 / math.exp(0.125)
    quiet = stats.lognorm(0.5).expect(lambda x: math.exp(-rate * x))
    with pytest.warns(bp.BernphaseWarning, match="not a distribution"):
        improper = bp.MG1(refit("25"), rate)
    five, three = (
        abs(q.queue_length_pmf(1) - 0.25 * (1 / quiet - 1)) for q in (improper, bp.MG1(refit("26"), rate))
    )
    assert five < three < 1e-3


def test_two_activities():
    me, at = refit("25"), NET["probabilities"]
    assert at(me, 5, 0.1) == pytest.approx(
        [0.6231439818, -0.01661332204, 0.4042467557, -0.01077741538], rel=1e-9
    )
    assert at(me, 5, 2) == pytest.approx(
        [3.730299671e-06, 4.166963009e-05, 0.08216158781, 0.9177930123], rel=1e-9, abs=0
    )
    assert at(me, 0.1, 0.5) == pytest.approx(
        [0.8406893435, 0.110540081, 0.04310306436, 0.005667511144], rel=1e-8
    )
    for rate, state, level, end in [
        (5, 1, 0, 0.2865255048),
        (0.1, 3, 0, 0.2865255048),
        (0.1, 0, 1, 0.2123158305),
    ]:
        assert at(me, rate, end)[state] == pytest.approx(level, abs=1e-10)


@pytest.fixture(scope="module")
def machines():
    return {name: refit(name) for name in ("32", "34")}


def test_the_production_line(machines):
    for row in (param.values[0] for param in rows_of("production_line")):
        second = LINE["second_machine"](int(row["stages"]))
        found = LINE["level_probabilities"](
            machines[row["fit"]], second, float(row["restart_rate"]), float(row["t"])
        )
        assert found == pytest.approx([float(row[f"level{k}"]) for k in range(6)], rel=2e-9, abs=0), row
    sizes = [LINE["line"](machines["32"], LINE["second_machine"](stages), 0)[0].shape[0] for stages in (2, 3)]
    assert sizes == [29, 42]


def test_mean_production_times(machines):
    found = [LINE["mean_production_time"](me, rate) for me in machines.values() for rate in (0.01, 0.1)]
    assert found == pytest.approx([13.03498114, 13.01449014, 11.44506039, 6.015149525], rel=1e-9)


@pytest.mark.slow
def test_the_line_against_a_simulation():
    first, times, runs = refit("26").scaled(3), [2, 10, 20], 10_000
    simulated = LINE["simulate"](first, stats.gamma(2, scale=2), 0.1, times, runs, seed=1)
    solved = LINE["level_probabilities"](first, LINE["second_machine"](), 0.1, times)
    assert (np.abs(simulated - solved) <= 4 * np.sqrt(solved * (1 - solved) / runs) + 1 / runs).all()


def test_the_examples_run(capsys):
    NET["main"]()
    LINE["main"](500)
    assert "from -0.02897 to 1.01717" in capsys.readouterr().out
