import gzip
import io
import sys
import warnings

import numpy as np
import pytest
from hypothesis import given, strategies as st
from openpyxl import Workbook
from scipy.io import savemat

import bernphase as bp
from bernphase.io.samples import read_samples


def read(tmp_path, content, column=None, name="data.csv"):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_samples(tmp_path / name, column).tolist()


@pytest.mark.parametrize(
    ("content", "column"),
    [
        ("1.5\n2\n", None),
        ("Waits, in minutes\nSurvey of 2023\n\nid;dat\n7;1,5\n8;2\n", "dat"),
        ("# exported today\nMy report\n,dat\n0,1.5\n1,2\n", None),
        ("who   dat\n x   1.5\n y   2\n", "dat"),
        ("id\tdat\n7\t1.5\n8\t2\n".encode("utf-16-le"), 2),
        (gzip.compress(b"dat\n1.5\n2\n", mtime=0), None),
        ("7,1.5\n8,2", "2"),
        ("rownames,dat\n1,1.5\n2,2\n", None),
        ('"","dat"\r\n"1",1.5\r\n\r\n"2",2\r\n,\r\n', None),
        ("who, Dat \rx,1.5\ry,2e0\r", "dat"),
        ("\ufeffdat;id\n1,5;7\n2;8\n", "dat"),
        ("sep=;\ndat;id\n1,5;7\n2;8\n", "dat"),
        ("dat\n1,5\n2\n", "dat"),
        ("id\tdat\n7\t1.5\n8\t2\n".encode("utf-16"), "dat"),
        ("id,durée\n7,1.5\n8,2\n".encode("cp1252"), "DURÉE"),
    ],
)
def test_ordinary_files(tmp_path, content, column):
    assert read(tmp_path, content, column) == [1.5, 2]


def test_a_row_of_totals_is_no_observation(tmp_path):
    with pytest.warns(bp.BernphaseWarning, match="line 4 is a row of totals"):
        assert read(tmp_path, "id,dat\n1,3\n2,5\nTotal,8\n", "dat") == [3, 5]


def test_a_row_of_units_is_no_observation(tmp_path):
    with pytest.warns(bp.BernphaseWarning, match="line 2 is a row of units"):
        assert read(tmp_path, "id,dat\n-,[s]\n1,3\n", "dat") == [3]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mark", "decimal", "ending"), [(",", ".", "\n"), (";", ",", "\r\n"), ("\t", ".", "\r")]
)
@pytest.mark.parametrize("length", [1998, 1999, 2000, 5000])
def test_long_tables(tmp_path, mark, decimal, ending, length):
    values = np.random.default_rng(0).random(length).tolist()
    rows = [
        "Title",
        "",
        f"id{mark}dat",
        *(f'"{k}"{mark}{x!r}'.replace(".", decimal) for k, x in enumerate(values)),
    ]
    for tail in ("", ending):
        assert read(tmp_path, ending.join(rows) + tail, "dat") == values
    with pytest.warns(bp.BernphaseWarning, match="totals"):
        assert read(tmp_path, ending.join([*rows, f"Total{mark}9"]), "dat") == values
    for fault in (f"1{mark}soon", f"1{mark}2{mark}3"):
        with pytest.raises(ValueError, match=f"line {length + 4}"):
            read(tmp_path, ending.join([*rows, fault]), "dat")


def test_missing_values_are_reported(tmp_path):
    with pytest.warns(bp.BernphaseWarning, match="2 of 4 values are missing"):
        assert read(tmp_path, "id,dat\n1,3\n2,NA\n3,\n4,5\n", "dat") == [3, 5]


@pytest.mark.parametrize(
    ("content", "column", "message"),
    [
        ("", None, "empty"),
        ("dat\n", None, "no data"),
        ("a,b\n1,2\n", None, "several columns"),
        ("a,b\n1,2\n", "c", "no column 'c'; its columns are 'a', 'b'"),
        ("a,a\n1,2\n", "a", "2 columns"),
        ("a\n1\nsoon\n", "a", "line 3: 'soon'"),
        ("a\n1\n1_000\n", "a", "line 3"),
        ("a\n1\ninf\n", "a", "line 3"),
        ("id,a\n1,#DIV/0!\n2,3\n3,4\n", "2", "line 2"),
        ("1,5\n2,25\n", None, "decimals or columns"),
        ("a;b\n1.234;x\n", "a", "decimals or thousands"),
        ("a;b\n1,5;x\n2.5;y\n", "a", "make the marks agree"),
        (gzip.compress(b"1\n2\n", mtime=0)[:-9], None, "gzip"),
        ("a,b\n1,2,5\n", "b", "line 2 has 3 fields"),
        ('a,b\n1,"2,500"\n', "b", "decimals or thousands"),
        ('a,b\n1,"2\n3,4\n', "a", "never closed"),
        (b"PK\x03\x04\x00\x00", None, "not a readable .xlsx"),
    ],
)
def test_bad_files(tmp_path, content, column, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, content, column)


def test_bad_matlab_files(tmp_path):
    with pytest.raises(ValueError, match="not a readable MATLAB file"):
        read(tmp_path, "hello", name="data.mat")
    savemat(tmp_path / "data.mat", {"a": np.ones(5), "b": np.ones(6), "m": np.eye(3)})
    with pytest.raises(ValueError, match="several"):
        read_samples(tmp_path / "data.mat")
    with pytest.raises(ValueError, match="'m' is not a vector"):
        read_samples(tmp_path / "data.mat", "m")


@pytest.mark.parametrize(
    "content",
    [
        'id,dat\n1,950\n2,"1,234"\n',
        "id;dat\n1;950,0\n2;1.234\n",
        "dat\n950\n1\xa0234\n",
        'dat\n950\n"1,234"\n',
        'dat\n950.0\n"1,234.00"\n',
    ],
)
def test_thousands(tmp_path, content):
    assert read(tmp_path, content, "dat") == [950, 1234]


def test_options_settle_what_is_ambiguous(tmp_path):
    (path := tmp_path / "data.csv").write_bytes("время;b\n1.234;x\n".encode("cp1251"))
    assert [read_samples(path, "Время", encoding="cp1251", decimal=mark)[0] for mark in ".,"] == [1.234, 1234]


def test_binary_files_and_standard_input(tmp_path, monkeypatch):
    np.save(tmp_path / "a.npy", np.array([[9, 1], [9, 2]], np.int32))
    book = Workbook()
    for row in (["A title"], [], ["id", "Dat"], [7, 1], [8, 2.0]):
        book.active.append(row)
    book.create_sheet("empty")
    book.save(tmp_path / "a.xlsx")
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"1\n2\n")))
    for source, column in ((tmp_path / "a.npy", 2), (tmp_path / "a.xlsx", "dat"), ("-", None)):
        assert read_samples(source, column).tolist() == [1, 2]
    np.save(tmp_path / "a.npy", np.array([{}]))
    with pytest.raises(ValueError, match=r"not a readable \.npy"):
        read_samples(tmp_path / "a.npy")


def test_a_file_past_the_limit_is_not_read(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as stream:
        stream.truncate(2**31)
    with pytest.raises(ValueError, match="limit of 1 GiB"):
        read_samples(tmp_path / "huge.csv")


@given(
    values=st.lists(st.floats(0, 1e12), min_size=1, max_size=8),
    style=st.sampled_from([",.", ";,", "\t.", "\t,", "|."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from([[], ["Café, 2024", ""]]),
)
def test_resaved_tables_give_the_same_values(tmp_path_factory, values, style, encoding, ending, title):
    cells = [
        ["id", "dat"],
        *([str(k), repr(value).replace(".", style[1])] for k, value in enumerate([0.5, *values])),
    ]
    content = ending.join(title + [style[0].join(row) for row in cells]).encode(encoding)
    assert read(tmp_path_factory.mktemp("table"), content, "dat") == [0.5, *values]


@given(st.binary(max_size=60) | st.text('0123456789,.;"\n\t -#ae{}%', max_size=60).map(str.encode))
def test_any_bytes_give_a_result_or_our_error(tmp_path_factory, content):
    (path := tmp_path_factory.mktemp("any") / "file").write_bytes(content)
    for reader in (read_samples, bp.read_ctmc, bp.load):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", bp.BernphaseWarning)
            try:
                outcome = reader(path)
            except ValueError as error:
                outcome = str(error)
        assert str(path) in outcome if isinstance(outcome, str) else np.isfinite(outcome.sum())
