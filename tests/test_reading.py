"""read_series gives the clean file's result for each untidy form."""

import csv
import datetime as dt
import io
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dplqr.reading import SeriesError, SeriesWarning, read_series

HOURS = pd.date_range("2024-01-13", periods=48, freq="h")


def lenient(path, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SeriesWarning)
        return read_series(path, **options)


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "data.csv").write_text(text, encoding="utf-8")
        return lenient(tmp_path / "data.csv", **options)

    return read


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize("suffix", ["csv", "tsv", "xlsx"])
@pytest.mark.parametrize("freq", ["15min", "h", "D", "B", "W-MON", "MS", "ME", "QS", "YS", "BME"])
def test_clean_file_reads_back_without_a_warning(tmp_path, freq, suffix):
    index = pd.date_range("2021-01-01", periods=30, freq=freq, name="time", unit="us")
    values = np.random.default_rng(0).normal(0, 50, (30, 4)).round(4)
    clean = pd.DataFrame(values, index, ["=1+1", "<b>x</b>", "$a$", "NA"])
    path = tmp_path / f"clean.{suffix}"
    if suffix == "xlsx":
        clean = clean.rename(columns={"=1+1": "1+1"})  # pandas would save it as a formula
        clean.to_excel(path)
    else:
        clean.to_csv(path, sep="," if suffix == "csv" else "\t")
    result = read_series(path)
    pd.testing.assert_frame_equal(result, clean, check_freq=False)
    assert result.index.freq is not None


def later(t, hours=1):
    return t + pd.Timedelta(hours=hours)


def serial(t):
    return (t - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)


SPELLINGS = [
    ("time", "%Y-%m-%dT%H:%M:%S.000Z"),
    ("time", "%d.%m.%Y %H:%M"),
    ("time", "%d.%m.%Y %H.%M Uhr"),
    ("time", "%m/%d/%Y %I:%M:%S %p"),
    ("time", "%m/%d/%y %I%p"),
    ("time", "%d-%b-%y %H:%M"),
    ("time", "%d%b%Y:%H:%M:%S"),
    ("time", "%A, %B %d, %Y at %I:%M %p"),
    ("time", "%a, %d %b %Y %H:%M:%S GMT"),
    ("time", "%a %b %d %H:%M:%S %Y"),
    ("time", "%dth January %Y %H:%M"),
    ("time", "%d. Januar %Y %H:%M"),
    ("time", "%d janv. %Y %Hh%M"),
    ("time", "%Y年%m月%d日 %H:%M"),
    ("time", "%Y/%m/%d %H"),
    ("time", "%Y-%m-%d_%H-%M"),
    ("time", "%Y-%m-%dT%H:%MZ/PT1H"),
    ("x", "%Y%m%d-%H"),
    ("x", "%Y%m%d%H"),
    ("x", "%Y%m%d%H%M"),
    ("x", "%Y%m%dT%H%M%SZ"),
    ("MTU", lambda t: f"{t:%d.%m.%Y %H:%M} - {later(t):%d.%m.%Y %H:%M} (CET/CEST)"),
    ("time", lambda t: f"{t:%Y-%m-%dT%H:%MZ}/{later(t):%Y-%m-%dT%H:%MZ}"),
    ("time", lambda t: f"{t:%Y-%m-%d %H:%M}-{later(t):%H:%M}"),
    ("time", lambda t: f"{later(t, -5):%Y-%m-%d %H:%M}-05:00"),
    ("time", lambda t: f"{later(t, -5):%Y-%m-%d %H:%M}-05"),
    ("time", lambda t: f"{later(t, 5.5):%Y-%m-%d %H:%M:%S} +0530"),
    ("time", lambda t: f"{later(t):%Y-%m-%d %H:%M} CET"),
    ("time", lambda t: f"{later(t):%Y-%m-%d %H:%M} UTC+1"),
    ("time", lambda t: f"{later(t, -1):%Y-%m-%d} {t.hour or 24:02}:00"),
    ("time", lambda t: f"{t:%Y-%m-%d} HE{t.hour + 1:02}"),
    ("timestamp", lambda t: f"{t.timestamp():.0f}"),
    ("epoch_ms", lambda t: f"{t.timestamp() * 1000:.0f}"),
    ("date", lambda t: f"{serial(t):.5f}"),
    ("date|time", "%d/%m/%Y|%H:%M"),
    ("time|date", "%I:%M %p|%b %d %Y"),
    ("date|time", "%Y%m%d|%H%M"),
    ("date|hour", "%Y-%m-%d 00:00:00|%H"),
    ("date|hour|minute", "%Y-%m-%d|%H|0"),
    ("Year|Month|Day|Hour", "%Y|%m|%d|%H"),
    ("day|month|year|hour", "%d|%b|%Y|%H"),
    ("date|hour", lambda t: f"{t:%Y-%m-%d}|{t.hour + 1}.0"),
    ("date|hour", lambda t: f"{f'{t:%Y-%m-%d}' * (t.hour == 0)}|{t.hour}"),
    ("date|x", lambda t: f"{t:%Y-%m-%d}|HE{t.hour + 1:02}"),
    ("date|Hour Ending", lambda t: f"{t:%Y-%m-%d}|{t.hour + 1:02}:00"),
    ("date|x", lambda t: f"{t:%Y-%m-%d|%H:%M} - {later(t):%H:%M}"),
    ("date|x", lambda t: f"{t:%Y-%m-%d|%I:%M} - {later(t):%I:%M %p}"),
    ("date|hour", lambda t: f"{t:%Y-%m-%d|%H}-{later(t):%H}"),
    ("date|end|start", lambda t: f"{t:%Y-%m-%d}|{later(t):%H:%M}|{t:%H:%M}"),
    ("end|start", lambda t: f"{later(t)}|{t}"),
    ("date|hour", lambda t: f"{serial(t) // 1:.0f}|{t.hour}"),
]


@pytest.mark.parametrize(("header", "spelling"), SPELLINGS)
def test_spellings_of_stamps(read, header, spelling):
    spell = spelling if callable(spelling) else lambda t: t.strftime(spelling)
    rows = [f"{spell(stamp)}|{number}" for number, stamp in enumerate(HOURS)]
    result = read("\n".join([f"{header}|load", *rows]))
    assert list(result.index) == list(HOURS)
    assert result.to_dict("list") == {"load": list(range(48))}


@pytest.mark.parametrize(
    ("cells", "start", "freq"),
    [
        ("2023-11|2023-12|2024-01", "2023-11-01", "MS"),
        ("Nov 2023|Dec 2023|Jan 2024", "2023-11-01", "MS"),
        ("Nov-23|Dec-23|Jan-24", "2023-11-01", "MS"),
        ("11/2023|12/2023|1/2024", "2023-11-01", "MS"),
        ("202311|202312|202401", "2023-11-01", "MS"),
        ("2023M11|2023M12|2024M01", "2023-11-01", "MS"),
        ("2023-11-15|2023-12-15|2024-01-15", "2023-11-15", pd.DateOffset(months=1)),
        ("2023-Q4|2024Q1|Q2 2024", "2023-10-01", "QS"),
        ("2023-W52|2024-W01|2024-W02", "2023-12-25", "7D"),
        ("2022|2023|2024", "2022-01-01", "YS"),
        ("2024-01-01 - 2024-01-07|2024-01-08 - 2024-01-14|2024-01-15 to 2024-01-21", "2024", "7D"),
        ("2024-03-30T00:00+01:00|2024-03-31T00:00+01:00|2024-04-01T00:00+02:00", "2024-03-30", "D"),
    ],
)
def test_coarse_stamps(read, cells, start, freq):
    result = read("date,x\n" + "".join(f"{cell},1\n" for cell in cells.split("|")))
    assert list(result.index) == list(pd.date_range(start, periods=3, freq=freq))


def test_offsets_make_a_clock_change_regular(read):
    local = pd.date_range("2024-10-26 22:00", periods=6, freq="h", tz="UTC").tz_convert("CET")
    result = read(pd.DataFrame({"x": range(6)}, local).to_csv())
    assert list(result.index) == list(local.tz_convert(None))
    assert list(result["x"]) == list(range(6))


@pytest.mark.parametrize(("name", "first"), [("H{}", 1), ("{}", 1), ("{:02}:00", 0)])
def test_a_column_for_each_hour(read, name, first):
    names = [name.format(first + hour) for hour in range(24)]
    text = pd.DataFrame(np.arange(48).reshape(2, 24), HOURS[::24], names).to_csv()
    assert read(text)["value"].to_dict() == dict(zip(HOURS, range(48), strict=True))
    assert list(read(text, key=[])) == names


def test_settlement_periods(read):
    rows = "".join(f"2024-01-13,{period},{period}\n" for period in range(1, 49))
    result = read("Date,Settlement Period,x\n" + rows)
    assert list(result.index) == list(pd.date_range("2024-01-13", periods=48, freq="30min"))


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ("1.234,5|2.000", [1234.5, 2000]),
        ("1,234.5|2,000", [1234.5, 2000]),
        ("1\u00a0234,5|−2\u202f000", [1234.5, -2000]),
        ("1'234.5|1,23,456", [1234.5, 123456]),
        ("(1.5)|2.5-", [-1.5, -2.5]),
        ("$1,234.50|-$3", [1234.5, -3]),
        ("1,5 €|12%", [1.5, 12]),
        ("1,5E3|+,5", [1500, 0.5]),
        ("0,125|1,250", [0.125, 1.25]),
    ],
)
def test_spellings_of_numbers(read, cells, expected):
    one, two = cells.split("|")
    assert list(read(f"date;x\n2024-01-01;{one}\n2024-01-02;{two}\n")["x"]) == expected


@pytest.mark.parametrize(
    "text",
    [
        "sep=;\ndate;a;b\n2024-01-01;1;2\n2024-01-02;3;4",
        "Load\nCreated,2024-05-06\nLat,52.5\n\ndate,a,b\n2024-01-01,1,2\n2024-01-02,3,4",
        "date,a,b\n,MW,trips\n2024-01-01,1,2\n2024-01-02,3,4",
        "date,a,b\nyyyy-mm-dd,[MW],[MW]\n2024-01-01,1,2\n2024-01-02,3,4",
        ",Zones,\ndate,a,b\n2024-01-01,1,2\n2024-01-02,3,4",
        ",,,,\n,date,a,,b\n,2024-01-01,1,,2\n,,,,\n,2024-01-02,3,,4",
        "date,a,b\n2024-01-01,1,2\n2024-01-02,3,4\nTotal,4,6\nSource: us, 2024\n2 rows",
        "date,a,b\n2024-01-01,1,2\ndate,a,b\n2024-01-02,3,4",
        ",date,a,b\n0,2024-01-01,1,2\n1,2024-01-02,3,4",
        ",a,b\n2024-01-02,3,4\n2024-01-01,1,2",
        'date,a,note,b\n2024-01-01,1,"two,\nlines",2\n2024-01-02,3,,4',
        "name,date,v\nb,2024-01-01,2\na,2024-01-01,1\na,2024-01-02,3\nb,2024-01-02,4",
        "date,name,unit,v\n2024-01-01,a,W,1\n2024-01-01,b,W,2\n2024-01-02,a,W,3\n2024-01-02,b,W,4",
        "date,name,v\n2024-01-01,a,1\n2024-01-01,b,2\n2024-01-02,A.,3\n2024-01-02,b,4",
    ],
)
def test_layouts(read, text):
    result = read(text)
    assert result.to_dict("list") == {"a": [1, 3], "b": [2, 4]}
    assert list(result.index) == list(pd.date_range("2024-01-01", periods=2))


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("date,0,1\n", ["0", "1"]),
        (",0,1\n", ["0", "1"]),
        ('date,"a\nb",c\n', ["a b", "c"]),
        (",N,S\ndate,load,load\n", ["N load", "S load"]),
        ("date,a,a\n", ["a", "a (3)"]),
        ("", ["column 2", "column 3"]),
    ],
)
def test_names(read, header, names):
    result = read(header + "2024-01-01,5,6\n2024-01-02,7,8")
    assert result.to_dict("list") == dict(zip(names, [[5, 7], [6, 8]], strict=True))


def test_long_file_with_numbered_series(read):
    rows = [f"{zone},2024-01-0{day},{zone * day}" for zone in (10, 2) for day in (1, 2, 3)]
    text = "\n".join(["zone_id,date,load", *rows])
    assert list(read(text).items())[0][0] == "2"
    assert read(text).to_dict("list") == {"2": [2, 4, 6], "10": [10, 20, 30]}
    assert read(text, columns="10").to_dict("list") == {"10": [10, 20, 30]}


def test_long_file_with_two_keys(read):
    rows = [f"2024-01-0{day},{a},{b},{day}" for a in "NS" for b in "xy" for day in (1, 2)]
    text = "\n".join(["date,a,b,v", *rows])
    for options in {}, {"step": "2D", "repeated": "sum"}:
        with pytest.raises(SeriesError, match=r"set key to \['a', 'b'\]"):
            read(text, **options)
    assert list(read(text, key=["a", "b"])) == ["N / x", "N / y", "S / x", "S / y"]


def test_workbook_cells_and_sheets(tmp_path):
    day = dt.date(2024, 1, 13)
    rows = [
        ["Date", "Time", "x"],
        [day, dt.time(22), 1.234],
        [day, dt.time(22, 59, 59, 996_000), "2,5"],
        [day, dt.timedelta(days=1), 3],
    ]
    path = workbook(tmp_path / "a.xlsx", About=[["Notes"]], Load=rows, Old=rows[:3])
    with pytest.warns(SeriesWarning, match="read sheet 'Load', not 'Old'"):
        result = read_series(path)
    assert result["x"].to_dict() == dict(zip(HOURS[22:25], [1.234, 2.5, 3], strict=True))
    assert len(read_series(path, sheet="old")) == len(read_series(path, sheet=2)) == 2


def test_a_table_away_from_the_corner_of_its_sheet(tmp_path):
    rows = [[], [], [None, "time", "x"], [None, HOURS[0], 1], [None, HOURS[1], "?!"]]
    with pytest.raises(SeriesError, match=r"line 5, column 'x'"):
        read_series(workbook(tmp_path / "a.xlsx", Empty=[], Load=rows))
    with pytest.raises(SeriesError, match="empty"):
        read_series(tmp_path / "a.xlsx", sheet="Empty")


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
@pytest.mark.parametrize("name", ["Süd", "°C", "m³", "Preis [€/MWh]", "Größe"])
def test_few_letters_among_many_numbers_keep_their_encoding(tmp_path, name, encoding):
    rows = "".join(f"{stamp};1\u00a0234,5\n" for stamp in HOURS)
    (tmp_path / "a.csv").write_text(f"time;{name}\n{rows}", encoding=encoding)
    assert lenient(tmp_path / "a.csv").iloc[0].to_dict() == {name: 1234.5}


@settings(max_examples=120, deadline=None, derandomize=True, database=None)
@given(
    seed=st.integers(0, 1000),
    spelling=st.sampled_from([pair for pair in SPELLINGS if isinstance(pair[1], str)]),
    separator=st.sampled_from(",;\t|"),
    marks=st.sampled_from([("", "."), ("", ","), (",", "."), (".", ","), ("\u00a0", ",")]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    mess=st.sets(st.sampled_from(["long", "title", "shuffle", "gaps", "margin", "total"])),
)
def test_untidy_forms_read_back_equal(
    tmp_path_factory, seed, spelling, separator, marks, encoding, newline, quoting, mess
):
    rng = np.random.default_rng(seed)
    names = ["=Nord", "Süd $1"]
    clean = pd.DataFrame(rng.normal(0, 3000, (48, 2)).round(2), HOURS.rename("time"), names)
    header, rows = spelling[0].split("|"), []
    header += ["zone", "load"] if "long" in mess else names
    for stamp, values in zip(HOURS, clean.to_numpy(), strict=True):
        time = stamp.strftime(spelling[1]).split("|")
        cells = [f"{x:,.2f}".translate({44: marks[0], 46: marks[1]}) for x in values]
        pairs = zip(names, cells, strict=True)
        rows += [[*time, *pair] for pair in pairs] if "long" in mess else [time + cells]
    if "gaps" in mess:
        rows[5:5] = [[], [""] * len(header)]
    if "shuffle" in mess:
        rows = [rows[i] for i in rng.permutation(len(rows))]
    rows = [["Load, by zone"], ["Exported", "2024-06-30"], []] * ("title" in mess) + [header, *rows]
    rows += [["Total", *[""] * (len(header) - 2), "12"]] * ("total" in mess)
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, lineterminator=newline, quoting=quoting)
    writer.writerows(["", *row, ""] if "margin" in mess else row for row in rows)
    path = tmp_path_factory.getbasetemp() / "untidy.csv"
    path.write_bytes(text.getvalue().encode("utf-8" if "年" in spelling[1] else encoding))
    pd.testing.assert_frame_equal(lenient(path), clean, check_index_type=False)
