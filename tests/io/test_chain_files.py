"""Generators as model checkers and other programs write them."""

import json

import numpy as np
import pytest

import bernphase as bp
from bernphase.cli.main import main

MARKET = "%%MatrixMarket matrix coordinate real general⏎2 2 2⏎1 2 {}⏎2 1 2"
DRN = "// Exported by storm⏎@type: {}⏎@parameters⏎⏎@reward_models⏎⏎@nr_states⏎2⏎@nr_choices⏎2⏎@model⏎" + (
    "state 0 !1.5 init⏎\taction 0⏎\t\t1 : {}⏎state 1 !2 [3] up⏎\taction 0 [1]⏎\t\t0 : 2"
)


def read(tmp_path, content):
    (tmp_path / "chain").write_text(content.replace("⏎", "\n"))
    return bp.read_ctmc(tmp_path / "chain").toarray().tolist()


@pytest.mark.parametrize(
    "content",
    [
        *(MARKET.format(rate) for rate in ("1.5D+00", "15d-1", "1,5", "3/2", "+1.5", ".15e1")),
        MARKET.format("1.5").replace("real", "integer"),
        "%%MatrixMarket matrix array real general⏎% by columns⏎2 2⏎-1.5D0⏎2⏎3/2⏎-2.",
        "ctmc⏎0 1 1.5⏎1 0 2",
        "# Transitions (CTMC)⏎2 2⏎0 1 3/2 fail⏎1 0 2 repair",
        "2 2⏎0 1.5:1⏎1 2:0",
        "2 3⏎0 1:1:a 0.5:1:b⏎1 2:0:c",
        "STATES 2⏎TRANSITIONS 2⏎1 2 1.5⏎2 1 2",
        DRN.format("CTMC", "3/2"),
        DRN.format("CTMC", "1"),
    ],
)
def test_one_chain_in_every_form(tmp_path, content):
    assert read(tmp_path, content) == [[-1.5, 1.5], [2, -2]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        *((MARKET.format(rate), "line 3") for rate in ("1.5x", "1,500", "1/0", "1.5.2", "0x1p3", "1 500")),
        ("# Transitions (DTMC)⏎2 2⏎0 1 1⏎1 0 1", "DTMC"),
        ("dtmc⏎0 1 1⏎1 0 1", "DTMC"),
        (DRN.format("DTMC", "1"), "DTMC"),
        (DRN.format("MDP", "1"), "MDP"),
        ("2 2 2⏎0 0 1 1⏎1 0 0 1", "MDP"),
        (DRN.format("CTMC", "4"), "line 12: .*exit rate"),
        (DRN.format("CTMC", "1.5").partition("state 1")[0], "announces 2 states"),
        ("ctmc⏎module a⏎endmodule", "PRISM's language"),
        ("2 1⏎0 1 1 500", "line 2"),
        ("ctmc⏎0 1000000000000 1", "limit"),
    ],
)
def test_refusals(tmp_path, content, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, content)


def test_chances_with_no_name_on_them_warn(tmp_path):
    with pytest.warns(bp.BernphaseWarning, match="may be a DTMC"):
        read(tmp_path, "2 3⏎0 0 0.5⏎0 1 0.5⏎1 0 1")


def test_what_storm_itself_writes(tmp_path):
    stormpy = pytest.importorskip("stormpy")
    moves = "<> s=0 -> 1.5:(s'=1) + 0.25:(s'=2); <> s=1 -> 2:(s'=0); <> s=2 -> 1/3:(s'=0);"
    (tmp_path / "a.sm").write_text(f"ctmc module m s:[0..2] init 0; {moves} endmodule")
    model = stormpy.build_model(stormpy.parse_prism_program(str(tmp_path / "a.sm")))
    stormpy.io.export_to_drn(model, str(tmp_path / "a.drn"))
    exact = [[-1.75, 1.5, 0.25], [2, -2, 0], [1 / 3, 0, -1 / 3]]
    np.testing.assert_allclose(bp.read_ctmc(tmp_path / "a.drn").toarray(), exact, rtol=1e-6)


def test_rounded_generators(tmp_path):
    rates = np.random.default_rng(0).lognormal(0, 2, (6, 6)) * (1 - np.eye(6))
    generator, start = rates - np.diag(rates.sum(axis=1)), np.eye(6)[0]
    exact = bp.transient(generator, start, 0.3)

    def printed(digits):
        return np.array([[float(f"{rate:.{digits}g}") for rate in row] for row in generator])

    for rounded in (generator.astype(np.float32), printed(6)):
        np.testing.assert_allclose(bp.transient(rounded, start, 0.3), exact, rtol=1e-4)
    for rough, error in ((rates, 1e-12), (printed(3), 2e-2)):
        with pytest.warns(bp.BernphaseWarning, match="diagonal was rebuilt"):
            np.testing.assert_allclose(bp.transient(rough, start, 0.3), exact, rtol=error)
    with pytest.raises(ValueError, match=r"pass Q\.T"):
        bp.transient(generator.T, start, 0.3)
    text = "%%MatrixMarket matrix array real general⏎6 6⏎" + "⏎".join(
        map(repr, printed(6).T.ravel().tolist())
    )
    np.testing.assert_allclose(read(tmp_path, text), generator, rtol=1e-5)


@pytest.mark.parametrize(
    "text",
    [
        "dtmc\n0 0 0.75\n0 1 0.25\n1 1 1\n",
        "# Transitions (DTMC)\n2 3\n0 0 0.75\n0 1 0.25\n1 1 1\n",
        "%%MatrixMarket matrix coordinate real general\n2 2 3\n1 1 0.75\n1 2 0.25\n2 2 1\n",
        "@type: DTMC\n@nr_states\n2\n@model\nstate 0 init\naction 0\n0 : 0.75\n1 : 0.25\nstate 1\naction 0\n1 : 1\n",
    ],
)
def test_a_passage_in_the_steps_of_a_dtmc(text, tmp_path, capsys):
    path = tmp_path / "chain.tra"
    path.write_text(text)
    assert bp.read_ctmc(path, discrete=True).toarray().tolist() == [[0.75, 0.25], [0, 1]]

    assert not main(["transient", str(path), "--discrete", "--reach", "1", "--times", "2", "--json"])
    passage = json.loads(capsys.readouterr().out)["passage"]
    assert (passage["mean"], passage["cdf"], passage["time_percentiles"]) == (4, [7 / 16], [3, 9, 17])
    assert main(["transient", str(path), "--discrete"]) == 2
