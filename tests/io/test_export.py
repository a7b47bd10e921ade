"""Each export is read by someone else's reader, and gives the mean of 1 + 1/4 that the chain has by hand."""

import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
from scipy.io import loadmat, mmread

import bernphase as bp
from bernphase.cli.main import main

CHAIN = bp.PH([0.75, 0.25], [[-1, 1], [0, -2]])
HOSTILE = 'a "name"\nquit(status = 1) # é\r*/ endmodule'


def mean(alpha, matrix):
    return (alpha @ np.linalg.solve(-matrix.toarray(), np.ones(2))).item()


def test_matlab(tmp_path):
    bp.export(CHAIN, tmp_path / "a.mat", comment=HOSTILE)
    variables = loadmat(tmp_path / "a.mat", spmatrix=False)
    assert variables["alpha"].shape == (1, 2)
    assert mean(variables["alpha"], variables["T"]) == 1.25


def test_matrix_market(tmp_path):
    matrix, alpha = (
        mmread(path, spmatrix=False) for path in bp.export(CHAIN, tmp_path / "a.mtx", comment=HOSTILE)
    )
    assert mean(alpha, matrix) == 1.25


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed, and pip cannot install it")
def test_r(tmp_path):
    bp.export(CHAIN, tmp_path / "a.R", comment=HOSTILE)
    script = 'source("a.R"); cat(sum(alpha %*% solve(-S)))'
    assert (
        subprocess.run(["Rscript", "-e", script], cwd=tmp_path, capture_output=True, check=True).stdout
        == b"1.25"
    )


@pytest.mark.parametrize("chain", [CHAIN, bp.ADPH([0.75, 0.25], [0.25, 0.5], step=0.25)])
def test_prism(chain, tmp_path):
    storm = pytest.importorskip("stormpy", reason="the Storm model checker has no wheel for this system")
    (path,) = bp.export(chain, tmp_path / "a.sm", comment=HOSTILE)
    program = storm.parse_prism_program(str(path), prism_compatibility=True)
    queries = storm.parse_properties('R{"time"}=? [ F "done" ]; P=? [ F<=3 "done" ]', program)
    model = storm.build_model(program, queries)
    answers = [storm.model_checking(model, query)[model.initial_states[0]] for query in queries]
    assert answers == pytest.approx([1.25, chain.cdf(3 * getattr(chain, "step", 1))], rel=1e-5)


@pytest.mark.parametrize(
    ("chain", "name", "message"),
    [
        (CHAIN, "a.xyz", "names no format"),
        (bp.BPH([0.5]), "a.sm", "mass of 0.5"),
        (bp.BPH(np.zeros(20_000)), "a.R", "dense"),
    ],
)
def test_refusals_leave_no_file(chain, name, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        bp.export(chain, tmp_path / name)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_the_commands_hand_files_on(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert (
        main(["export", "erlang(k=2)", "--eps", "0.1", "--side", "upper", "-o", "a.json", "--plot", "a.png"])
        == 0
    )
    assert main(["export", "a.json", "-o", "a.mat"]) == 0
    assert loadmat("a.mat", spmatrix=False)["T"].shape == (5, 5)
    assert main(["sweep", "a.json", "--n", "9", "-o", "b.nc", "--plot", "b.svg"]) == 0
    assert (
        main(
            ["order", "erlang(k=2)", "--eps", "0.1", "-o", "c.csv", "--plot", "c.png", "--checkpoint", "kept"]
        )
        == 0
    )
    assert bp.load("c.csv").order.sel(side="lower").item() == 7
    assert main(["fit", "W1", "--step", "0.2", "--n", "2", "-o", "d.json", "--plot", "d.pdf"]) == 0
    assert main(["queue", "erlang(k=2)", "--arrival-rate", "0.5", "--plot", "e.png"]) == 0
    assert all(
        (tmp_path / name).stat().st_size > 1000
        for name in ("a.png", "b.svg", "c.png", "d.pdf", "e.png", "b.nc")
    )
    capsys.readouterr()
    assert (
        main(["export", "a.json", "-o", "a.json"])
        == main(["sweep", "W1", "--n", "9", "-o", "absent/b.nc"])
        == 2
    )
    assert main(["export", "a.json", "-o", "absent/a.mat"]) == 2
    assert len(capsys.readouterr().err.splitlines()) == 3


@pytest.mark.slow
def test_workers_start_a_local_cluster():
    pytest.importorskip("distributed")
    words = ["sweep", "exponential(rate=2)", "--n", "10", "--rate", "1", "--workers", "1", "--json"]
    done = subprocess.run([sys.executable, "-m", "bernphase", *words], capture_output=True, check=True)
    assert json.loads(done.stdout)["results"][0]["cdf_d1"] == pytest.approx(0.05)
