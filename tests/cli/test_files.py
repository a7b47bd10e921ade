import numpy as np
import pytest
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
        ("a,b\n1,2,5\n", "b", "line 2 has 3 fields"),
        ('a,b\n1,"2,500"\n', "b", "decimals or thousands"),
        ('a,b\n1,"2\n3,4\n', "a", "never closed"),
        (b"PK\x03\x04\x00\x00", None, "not a text file"),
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
