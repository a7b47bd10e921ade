"""Logs with timestamps, other codings of a status, aligned columns, and other tools' files."""

import io

import numpy as np
import pandas as pd
import pytest
import scipy.io

import bernphase as bp


@pytest.fixture
def read(tmp_path):
    def observations(text, *column, **roles):
        (tmp_path / "log.csv").write_text(text)
        return bp.read_observations(tmp_path / "log.csv", *column, **roles)

    return observations


def likeliest_mean(observations):
    """The time watched, over the ends seen."""
    return bp.fit_cf1(observations, 1).distribution.mean()


@pytest.mark.parametrize(
    "rows",
    [
        "2024-03-01 23:59:00,2024-03-02 00:02:00\n2024-03-02 10:00:00,2024-03-02 10:01:00",
        "2024-03-01T23:59:00Z,2024-03-02T01:02:00+01:00\n2024-03-02T10:00:00.25Z,2024-03-02T10:01:00.25Z",
        "31/01/2025 23:59,01/02/2025 00:02\n01/02/2025 10:00,01/02/2025 10:01",
        "01/31/2025 11:59 PM,02/01/2025 12:02 AM\n02/01/2025 10:00 AM,02/01/2025 10:01 AM",
        "1709337540,1709337720\n1709373600,1709373660",
    ],
)
def test_a_start_and_an_end(read, rows):
    assert read(f"start,end\n{rows}\n", start="start", end="end").times.tolist() == [180, 60]


def test_a_day_and_month_that_could_be_swapped(read):
    text = "a,b\n01/02/2025 10:00,01/03/2025 10:00\n"
    with pytest.raises(ValueError, match="dayfirst"):
        read(text, start="a", end="b")
    assert read(text, start="a", end="b", dayfirst=True).times.tolist() == [28 * 86_400]
    assert read(text, start="a", end="b", dayfirst=False).times.tolist() == [86_400]


def test_an_end_before_its_start(read):
    with pytest.raises(ValueError, match=r"line 3.*before"):
        read("a,b\n1,2\n5,4\n", start="a", end="b")


def test_an_empty_end_is_censored(read):
    text = "a,b\n0,4\n1,\n2,10\n"
    with pytest.warns(UserWarning, match="censored at the latest time"):
        assert likeliest_mean(read(text, start="a", end="b")) == pytest.approx((4 + 9 + 8) / 2)
    assert likeliest_mean(read(text, start="a", end="b", now=21)) == pytest.approx((4 + 20 + 8) / 2)


def test_times_of_day_that_are_taken_for_intervals(read):
    with pytest.warns(UserWarning, match=r"seconds|`start`") as caught:
        read("start,end\n09:00:00,09:03:00\n10:00:00,10:01:00\n", "start", until="end")
    assert any("`start` and `end`" in str(warning.message) for warning in caught)


def test_gaps_between_arrivals(read):
    assert read("at\n10:00:05\n10:00:00\n10:00:07\n", gaps="at").times.tolist() == [5, 2]
    stamps = pd.Series(pd.to_datetime(["2024-01-01 10:00:00", "2024-01-01 10:00:05", "2024-01-01 10:00:07"]))
    assert bp.Observations(stamps.diff()).times.tolist() == [5, 2]


@pytest.mark.parametrize(("codes", "role"), [("0001", "censored"), ("1110", "status"), ("FFFS", "status")])
def test_the_codings_of_a_status(read, codes, role):
    rows = "".join(f"{hours},{code}\n" for hours, code in zip([1.5, 2.5, 3.5, 4.5], codes, strict=True))
    assert likeliest_mean(read(f"hours,flag\n{rows}", "hours", **{role: "flag"})) == pytest.approx(4)


@pytest.mark.parametrize(
    "text",
    [
        "  took   share\n  1.5   0.2\n  2.5   0.7\n    #[Mean = 2, Max = 2.5]\n",
        " id  school    took\n  9  < 12 y   1.5\n 11  12-15 y  2.5\n",
    ],
)
def test_columns_aligned_by_spaces(read, text):
    assert read(text, "took").times.tolist() == [1.5, 2.5]


def test_matlab_keeps_its_workspace_to_itself(tmp_path):
    # SciPy writes no name that starts with an underscore, so one of the same length is replaced.
    content = io.BytesIO()
    scipy.io.savemat(content, {"xxfunction_workspacexx": np.ones(500, np.uint8), "took": [1.5, 2.5]})
    path = tmp_path / "a.mat"
    path.write_bytes(content.getvalue().replace(b"xxfunction_workspacexx", b"__function_workspace__"))
    assert bp.read_samples(path).tolist() == [1.5, 2.5]


@pytest.mark.parametrize(
    "text",
    [
        "# Created by Octave 9.2.0\n# name: took\n# type: matrix\n# rows: 1\n# columns: 2\n 1.5 2.5\n\n\n",
        "   1.5000000e+00\n   2.5000000e+00\n",
    ],
)
def test_mat_files_that_are_text(tmp_path, text):
    (tmp_path / "a.mat").write_text(text)
    assert bp.read_samples(tmp_path / "a.mat").tolist() == [1.5, 2.5]


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.tra", "# Transitions (CTMC)\n2 1\n0 1 3\n# States\n(s)\n0:(0)\n1:(1)\n"),
        ("a.mtx", "%%MatrixMarket matrix coordinate double general\n2 2 2\n1 1 -3\n1 2 3\n"),
    ],
)
def test_chains_from_other_tools(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    assert bp.read_ctmc(tmp_path / name).toarray()[0, 1] == 3
