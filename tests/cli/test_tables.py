import json

import pytest

from bernphase.cli.main import main
from bernphase.reproduction import tables


@pytest.mark.slow
def test_only_the_known_errata_differ(capsys, tmp_path):
    assert main(["tables", "--json", "--plot", str(tmp_path / "figures.svg")]) == 0
    results = json.loads(capsys.readouterr().out)["results"]
    assert len(results) == 268
    assert {row["status"] for row in results} == {"agrees", "erratum"}
    errata = [row["printed"] for row in results if row["status"] == "erratum" and row["quantity"] != "e3"]
    assert errata == ["29", "74", "0.6769", "0.57139", "1.045", "9.882e12", "5.745e19", "0.0792"]
    assert (tmp_path / "figures.svg").read_text().count('<g id="axes_') == 9


def test_a_wrong_value_shows(capsys, monkeypatch):
    monkeypatch.setitem(tables.RECIPES, "bph-cdf:1", ("wrong", lambda target, n: {"scv": 2.62}))
    main(["tables", "bph-cdf:1"])
    assert "Agreeing: 1. Known errata: 0. Other differences: 8." in capsys.readouterr().out


def test_choosing_tables(capsys):
    assert tables.choose_tables(["adph-ml", "adph-ml:1"]) == ["adph-ml:1", "adph-ml:2", "adph-ml:4-8"]
    assert next(tables.entries("adph-ml:4-8")).status == "erratum"
    assert main(["tables", "table9"]) == 2
    assert "there is no table 'table9'" in capsys.readouterr().err
