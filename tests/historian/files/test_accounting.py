"""What is left over in a file is used, or stops the run with the flag that settles it."""

import io
from datetime import datetime, timedelta
from pathlib import Path

import pandas as pd
import pytest
import xlsxwriter

import frscn_stream
from frscn_stream import InputError
from frscn_stream.historian.times import format_time, parse_zone

MISLEADING = Path(__file__).with_name("misleading")
MOMENTS = [datetime(2025, 3, 13, 8, 5), datetime(2025, 3, 14, 14, 30), datetime(2025, 3, 15, 0, 45)]
RIGHT = {"A": {f"{each.isoformat()}Z": n + 1.5 for n, each in enumerate(MOMENTS)}}


def dated(export):
    return {
        tag: dict(zip(map(format_time, series.times.tolist()), series.values.tolist()))
        for tag, series in export.series.items()
    }


def written(header, form, title="", hours=0, half=("AM", "PM")):
    """A file of `MOMENTS`, as a clock that is `hours` ahead shows them."""
    times = (each + timedelta(hours=hours) for each in MOMENTS)
    cells = (each.strftime(form.replace("%p", half[each.hour >= 12])) for each in times)
    return f"{title}{header};A\n" + "".join(f"{cell};{n + 1.5}\n" for n, cell in enumerate(cells))


ISO = "%Y-%m-%d %H:%M:%S"
TIMES = {
    "Java": written("t", "%a %b %d %H:%M:%S CET %Y", hours=1),
    "C": written("t", "%a %b %d %H:%M:%S %Y"),
    "JavaScript": written("t", "%a %b %d %Y %H:%M:%S GMT+0100 (Central European Standard Time)", hours=1),
    "web server": written("t", "%d/%b/%Y:%H:%M:%S +0000"),
    "SAS": written("t", "%d%b%Y:%H:%M:%S"),
    "Db2": written("t", "%Y-%m-%d-%H.%M.%S.000000"),
    "file name": written("t", "%Y-%m-%d_%H-%M-%S"),
    "underscores": written("t", "%Y_%m_%d_%H_%M_%S"),
    "PLC": written("t", "LDT#%Y-%m-%d-%H:%M:%S.000"),
    "PLC in two": written("Date;Time", "D#%Y-%m-%d;TOD#%H:%M:%S"),
    "clock first": written("t", "%H:%M:%S %d.%m.%Y"),
    "no zeros": written("t", "%Y-%-m-%-d %-H:%-M:%-S"),
    "guarded": written("t", "'%Y-%m-%d %H:%M"),
    "French": written("Date;Heure", "%d/%m/%Y;%Hh%M"),
    "Korean": written("t", "%Y. %-m. %-d. %p %-I:%M:%S", half=("오전", "오후")),
    "Japanese": written("t", "%Y年%-m月%-d日 %-H時%M分%S秒"),
    "Chinese in two": written("日期;时间", "%Y年%m月%d日;%p%I:%M:%S", half=("上午", "下午")),
    "half of the day apart": written("Date;Time;AM/PM", "%m/%d/%Y;%I:%M;%p"),
    "HHMM without zeros": written("Date;Time", "%Y-%m-%d;%H%M").replace(";0", ";"),
    "HHMMSS": written("DATE;TIME", "%Y%m%d;%H%M%S"),
    "hour and minute": written("Date;Hour;Minute", "%Y-%m-%d;%-H;%-M"),
    "buoy": written("#YY;MM;DD;hh;mm", "%Y;%m;%d;%H;%M"),
    "day of the year": written("Year;DOY;HHMM", "%Y;%j;%H%M"),
    "day first": written("Tag;Monat;Jahr;Uhrzeit", "%d;%m;%Y;%H:%M"),
    "parts in any order": written("Minute;Hour;Day;Month;Year", "%M;%H;%d;%m;%Y"),
    "parts over a total": written("Year;Month;Day;Hour;Minute", "%Y;%m;%d;%H;%M") + "Total;9;42;22;80;7.5\n",
    "Excel's day and a clock": "Date;Time;A\n45729;08:05;1.5\n45730;14:30;2.5\n45731;00:45;3.5\n",
    "named month": written("Year;Month;Day;Hour;Min;Sec", "%Y;%b;%d;%H;%M;%S"),
    "place in the heading": written("Time (Asia/Tokyo)", ISO, hours=9),
    "winter time in the heading": written("Time [CET]", ISO, hours=1),
    "zone under the heading": written("Time;A\n(PDT)", ISO, hours=-7).replace("(PDT);A", "(PDT);°C"),
    "place in the title": written("Time", ISO, "Site;North\nTime zone;America/New_York\n\n", -4),
    "sentence in the title": written("Time", ISO, "All times are in JST\n", 9),
    "UTC beside a local title": written("Time (UTC)", ISO, "Time zone: Europe/Berlin\n"),
    "settings": written("when", ISO, "device;probe\ntime format;ISO\nrate;10\n"),
    "settings and a gap": written("Time", ISO, "start time;today\noperator;me\n\n"),
    "elapsed": "Time;Elapsed (min);A\n2025-03-13 08:05;0;1.5\n2025-03-14 14:30;1825;2.5\n2025-03-15 00:45;2440;3.5\n",
    "across": "Lab report\nAnalysis;Unit;13.03.2025;14.03.2025;15.03.2025\nTime;;08:05;14:30;00:45\nA;kPa;1,5;2,5;3,5\n",
}  # fmt: skip


@pytest.mark.parametrize("form", TIMES)
def test_each_part_of_a_time_is_used(read, form):
    assert dated(read(TIMES[form])) == RIGHT


def test_milliseconds_in_a_column_of_their_own(read):
    export = read("Date,Time,Millitm,A\n2025-03-13,08:00:00,7,1.5\n2025-03-13,08:00:00,507,2.5\n")
    assert dated(export) == {
        "A": {"2025-03-13T08:00:00.007000Z": 1.5, "2025-03-13T08:00:00.507000Z": 2.5}
    }


def test_times_across_a_workbook_or_a_data_frame(read):
    with xlsxwriter.Workbook(
        data := io.BytesIO(), {"default_date_format": "yyyy-mm-dd hh:mm"}
    ) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["", *MOMENTS])
        sheet.write_row(1, 0, ["A", 1.5, 2.5, 3.5])
    assert dated(read(data.getvalue())) == RIGHT
    frame = frscn_stream.read_export(pd.DataFrame([[1.5, 2.5, 3.5]], ["A"], MOMENTS))
    assert frame["time"].dt.replace_time_zone(None).to_list() == MOMENTS
    assert frame["A"].to_list() == [1.5, 2.5, 3.5]


@pytest.mark.parametrize(
    "file",
    [
        "Sample time,45729.25,45729.5\nA,1.5,2.5\nB,3.5,4.5\n",
        "Analysis,2025|03|13,2025|03|14\nA,1.5,2.5\nB,3.5,4.5\n",
        "Date,06:00,14:00,22:00\n2025-03-13,1.5,2.5,3.5\n2025-03-14,4.5,5.5,6.5\n",
    ],
)
def test_times_across_that_cannot_be_read_stop_the_run(read, file):
    with pytest.raises(InputError, match="its times run across"):
        read(file, separator=",")


PLUS_ONE = {"timezone": parse_zone("+01:00")}
SETTLED = {
    "unknown form": (written("Stamp", "%Y day %j at %H.%M"), "--time-format", {"time_format": "%Y day %j at %H.%M"}),
    "unknown form and heading": (written("Aika", "%Y|%m|%d~%H:%M"), "--time-format", {"time_format": "%Y|%m|%d~%H:%M"}),
    "digits in groups": (written("Time", "%Y%m%d, %H%M%S"), "--time-format", {"time_format": "%Y%m%d, %H%M%S"}),
    "like a number with a unit": (written("Time", "%I.%M%p%Y/%m/%d"), "--time-format", {"time_format": "%I.%M%p%Y/%m/%d"}),
    "date as a number": (written("Date;Time", "%d%m%y;%H%M"), "--time-format", {"time_format": "%d%m%y %H%M"}),
    "clock with a point": (written("Date;Time", "%Y-%m-%d;%H.%M"), "--time-column Date,Time", {"time_column": ["Date", "Time"]}),
    "clock in another language": (written("Pvm;Klo", "%Y-%m-%d;%H%M"), "--time-column Pvm,Klo", {"time_column": ["Pvm", "Klo"]}),
    "parts in another language": (written("Vuosi;Month;Day;Hour;Minute", "%Y;%m;%d;%H;%M"), "--time-column", {"time_column": ["Vuosi", "Month", "Day", "Hour", "Minute"]}),
    "zone of several meanings": (written("Time (BST)", ISO, hours=1), "--timezone", PLUS_ONE),
    "zone in small letters": (written("time_cet", ISO, hours=1), "--timezone", PLUS_ONE),
    "summer time in winter": (written("Time CEST", ISO, hours=1), "--timezone", PLUS_ONE),
    "zone of Windows": (written("Time", ISO, "TimeZone=W. Europe Standard Time\n", 1), "--timezone", PLUS_ONE),
    "offset in the title": (written("Time", ISO, "# UTC offset: 1\n", 1), "--timezone", PLUS_ONE),
    "zone of the report": (written("Time", ISO, "Printed 2025-03-16 09:00 CET\n"), "--timezone", {"is_zone_given": True}),
}  # fmt: skip


@pytest.mark.parametrize("form", SETTLED)
def test_a_time_in_doubt_stops_the_run_until_a_flag_settles_it(read, form):
    file, flag, options = SETTLED[form]
    with pytest.raises(InputError, match=flag):
        read(file)
    assert dated(read(file, **options)) == RIGHT


def test_the_flags_reach_the_reader(frscn):
    def run(file, *flags, code=0):
        return frscn("convert", "-", *flags, stdin=file.encode(), code=code)

    assert "2025-03-13T08:05:00Z,A" in run(written("Time (BST)", ISO), "--timezone", "UTC").out
    odd = written("t", "%Y day %j at %H.%M")
    assert "2025-03-13T08:05:00Z,A" in run(odd, "--time-format", "%Y day %j at %H.%M").out
    assert "no column has times like" in run(odd, "--time-format", "%Y", code=2).err
    assert "codes of strftime" in run(odd, "--time-format", "yyyy-MM-dd", code=2).err
    assert "not a time of day" in run(odd, "--day-starts", "7", code=2).err


def test_a_logs_night_is_on_the_next_day(read):
    log = dated(read((MISLEADING / "log-day.csv").read_text()))["FLOW"]
    assert (log["2025-01-14T01:00:00Z"], log["2025-01-16T01:00:00Z"]) == (41.6, 54.4)
    assert list(log.values()) == sorted(log.values())


def test_a_night_in_doubt_stops_the_run(read):
    file = "Date,Time,A\n2025-03-13,08:00,1.5\n2025-03-13,18:00,2.5\n2025-03-13,19:00,3.5\n2025-03-14,22:00,4.5\n2025-03-14,09:30,5.5\n2025-03-14,09:40,6.5\n2025-03-14,09:50,7.5\n2025-03-14,09:55,8.5\n2025-03-14,09:58,9.5\n"
    with pytest.raises(InputError, match=r"line 6: the time goes back past midnight.*--day-starts"):
        read(file)
    assert dated(read(file, day_starts="00:00"))["A"]["2025-03-14T09:30:00Z"] == 5.5
    assert dated(read(file, day_starts="10:00"))["A"]["2025-03-15T09:30:00Z"] == 5.5


def test_a_flag_for_one_file_leaves_the_other_as_it_is(read):
    plant = "Time,B\n" + "".join(f"2025-03-14 {hour:02}:00,{hour}.5\n" for hour in range(12))
    odd = "%Y day %j at %H.%M"
    both = dated(read(plant, written("t", odd), time_format=odd))
    assert both == dated(read(plant)) | RIGHT
    log = (MISLEADING / "log-day.csv").read_text()
    assert dated(read(plant, log, day_starts="07:00")) == dated(read(plant, log))


@pytest.mark.parametrize(
    ("file", "tags"),
    [
        ("Date,H,S\n2025-03-13,13,8\n2025-03-14,14,9\n", ["H", "S"]),
        ("Date,Hour,Minute,S\n2025-03-13,8,5,8.5\n2025-03-13,8,15,9.5\n", ["S"]),
        ("Time,ms,A\n@08:00:00,12,1.5\n@08:00:10,14,2.5\n", ["ms", "A"]),
        ("Date,Residence time,A\n2025-03-13,1230,1.5\n2025-03-14,1245,2.5\n", ["Residence time", "A"]),
        ("Period,2025-03-01,2025-03-31\nTag,Time,Value\nA,1741852800,1.5\nA,1741852860,2.5\n", ["A"]),
        ("Time,A,A\n,Min,Max\n@08:00,1.5,2.5\nTime,A,A\n,Min,Max\n@08:01,1.5,2.5\n", ["A.Min", "A.Max"]),
    ],
)  # fmt: skip
def test_what_only_resembles_a_time_or_a_header_is_read_as_it_is(read, file, tags):
    assert list(read(file).series) == tags


def test_a_long_log_through_the_autumn_change_names_the_zone_flag(read):
    hours = [*range(3), *range(2, 20)]
    export = read(
        "Time,A\n" + "".join(f"2025-10-26 {h:02}:00,{n}.5\n" for n, h in enumerate(hours))
    )
    assert any("clocks go back, so pass --timezone" in line for line in export.summary())


FIRST = "Time,A,B\n@08:00,1.5,2.5\n@08:01,1.6,2.6\n"
TWO_TABLES = {
    "other names": (FIRST + "Time,C,D\n@08:02,1.7,2.7\n", 4),
    "one other name": (FIRST + "\nTime,A,D\n@08:02,1.7,2.7\n", 5),
    "more names": (FIRST + "Time,A,B,C\n@08:02,1.7,2.7,3.7\n@08:03,1.7,2.7,3.7\n", 4),
    "other units": (FIRST.replace("B\n", "B\n,°C,bar\n") + "Time,A,B\n,°F,psi\n@08:02,1.7,2.7\n", 6),
    "no times": ("A,B\n1.5,2.5\n1.6,2.6\nC,D\n1.7,2.7\n", 4),
    "titles over the same times": ("Pump 1\n" + FIRST + "Pump 2\n" + FIRST.replace(".5", ".4"), 5),
    "titles alone": ("TI101\nTime,Value\n@08:00,1.5\n@08:01,1.6\nTI102\n@08:02,9.5\n@08:03,9.6\n", 5),
}  # fmt: skip


@pytest.mark.parametrize("form", TWO_TABLES)
def test_a_second_table_stops_the_run(read, form):
    file, line = TWO_TABLES[form]
    with pytest.raises(InputError, match=f"line {line} .*split the file there"):
        read(file)


@pytest.mark.parametrize(
    "between",
    [
        "Time,A,B\n",
        "Report page 2 of 2\nTime,A,B\n",
        "Logger restarted\n",
        "Mean,1.55,2.55\n",
        ",No Data,No Data\n",
    ],
)
def test_pages_totals_and_remarks_are_no_second_table(found, between):
    file = f"Report page 1 of 2\n{FIRST}{between}@08:02,1.7,2.7\n"
    assert found(file)["A"] == {"08:00": 1.5, "08:01": 1.6, "08:02": 1.7}


def tall(heading, good, bad):
    return (
        f"Time,Tag,Value,{heading}\n@08:00,A,1.5,{good}\n@08:01,A,248,{bad}\n@08:02,A,1.7,{good}\n"
    )


def wide(heading, good, bad):
    return (
        tall(heading, good, bad)
        .replace("Tag,Value", "A")
        .replace(",A,1", ",1")
        .replace(",A,2", ",2")
    )


SECOND_IS_BAD = {"A": {"08:00": 1.5, "08:01": None, "08:02": 1.7}}


@pytest.mark.parametrize(
    "file",
    [
        tall("Valid", "Y", "N"), tall("is_bad", "false", "true"), tall("Error", 0, 1),
        tall("QualityOK", 1, 0), tall("BadQuality", "False", "True"),
        wide("IsGood", "TRUE", "FALSE"), wide("A_invalid", 0, 1),
    ],
)  # fmt: skip
def test_true_and_false_are_a_quality_where_the_heading_says_so(found, file):
    assert found(file) == SECOND_IS_BAD


@pytest.mark.parametrize(("good", "bad"), [("False", "True"), (0, 1)])
def test_true_and_false_under_another_heading_stop_the_run(found, good, bad):
    file = tall("Vika", good, bad)
    with pytest.raises(InputError, match="--quality-column Vika"):
        found(file)
    assert found(file, quality_column="Vika", quality_codes="zero-good") == SECOND_IS_BAD
    assert found(wide("Vika", good, bad))["Vika"] == {"08:00": 0, "08:01": 1, "08:02": 0}


def test_a_column_of_true_and_false_may_be_declared_no_quality(found):
    file = tall("Vika", "False", "True")
    assert found(file, quality_column="none") == {"A": {"08:00": 1.5, "08:01": 248, "08:02": 1.7}}


def column(*cells):
    return "Time;A\n" + "".join(f"@08:0{n};{cell}\n" for n, cell in enumerate(cells))


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["980", "1.02 K"], [980, 1020]),
        (["1.02k", "1.5k", "980"], [1020, 1500, 980]),
        (["950 K", "1.02 Mil", "990 K"], [950_000, 1_020_000, 990_000]),
        (["293", "295.5 K", "294 K"], [293, 295.5, 294]),
        (["$1248.1", "$1,250.25", "-$3.5", "($4.25)"], [1248.1, 1250.25, -3.5, -4.25]),
        (["€ 12,5", "13,25 €"], [12.5, 13.25]),
        (["$980", "$1.02K"], [980, 1020]),
        (["$1.5", "$1.6", "€1.7"], [1.5, 1.6, None]),
        (["'-2.25", "'+1.5", "'-0.5"], [-2.25, 1.5, -0.5]),
        (["45.5", "46.5 %", "47"], [45.5, 46.5, 47]),
    ],
)
def test_signs_around_a_number(found, cells, values):
    assert list(found(column(*cells))["A"].values()) == values


@pytest.mark.parametrize(
    ("cells", "multiplied"),
    [
        (["0.45", "46 %", "0.47"], [0.45, 0.46, 0.47]),
        (["2.5 K", "3.5 K", "0.01"], [2500, 3500, 0.01]),
    ],
)
def test_a_suffix_in_doubt_stops_the_run(found, cells, multiplied):
    with pytest.raises(InputError, match="--suffixes multiply"):
        found(column(*cells))
    assert list(found(column(*cells), suffixes="multiply")["A"].values()) == multiplied
    bare = [float(cell.split()[0]) for cell in cells]
    assert list(found(column(*cells), suffixes="ignore")["A"].values()) == bare


def test_a_bare_number_beside_larger_units_is_never_good(found):
    with pytest.raises(InputError, match=r'line 3: "1.02 kW"'):
        found(column("980", "1.02 kW", "1.5 kW"))


@pytest.mark.parametrize(
    "header",
    [
        "Time,pH,pH,T,T\n,Value,Setpoint,Value,Setpoint",
        "Time,pH,,T,\n,Value,Setpoint,Value,Setpoint",
        ",pH,,T,\nTime,Value,Setpoint,Value,Setpoint",
    ],
)
def test_names_on_two_lines_are_joined(found, header):
    assert found(f"{header}\n@08:00,7.1,7,37.5,37\n") == {
        "pH.Value": {"08:00": 7.1}, "pH.Setpoint": {"08:00": 7},
        "T.Value": {"08:00": 37.5}, "T.Setpoint": {"08:00": 37},
    }  # fmt: skip


def test_names_over_values_and_setpoints_keep_their_units(read):
    export = read((MISLEADING / "value-and-setpoint.csv").read_text())
    assert export.series["pH.Value"].values.tolist() == [7.04, 7.05, 7.02]
    assert export.series["TEMP.Setpoint"].values.tolist() == [37, 37, 37]
    assert export.units["TEMP.Value"] == "°C"


def test_names_over_values_and_qualities(found):
    file = "Time,A,A,B,B\n,Value,Quality,Value,Quality\n@08:00,1.5,Good,2.5,Bad\n"
    assert found(file) == {"A.Value": {"08:00": 1.5}, "B.Value": {"08:00": None}}


@pytest.mark.parametrize("rows", [2, 200])
def test_a_loggers_settings_are_not_its_readings(read, rows):
    settings = "Channels\t1\nSamples\t1\nDate\t2025/03/13\nTime\t08:00:00.5\nY_Unit_Label\tVolts\nX_Dimension\tTime\nX0\t0.0E+0\nDelta_X\t1.0\n***End_of_Header***\n"
    export = read(
        settings + "X_Value\tLoad\tComment\n" + "".join(f"{n}.0\t{n % 7}.5\n" for n in range(rows))
    )
    assert {tag: each.values.tolist() for tag, each in export.series.items()} == {
        "Load": [n % 7 + 0.5 for n in range(rows)]
    }


def test_an_empty_cell_too_many_gets_advice_that_fits(read):
    file = (MISLEADING / "extra-empty-cell.dat").read_text()
    with pytest.raises(InputError, match=r"line 3 and those after it .* cell 4 of each is empty"):
        read(file)
    assert read(file, header_row=0).series["4"].values.tolist() == [1.02, 1.021, 1.019]
    assert read(file.replace("%];", "%];Spare;")).series["Pressure [Bar]"].values.tolist() == [
        1.02,
        1.021,
        1.019,
    ]


def test_a_zone_in_its_heading_does_not_hide_a_time_of_day(read):
    with pytest.raises(InputError, match="may be the time of day"):
        read(written("Date;Clock_GMT +0100", "%Y-%m-%d;%H %M"))


def test_an_empty_line_is_no_header(read):
    with pytest.raises(InputError, match="the line that --header-row names is empty"):
        read("Plant\n\nTime,A\n@08:00,1.5\n", header_row=2)


def test_all_that_is_left_out_is_reported(read):
    export = read("Plant 7\nTime,Tag,Value,Low limit\n@08:00,A,1.5,0.5\n")
    assert '"Low limit" left out, 1 other line above the readings' in export.notes[0]
