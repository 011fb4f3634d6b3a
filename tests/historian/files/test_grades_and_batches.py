"""Columns and tags whose values are names, and files that are laid out by batch."""

import io
import json
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xlsxwriter

import frscn_stream
from frscn_stream.errors import Caution, InputError
from frscn_stream.historian.names import name_code
from frscn_stream.historian.rows.planning import FitOptions, make_plan, plan_for
from frscn_stream.historian.times import SECOND

MISLEADING = Path(__file__).with_name("misleading")
GRADES = ["60E1", "600", "007", "1.10", "1.1", "R260"]
TIMES = [f"2025-03-13T08:0{n}:00Z" for n in range(6)]
LINES = list(zip(TIMES, GRADES, [71.5 + n for n in range(6)]))
HOUR = 3600 * SECOND


def names(export, tag):
    return [export.names[tag].get(code) for code in export.series[tag].values.tolist()]


def hours(export, tag):
    series = export.series[tag]
    return dict(zip((series.times / HOUR).tolist(), series.values.tolist()))


def cautions(export):
    return [note for note in export.notes if isinstance(note, Caution)]


def workbook(rows):
    with xlsxwriter.Workbook(data := io.BytesIO()) as book:
        sheet = book.add_worksheet()
        for at, row in enumerate(rows):
            sheet.write_row(at, 0, row)
    return data.getvalue()


def parquet(rows):
    pl.DataFrame(rows[1:], rows[0], orient="row").write_parquet(data := io.BytesIO())
    return data.getvalue()


def text(rows):
    return "\n".join(",".join(map(str, row)) for row in rows)


def html(rows):
    return (
        "<table>" + "".join("<tr>" + "".join(f"<td>{c}" for c in row) for row in rows) + "</table>"
    )


def records(rows):
    return json.dumps([dict(zip(rows[0], row)) for row in rows[1:]])


TABLES = {
    "wide": [["time", "Grade", "TI101"], *LINES],
    "tall": [["time", "tag", "value"]]
    + [row for t, g, v in LINES for row in ([t, "Grade", g], [t, "TI101", str(v)])],
    "beside tall": [["time", "Grade", "tag", "value"], *([t, g, "TI101", v] for t, g, v in LINES)],
}
OTHERS = {
    "pairs": text([["time", "Grade", "time", "TI101"], *([t, g, t, v] for t, g, v in LINES)]),
    "text column": text(
        [["time", "tag", "floatvalue", "stringvalue"]]
        + [row for t, g, v in LINES for row in ([t, "Grade", "", g], [t, "TI101", v, ""])]
    ),
    "native": [{"time": t, "values": {"Grade": g, "TI101": v}} for t, g, v in LINES],
    "kepware": [{"values": [{"id": "Grade", "v": g, "t": t}, {"id": "TI101", "v": v, "t": t}]} for t, g, v in LINES],
    "telegraf tag": [{"name": "m", "timestamp": t, "tags": {"Grade": g}, "fields": {"TI101": v}} for t, g, v in LINES],
    "influx tag": text([["", "result", "table", "_time", "_value", "_field", "Grade"], *(["", "", 0, t, v, "TI101", g] for t, g, v in LINES)]),
}  # fmt: skip
FILES = OTHERS | {
    f"{layout} {form.__name__}": form(rows)
    for layout, rows in TABLES.items()
    for form in (text, workbook, parquet, html, records)
}


@pytest.mark.parametrize("form", FILES)
def test_names_stay_as_they_are_written_in_every_form_of_file(read, form):
    export = read(FILES[form], grade="grade")
    assert set(export.series) == {"Grade", "TI101"}
    assert export.series["Grade"].values.tolist() == [name_code(each) for each in GRADES]
    assert names(export, "Grade") == GRADES
    assert export.series["TI101"].values.tolist() == [value for *_, value in LINES]
    assert export.series["TI101"].times.tolist() == export.series["Grade"].times.tolist()


def test_a_name_beside_its_own_times_keeps_them(found):
    file = "time,Grade,time,A\n@08:00,7,@08:00,1.5\n@09:00,8,@08:01,2.5\n,,@08:02,3.5\n"
    assert found(file, grade="Grade")["Grade"] == {"08:00": 7, "09:00": 8}


def test_a_column_of_decimals_may_be_of_names(read):
    export = read("time,recipe,A\n@08:00,1.10,1.5\n@08:01,1.1,2.5\n", grade="recipe")
    assert names(export, "recipe") == ["1.10", "1.1"]


@pytest.mark.parametrize("dtype", ["object", "string", "category"])
def test_a_data_frame_may_hold_names_as_text_or_categories(dtype):
    frame = pd.DataFrame({"lot": range(6), "grade": pd.Series(GRADES, dtype=dtype), "A": 1.5})
    for given in (
        frame.set_index("lot"),
        pl.DataFrame(frame.to_dict("list")).cast({"grade": pl.Categorical}),
    ):
        read = frscn_stream.read_export(given, grade="grade", batch="lot")
        assert read["grade"].to_list() == GRADES
        assert read["lot"].to_list() == list("012345")


def test_convert_prints_the_names(frscn):
    done = frscn("convert", MISLEADING / "grade-code.csv", "--grade", "profile")
    assert "2025-01-13T08:00:00Z,profile,60E1,good\n" in done.out
    assert "2025-01-13T08:00:00Z,T1,1576.0,good\n" in done.out
    refusal = frscn("convert", MISLEADING / "grade-code.csv", "--grade", "profil", code=2).err
    assert 'has no column or tag "profil"; did you mean "profile"?' in refusal


def test_a_blank_or_a_failure_is_no_name_unless_names_are_written_only_at_a_change(read):
    def grades(*cells):
        lines = "".join(f"@08:0{n},{cell},1.5\n" for n, cell in enumerate(cells))
        return names(read(f"time,g,A\n{lines}", grade="g"), "g")

    assert grades("A", "A", "", "Baden", "I/O Timeout", "B") == ["A", "A", None, "Baden", None, "B"]
    assert grades("", "A", "", "", "B", "") == [None, "A", "A", "A", "B", "B"]


@pytest.mark.parametrize("options", [{}, {"grade": "cement"}])
def test_a_grade_does_not_split_the_target(read, options):
    export = read((MISLEADING / "grade-splits-target.csv").read_text(), **options)
    assert export.series["strength"].values.tolist()[:4] == [60.4, 50.7, 40.5, 60.2]
    assert len(export.series["strength"].times) == 18
    assert ["--grade cement" in each for each in cautions(export)] == [True] * (not options)
    plan, _ = make_plan(export, FitOptions(["strength"]))
    assert (plan.inputs, plan.on_grid, plan.step) == (["fineness"], False, 48 * HOUR)


def test_a_lab_file_neither_splits_the_target_nor_changes_the_plants_names(read):
    plant = "time,kind,A\n" + "".join(f"@08:{n:02},{'XY'[n // 10]},{n}.5\n" for n in range(20))
    lab = (
        "time,kind,Analysis,Result\n@08:01:30,X,MFI,2.5\n@08:12:30,Z,MFI,9.5\n@08:30:00,Y,MFI,9.0\n"
    )
    for files in ([plant, lab], [lab, plant]):
        export = read(*files, grade="kind")
        assert export.series["MFI"].values.tolist() == [2.5, 9.5, 9.0]
        assert names(export, "kind") == ["X"] * 10 + ["Y"] * 10


def test_files_that_follow_each_other_share_their_names(read):
    first, second = (
        f"time,g,A\n@{h}:00,{g},1.5\n@{h}:01,{g},2.5\n" for h, g in ((10, "X"), (11, "Y"))
    )
    assert names(read(first, second, grade="g"), "g") == ["X", "X", "Y", "Y"]


AGED = "batch,age,feed\nB2,0.5,1.5\nB2,1,2.5\nB2,1.5,3.5\nB2,2,4.5\nB1,0,5.5\nB1,0.5,6.5\nB1,1,7.5\nB1,1.5,8.5\n"
FEED = {n / 2: n + 1.5 for n in range(8)}


def with_ages(heading, write):
    lines = (line.split(",") for line in AGED.splitlines()[1:])
    return f"batch;{heading};feed\n" + "".join(f"{b};{write(float(a))};{v}\n" for b, a, v in lines)


@pytest.mark.parametrize(
    ("file", "options"),
    [
        (AGED, {}),
        (AGED + "Total,8,40\n", {}),
        (with_ages("Time [min]", lambda age: int(60 * age)), {}),
        (with_ages("t", lambda age: 3600 * age), {"age_unit": "s"}),
        (with_ages("since start", str), {"time_column": ["since start"]}),
        (with_ages("Batch time", lambda age: f"{int(age)}:{int(age % 1 * 60):02}:00"), {}),
    ],
)
def test_batches_with_ages_are_laid_one_after_another(read, file, options):
    export = read(file, batch="batch", **options)
    assert export.timed and set(export.series) == {"feed", "batch"}
    assert hours(export, "feed") == FEED
    assert names(export, "batch") == ["B2"] * 4 + ["B1"] * 4


def test_an_age_may_be_a_duration_in_a_data_frame():
    frame = pd.read_csv(io.StringIO(AGED))
    frame["age"] = pd.to_timedelta(frame["age"], unit="h")
    read = frscn_stream.read_export(frame, batch="batch")
    assert read["time"].dt.replace_time_zone(None).to_list() == [
        datetime(1970, 1, 1) + timedelta(hours=each) for each in FEED
    ]


@pytest.mark.parametrize(
    "assays",
    [
        "batch,titre\nB1,20.5\nB2,10.5\n",
        "Batch,Analysis,Result\nB1,titre,20.5\nB1,pH,7.0\nB2,titre,10.5\nB2,pH,7.1\n",
        "batch,age,titre\nB1,1.5,20.5\nB2,6,10.5\n",
    ],
)
def test_an_assay_keyed_by_batch_is_a_label_at_its_last_row(read, assays):
    for files in ([AGED, assays], [assays, AGED]):
        export = read(*files, batch="batch")
        assert hours(export, "titre") == {1.5: 10.5, 3.5: 20.5}
        assert hours(export, "feed") == FEED


def test_an_assay_with_an_age_is_at_that_age_of_its_batch(read):
    export = read(AGED, "batch,age,titre\nB1,0.5,20.5\nB2,0,10.5\n", batch="batch")
    assert hours(export, "titre") == {0: 10.5, 2.5: 20.5}


def test_assays_join_a_log_that_has_times_or_has_none(read, found):
    log = "".join(f"@08:0{n},{n // 4 + 1},{n}.5\n" for n in range(8))
    timed, keyed = f"time,lot,A\n{log}", "lot,y\n1,10.5\n2,20.5\n3,30.5\n"
    assert found(timed, keyed, batch="lot")["y"] == {"08:03": 10.5, "08:07": 20.5}
    assert "1 lines of" in cautions(read(timed, keyed, batch="lot"))[0]
    late = "time,lot,y\n@08:06,1,10.5\n@08:05,2,20.5\n"
    assert found(timed, late, batch="lot")["y"] == {"08:03": 10.5, "08:05": 20.5}
    untimed = read(timed, keyed, batch="lot", time_column=["none"])
    assert not untimed.timed and untimed.series["y"].times.tolist() == [3 * SECOND, 7 * SECOND]


def test_an_assay_of_a_name_that_two_batches_had_is_left_out(read):
    log = "time,lot,A\n" + "".join(f"@08:{n:02},{'XYX'[n // 4]},{n}.5\n" for n in range(12))
    export = read(log, "lot,y\nX,10.5\nY,20.5\n", batch="lot")
    assert export.series["y"].values.tolist() == [20.5]
    assert "several batches have its name" in cautions(export)[0]


def test_batches_that_run_side_by_side_are_read_one_vessel_at_a_time(read):
    lines = (f"@08:0{n},R{v},B{v},{v}.{n + 1}\n" for n in range(8) for v in (1, 2))
    file = "time,Reactor,batch,A\n" + "".join(lines)
    with pytest.raises(InputError, match=r"overlap in time.*--only-asset"):
        read(file, batch="batch")
    export = read(file, batch="batch", only_asset="R2")
    assert names(export, "batch") == ["B2"] * 8
    assert export.series["A"].values.tolist() == [2.1, 2.2, 2.3, 2.4, 2.5, 2.6, 2.7, 2.8]


def campaigns(heading, cells):
    lines = (
        f"{n % 10 / 5},{cells[n // 10]},{n % 7}.5,{n % 5}.25\n" for n in range(10 * len(cells))
    )
    return f"time,{heading},A,y\n" + "".join(lines)


@pytest.mark.parametrize(
    ("heading", "cells", "flag"),
    [
        ("batch", [1, 2], "--batch batch"),
        ("Heat No", [7041, 7039, 7044], "--batch 'Heat No'"),
        ("run", ["R1", "R2", "R3"], "--batch run"),
        ("campagne", [11, 12, 14], "--batch campagne"),
        ("profile", ["R65", "60E1", "R65"], "--grade profile"),
        ("type", ["60E1", "54E1", "60E1"], "--grade type"),
        ("Product", ["Gloss", "Matt", "Gloss"], "--grade Product"),
    ],
)
def test_a_column_that_looks_like_a_grade_or_batch_is_pointed_out_and_no_input(
    read, heading, cells, flag
):
    export = read(campaigns(heading, cells))
    assert [each.rpartition("pass ")[2] for each in cautions(export)] == [flag]
    assert make_plan(export, FitOptions(["y"]))[0].inputs == ["time", "A"]


@pytest.mark.parametrize(
    ("heading", "cells"),
    [("heat", [410, 395, 402]), ("grade", [1.25, 1.5, 1.31]), ("speed", [3, 2, 3])],
)
def test_a_measurement_is_not_taken_for_a_grade_or_batch(read, heading, cells):
    export = read(campaigns(heading, cells))
    assert not cautions(export) and heading in export.series


def test_names_are_no_inputs(read):
    export = read(campaigns("g", ["X", "Y"]), grade="g")
    assert make_plan(export, FitOptions(["y"]))[0].inputs == ["time", "A"]
    with pytest.raises(InputError, match='"g" holds the names of grades or batches'):
        make_plan(export, FitOptions(["y"], inputs=["A", "g"]))


def test_a_line_for_each_heat_is_a_row_despite_blanks(read):
    export = read((MISLEADING / "heats.csv").read_text())
    plan, _ = make_plan(export, FitOptions(["CaO"], train_rows=150))
    assert (plan.inputs, plan.on_grid) == (["lime", "energy"], False)
    plan, _ = make_plan(export, FitOptions(["CaO"], inputs=["lime", "rare_a"]))
    rows = np.searchsorted(export.series["lime"].times, export.series["rare_a"].times)
    assert not plan.on_grid and not plan_for(export, plan).on_grid
    assert plan.max_ages[1] >= np.diff(rows).max()
