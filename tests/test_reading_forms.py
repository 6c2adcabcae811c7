"""Archives, folders, Parquet, formulas and fillers."""

import bz2
import gzip
import lzma
import shutil
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from dplqr import SeriesError, read_forecasts, read_series
from dplqr.reading import limits, workbook
from readers import from_text, noted

HOURS = pd.date_range("2024-01-11", periods=72, freq="h", name="time", unit="us")
CLEAN = pd.DataFrame({"North": np.arange(72) + 0.125, "=south": 1000.0 * np.arange(72)}, HOURS)


def assert_clean(frame):
    pd.testing.assert_frame_equal(frame, CLEAN, check_freq=False)


@pytest.fixture
def days(tmp_path):
    """Daily files. Only the last settles the order of day and month, and one has other headers."""
    (folder := tmp_path / "days" / "january").mkdir(parents=True)
    for day, part in CLEAN.groupby(HOURS.day):
        part = part.rename(columns=str.upper).iloc[:, ::-1] if day == 12 else part
        part.to_csv(folder / f"{day}.csv{'.gz' * (day == 13)}", date_format="%d/%m/%Y %H:%M")
    (folder / "README.txt").write_text("Load by zone")
    (folder / ".DS_Store").write_bytes(bytes(9))
    return folder.parent


@pytest.mark.parametrize("module", [gzip, bz2, lzma])
def test_compressed_files(tmp_path, module):
    (tmp_path / "data").write_bytes(packed := module.compress(CLEAN.to_csv().encode()))
    assert_clean(read_series(tmp_path / "data"))
    (tmp_path / "data").write_bytes(packed[:-20])
    with pytest.raises(SeriesError, match="not a readable"):
        read_series(tmp_path / "data")


@pytest.mark.parametrize("form", ["folder", "zip", "tar", "gztar"])
def test_daily_files(days, form):
    path = days if form == "folder" else shutil.make_archive(days, form, days)
    frame, notes = noted(read_series, path)
    assert_clean(frame)
    assert "skipped 1 file" in notes and "README.txt" in notes


@pytest.mark.filterwarnings("ignore:Duplicate name")
def test_two_files_of_one_name_in_a_zip_are_both_read(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        for part in (CLEAN[:24], CLEAN[24:]):
            archive.writestr("load.csv", part.to_csv())
    assert_clean(read_series(tmp_path / "a.zip"))


def test_a_pattern_under_the_home_folder(days, monkeypatch):
    monkeypatch.setenv("HOME", str(days))
    assert_clean(read_series("~/january/*.csv*"))


@pytest.mark.parametrize("path", ["memory://load.csv", "zip://load.csv::a.zip", "file://load.csv"])
def test_a_path_is_never_a_url(tmp_path, monkeypatch, path):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SeriesError, match="no such file"):
        read_series(path)
    (tmp_path / path).parent.mkdir()
    CLEAN.to_csv(tmp_path / path)
    assert_clean(read_series(path))


def test_a_mistake_names_its_file(days):
    (days / "14.csv").write_text("time,North,=south\n14/01/2024 00:00,1,2o\n")
    with pytest.raises(SeriesError, match=r"'2o' \(line 2 of 14.csv"):
        read_series(days)
    (days / "14.csv").write_text("date,price\n14/01/2024,1\n")
    with pytest.raises(SeriesError, match="are not those of"):
        read_series(days)


def test_a_file_for_each_series_or_each_issue(tmp_path):
    for day, name in enumerate(CLEAN, 8):
        CLEAN[name].rename("load").to_csv(tmp_path / f"load_2024010{day}.csv")
    with pytest.raises(SeriesError, match="differ in 'file name'"):
        read_series(tmp_path)
    np.testing.assert_array_equal(read_series(tmp_path, key="file name"), CLEAN)
    frame = read_forecasts(tmp_path, issued="file name", issued_at="09:00")
    np.testing.assert_array_equal(frame.loc["2024-01-09 09:00", "load"], CLEAN["=south"])


@pytest.mark.parametrize("name", ["a_2024-01-08_18-30", "20240108.183000.b", "20240108T1830"])
def test_a_time_of_issue_in_a_files_name(tmp_path, name):
    for stem in (name, name.replace("08", "09", 1)):
        CLEAN.to_csv(tmp_path / f"{stem}.csv")
    issued = read_forecasts(tmp_path, issued="file name").index.levels[0]
    assert list(issued) == list(pd.date_range("2024-01-08 18:30", periods=2))


@pytest.mark.parametrize("form", ["gztar", "zip"])
@pytest.mark.parametrize(("name", "limit"), [("UNPACKED_BYTES", 2000), ("FILES", 2), ("DEPTH", 1)])
def test_archives_keep_within_the_limits(days, monkeypatch, form, name, limit):
    monkeypatch.setattr(limits, f"MAX_{name}", limit)
    with pytest.raises(SeriesError, match=f"past the limit of {limit:,}"):
        read_series(shutil.make_archive(days, form, days))


def test_parquet_and_dataframes(tmp_path, monkeypatch):
    CLEAN.to_parquet(path := tmp_path / "load.parquet")
    assert_clean(read_series(path))
    assert_clean(read_series(CLEAN.reset_index()))
    CLEAN.tz_localize("UTC").tz_convert("CET").reset_index().to_parquet(path)
    assert_clean(noted(read_series, path)[0])
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 100)
    with pytest.raises(SeriesError, match="unpacked bytes"):
        read_series(path)
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(SeriesError, match="pip install pyarrow"):
        read_series(path)


@pytest.mark.parametrize("cell", ["A3", "B2", "C4"])
def test_a_formula_with_no_result_is_not_passed_over_for_another_sheet(tmp_path, cell):
    book = openpyxl.Workbook()
    for sheet in (book.active, book.create_sheet("old")):
        for row in [["time", "a", "b"], *([t, 1, 2] for t in HOURS[:4])]:
            sheet.append(row)
    book.active[cell] = "=1+1"
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(SeriesError, match="never calculated"):
        read_series(tmp_path / "a.xlsx")


@pytest.mark.parametrize("cell", ["XFD1048576", "CAA2", "CV600000"])
def test_a_far_cell_is_refused_before_the_sheet_is_loaded(tmp_path, monkeypatch, cell):
    monkeypatch.delattr(workbook, "CalamineWorkbook")
    book = openpyxl.Workbook()
    book.active["A1"] = book.active[cell] = 1
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(SeriesError, match="limit"):
        read_series(tmp_path / "a.xlsx")


def test_a_far_cell_that_is_only_coloured_does_not_count(tmp_path):
    book = openpyxl.Workbook()
    for row in [["time", "load"], *([t, 1] for t in HOURS[:4])]:
        book.active.append(row)
    book.active["XFD1048576"].font = openpyxl.styles.Font(color="FF0000")
    book.save(tmp_path / "a.xlsx")
    assert read_series(tmp_path / "a.xlsx")["load"].tolist() == [1] * 4


def test_calculated_zeros_are_zeros(tmp_path):
    from test_faults import FAULTS

    with (
        zipfile.ZipFile(FAULTS / "uncalculated.xlsx") as old,
        zipfile.ZipFile(tmp_path / "a.xlsx", "w") as new,
    ):
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b' fullCalcOnLoad="1"', b""))
    assert not read_series(tmp_path / "a.xlsx")["b"].any()


@pytest.mark.parametrize(
    ("low", "high", "cell", "blank"),
    [
        (20, 80, "-9999", True),
        (10_000, 60_000, "-999.0", True),
        (-20, 35, "-99.9", True),
        (0, 30, "999.9", True),
        (0, 30, "9.96921e36", True),
        (0, 30, "EMPTY", True),
        (8000, 9900, "9999", False),
        (-900, 900, "-999", False),
        (0, 30, "99", False),
    ],
)
def test_fillers(tmp_path, low, high, cell, blank):
    cells = [*np.linspace(low, high, 11).astype(int), cell]
    rows = [
        f"{t},x,{x}\n{t},big,{1e5 * k}\n"
        for k, (t, x) in enumerate(zip(HOURS[:12], cells, strict=True))
    ]
    frame, notes = from_text(tmp_path, "time,name,v\n" + "".join(rows), missing="keep")
    assert np.isnan(frame["x"].iloc[-1]) == blank == (repr(cell) in notes)
