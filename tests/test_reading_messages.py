"""read_series reports what it changes, and refuses in one line what it cannot settle."""

import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest

from dplqr.reading import SeriesError, SeriesWarning, limits, read_series

CLEAN = "date,x\n2024-01-01,1\n2024-01-02,2\n2024-01-03,3\n"
REPEATED = CLEAN + "2024-01-02,6\n"
GAPPY = CLEAN + "2024-01-05,7\n2024-01-06,n/a\n2024-01-07,9\n"


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "data.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", SeriesWarning)
            frame = read_series(path, **options)
        assert all(warning.filename == __file__ for warning in caught)
        return frame, "\n".join(str(warning.message) for warning in caught)

    return read


def refusal(read, content, **options):
    with pytest.raises(SeriesError, match=r"data\.csv: ") as caught:
        read(content, **options)
    assert "\n" not in str(caught.value)
    return str(caught.value)


@pytest.mark.parametrize(("rule", "merged"), [("mean", 4), ("first", 2), ("last", 6), ("sum", 8)])
def test_repeated_stamps(read, rule, merged):
    frame, notes = read(REPEATED, repeated=rule)
    assert list(frame["x"]) == [1, merged, 3]
    assert f"1 repeated stamp, first 2024-01-02 00:00:00 (line 5); took the {rule}" in notes


def test_missing_stamps_and_blanks(read):
    frame, notes = read(GAPPY)
    assert list(frame["x"]) == [1, 2, 3, 5, 7, 8, 9]
    assert "1 missing stamp, first 2024-01-04" in notes
    assert "1 blank cell, first 'n/a' (line 6, column 'x')" in notes
    frame, notes = read(GAPPY, missing="keep")
    np.testing.assert_array_equal(frame["x"], [1, 2, 3, np.nan, 7, np.nan, 9])
    assert "left as NaN" in notes


def test_a_series_that_starts_late_in_a_long_file(read):
    rows = "".join(f"2024-01-0{day},{name},{day}\n" for day in (2, 3) for name in "ab")
    frame, notes = read("date,name,v\n2024-01-01,a,1\n" + rows)
    assert list(frame["b"]) == [2, 2, 3]
    assert "1 absent row" in notes
    assert "took the nearest value, first 'b' at 2024-01-01" in notes


@pytest.mark.parametrize(
    ("content", "note"),
    [
        ("Title\n" + CLEAN, "1 title or unit row, first 'Title' (line 1)"),
        (CLEAN + "Total,6\n", "1 total, footer or remark row, first 'Total 6' (line 5)"),
        ("date,x,y\n2024-01-01,1,\n2024-01-02,2,\n", "1 empty column: 'y'"),
        ("date,x,y\n2024-01-01,1,ok\n2024-01-02,2,\n", "1 text column ('y')"),
        (CLEAN.replace("x", "Côte").encode("cp1252"), "if 'Côte' is wrong, set encoding"),
        ("date,é\n2024-01-01,1\n".encode() + b"\xff", "if 'Ã©' is wrong, set encoding"),
        ("t,x\n2024-01-01 01:00+01:00,1\n2024-01-01 02:00+01:00,1\n", "2 stamps to UTC"),
        ('date,x\n2024-01-01,"1,234"\n2024-01-02,987\n', "',' as a thousands mark"),
    ],
)
def test_changes_are_reported(read, content, note):
    assert note in read(content)[1]


@pytest.mark.parametrize(
    ("content", "setting", "choice", "last"),
    [
        ("date,x\n01/02/2024,1\n02/02/2024,2", "dayfirst", True, ("2024-02-02", 2)),
        ("date,x\n02/01/2024,1\n02/02/2024,2", "dayfirst", False, ("2024-02-02", 2)),
        ("date,x\n24/01/13,1\n24/01/14,2", "yearfirst", True, ("2024-01-14", 2)),
        ("date;x\n2024-01-01;1.234\n2024-01-02;2.345", "decimal", ",", ("2024-01-02", 2345)),
        ("date;x\n2024-01-01;1,234\n2024-01-02;2,345", "decimal", ",", ("2024-01-02", 2.345)),
        ("date,hour,x\n2024-01-01,1,5\n2024-01-01,2,6", "hour_ending", True, ("2024-01-01 01", 6)),
        ("n,x\n45292,1\n45293,2", "time", "n", ("2024-01-02", 2)),
        (CLEAN.replace("x", "東、").encode("shift_jis"), "encoding", "sjis", ("2024-01-03", 3)),
        (CLEAN.encode("utf-16-le"), "encoding", "utf-16-le", ("2024-01-03", 3)),
        (CLEAN.replace(",", "~"), "separator", "~", ("2024-01-03", 3)),
        (CLEAN + "2024-01-04 00:01,4", "step", "1D", ("2024-01-04", 4)),
        (CLEAN + "2025-01-04,4", "missing", "keep", ("2025-01-04", 4)),
        ("date,x,y\n2024-01-01,1,2\n2024-01-02,3,4o", "columns", ["X"], ("2024-01-02", 3)),
        (
            "date,k,u,v\n2024-01-01,a,1,2\n2024-01-01,b,1,3\n2024-01-02,a,1,4\n2024-01-02,b,1,5",
            *("value", "v", ("2024-01-02", 5)),
        ),
        (
            "date,k,v\n2024-01-01,7,2.5\n2024-01-01,8,3\n2024-01-02,7,4\n2024-01-02,8,5",
            *("key", "k", ("2024-01-02", 5)),
        ),
    ],
)
def test_the_named_setting_settles_the_doubt(read, content, setting, choice, last):
    assert setting in refusal(read, content).rpartition("data.csv")[2]
    frame, _ = read(content, **{setting: choice})
    assert (frame.index[-1], frame.iloc[-1, -1]) == (pd.Timestamp(last[0]), last[1])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("date,x\n", "only one row"),
        (b"%PDF-1.7", "not text or an XLSX"),
        (b"PK\x03\x04 cut short", "not a readable XLSX"),
        (CLEAN + "2024-01-04,1O", "'1O' (line 5, column 'x') is not a number"),
        (CLEAN + "2024-01-04,1.2.3", "'1.2.3' (line 5"),
        (CLEAN + "2024-01-04,1 2", "'1 2' (line 5"),
        (CLEAN + "2024-01-04,inf", "'inf' (line 5"),
        (CLEAN + "2024-01-04,1e999", "too large"),
        (CLEAN + "2024-01-04,1,234", "line 5 has more cells than the header"),
        (CLEAN + '2024-01-04,1.5\n2024-01-05,"1,5"', "different decimal marks"),
        (CLEAN + '2024-01-04,"4\n2024-01-05,5\n', "line 5 has an unclosed quote"),
        (CLEAN + "2024-02-30,4", "'2024-02-30' (line 5, column 'date') is not a valid date"),
        (CLEAN + "2024-01-04 25:00,4", "no valid time"),
        (CLEAN + ",4", "'' (line 5, column 'date') is not a date"),
        (CLEAN.replace("01-01", "O1-01"), "'2024-O1-01' (line 2"),
        (CLEAN.replace("2024-01-01", "first"), "'first' (line 2"),
        (CLEAN.replace("2024-01-01", ""), "'' (line 2"),
        (CLEAN.replace("2024-01-02", "second"), "'second' (line 3"),
        (CLEAN + "2024-01-04T00:00Z,4", "has a UTC offset but"),
        (CLEAN + "9024-01-04,4", "9024-01-04 00:00:00 (line 5); correct a stray stamp"),
        (
            "date,x\n13/01/2024,1\n01/14/2024,2",
            "'01/14/2024' (line 3, column 'date') is not a valid",
        ),
        ("name,2024-01-01,2024-01-02\na,1,2\nb,3,4", "dates run along a row"),
    ],
)
def test_mistakes_are_named(read, content, message):
    assert message in refusal(read, content)


def test_error_rules(read):
    assert "set repeated" in refusal(read, REPEATED, repeated="error")
    assert "1 blank cell" in refusal(read, GAPPY, missing="error")
    assert "1 missing stamp" in refusal(read, CLEAN + "2024-01-05,5", missing="error")


@pytest.mark.parametrize(
    ("setting", "choice"),
    [
        ("time", 3),
        ("time", []),
        ("time", "absent"),
        ("columns", [1]),
        ("columns", "absent"),
        ("key", True),
        ("value", ["x"]),
        ("dayfirst", "yes"),
        ("decimal", ";"),
        ("encoding", "klingon"),
        ("encoding", "hex"),
        ("encoding", 8),
        ("separator", "tab"),
        ("sheet", True),
        ("sheet", "Load"),
        ("step", "often"),
        ("repeated", ["mean"]),
        ("missing", None),
    ],
)
def test_invalid_settings(read, setting, choice):
    assert f"data.csv: {setting} " in refusal(read, CLEAN, **{setting: choice})


def test_paths_that_are_not_files(tmp_path):
    for path, message in [(tmp_path, "folder"), (tmp_path / "a", "no such file"), (3, "path")]:
        with pytest.raises(SeriesError, match=message):
            read_series(path)


@pytest.mark.parametrize("name", ["FILE_BYTES", "ROWS", "COLUMNS", "CELLS", "SERIES"])
def test_limits(read, monkeypatch, name):
    monkeypatch.setattr(limits, f"MAX_{name}", 1)
    assert "past the limit of 1" in refusal(read, "date,x,y\n2024-01-01,1,2\n")


def test_a_workbook_is_measured_before_it_is_loaded(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 10_000)
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", " " * 20_000)
    with pytest.raises(SeriesError, match="20,000 unpacked bytes"):
        read_series(tmp_path / "a.xlsx")
