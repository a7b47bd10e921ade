"""The commands that solve a queue or a Markov chain."""

import json
import math

import numpy as np
import pytest

from bernphase.cli.main import main


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.tra").write_text("4 3\n0 1 6\n1 2 1\n1 3 3\n")

    def command(line):
        return main(line.split()), *capsys.readouterr()

    return command


def test_servers_and_capacity(run):
    # The wait is test_known_mean_waits' M/E2/3. M/M/1/2 blocks a share ρ² / (1 + ρ + ρ²) = 36/91.
    found = json.loads(run("queue erlang(k=2) --arrival-rate 2.4 --servers 3 --json")[1])
    assert found["direct"]["mean_waiting_time"] == pytest.approx(0.81826173851)
    assert found["servers"] == 3
    assert found["capacity"] is None
    assert found["approximate"] is False
    assert found["upper"] is None
    status, out, _ = run("queue exponential(rate=1) --arrivals 1.2 --capacity 2 --plot q.png")
    assert status == 0
    assert out.split()[0] == "M/G/1/2"
    assert "blocking probability 0.395604" in " ".join(out.split())


def test_a_target_for_the_arrivals_is_bounded_too(run):
    # The wait is test_known_mean_waits' E2/E3/1.
    found = json.loads(run("queue erlang(k=3) --arrivals erlang(k=2,mean=1.25) --json")[1])
    low, direct, high = (found[name]["mean_waiting_time"] for name in ("lower", "direct", "upper"))
    assert direct == pytest.approx(1.54191879414)
    assert found["arrival_rate"] == pytest.approx(0.8)
    assert low < direct < high


def test_gaps_and_service_times_from_one_file(run):
    rng = np.random.default_rng(0)
    columns = np.column_stack([rng.gamma(2, 0.3, 400), rng.lognormal(0, 0.6, 400)])
    np.savetxt("log.csv", columns, delimiter=",", header="gap,took", comments="")
    line = "queue log.csv --column took --arrivals log.csv --servers 3"
    assert "choose one with --arrivals-column" in run(line)[2]
    status, out, err = run(line + " --arrivals-column gap")
    assert status == 0
    assert "400 gaps between arrivals from the column 'gap'" in err
    assert "The answer is approximate: the time between arrivals (400 observations) is a chain of" in out
    assert f"utilization {columns[:, 1].mean() / columns[:, 0].mean() / 3:.6g}" in " ".join(out.split())


def test_transient(run):
    # State 0 is left at rate 6, so the time in it until 0.1 is (1 - exp(-0.6)) / 6.
    found = json.loads(
        run("transient m.tra --times 0.1 inf --states 0 2-3 --reach 2,3 --json --plot t.svg")[1]
    )
    assert found["times"] == ([0.1, "inf"])
    assert found["states"] == ([0, 2, 3])
    assert found["probabilities"][0][0] == pytest.approx(math.exp(-0.6))
    assert found["probabilities"][1] == pytest.approx([0, 0.25, 0.75])
    assert found["time_in_states"][0][0] == pytest.approx(0.0751981, abs=5e-8)
    assert found["passage"]["certain"] is True
    assert found["passage"]["mean"] == pytest.approx(1 / 6 + 1 / 4)
    assert "may never get there: the chance that it does is 0.25." in run("transient m.tra --reach 2")[1]
    assert "never reaches 0" in run("transient m.tra --start 1 --reach 0")[1]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("queue U1 --arrival-rate 4 --servers 2", "unstable"),
        ("queue erlang(k=100) --arrival-rate 1 --servers 8", "up to 6 phases of service would fit"),
        ("queue U1 --arrival-rate 1 --servers 2 --capacity 1", "less than servers"),
        ("queue erlang(k=2) --arrival-rate 1 --servers 2 --gap 0.1", "need one server"),
        ("queue U1 --arrival-rate 1 --arrivals U2", "not allowed with"),
        ("queue U1 --arrivals missing.csv", "missing.csv"),
        ("transient m.tra --start 4", "up to 3 in this chain"),
        ("transient m.tra --reach x", "--reach takes numbers"),
        ("transient m.tra --times -1", "negative"),
    ],
)
def test_one_clear_line(run, line, words):
    status, out, err = run(line)
    assert status == 2
    assert out == ""
    assert words in err.splitlines()[-1]
    assert err.count("error") == 1
