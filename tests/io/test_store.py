import csv
import pickle
from pathlib import Path

import numpy as np
import pytest
import xarray

import bernphase as bp

STORED = Path(__file__).parents[1] / "stored"
ALPHA = np.random.default_rng(0).dirichlet(np.ones(3))


@pytest.mark.parametrize(
    "obj",
    [
        bp.BPH(ALPHA, 1 / 3),
        bp.CF1(ALPHA, [0.1, 5e-90, 3]),
        bp.PH([0.1, 0.7], [[-0.3, 0.1], [1 / 7, -1]]),
        bp.minimum(bp.CF1([1, 0], [1e17, 1]), bp.BPH([1], 0.3)),
        bp.ME([0.7, -0.1], [[-1 / 3, 5], [-0.2, -2]], [1.5, 0.5]),
        bp.ADPH(ALPHA, [0.1, 1 / 3, 1], 0.1),
        bp.BE([ALPHA, -ALPHA], 0.7),
        bp.BernsteinPolynomial(ALPHA, (-1, 0.1)),
    ],
)
def test_distributions_come_back_to_the_bit(obj, tmp_path):
    bp.save(obj, tmp_path / "a.json")
    loaded = bp.load(tmp_path / "a.json")
    bp.save(loaded, tmp_path / "b.json")
    x = np.array([0, 0.1])
    assert type(loaded) is type(obj)
    assert (tmp_path / "a.json").read_bytes() == (tmp_path / "b.json").read_bytes()
    np.testing.assert_array_equal(*(one(x) if callable(one) else one.logcdf(x) for one in (obj, loaded)))


@pytest.mark.parametrize("suffix", [".nc", ".csv"])
def test_datasets_come_back_whole(suffix, tmp_path):
    swept = bp.sweep("pareto(alpha=1)", [3, 2], [1, 1 / 3], [0, 0.1], "lower")
    orders = bp.minimal_orders("erlang(k=2)", [0.1, 0.01], "upper", [1, 3])
    orders["reason"][0, 0], orders.attrs["note"] = '=cmd|"/c calc"!A1\n', None
    for data in (swept, swept.sel(n=2), orders):
        bp.save(data, path := tmp_path / f"a{suffix}")
        xarray.testing.assert_identical(bp.load(path), data)
    if suffix == ".csv":
        with path.open(encoding="utf-8-sig", newline="") as stream:
            assert not [
                cell for row in csv.reader(stream) for cell in row if cell.startswith(("=", "+", "-", "@"))
            ]


def test_files_of_each_format_version_still_open():
    assert bp.load(STORED / "distribution-1.json").generator().toarray().tolist() == [[-1, 1], [0, -4]]
    for name in ("dataset-1.nc", "dataset-1.csv"):
        data = bp.load(STORED / name)
        assert data.order.values.tolist() == ([[5, 27]])
        assert data.attrs["target"] == "erlang(k=2)"


@pytest.mark.parametrize("name", ["distribution-1.json", "dataset-1.nc", "dataset-1.csv"])
def test_a_cut_file_is_damaged(name, tmp_path):
    (tmp_path / name).write_bytes((STORED / name).read_bytes()[:-30])
    with pytest.raises(ValueError, match="damaged"):
        bp.load(tmp_path / name)


def test_newer_foreign_and_altered_files(tmp_path):
    path, stored = tmp_path / "file", (STORED / "distribution-1.json").read_bytes()
    newer = xarray.Dataset(attrs={"format_version": 2}).to_netcdf(engine="h5netcdf")
    for content, message in [
        (stored.replace(b'"format_version": 1', b'"format_version": 4'), "newer"),
        (newer, "newer"),
        (stored.replace(b'"alpha"', b'"beta"'), "'alpha' is missing"),
        (
            (STORED / "dataset-1.nc")
            .read_bytes()
            .replace(np.float64(27).tobytes(), np.float64(28).tobytes()),
            "damaged",
        ),
        (b"{}", "not a distribution"),
        (pickle.dumps(bp.BPH([1])), "cannot load"),
    ]:
        path.write_bytes(content)
        with pytest.raises(ValueError, match=message):
            bp.load(path)


def test_a_failed_save_leaves_the_old_file(tmp_path):
    (path := tmp_path / "a.nc").write_text("old")
    with pytest.raises((ValueError, TypeError)):
        bp.save(xarray.Dataset({"a": ("x", [{}, 1])}), path)
    with pytest.raises(TypeError, match=r"\.distribution"):
        bp.save(bp.fit_adph([1, 2], 2), path)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("a.nc", "old")]


@pytest.mark.parametrize("read", [bp.load, bp.read_samples, bp.read_ctmc])
def test_a_missing_file_is_both_kinds_of_error(read, tmp_path):
    with pytest.raises(FileNotFoundError, match=r"cannot read .*absent") as caught:
        read(tmp_path / "absent")
    assert isinstance(caught.value, ValueError)
