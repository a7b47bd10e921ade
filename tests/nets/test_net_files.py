"""Model files, the command, and exports."""

import json
import math
from pathlib import Path

import numpy as np
import pytest

import bernphase as bp
from bernphase.cli.main import main

STORED = Path(__file__).parents[1] / "stored" / "net-1.toml"

# Two units of rate 1 and one repairer: a repair of the mean 1/2 ends before the other unit fails with the chance 0.64.
ALL_UP = 0.64 / (0.64 + 2 * 0.5)
UNTIL_BOTH_DOWN = (0.5 + 0.36) / 0.36


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def command(*words, model=STORED):
        return main(["net", str(model), *words]), *capsys.readouterr()

    return command


def test_the_command(run):
    words = [
        "--probability",
        "working == 2",
        "--expected",
        "broken",
        "--throughput",
        "fail",
        "--until",
        "working < 1",
    ]
    status, out, _ = run(*words, "--times", "0", "inf", "--json", "--plot", "net.svg")
    found = json.loads(out)
    assert status == 0
    assert [row["value"] for row in found["results"][:3]] == pytest.approx([1, ALL_UP, 0])
    assert found["results"][4]["value"] == pytest.approx(2 * (1 - ALL_UP))
    assert found["until"][0]["mean"] == pytest.approx(UNTIL_BOTH_DOWN)
    assert "working == 2" in Path("net.svg").read_text()

    assert "Time until working < 1" in run(*words)[1]
    assert "expected  broken" in run()[1]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_from_windows_with_a_time_from_data(encoding, tmp_path):
    (tmp_path / "log.csv").write_text("id,hours\n1,2\n2,2\n")
    text = STORED.read_text().replace('"erlang(k=2, mean=0.5)"', '{ file = "log.csv", column = "hours" }')
    (tmp_path / "net.toml").write_text(text, encoding, newline="\r\n")
    found = bp.read_net(tmp_path / "net.toml").probability("working == 2")
    assert found.value == pytest.approx(math.exp(-2) / (math.exp(-2) + 4), abs=found.error)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("format_version = 1", "", "must start with format_version = 1"),
        ("format_version = 1", "format_version = 2", "newer"),
        ("[places]", "[place]", "no key 'place'; did you mean 'places'"),
        ("working = 2", "working = -2", "the tokens in 'working'"),
        ("servers", "server", "in transitions.fail, there is no key 'server'"),
        ('time = "exponential(rate=1)"', "", "transitions.fail lacks the key 'time'"),
        ('"exponential(rate=1)"', "true", "transition 'fail': time"),
        ('"exponential(rate=1)"', '{ file = "none.csv" }', "transitions.fail.time: cannot read"),
        ('["broken"]', "3", "transition 'fail': gives must be"),
        ("weight = 2", "weight = ", "not valid TOML.*line 19"),
    ],
)
def test_errors_name_the_key(old, new, words, tmp_path):
    (tmp_path / "net.toml").write_text(STORED.read_text().replace(old, new))
    with pytest.raises(ValueError, match=f"net.toml: .*{words}"):
        bp.read_net(tmp_path / "net.toml")


def test_explicit_files_read_back(run):
    assert run("--export", "net.tra")[1] == "Wrote net.tra, net.sta, net.lab.\n"
    header, *rows = Path("net.sta").read_text().split()
    assert header == "(state,working,broken)"
    is_up = np.array([row.endswith(",2,0)") for row in rows])
    long_run = bp.transient(bp.read_ctmc("net.tra"), np.eye(1, len(rows))[0], np.inf)
    assert long_run[is_up].sum() == pytest.approx(ALL_UP)
    assert "names no format" in run("--export", "net.txt")[2]


def storm_value(path, formula):
    stormpy = pytest.importorskip("stormpy")
    program = stormpy.parse_prism_program(str(path), prism_compatibility=True)
    properties = stormpy.parse_properties(formula, program)
    model = stormpy.build_model(program, properties)
    return stormpy.model_checking(model, properties[0])[model.initial_states[0]]


def test_storm_reads_the_places_of_a_chain_with_several_starts(tmp_path):
    net = bp.Net({"in use": 1, "init": 0})
    net.add("end", "0.25*exponential(rate=1) + 0.75*exponential(rate=4)", takes="in use", gives="init")
    (path,) = bp.export(net, tmp_path / "net.sm", comment="two\nlines")
    exact = 1 - 0.25 * math.exp(-0.5) - 0.75 * math.exp(-2)
    assert storm_value(path, "P=? [F<=0.5 in_use=0 & init_=1]") == pytest.approx(exact, rel=1e-5)


def test_a_choice_at_the_start_is_exported_with_a_warning(tmp_path):
    net = bp.Net({"start": 1, "good": 0})
    net.add("win", 0, takes="start", gives="good", weight=3)
    net.add("lose", 0, takes="start")
    with pytest.warns(bp.BernphaseWarning, match="several markings at the start"):
        (path,) = bp.export(net, tmp_path / "net.sm")
    assert storm_value(path, "P=? [F good=1]") == pytest.approx(0.75)
