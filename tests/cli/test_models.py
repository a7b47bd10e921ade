"""The commands that solve a queue or a Markov chain."""

import json
import math
from xml.etree import ElementTree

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
    assert "The answer is approximate: it comes from a simulation of" in out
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
        ("queue U1 --arrival-rate 1 --servers 2,x", "such as 3,4,6"),
        ("queue U1 --arrival-rate 1 --patience-status left", "--patience-status needs --patience"),
        ("staff U1 --within 1 --share 0.8", "give the arrivals"),
        ("staff U1 --arrival-rate 1 --within 1 --share 80", "give 0.8"),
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


def write_times(count):
    times = np.random.default_rng(2).exponential(size=count)
    np.savetxt("times.txt", times)
    return times


def test_a_queue_of_data_has_a_sampling_range(run):
    times = write_times(400)
    found = json.loads(run("queue times.txt --arrival-rate 0.5 --json")[1])
    spread = found["sampling_range"]
    margin = 1.96 * times.std() / 20
    loads = [0.5 * (times.mean() - margin), 0.5 * (times.mean() + margin)]
    assert [spread[end]["utilization"] for end in ("low", "high")] == pytest.approx(loads, abs=margin / 4)
    assert spread["low"]["mean_waiting_time"] < found["direct"]["mean_waiting_time"]
    assert spread["high"]["mean_waiting_time"] > found["direct"]["mean_waiting_time"]
    assert (
        json.loads(run("queue times.txt --arrival-rate 0.5 --json --resamples 0")[1])["sampling_range"]
        is None
    )


def test_a_load_whose_range_reaches_one_is_named(run):
    rate = 0.97 / write_times(50).mean()
    _, out, _ = run(f"queue times.txt --arrival-rate {rate} --resamples 19")
    assert "reaches 1" in out
    assert "to inf" in out


def test_a_label_names_the_states_to_reach(run, tmp_path):
    head = "@type: CTMC\n@parameters\n\n@reward_models\n\n@nr_states\n2\n@nr_choices\n2\n@model\n"
    states = "state 0 !4 init\n\taction 0\n\t\t1 : 4\nstate 1 !1 down\n\taction 0\n\t\t1 : 1\n"
    (tmp_path / "m.drn").write_text(head + states)
    found = json.loads(run("transient m.drn --times 1 --reach down --json")[1])
    assert found["passage"]["mean"] == pytest.approx(0.25)


def test_a_control_character_in_a_name_leaves_a_picture_well_formed(run, tmp_path):
    (tmp_path / "a.csv").write_text('id,"to\x0bok\x01"\n1,1.5\n2,2.5\n3,0.2\n')
    assert run("fit a.csv --n 1 --plot a.svg")[0] == 0
    assert ElementTree.parse(tmp_path / "a.svg").getroot().tag.endswith("svg")


@pytest.mark.parametrize("start", ["0=0.25,1=0.75", "0.25,0.75,0,0", "start.csv"])
def test_a_starting_vector_and_named_sums(start, run, tmp_path):
    (tmp_path / "start.csv").write_text("p\n0.25\n0.75\n0\n0\n")
    line = f"transient m.tra --start {start} --times 0.5 inf --sum busy=0-1 lost=3 --states 2"
    found = json.loads(run(f"{line} --json --plot sums.png")[1])
    busy, lost = found["sums"]
    assert busy["probabilities"] == pytest.approx([1.5 * math.exp(-2) - 0.5 * math.exp(-3), 0])
    assert busy["time_in_states"][1] == pytest.approx(0.25 / 6 + 1 / 4)
    assert lost["probabilities"][1] == pytest.approx(0.75)
    assert found["probabilities"][1] == pytest.approx([0.25])
    assert found["starts"] == [{"state": 0, "probability": 0.25}, {"state": 1, "probability": 0.75}]
    assert " busy " in run(line)[1]


@pytest.mark.parametrize(
    ("words", "message"),
    [("--start 0=0.5", "sum to 0.5"), ("--start 0.5,0.5", "each of the 4"), ("--sum up=9", "--sum up takes")],
)
def test_bad_starts_and_sums(words, message, run):
    assert message in run(f"transient m.tra {words}")[2]
