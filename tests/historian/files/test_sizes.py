"""Small files that would fill the memory, and files with very many columns."""

import io
import json
import zipfile

import polars as pl
import pytest
import xlsxwriter

from frscn_stream import InputError


def workbook(change=lambda sheet: None):
    with xlsxwriter.Workbook(data := io.BytesIO()) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["Time", "A"])
        sheet.write_row(1, 0, ["2025-03-13 08:00", 1.5])
        change(sheet)
    return data.getvalue()


@pytest.mark.parametrize("cell", ["XFD1048576", "ZZ100000"])
def test_a_workbook_with_a_cell_far_away_is_refused(read, cell):
    with pytest.raises(InputError, match="delete any cells far below or to the right"):
        read(workbook(lambda sheet: sheet.write(cell, 1)))


def test_a_workbook_that_repeats_one_long_text_is_refused(read):
    with pytest.raises(InputError, match="out of all proportion"):
        read(workbook(lambda sheet: sheet.write_column(2, 0, ["x" * 32_000] * 30_000)))


def test_a_workbook_that_unpacks_out_of_proportion_is_refused(read):
    with zipfile.ZipFile(data := io.BytesIO(workbook()), "a", zipfile.ZIP_DEFLATED) as book:
        book.writestr("xl/worksheets/sheet2.xml", bytes(2**26))
    with pytest.raises(InputError, match="it unpacks to over"):
        read(data.getvalue())


def constant_parquet():
    pl.select(A=pl.repeat(True, 20_000_000)).write_parquet(
        data := io.BytesIO(), row_group_size=10**8
    )
    return data.getvalue()


@pytest.mark.parametrize(
    "make",
    [
        lambda: ",".join(f"T{n}" for n in range(2000)) + "\n" + "1,2\n" * 50_000,
        lambda: json.dumps([{f"T{n}": 1} for n in range(5000)]),
        lambda: "<table>" + "<tr><td colspan=20000>1<td>2" * 2000,
        constant_parquet,
    ],
    ids=["short lines", "records", "spans", "Parquet"],
)
def test_a_table_out_of_proportion_to_its_file_is_refused(read, make):
    with pytest.raises(InputError, match="out of all proportion to its size"):
        read(make())


def test_too_many_columns_are_refused(read):
    header = "Time," + ",".join(f"T{n}" for n in range(25_000))
    with pytest.raises(InputError, match="over the limit of 20000 tags"):
        read(f"{header}\n@08:00{',1.5' * 25_000}\n")
