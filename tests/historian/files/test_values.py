import pytest

from frscn_stream import InputError
from frscn_stream.historian.files import text_tables
from frscn_stream.historian.files.encodings import as_utf8

SECOND_IS_BAD = {
    "sign before": "Zeit;Parameter;Vorzeichen;Wert\n@08:00;A;=;1,5\n@09:00;A;<;1\n",
    "above range": "Sampled,Op,A\n@08:00,,1.5\n@09:00,>,99\n",
    "undetected": "Sampled,Analyte,Result,Lab Qualifier\n@08:00,A,1.5,\n@09:00,A,0.5,U\n",
    "in the cell": "Sampled,A\n@08:00,1.5 ppm\n@09:00,<1 ppm\n",
    "rejected": "Sampled,Test,Result,Result Status\n@08:00,A,1.5,Authorised\n@09:00,A,1.6,Rejected\n",
    "hexadecimal": "Tag,Time,Value,Quality\nA,@08:00,1.5,0x80\nA,@09:00,1.6,0x18\n",
    "hexadecimal status": "Tag,Time,Value,StatusCode\nA,@08:00,1.5,0xC0\nA,@09:00,1.6,0x18\n",
    "bare hexadecimal": "Tag,Time,Value,Quality\nA,@08:00,1.5,C0\nA,@09:00,1.6,18\n",
    "hexadecimal for a PLC": "Time,Status,A\n@08:00,16#80,1.5\n@09:00,16#00,1.6\n",
    "hexadecimal in OPC UA": "Time,A,A Quality\n@08:00,1.5,0x00000000\n@09:00,1.6,0x808C0000\n",
    "code in a sentence": "Tag,Time,Value,Quality\nA,@08:00,1.5,Good\nA,@09:00,1.6,Comm failure (0x18)\n",
    "in German": "Zeit;A;Qualität\n@08:00;1,5;192\n@09:00;1,6;0\n",
    "another unit": "Time,A\n@08:00,1.5 MW\n@09:00,950 kW\n",
}  # fmt: skip


@pytest.mark.parametrize("form", SECOND_IS_BAD)
def test_bad_stays_bad_and_good_stays_good(found, form):
    assert found(SECOND_IS_BAD[form]) == {"A": {"08:00": 1.5, "09:00": None}}


@pytest.mark.parametrize("heading", ["Flag", "S qualifier"])
def test_a_qualifier_between_two_results_marks_its_own(found, heading):
    text = f"Sampled,S,{heading},Flash\n@08:00,8.4,,60.5\n@09:00,3.0,<,61.5\n"
    assert found(text) == {
        "S": {"08:00": 8.4, "09:00": None},
        "Flash": {"08:00": 60.5, "09:00": 61.5},
    }


@pytest.mark.parametrize("heading", ["SeqNo", "Probennummer", "N° échantillon", "#", "Lp"])
def test_a_counter_is_left_out_aloud_unless_it_is_asked_for(read, heading):
    export = read(f"{heading},Time,NO,Total\n7,@08:00,10,100\n9,@09:00,12,150\n12,@10:00,15,170\n")
    assert list(export.series) == ["NO", "Total"]
    assert any(f'"{heading}" is left out' in line for line in export.summary())
    assert export.series[export.find(heading)].values.tolist() == [7, 9, 12]


def test_units_in_cells(read, found):
    assert read("T,P\n71.5 °C,2bar\n72.5 °C,3bar\n").units == {"T": "°C", "P": "bar"}
    tall = "Tag;Time;Value\nP;@08:00;1.250,5 kPa\nT;@08:00;-7 °C\n"
    assert found(tall) == {"P": {"08:00": 1250.5}, "T": {"08:00": -7}}
    assert list(found("400 nm,450 nm\n1.5,2.5\n1.6,2.6\n")) == ["400 nm", "450 nm"]


ROWS = "@08:00,1.5\n@09:00,2.5\n"
TEXTS = {
    "names and units in comments": "# made by x, y\n" * 500 + "# Time,A\n# s,°C\n" + ROWS,
    "a comment as wide as the header": "# by,me\nTime,A\n" + ROWS,
    "spaced": "% Logger 7\n% Time A\n" + ROWS.replace(",", " "),
    "unmarked": "".join(f"Channel {n}: range 0 to 100\n" for n in range(400)) + "Time,A\n" + ROWS,
    "breaks in cells": 'Time,A,"Any\r\nremarks"\n@08:00,1.5,"one\n2,3"\n@09:00,2.5,\n',
    "under a ruler": "NAME   IP_TREND_TIME    IP_TREND_VALUE\n------ ---------------- --------------\nA      @08:00            1.5\nA      @09:00            2.5\n\n(2 rows)\n",
    "web page": "<html><table><tr><td>Page<td>1<tr><td>Of<td>1</table><table><tr><th>Time<th>Tag<th>Value<tr><td>@08:00<td rowspan=2>A&nbsp;<td>1,5<tr><td>@09:00<td><b>2,5</b></table>",
    "Excel's XML": '<?xml version="1.0"?><Workbook><Table><Row><Cell>Time</Cell><Cell ss:Index="3">A</Cell></Row><Row><Cell>@08:00</Cell><Cell/><Cell>1.5</Cell></Row><Row><Cell>@09:00</Cell><Cell ss:Index="3">2.5</Cell></Row></Table></Workbook>',
}  # fmt: skip


@pytest.mark.parametrize("form", TEXTS)
def test_forms_of_text(found, form):
    assert found(TEXTS[form]) == {"A": {"08:00": 1.5, "09:00": 2.5}}


def test_lines_are_counted_from_the_top_of_the_comments(found):
    text = "# note\n" * 400 + "Time,A\n" + ROWS
    assert found(text, header_row=401) == found(text)
    with pytest.raises(InputError, match="line 404 has more than"):
        found(text + "@10:00,1,5\n")


def test_a_file_is_cut_into_pieces_between_its_records(found, monkeypatch):
    text = "Time,A,Note\n" + "".join(f'@08:{n:02},{n}.5,"a\nb\nc"\n' for n in range(40))
    monkeypatch.setattr(text_tables, "_BYTES_AT_ONCE", 23)
    assert found(text) == {"A": {f"08:{n:02}": n + 0.5 for n in range(40)}}


@pytest.mark.parametrize(
    ("encoding", "tag"),
    [("gbk", "温度"), ("big5", "溫度"), ("cp932", "温度"), ("cp932", "T(℃)"), ("cp949", "온도"), ("cp1252", "Größe °C m³/h µS"), ("cp1252", "Pressão ação")],
)  # fmt: skip
def test_short_headers_in_code_pages(found, encoding, tag):
    assert list(found(f"Time,{tag}\n2025-03-13,1.5\n".encode(encoding))) == [tag]


def test_valid_utf8_is_not_copied():
    data = "°".join(["x" * (2**18 - 1)] * 3).encode()
    assert as_utf8(data)[0] is data


def test_empty_rows_inside_a_file_without_times(read):
    text = "a,b\n1.5,2\n,\n\n3.5,4\n\n"
    (note,) = [line for line in read(text).summary() if "--empty-rows keep" in line]
    assert note.startswith("2 empty rows") and "line 3" in note
    assert str(read(text, empty_rows="keep").series["a"].values.tolist()) == "[1.5, nan, nan, 3.5]"


def test_words_that_only_look_like_limits_zones_and_numbers(found):
    tall = "Time,Tag,Value,Unit,Kto\n@08:00,LT,1.5,CST,ND\n@09:00,LT,2.5,CST,AB\n"
    assert found(tall) == {"LT": {"08:00": 1.5, "09:00": 2.5}}
    wide = "Time,Reactor NO,Zone 1 offset,TZ101\n@08:00,12,1,2\n@09:00,14,1,2\n"
    assert {tag: list(times) for tag, times in found(wide).items()} == {
        tag: ["08:00", "09:00"] for tag in ("Reactor NO", "Zone 1 offset", "TZ101")
    }


def test_a_counter_with_thousands_separators(found):
    assert list(found('Record,Time,A\n"5,101",@08:00,1.5\n"5,102",@09:00,2.5\n')) == ["A"]


def test_a_first_line_with_full_width_digits_is_a_row(read):
    assert read("A,B\n０．５,1.5\n2.5,3.5\n").series["A"].values.tolist() == [0.5, 2.5]


def test_convert_spells_out_what_would_drive_a_terminal(frscn):
    file = "time,\x1b]0;x\x07A\x9b,grade\n2025-03-13 08:00,1.5,\x1b[2JB\n"
    done = frscn("convert", "-", "--grade", "grade", stdin=file.encode())
    assert r"Z,\x1b]0;x\x07A\x9b,1.5,good" in done.out and r"Z,grade,\x1b[2JB,good" in done.out
    assert all(each.isprintable() or each == "\n" for each in done.out + done.err)
