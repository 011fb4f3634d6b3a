"""Files that a person or a program has damaged before we get them."""

from datetime import datetime, timedelta

import pytest

from frscn_stream.errors import InputError

ALIGNED = """\
TIME                   FI101     TI102    PI103
13-Mar-25 08:00:00    988.92     70.58     4.86
13-Mar-25 08:10:00               68.66     5.09
13-Mar-25 08:20:00   1006.4                4.96
13-Mar-25 08:30:00    990.48     70.05
13-Mar-25 08:40:00    989.04     67.03     4.92
13-Mar-25 08:50:00    990.55     69.56     5.08
13-Mar-25 09:00:00    991.55     69.5      5.07
"""


def test_a_blank_in_aligned_text_moves_no_value_to_another_tag(found):
    tags = found(ALIGNED)
    assert [[each.get(time) for each in tags.values()] for time in ("08:10", "08:20", "08:30")] == [
        [None, 68.66, 5.09],
        [1006.4, None, 4.96],
        [990.48, 70.05, None],
    ]


def test_a_short_line_in_text_that_is_not_aligned_is_refused(read):
    lines = ["A B C", "1.5 22.25 3", "10.25 2 30.5", "2.5 31", "100.5 2.25 3", "1 2 3.5"]
    with pytest.raises(InputError, match="line 4 has fewer values than the rest"):
        read("\n".join(lines))


def test_a_number_that_was_typed_with_the_other_decimal_mark_is_refused(found):
    def sheet(*cells):
        return "Time;y;A\n" + "".join(f"@08:0{n};{cell};6,5\n" for n, cell in enumerate(cells))

    with pytest.raises(InputError, match=r'line 3: "1.100" would be 1100, but 1.1 is like'):
        found(sheet("1,101", "1.100", "1,102"))
    assert found(sheet("980", "1.100", "0,5"))["y"]["08:01"] == 1100


def test_dates_that_a_spreadsheet_has_half_converted_are_refused(read):
    times = [datetime(2025, 3, 9, 8) + timedelta(hours=12 * n) for n in range(14)]
    cells = [f"{t:%Y-%d-%m %H:%M}" if t.day <= 12 else f"{t:%m/%d/%Y %H:%M}" for t in times]
    text = "Time,A\n" + "".join(f"{cell},1.5\n" for cell in cells)
    with pytest.raises(InputError, match=r"line 10: the date goes back.*month swapped"):
        read(text)
    assert len(read(text, row_order="oldest-first").series["A"].times) == 14


def test_a_clock_that_has_lost_am_and_pm_is_refused(found):
    def log(*hours):
        return "Time,A\n" + "".join(f"@{hour:02}:00,1.{hour}\n" for hour in hours)

    with pytest.raises(InputError, match=r"line 5: the time goes back.*AM and PM"):
        found(log(10, 11, 12, 1, 2, 3))
    assert len(found(log(6, 7, 11, 8, 9, 12))["A"]) == 6


def test_a_zone_below_the_table_is_used_and_its_line_counted(read, found):
    text = "Time,A\n@08:00,1.5\n@08:30,2.5\n\nAll times are in America/Chicago\n"
    assert found(text) == {"A": {"13:00": 1.5, "13:30": 2.5}}
    assert read(text).skipped == 1


@pytest.mark.parametrize(("header", "tag"), [("Test,Result,Units", "S,"), ("S,Unit", "")])
def test_a_result_in_another_unit_is_bad_unless_that_is_only_another_spelling(found, header, tag):
    cells = ["50000,ppm", "3.9,wt%", "6.5,wt%", "5.1,% m/m", "6.1,wt%", "4.4,wt%"]
    text = f"Sampled,{header}\n" + "".join(f"@0{n}:00,{tag}{c}\n" for n, c in enumerate(cells))
    text = text.replace(",S,5", ",S ,5")
    assert [*found(text)["S"].values()] == [None, 3.9, 6.5, 5.1, 6.1, 4.4]
