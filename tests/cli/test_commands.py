import json
import os
import re
import subprocess
import sys

import numpy as np
import pytest
from scipy.io import savemat

import bernphase as bp
from bernphase.cli.main import main


@pytest.fixture
def run(capsys):
    def command(*words):
        status = main([str(word) for word in words])
        out, err = capsys.readouterr()
        return status, out, re.sub("bernphase: compiling .*\n", "", err)

    return command


def strict_json(text):
    return json.loads(text, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))


def test_order_gives_both_sides(run):
    status, out, err = run("order", "erlang(k=10)", "--eps", 0.1, 0.001)
    assert status == 0
    assert err == ""
    assert [line.split() for line in out.splitlines()[3:]] == [
        ["upper", "1", "0.1", "24", "yes"],
        ["upper", "1", "0.001", "1976", "yes"],
        ["lower", "1", "0.1", "38", "yes"],
        ["lower", "1", "0.001", "1869", "yes"],
    ]


def test_order_says_why_there_is_none(run):
    assert "heavier than any exponential" in run("order", "W2", "--side", "upper")[1]
    results = strict_json(run("order", "pareto(alpha=5)", "--eps", 0.01, "--json")[1])["results"]
    assert [(row["side"], row["n"], row["proved"]) for row in results] == [
        ("upper", None, True),
        ("lower", 75, True),
    ]


def test_sweep_as_json_and_as_a_table(run):
    words = ("sweep", "exponential(rate=2)", "--n", "10:1000:3", "--rate", 1)
    results = strict_json(run(*words, "--json")[1])["results"]
    assert [row["n"] for row in results] == [10, 100, 1000]
    assert [row["cdf_d1"] for row in results] == pytest.approx([0.05, 0.005, 0.0005])
    assert run(*words, "--metrics", "cdf_d1")[1].splitlines()[3].split() == ["10", "1", "0", "0.05"]


def test_an_infinite_distance_is_valid_json(run):
    assert strict_json(run("sweep", "pareto(alpha=1)", "-n", 5, "--json")[1])["results"][0]["cdf_d1"] == "inf"


def test_data_files(run, tmp_path):
    data = np.random.default_rng(0).exponential(size=50)
    (tmp_path / "waits (1).csv").write_text(
        "id,Wait\n" + "".join(f"{k},{x!r}\n" for k, x in enumerate(data.tolist()))
    )
    savemat(tmp_path / "waits.mat", {"wait": data[:, None], "seed": 4})
    expected = bp.sweep(data, 20, 1).cdf_d1.item()
    for words in (["waits (1).csv", "--column", "wait"], ["waits.mat", "--column", "wait"], ["waits.mat"]):
        _, out, err = run("sweep", tmp_path / words[0], *words[1:], "--n", 20, "--rate", 1, "--json")
        assert strict_json(out)["results"][0]["cdf_d1"] == expected
        assert ("using 'wait'" in err) == (len(words) == 1)


def test_queue(run):
    result = strict_json(run("queue", "erlang(k=2)", "--arrival-rate", 0.7, "--lengths", 0, "--json")[1])
    assert result["proved"] is True
    assert result["lower"]["phases"] == 28
    assert result["upper"]["phases"] == 27
    assert result["lower"]["queue_length_sf"][0] < 0.7 < result["upper"]["queue_length_sf"][0]
    assert result["lower"]["mean_waiting_time"] < 1.75 < result["upper"]["mean_waiting_time"]


def test_queue_with_one_side_or_no_bounds(run):
    status, out, err = run("queue", "U1", "--arrival-rate", 1)
    assert status == 0
    assert out.splitlines()[1].split() == (["measure", "direct", "upper"])
    assert "only the trivial lower bound" in err
    out = run("queue", "exponential", "--arrival-rate", 0.5, "--n", 10, "--rate", 1, "--lengths", 2)[1]
    assert ["P(length", ">", "2)", "0.125", "0.125"] in [line.split() for line in out.splitlines()]
    status, out, _ = run("queue", "erlang(k=2)", "--arrival-rate", 0.95, "--eps", 0.1)
    assert status == 0
    assert "use a smaller eps" in out


@pytest.mark.slow
def test_fit_from_moments(run, tmp_path):
    # The second list holds the moments exp(k² / 8) of a lognormal with sigma 1/2.
    words = ("fit", "--moments", 6, 152, 9264, "--at-zero", 0.5, "-7.5e-1", "--out", tmp_path / "me.json")
    result = strict_json(run(*words, "--json", "--plot", tmp_path / "me.svg")[1])
    assert result["kind"] == "me"
    assert result["n"] == 3
    assert result["density"]["proved"] is True
    assert bp.load(tmp_path / "me.json").moment(4) == pytest.approx(878976, rel=1e-12)
    status, out, err = run(
        "fit", "--moments", 1.133148453, 1.648721271, 3.080216849, 7.389056099, 22.75989509
    )
    assert status == 0
    assert "It is not a distribution" in out
    assert "goes negative" in err
    assert "CF1(order=4, mean=2)" in run("fit", "erlang(k=4, mean=2)", "--method", "aph")[1]
    assert strict_json(run("fit", "erlang(k=3)", "--method", "me", "--json")[1])["error"] < 1e-12


@pytest.mark.slow
def test_fit_chooses_a_continuous_chain(run, tmp_path):
    # W1 is a Weibull of shape 1.5, whose mean is Γ(5/3) = 0.902745.
    rng = np.random.default_rng(0)
    for name, data in {
        "real": rng.gamma(2, size=300),
        "whole but narrow": rng.gamma(20, 5, 300).round(),
    }.items():
        np.savetxt(tmp_path / "data.txt", data)
        result = strict_json(run("fit", tmp_path / "data.txt", "--json", "--out", tmp_path / "fit.json")[1])
        assert result["kind"] in ("cf1", "bph"), name
        assert bp.load(tmp_path / "fit.json").mean() == pytest.approx(data.mean(), rel=0.01)
    assert "CF1(order=2" in run("fit", tmp_path / "data.txt", "--method", "cf1", "--n", 2)[1]
    assert "BPH(order=5, rate=2, mean=0.902745)" in run("fit", "W1", "--n", 5, "--rate", 2, "--match-mean")[1]
    result = strict_json(
        run("fit", "W2", "--method", "heavy-tail", "--json", "--plot", tmp_path / "fit.png")[1]
    )
    assert bp.PH(result["alpha"], result["T"]).scv() == pytest.approx(5, rel=0.01)


def test_bound(run, tmp_path):
    words = ("bound", "erlang(k=2)", "--json", "--out", tmp_path / "b.json", "--plot", tmp_path / "b.svg")
    for row in strict_json(run(*words)[1])["results"]:
        saved = bp.load(tmp_path / f"b.{row['side']}.json")
        assert saved.order == row["n"]
        assert row["proved"] is True
        assert row["gap"] <= 0.01
        assert (saved.mean() > 1) == (row["side"] == "upper")
    offered = run("bound", "L2", "--side", "upper")[1].partition("such as")[2].split()
    assert strict_json(run("bound", "L2", "--side", "upper", *offered, "--json")[1])["results"][0]["n"] < 30


def test_queue_with_tight_bounds(run):
    result = strict_json(run("queue", "erlang(k=2)", "--arrival-rate", 0.5, "--gap", 0.002, "--json")[1])
    low, high = (result[side]["mean_waiting_time"] for side in ("lower", "upper"))
    assert 0.73 < low < 0.75 < high < 0.77
    assert result["proved"] is True
    assert result["upper"]["phases"] < 10


def test_fit(run, tmp_path):
    (tmp_path / "stays.csv").write_text("rownames,dat\n" + "".join(f"{k},{2 + k % 2}\n" for k in range(40)))
    result = strict_json(run("fit", tmp_path / "stays.csv", "--column", "dat", "--json")[1])
    assert result["alpha"] == ([0.5, 0.5, 0])
    assert result["p"] == ([1, 1, 1])
    assert result["converged"] is True
    assert result["loglik"] == pytest.approx(-40 * np.log(2))
    assert "The best is ADPH(order=2, step=0.1" in run("fit", "W1", "--step", 0.1, "--n", 1, 2)[1]


def test_info(run):
    assert strict_json(run("info", "--json")[1])["bernphase"] == bp.__version__
    assert "erlang(k=?, mean=1)" in run("info")[1]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ([], "required"),
        (["odrer"], "invalid choice"),
        (["order", "erlnag(k=2)"], "did you mean erlang"),
        (["order", "__import__('os').system('true')"], "never run as code"),
        (["order", "[red]\x1b[2J\nx"], r"\x1b[2J\nx"),
        (["order", "W1", "--eps", "0.7"], "eps must lie"),
        (["order", "W1", "--eps", "small"], "--eps takes numbers"),
        (["order", "W1", "--column", "x"], "needs a data file"),
        (["queue", "erlang(k=2)", "--arrival-rate", "0.95", "--eps", "0.7"], "eps"),
        (["fit", "W1", "--method", "adph"], "needs a step"),
        (["fit", "W1", "--method", "bph", "--keep-moments", "2"], "--keep-moments goes with"),
        (["fit", "--moments", "1", "3", "15", "--coxian"], "needs a continuous chain"),
        (["export", "W1", "--rate", "2", "-o", "x.R"], "--rate goes with --n"),
        (["fit", "W1", "--method", "bph", "--tol", "0.1"], "--tol goes with"),
        (["bound", "W1", "--gap", "0"], "gap must be"),
        (["fit"], "give a target"),
        (["fit", "--moments", "1", "2"], "even count"),
        (["fit", "--moments", "1", "nan", "3"], "moments[1] is NaN"),
        (["fit", "--moments", "1,5"], "not a number"),
        (["fit", "W1", "--moments", "1"], "not both"),
        (["sweep", "W1"], "--n"),
        (["sweep", "W1", "--n", "1e12"], "limit"),
        (["sweep", "W1", "--n", "5", "--rate", "1:2:1e12"], "count"),
        (["sweep", "absent.csv", "--n", "5"], "cannot read absent.csv"),
    ],
)
def test_bad_input_is_one_line_and_status_2(run, words, cause):
    status, out, err = run(*words)
    assert status == 2
    assert out == ""
    assert err.count("\n") == 1
    assert cause in err


def test_help_does_not_load_the_engine():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "bernphase", "sweep", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    assert "--metrics" in done.stdout
    assert not [name for name in ("numba", "scipy", "numpy") if name in done.stderr]


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "openpty"), reason="this system has no pseudo-terminals")
def test_the_progress_bar_goes_to_a_terminal_on_stderr():
    screen, terminal = os.openpty()
    command = [sys.executable, "-m", "bernphase", "sweep", "W1", "--n", "5", "--json"]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=terminal, env=os.environ | {"TERM": "xterm"}
    ) as process:
        drawn = b""
        os.close(terminal)
        try:
            while chunk := os.read(screen, 4096):
                drawn += chunk
        except OSError:  # how Linux reports that the terminal has closed
            pass
        assert len(strict_json(process.stdout.read())["results"]) == 9
    os.close(screen)
    assert b"Sweeping" in drawn


def test_fit_shows_the_target_beside_the_fit(run):
    words = ("fit", "gamma(mean=2, scv=0.4)", "--method", "cf1", "--n", 3, "--keep-moments", 2)
    status, out, err = run(*words)
    assert status == 0
    assert err == ""
    assert [line.split() for line in out.splitlines()[-7:-5]] == [
        ["mean", "2", "2", "0.0%"],
        ["SCV", "0.4", "0.4", "0.0%"],
    ]
    assert strict_json(run(*words, "--json")[1])["summary"]["SCV"] == pytest.approx(
        {"target": 0.4, "fit": 0.4}
    )


def test_fit_prints_a_coxian_on_request(run):
    words = ("fit", "--moments", 1, 1.5, "--method", "aph", "--coxian")
    assert [line.split() for line in run(*words)[1].splitlines()[3:5]] == [["1", "2", "1"], ["2", "2", "0"]]
    found = strict_json(
        run("fit", "0.25*constant(value=0) + 0.75*exponential(rate=2)", "--coxian", "--json")[1]
    )
    assert found["coxian"] == {"entered": pytest.approx(0.75), "rates": [pytest.approx(2)], "onward": []}


def test_export_with_no_order_writes_the_fit(run, tmp_path):
    assert run("export", "lognormal(mean=2, sd=3)", "-o", tmp_path / "a.json")[::2] == (0, "")
    chain = bp.load(tmp_path / "a.json")
    assert chain.mean() == pytest.approx(2, rel=1e-10)
    assert chain.std() == pytest.approx(3, rel=1e-10)


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (
            ("export", "erlang(k=3)", "--n", 3, "-o", "a.json"),
            r"mean 0\.91.* target has 1 and 0\.3333.*without --n",
        ),
        (
            ("queue", "lognormal(sigma=1.5)", "--arrival-rate", 0.29, "--n", 100),
            r"has 3\.08 and 8\.488.*bernphase fit",
        ),
        (("fit", "lognormal(sigma=1.5)", "--n", 10), "--method cf1"),
        (("export", "erlang(k=3)", "--n", 1000, "-o", "a.json"), "^$"),
        (("export", "erlang(k=3)", "--n", 30, "--eps", 0.1, "--side", "upper", "-o", "a.json"), "^$"),
    ],
)
def test_a_given_order_warns_if_the_mean_or_scv_is_off(run, tmp_path, monkeypatch, words, said):
    monkeypatch.chdir(tmp_path)
    status, _, err = run(*words)
    assert status == 0, err
    assert bool(re.search(said, err)), err
