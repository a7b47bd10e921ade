"""The flags for a study of orders. The orders of Erlangs are from Table 2 of the cdf paper."""

import json
import shlex
import subprocess
import sys

import pytest

import bernphase as bp
from bernphase.cli.main import main


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def command(text, status=0):
        assert main(shlex.split(text)) == status
        out, err = capsys.readouterr()
        return err if status else out

    return command


def test_a_parameter_varies_and_its_checkpoint_loads(run):
    rows = json.loads(run("order erlang --vary k=2,10 --eps 0.1 --json --checkpoint run --plot a.png"))[
        "results"
    ]
    assert [(row["side"], row["k"], row["n"]) for row in rows] == [
        ("upper", 2, 5),
        ("upper", 10, 24),
        ("lower", 2, 7),
        ("lower", 10, 38),
    ]
    assert bp.load("run").order.squeeze().values.tolist() == [[5, 24], [7, 38]]
    assert "NAME=A,B,C" in run("order erlang --vary k", status=2)
    assert "k=-2" in run("order erlang --vary k=-2", status=2)


def test_the_best_rate_comes_with_its_gap(run):
    (row,) = json.loads(run("order erlang(k=10) --side upper --eps 0.01 --rate auto --max-gap 0.03 --json"))[
        "results"
    ]
    assert row["n"] < 192
    assert 1 < row["rate"] < 2
    assert row["cdf_max"] <= 0.03


def test_a_slack_and_a_range(run):
    for claim in ("--slack 1e-6", "--range 0.3 4"):
        rows = json.loads(run(f"order lognormal(sigma=0.5) --eps 0.01 {claim} --json"))["results"]
        assert all(row["n"] and row["proved"] for row in rows)


def test_a_summary(run):
    shown = run("order erlang(k=10) --side upper --rate 0.5:2:9 --eps 0.1:0.001:9 --summary --plot a.png")
    assert "81 of 81 cells have a proved order" in shown
    assert " 1976" in shown


def test_the_least_shift(run):
    (row,) = json.loads(run("order exponential(rate=2) --side lower --n 1000 --json"))["results"]
    assert row["eps"] == pytest.approx(1 / 4000, rel=1e-6)
    assert "takes no --eps" in run("order W1 --n 10 --eps 0.1", status=2)


def test_sweeps_of_densities_sides_and_parameters(run):
    rows = json.loads(
        run("sweep weibull --vary shape=2:4:3 --n 10 100 --rate 1 --method pdf --json --plot a.png")
    )["results"]
    assert [row["n"] for row in rows] == [10, 100] * 3
    rows = json.loads(
        run("sweep erlang(k=10) --n 30 --rate 1 --eps 0.1 --side both --metrics holds --json --plot b.png")
    )["results"]
    assert {row["side"]: row["holds"] for row in rows} == {"upper": True, "lower": False}


@pytest.mark.heavy
@pytest.mark.slow
def test_compile_fills_the_cache(run):
    first = json.loads(run("compile --json"))
    assert first["kernels"] > 20
    assert "kernels are cached in" in run("compile")

    again = subprocess.run(
        [sys.executable, "-m", "bernphase", "compile", "--json"], capture_output=True, check=True
    )
    assert json.loads(again.stdout)["compiled"] == 0
