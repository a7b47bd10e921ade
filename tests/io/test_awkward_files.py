"""Files as spreadsheets, loggers and R write them."""

import datetime
import io
import json
import math
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from openpyxl import Workbook
from scipy.io import savemat

import bernphase as bp
from bernphase.cli.main import main

INF = math.inf


@pytest.fixture
def file(tmp_path):
    def write(content, name="data.csv"):
        (tmp_path / name).write_bytes(
            content if isinstance(content, bytes) else content.replace("⏎", "\n").encode()
        )
        return tmp_path / name

    return write


def quietly(reader, *given, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        return reader(*given, **options), " ".join(str(one.message) for one in caught)


@pytest.mark.parametrize(
    ("content", "roles", "mean"),
    [
        ("time,status⏎1,1⏎2,1⏎3,0⏎6,0", {"status": "status"}, 6),
        ('"","time","event"⏎"1",1,TRUE⏎"2",2,TRUE⏎"3",3,FALSE⏎"4",6,FALSE', {"status": "event"}, 6),
        ("Unit ID;Failed?;Hours⏎7;Yes;1,0⏎8;yes;2,0⏎9;NO;3,0⏎10;no;6,0", {"status": "failed?"}, 6),
        ("# time status⏎1.0 1.0⏎2.0 1.0⏎3.0 0.0⏎6.0 0.0", {"status": "status"}, 6),
        ("h⏎1⏎2⏎>3⏎> 6", {}, 6),
        ("1⏎2⏎3+⏎6+", {}, 6),
        ("id\th⏎1\t1⏎2\t2⏎3\t≥3⏎4\t>=6", {}, 6),
        ("value,count⏎1,90⏎2,9⏎10,1", {"count": "count"}, 1.18),
        ('"Var1" "Freq"⏎"1" 1 90⏎"2" 2 9⏎"3" 10 1', {"count": "freq"}, 1.18),
        ('n,days⏎"9,000",1⏎900,2⏎0,7⏎100,10', {"count": "n"}, 1.18),
        ("1\t90⏎2\t9⏎10\t1", {"count": 2}, 1.18),
        ("from,to⏎0,1⏎1,3⏎2,6", {"until": "to"}, 1.872616),
        ('"left","right"⏎NA,1⏎1,3⏎2,6', {"until": "right"}, 1.872616),
        ("from,to⏎1,1⏎2,2⏎3,⏎6,Inf", {"until": "to"}, 6),
        ("from,to,seen⏎1,,y⏎2,2,y⏎3,,n⏎6,,n", {"until": "to", "status": "seen"}, 6),
        ("ppm⏎<1⏎>1", {}, 1 / math.log(2)),
        ("start,stop⏎0,1⏎2,5⏎4,6", {"entry": "start"}, 2),
        ("entry;exit⏎;1⏎2;5⏎4;6", {"entry": "ENTRY"}, 2),
        ('"start","stop","event"⏎0,1,1⏎2,5,1⏎4,6,1⏎7,7,0', {"entry": "start", "status": "event"}, 2),
    ],
)
def test_columns_with_a_purpose(file, capsys, content, roles, mean):
    data = bp.read_observations(path := file(content), **roles)
    assert bp.fit_cf1(data, 1).distribution.mean() == pytest.approx(mean, rel=1e-6)
    flags = [word for role, name in roles.items() for word in (f"--{role}", str(name))]
    assert main(["fit", str(path), *flags, "--n", "1", "--continuous", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["mean"] == pytest.approx(mean, rel=1e-6)
    assert found["source"]["values"] == len(data.times)


@pytest.mark.parametrize(
    ("content", "values", "words"),
    [
        ("id,took⏎41,0:02:05⏎7,1:00:00", [125, 3600], "seconds"),
        (",wait⏎0,0 days 00:02:05.500000⏎1,2 days 01:00:00", [125.5, 176400], "seconds"),
        ("JobID|Elapsed⏎41|1-02:00:00⏎7|00:00:09", [93600, 9], "seconds"),
        ('took⏎"1 day, 0:00:01"⏎0:00:02', [86401, 2], "seconds"),
        ("id, took⏎41, 0:02:05⏎7, 1:00:00", [125, 3600], "seconds"),
        ("lap⏎2:05⏎12:00", [125, 720], "minutes and seconds"),
        ("stay (h:mm)⏎2:05⏎12:00", [7500, 43200], "seconds"),
        ("took⏎PT2M5S⏎1h 30m⏎1m0.5s", [125, 5400, 60.5], "seconds"),
        ("$1,200⏎$300", [1200, 300], "plain numbers"),
        ('claim no,paid⏎1,"$1,200.50"⏎2, $300.00 ', [1200.5, 300], "plain numbers"),
        ("Nr;Betrag⏎1;1.200 €⏎2;300 €", [1200, 300], "plain numbers"),
        ("paid⏎USD 1,200⏎USD 2,500", [1200, 2500], "plain numbers"),
        ("850 ms⏎1.2 s", [0.85, 1.2], "seconds"),
        ("latency⏎850µs⏎2ms⏎0", [0.00085, 0.002, 0], "seconds"),
        ('"","x"⏎"1","90 secs"⏎"2","2 mins"', [90, 120], "seconds"),
        ("value,unit⏎850,ms⏎1.2,s", [0.85, 1.2], "seconds"),
        ("took⏎850 ms⏎300 ms", [850, 300], "plain numbers"),
        ("ticket,h⏎#101,5⏎102,2", [5, 2], ""),
        ("ticket,h⏎#101,5⏎#102,2⏎#A-7,3", [5, 2, 3], ""),
        ("#,h⏎1,5⏎2,2", [5, 2], ""),
        ("id,h⏎1,5⏎# 2,9⏎3,2", [5, 2], "may be data"),
        ("h⏎5⏎#9⏎2", [5, 2], "may be data"),
        ("site,h⏎A,1⏎A,2⏎A Total,3⏎B,4⏎B Total,4⏎Grand Total,7", [1, 2, 4], "totals"),
        ("id,h⏎1,1⏎2,2⏎Average,1.5⏎Max,2⏎Std. Dev.,0.7", [1, 2], "totals or statistics"),
        ("id,h⏎1,1⏎2,2⏎Subtotal:,3⏎3,4⏎4,5⏎,12", [1, 2, 4, 5], "totals"),
        ("who,h⏎Ann,1⏎Max,2⏎Min,3", [1, 2, 3], ""),
        ("h⏎1.5⏎2.25⏎4⏎8⏎15.75", [1.5, 2.25, 4, 8], "total"),
        ("h⏎1⏎2⏎3⏎6", [1, 2, 3, 6], ""),
        ("2023⏎5⏎7", [5, 7], "header"),
        ("0⏎1.5⏎2.0", [1.5, 2], "header"),
        (",0⏎0,5⏎1,7", [5, 7], "header"),
        ("site,2023⏎A,5.5⏎B,7", [5.5, 7], "header"),
        ("2023⏎1987⏎2400", [2023, 1987, 2400], ""),
        ("0⏎3⏎1.5", [0, 3, 1.5], ""),
        ("time,latency⏎09:15:02,31⏎09:15:03,27", [31, 27], ""),
        ("date,wait⏎2024-01-02,31⏎2024-01-03,27", [31, 27], ""),
        ("time,status⏎4,1⏎2,0", [4, 2], "looks like a status"),
        ("t,broke⏎4,yes⏎2,no⏎1,no⏎9,no", [4, 2, 1, 9], "looks like a status"),
        ("value,count⏎1,90⏎2,9", [1, 2], "looks like a count"),
        ("| id | h |⏎|---|---|⏎| 1 | 5 |⏎| 2 | 2 |", [5, 2], ""),
    ],
)
def test_what_is_read_and_what_is_said(file, content, values, words):
    found, said = quietly(bp.read_samples, file(content))
    assert found.tolist() == pytest.approx(values, rel=1e-15)
    assert words in said if words else not said


@pytest.mark.parametrize(
    ("content", "roles", "message"),
    [
        ("id,took⏎41,2 fortnights⏎7,1 jiffy", {}, "'took' has cells such as '2 fortnights'"),
        ("job,took⏎41,2 fortnights⏎7,1 jiffy", {}, "may be no data"),
        ("job,took⏎41,0:02:05⏎7,0:01:00", {}, "several columns"),
        ("id,start,end⏎1,2024-01-02,2024-01-05⏎2,2024-01-03,2024-01-09", {}, "cannot read"),
        ("id,took⏎41,⏎7,", {}, "'took' has no values"),
        ("$5⏎€7", {}, "different units"),
        ("h⏎5 s⏎300⏎2 min", {}, "300 in the column 'h' has no unit"),
        ("h⏎0:61:00⏎0:01:00⏎0:02:00", {}, "line 2"),
        ("t,s⏎1,1⏎2,2", {"status": "s"}, "line 3: the status '2'"),
        ("t,s⏎>1,1⏎2,1", {"status": "s"}, "contradicts"),
        ("t,e⏎1,2⏎5,1", {"entry": "e"}, "before its entry"),
        ("t,u⏎3,2⏎5,6", {"until": "u"}, "later than its until"),
        ("t,n⏎3,-2⏎5,6", {"count": "n"}, "0 or more"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", {}, "old Excel .*save it as CSV"),
        (b"PAR1\x15\x04", {}, "Parquet.*to_csv"),
        (b"X\n\x00\x00\x00\x03", {}, "R .rds.*write.csv"),
        ("[1.5, 2, 3]", {}, "JSON"),
    ],
)
def test_refusals_name_the_cause(file, content, roles, message):
    with pytest.raises(ValueError, match=message):
        bp.read_observations(file(content), **roles)


def test_an_array_cannot_be_censored(file):
    with pytest.raises(ValueError, match=r"line 2: '>500' is a censored time.*read_observations"):
        bp.read_samples(file("h⏎>500⏎20"))


def test_a_status_whose_name_says_the_opposite(file):
    with pytest.warns(bp.BernphaseWarning, match="taken to mean that the end was seen"):
        bp.read_observations(file("t,censored⏎1,0⏎2,1"), status="censored")


def test_a_workbooks_own_numbers_and_times(tmp_path):
    book = Workbook()
    rows = [
        [1.125, datetime.time(0, 2, 5), True],
        ["2,5", datetime.timedelta(days=1, hours=2), False],
        [1e-7, None, True],
    ]
    for row in (["x", "took", "seen"], *rows):
        book.active.append(row)
    book.save(path := tmp_path / "a.xlsx")
    data = bp.read_observations(path, "x", status="seen", decimal=",")
    assert data.times.tolist() == ([1.125, 2.5, 1e-7])
    assert data.censored.tolist() == ([False, True, False])
    assert quietly(bp.read_samples, path, "took")[0].tolist() == [125, 93600]


def test_arrays_in_files(tmp_path):
    savemat(tmp_path / "a.mat", {"t": [1.0, 2, 3, 6], "seen": np.array([True, True, False, False])})
    np.save(tmp_path / "a.npy", np.array([[1, 1], [2, 1], [3, 0], [6, 0]]))
    for name, status in (("a.mat", "seen"), ("a.npy", 2)):
        assert bp.read_observations(tmp_path / name, status=status).until.tolist() == [1, 2, INF, INF]
    for value, words in ((np.eye(3), r"a 3 × 3 matrix.*m\(:, 1\)"), ({"x": [1.0, 2]}, "a struct.*m.field")):
        savemat(tmp_path / "a.mat", {"m": value})
        with pytest.raises(ValueError, match=words):
            bp.read_samples(tmp_path / "a.mat")
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("data.csv", "1\n2\n")
    with pytest.raises(ValueError, match=r"zip archive.*unpack"):
        bp.read_samples(tmp_path / "a.zip")


@pytest.mark.parametrize("seen", [(0, 1), (False, True), ("no", "Yes")])
def test_long_tables_with_every_column(file, seen):
    rng = np.random.default_rng(0)
    entry, times, flags = rng.random(5000), 1 + rng.random(5000), rng.integers(2, size=5000)
    until = np.where(flags * rng.integers(2, size=5000), times + 1, np.nan)
    table = pd.DataFrame(
        {"in": entry, "t": times, "s": np.take(seen, flags), "u": until, "k": rng.integers(1, 9, 5000)}
    )
    text = table.to_csv()
    middle = text.index("\n4000,")
    for content, words in ((text, ""), (text[:middle] + "\nSubtotal,1,2,1,3,4" + text[middle:], "line 4002")):
        data, said = quietly(
            bp.read_observations, file(content), status="s", until="u", entry="in", count="k"
        )
        assert data.times.tolist() == times.tolist()
        assert data.entry.tolist() == entry.tolist()
        assert data.weights.tolist() == table.k.tolist()
        assert data.until.tolist() == np.where(flags, np.fmax(until, times), INF).tolist()
        assert words in said if words else not said


@given(
    rows=st.lists(st.tuples(st.integers(1, 10**7), st.booleans(), st.integers(1, 999)), max_size=12),
    style=st.sampled_from([",.", ";,", ";.", "\t.", "\t,", "|.", ",,"]),
    words=st.sampled_from([("0", "1"), ("FALSE", "TRUE"), ("no", "Yes")]),
    form=st.sampled_from(["plain", "money", "clock", "units"]),
    order=st.permutations(["id", "took", "seen", "count"]),
    quoting=st.sampled_from([0, 1]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from(["", "Field returns\n\n", "# exported\n"]),
)
def test_random_dialects(tmp_path_factory, rows, style, words, form, order, quoting, encoding, ending, title):
    hundredths, seen, counts = zip((150, True, 2), (7025, False, 1), *rows, strict=True)

    def cell(k, value):
        return (
            {
                "plain": f"{value / 100:.2f}",
                "money": f"£{value / 100:_.2f}",
                "clock": f"{value // 360000}:{value // 6000 % 60:02}:{value % 6000 / 100:05.2f}",
                "units": f"{value * 10} ms" if k % 2 else f"{value / 100:.2f}s",
            }[form]
            .replace(".", style[1])
            .replace("_", "." if style[1] == "," else ",")
        )

    columns = {
        "id": range(len(seen)),
        "took": map(cell, range(99), hundredths),
        "seen": [words[one] for one in seen],
        "count": counts,
    }
    pd.DataFrame({name: list(columns[name]) for name in order}).to_csv(
        stream := io.StringIO(), sep=style[0], index=False, quoting=quoting
    )
    (path := tmp_path_factory.mktemp("table") / "file").write_bytes(
        (title + stream.getvalue()).replace("\n", ending).encode(encoding)
    )
    data, _ = quietly(bp.read_observations, path, status="seen", count="count")
    assert (100 * data.times).tolist() == pytest.approx(hundredths, rel=1e-14)
    assert (~data.censored).tolist() == list(seen)
    assert data.weights.tolist() == list(counts)


@pytest.mark.parametrize(
    "command",
    [
        "fit --n 1",
        "order --eps 0.1",
        "sweep --n 5 --rate 1",
        "bound",
        "queue --arrival-rate 0.1",
        "export -o OUT",
    ],
)
def test_every_command_says_what_it_read(file, capsys, command):
    name, *flags = command.replace("OUT", str(file("", "chain.R"))).split()
    assert main([name, str(file("id,wait,n⏎1,0.5,3⏎2,1.5,2⏎3,4,1")), "--count", "n", *flags]) == 0
    assert "Read 3 values from the column 'wait'." in capsys.readouterr().out


def test_whole_numbers_are_one_flag_from_a_continuous_chain(file, capsys):
    path = str(file("days⏎" + "1⏎2⏎2⏎3⏎5⏎1⏎1⏎8⏎" * 3))
    assert main(["fit", path, "--n", "2"]) == 0
    shown = capsys.readouterr()
    assert "ADPH" in shown.out
    assert "--continuous" in shown.out
    assert "--continuous" in shown.err
    for flags in ([], ["--n", "2"]):
        assert main(["fit", path, "--continuous", "--json", *flags]) == 0
        assert json.loads(capsys.readouterr().out)["kind"] == "cf1"


@pytest.mark.parametrize(
    ("source", "words", "message"),
    [
        ("s.upper.json", "bound -o s.json", "overwrite the input"),
        ("x.alpha.mtx", "export -o x.mtx", "overwrite the input"),
        ("s.svg", "fit --plot s.svg", "overwrite the input"),
        ("s.json", "fit -o link.json", "overwrite the input"),
        ("s.json", "fit -o folder.json", "is a folder"),
        ("s.json", "export -o folder.json", "is a folder"),
        ("s.json", "export -o absent/x.R", "no such folder"),
        ("s.json", "export -o x.docx", "names no format"),
        ("s.json", "export -o x.png --format r --plot x.png", "two outputs"),
    ],
)
def test_outputs_are_checked_before_the_work(file, tmp_path, monkeypatch, capsys, source, words, message):
    """The input is not even readable, so any other error would show that the work had begun."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "link.json").symlink_to(path := file("kept", source))
    (tmp_path / "folder.json").mkdir()
    name, *flags = words.split()
    assert main([name, source, *flags]) == 2
    assert message in capsys.readouterr().err
    assert path.read_text() == "kept"


def test_exported_weights_never_exceed_one_in_r(tmp_path):
    for n in range(10, 60):
        chain = bp.BPH.from_cdf("weibull(shape=1.5)", n)
        text = bp.export(chain, tmp_path / "x.R")[0].read_text()
        alpha = [float(word) for word in text.split("alpha <- c(")[1].split(")")[0].split(",")]
        assert max(np.cumsum(alpha)[-1], np.sum(alpha, dtype=np.longdouble)) <= 1
        assert alpha == pytest.approx(chain.alpha.tolist(), abs=1e-15)
