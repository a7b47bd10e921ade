"""Saving a composite time, describing it and drawing it."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import bernphase as bp
from bernphase.cli.main import main

STORED = Path(__file__).parents[1] / "stored"
TWO_STAGES = "sum(exponential(rate=1), exponential(rate=2))"


def two_stages_sf(t):
    return 2 * np.exp(-t) - np.exp(-2 * t)


def every_kind_of_step():
    first = bp.order_statistic(2, "exponential(rate=1)", "exponential(rate=1)", bp.CF1([1], [1]))
    second = bp.mixture([bp.maximum(2, np.array([1.0, 3.0])), bp.minimum(4, 5)], [0.5, 0.5])
    return bp.convolution(first, bp.retry(second, 0.5, pause=1), bp.retry(1, 0.5, attempts=2))


def test_saving_and_loading(tmp_path):
    time = every_kind_of_step()
    bp.save(time, tmp_path / "time.json")
    assert bp.load(tmp_path / "time.json").sf_bounds(20) == time.sf_bounds(20)


def test_a_file_of_version_3_opens():
    assert bp.load(STORED / "distribution-3.json").mean() == pytest.approx(5 / 6 + 7.5 + 1.5, rel=1e-7)


def test_a_step_that_cannot_be_saved_is_named_and_nothing_is_written(tmp_path):
    with pytest.raises(TypeError, match="cannot be saved"):
        bp.save(bp.convolution(1, bp.Target(sf=lambda x: np.exp(-x))), tmp_path / "time.json")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "steps",
    [
        [],
        [{"operation": "sum", "parts": [[0, 1]], "numbers": []}],
        [{"text": "open('x')"}],
        [{"constant": -1}],
    ],
)
def test_damaged_steps_are_refused(steps, tmp_path):
    document = json.loads((STORED / "distribution-3.json").read_text()) | {"steps": steps}
    (tmp_path / "time.json").write_text(json.dumps(document))
    with pytest.raises(ValueError, match="damaged"):
        bp.load(tmp_path / "time.json")


def describe(capsys, *words):
    assert main(["describe", *words, "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_describing_text(capsys):
    found = describe(capsys, TWO_STAGES, "--times", "3", "--percentiles", "99")
    assert found["mean"] == 1.5
    assert found["scv"] == pytest.approx(5 / 9)

    (tail,) = found["tails"]
    assert tail["low"] <= two_stages_sf(3) <= tail["high"] <= 1.01 * tail["low"]
    (percentile,) = found["percentiles"]
    assert percentile["low"] <= -math.log(1 - math.sqrt(0.99)) <= percentile["high"]


def test_describing_data_a_saved_time_and_a_heavy_tail(capsys, tmp_path):
    (tmp_path / "log.csv").write_text("hours\n1\n2\n3\n10\n")
    found = describe(capsys, str(tmp_path / "log.csv"), "--times", "2")
    assert found["mean"] == pytest.approx(4, rel=1e-14)
    assert found["tails"][0]["value"] == pytest.approx(0.5)

    assert describe(capsys, str(STORED / "distribution-3.json"))["mean"] == pytest.approx(59 / 6)
    assert describe(capsys, "pareto(alpha=0.9)")["mean"] == "inf"


def test_the_band_holds_the_truth():
    ax = bp.plot.band(bp.Composite(TWO_STAGES), log=True, ax=Figure().subplots())
    x, y = ax.collections[0].get_paths()[0].vertices.T
    for t in np.unique(x)[1::20]:
        assert y[x == t].min() <= two_stages_sf(t) <= y[x == t].max() <= 1.01 * y[x == t].min()
