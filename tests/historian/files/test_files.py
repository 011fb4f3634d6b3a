import csv
import gzip
import io
import json
from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import polars as pl
import pytest
import xlsxwriter
from hypothesis import given, settings
from hypothesis import strategies as st

EXPORTS = Path(__file__).with_name("exports")
"""The same six made-up readings, as different plant systems save or send them."""
T0, T1 = "2025-03-13T08:00:00Z", "2025-03-13T08:01:00Z"
TWO_ROWS = [
    (T0, "A", 71.5, "good"),
    (T0, "B", 1250.25, "good"),
    (T1, "A", None, "bad"),
    (T1, "B", -0.00043, "good"),
]


def parsed(text):
    rows = list(csv.reader(io.StringIO(text)))[1:]
    return [
        (time, tag, float(value) if value else None, quality) for time, tag, value, quality in rows
    ]


@pytest.fixture(scope="session")
def convert(frscn):
    def run(data, *flags):
        return parsed(
            frscn(
                "convert", "-", *flags, stdin=data.encode() if isinstance(data, str) else data
            ).out
        )

    return run


def test_every_form_of_export_gives_the_expected_readings(frscn):
    def good(rows):
        return [row for row in rows if row[3] == "good"]

    files = [path for path in EXPORTS.iterdir() if path.is_file()]
    assert len(files) == 14
    for path in files:
        assert good(parsed(frscn("convert", path).out)) == good(
            parsed((EXPORTS / "expected.csv").read_text())
        ), path
    refusal = frscn("convert", EXPORTS / "ambiguous/day-or-month.csv", code=2).err
    assert (
        'line 2: "03/04/2025 08:00" could be 3 April 2025 or 4 March 2025; pass --date-order'
        in refusal
    )


FORMS = {
    "spaced": "time A B\n2025-03-13 08:00:00  71.5  1250.25\n 2025-03-13 08:01:00  NaN  -4.3e-4\n",
    "spaced with date and time": "Date Time A B\n13.03.2025 08:00 71,5 1250,25\n13.03.2025 08:01 - -0,00043\n",
    "titles and totals": f"Report\nExported,2025-04-01 10:00\n\nt,A,B\ns,°C,t/h\n{T0},71.5,1250.25\n\n{T1},Calc Failed,-0.00043\nTotal,71.5,1250\n",
    "declared separator": f"sep=|\ntime|A|B\n{T0}|71.5|1'250.25\n{T1}|Bad|−0.00043\n",
    "accountants' minus and exponent codes": f"time,tag,value,quality\n{T0},A,７１.５,1.92E+02\n{T0},B,1250.25,192\n{T1},A,(71.5),0\n{T1},B,0.00043-,192\n",
    "old mac": f"time,A,B\r{T0},71.5,1250.25\r{T1},Bad,-0.00043\r",
    "names above blocks": f"A,,,B,\nTime,Value,,Time,Value\n{T0},71.5,,{T0},1250.25\n{T1},No Data,,{T1},-0.00043\n",
    "quality columns": f"Time,A,A Quality,B,B.Quality\n{T0},71.5,192,1250.25,Good\n{T1},71.5,24,-0.00043,Good\n",
    "tall without a header": f"A;{T0};71,5\nB;{T0};1 250,25\nA;{T1};I/O Timeout\nB;{T1};-0,00043\n",
    "ignition tables": "tagpath,intvalue,floatvalue,dataintegrity,t_stamp\nA,,71.5,192,1741852800000\nB,,1250.25,192,1741852800000\nA,7,,600,1741852860000\nB,,-0.00043,192,1741852860000\n",
    "a correction": f"time,tag,value\n{T0},A,17.5\n{T0},B,1250.25\n{T1},A,\n{T1},B,-0.00043\n{T0},A,71.5\n",
    "influx tables": f"#group,false\n,result,table,_time,_value,_field,_measurement\n,,0,{T0},71.5,value,A\n,,0,{T1},71.5,value,A\n\n#group,false\n,result,table,_time,_value,_field,_measurement\n,,1,{T0},1250.25,B,m\n,,1,{T1},-0.00043,B,m\n,,2,{T1},Bad (0x80000000),Quality,A\n",
    "json records": json.dumps([{"ts": 1741852800, "A": 71.5, "B": 1250.25}, {"ts": 1741852860, "A": "Bad", "B": -0.00043}], indent=1),
    "gzip": gzip.compress(f"time,A,B\n{T0},71.5,1250.25\n{T1},inf,-0.00043\n".encode("utf-16-be")),
}  # fmt: skip


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_the_same_readings(convert, form):
    assert convert(FORMS[form]) == TWO_ROWS


def test_excel_and_parquet(convert):
    times = [datetime(2025, 3, 13, 8, minute) for minute in (0, 1)]
    with xlsxwriter.Workbook(
        book := io.BytesIO(), {"default_date_format": "dd/mm/yy hh:mm"}
    ) as workbook:
        workbook.add_worksheet("Empty")
        sheet = workbook.add_worksheet()
        cells = [
            ["Column 3"],
            ["Date", "Time", "A", "B"],
            [times[0].date(), times[0].time(), 71.5, 1250.25],
            [times[1].date(), times[1].time(), "I/O Timeout", -0.00043],
            [times[1].date(), "08:02", 1.23456789012e-12, None],
        ]
        for at, row in enumerate(cells, 2):
            sheet.write_row(at, 1, row)
    assert convert(book.getvalue()) == [
        *TWO_ROWS,
        ("2025-03-13T08:02:00Z", "A", 1.23456789012e-12, "good"),
    ]
    frame = pl.DataFrame({"when": times, "A": [71.5, float("nan")], "B": [1250.25, -0.00043]})
    frame.with_columns(
        pl.col("when").dt.replace_time_zone("UTC").dt.convert_time_zone("Asia/Tokyo")
    ).write_parquet(parquet := io.BytesIO())
    assert convert(parquet.getvalue(), "--timezone", "Europe/Oslo") == TWO_ROWS


@pytest.mark.parametrize(
    "spelling",
    [
        "2025-03-13 20:05:00", "2025/3/13 20:05", "2025-03-13T21:05:00.000+0100", "2025-03-13 14:35 -05:30", "13/03/2025 20:05",
        "13.03.25 20.05.00", "3/13/25 8:05 PM", "3/13/2025 8:05:00 p.m.", "13-Mar-25 20:05", "13. März 2025 21:05 MEZ",
        "Thu, 13 Mar 2025 20:05:00 GMT", "March 13th, 2025 8:05 pm", "20250313T200500Z", "20250313200500", "1741896300",
        "1741896300000", "1741896300000000", "1741896300000000000", "1741896300.0", "45729.836805556", "45729.83681",
    ],
)  # fmt: skip
def test_spellings_of_one_time(convert, spelling):
    assert convert(f"Time;A\n{spelling};1\n") == [("2025-03-13T20:05:00Z", "A", 1, "good")]


def test_a_log_that_runs_through_midnight_shows_its_date_order(convert):
    assert (
        convert("Time,A\n03/04/2025 23:59,1\n04/04/2025 00:00,2\n")[0][0] == "2025-04-03T23:59:00Z"
    )
    assert (
        convert("Time,A\n03/04/2025 12:00 AM,1\n", "--date-order", "mdy")[0][0]
        == "2025-03-04T00:00:00Z"
    )


@pytest.mark.parametrize(
    "start",
    [datetime(2025, 3, 29, 23, tzinfo=UTC), datetime(2025, 10, 25, 23, tzinfo=UTC)],
    ids=["spring", "autumn"],
)
@pytest.mark.parametrize("order", ["by time", "by tag", "newest first", "by wall clock"])
def test_both_clock_changes(convert, start, order):
    readings = [(start + timedelta(minutes=20 * n), tag, n) for n in range(12) for tag in "AB"]
    lines = [
        (f"{time.astimezone(ZoneInfo('Europe/Berlin')):%d.%m.%Y %H:%M}", tag, n)
        for time, tag, n in readings
    ]
    lines = {
        "by time": lines,
        "by tag": lines[::2] + lines[1::2],
        "newest first": lines[::-1],
        "by wall clock": sorted(lines),
    }[order]
    text = "time,tag,value\n" + "".join(f"{time},{tag},{n}\n" for time, tag, n in lines)
    assert sorted(convert(text, "--timezone", "Europe/Berlin")) == [
        (f"{time:%FT%TZ}", tag, n, "good") for time, tag, n in readings
    ]


@pytest.mark.parametrize(
    ("text", "cause", "flags", "first_value"),
    [
        (f"time;A\n{T0};1.250\n", '"1.250" could be 1.250 or 1250', ["--decimal", ","], 1250),
        (f"time\tA\n{T0}\t1,250\n", "pass --decimal", ["--thousands", "."], 1.25),
        (
            f"time,tag,value,quality\n{T0},A,7,0\n",
            "good in some systems",
            ["--quality-codes", "opc-ua"],
            7,
        ),
        (
            "time,A\n2025-10-26 02:30,7\n",
            "comes twice in Europe/Berlin",
            ["--repeated-hour", "second"],
            7,
        ),
        (
            "time,A\n2025-03-30 02:30,7\n",
            "does not exist in Europe/Berlin",
            ["--timezone", "+01:00"],
            7,
        ),
        ("time,A\n25-03-13 08:00,7\n", "pass --date-order", ["--date-order", "ymd"], 7),
        (f"Start,End,A\n{T0},{T1},7\n", "pass --time-column", ["--time-column", "end"], 7),
        ("time,A\n08:00,7\n08:01,8\n", "no dates", ["--time-column", "none"], 7),
    ],
)
def test_an_ambiguous_file_is_refused_until_a_flag_settles_it(
    frscn, convert, text, cause, flags, first_value
):
    zone = ["--timezone", "Europe/Berlin"]
    assert cause in frscn("convert", "-", *zone, stdin=text.encode(), code=2).err
    assert convert(text, *zone, *flags)[0][2] == first_value


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "holds no readings"),
        (b"time,A\n", "holds no readings"),
        (b"\x89PNG\0\0\0\0\0" * 9, "not text|--encoding|no readings"),
        (b"PK\x03\x04 broken", "not a readable Excel file"),
        (gzip.compress(b"0" * 10**8), "unpacks to over"),
        (gzip.compress(b"a,b\n1,2\n")[:-6], "gzip data is damaged"),
        (b"a,b\n1,2\n1,2\n1,2\n1,250.5,2\n", "line 5 has more than the 2 cells"),
        ("Füllstand,Höhe,Größe,".encode() + b"\xff\n1,2,3,4\n", "mixes UTF-8"),
        (b"t,A,B\n2025-03-13,1,2\nt,B,A\n2025-03-14,2,1\n", "line 3 is a header"),
        (b"t,A,B\n2025-03-13,1,5,2,5\n2025-03-14,1,5,2,5\n", "line 2 has more than the 3 cells"),
        (b"Time (UTC+01:00),A\n2025-03-13 08:00,1\n", "pass --timezone"),
        (b"t,A\n25/03/13,1\n25/03/14,1\n", "pass --date-order"),
        (b"a,a\n1,2\n", 'two columns are called "a"'),
        (b"time,A\n2025-03-13,1\n\n2025-02-30,2\n", 'line 4: "2025-02-30" is not a time'),
        (b"time,A\n13/03/2025,1\n14/03/2025,1\n03/15/2025,2\n", "line 4.*date order"),
        (
            b"time,A\n" + "".join(f"2025-03-{n // 2 + 1},{n}\n" for n in range(40)).encode(),
            "several assets",
        ),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_file_that_cannot_be_read_is_named_with_the_cause(frscn, tmp_path, data, message):
    (tmp_path / "plant.csv").write_bytes(data)
    assert (
        pl.Series([frscn("convert", tmp_path / "plant.csv", code=2).err])
        .str.contains(f"plant.csv.*({message})")
        .item()
    )


def test_text_deep_in_a_clean_column_is_one_bad_reading(convert):
    rows = convert("a,b\n" + "1.5,2.5\n" * 1000 + "I/O Timeout,-200\n", "--missing", "-200")
    assert [row[2] for row in rows] == [1.5, 2.5] * 1000 + [None, None]


def test_files_combine_by_time_and_the_summary_says_what_was_read(frscn, tmp_path):
    (tmp_path / "process.csv").write_text(f"time,TI101\n{T0},1\n{T1},Bad\nTotal,1\n")
    (tmp_path / "lab.csv").write_text(
        "Reported;Sample time;Butane\n14.03.2025 09:00;13.03.2025 08:00;0,5\n"
    )
    done = frscn("convert", tmp_path / "process.csv", tmp_path / "lab.csv")
    assert parsed(done.out)[1] == (T0, "Butane", 0.5, "good")
    assert done.err.splitlines()[-3:] == [
        "2 tags: TI101, Butane",
        f"{T0} to {T1}, about every 1m",
        "3 readings, 1 bad, 1 lines skipped",
    ]


def test_a_row_counter_is_no_tag_and_a_formula_stays_text(convert):
    assert {row[1] for row in convert(",=1+1,b\n0,5,6\n1,7,8\n")} == {"'=1+1", "b"}


def test_a_date_on_the_days_first_line_alone(convert):
    assert [row[0] for row in convert("Date,Time,A\n13.03.2025,08:00,1\n,08:01,2\n")] == [T0, T1]


def test_a_footer_is_no_row(convert):
    assert len(convert("a,b\n1,2\nBad,\n3,4\nEnd of report\n")) == 6


def test_too_few_words_to_tell_the_code_page_ask_for_it(frscn, convert):
    data = f"Время;Температура\n{T0};1,5\n".encode("cp1251")
    assert "pass --encoding" in frscn("convert", "-", stdin=data, code=2).err
    assert convert(data, "--encoding", "cp1251")[0][1] == "Температура"


@settings(max_examples=40)
@given(
    st.lists(st.integers(-(10**9), 10**9), min_size=1, max_size=8),
    st.sampled_from(
        [(",", ".", ","), (";", ",", "."), ("\t", ",", " "), (";", ".", "'"), ("|", ".", "")]
    ),
    st.sampled_from(["utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["%Y-%m-%d %H:%M", "%d.%m.%Y %H:%M:%S", "%m/%d/%Y %I:%M %p", "%d-%b-%y %H:%M"]),
)
def test_numbers_survive_any_regional_form(convert, cents, marks, encoding, form):
    separator, decimal, thousands = marks
    times = [datetime(2025, 3, 13, 11) + timedelta(hours=n) for n in range(len(cents))]
    cells = [f"{each / 100:,.2f}".translate({44: thousands, 46: decimal}) for each in cents]
    csv.writer(text := io.StringIO(), delimiter=separator).writerows(
        [("Zeit", "Füllung"), *zip((each.strftime(form) for each in times), cells)]
    )
    assert convert(text.getvalue().encode(encoding)) == [
        (f"{time:%FT%TZ}", "Füllung", each / 100, "good") for time, each in zip(times, cents)
    ]
