"""A plant's file and a lab's are seldom written alike, so a flag may fit only one of them."""

from zoneinfo import ZoneInfo

import pytest

from frscn_stream.errors import Caution, InputError
from frscn_stream.historian.times import format_time

PLANT = "time,A\n@08:00,5.025\n@08:10,4.974\n"
A = {"08:00": 5.025, "08:10": 4.974}


@pytest.mark.parametrize("plant", [PLANT, PLANT.replace(",", "\t"), PLANT + "@08:20,0.5\n"])
def test_a_decimal_comma_is_not_forced_on_a_file_with_points(found, plant):
    tags = found(plant, "time\ty\n@08:00\t1,100\n@12:00\t1,101\n", decimal=",")
    assert tags["y"] == {"08:00": 1.1, "12:00": 1.101}
    assert tags["A"].items() >= A.items()


def test_a_flag_that_fits_no_file_is_meant_for_all(found):
    tags = found(PLANT, PLANT.replace("A", "B"), thousands=".")
    assert tags["A"] == tags["B"] == {"08:00": 5025, "08:10": 4974}
    with pytest.raises(InputError, match=r'file0.txt: .*"tme".*did you mean "time"'):
        found(PLANT, PLANT.replace("A", "B"), time_column=["tme"])


def test_a_date_order_is_not_forced_on_a_file_that_shows_its_own(read):
    plant, lab = "time,A\n03/04/2025 08:00,1\n03/13/2025 08:00,2\n", "time,y\n05/03/2025 08:00,7\n"
    export = read(plant, lab, date_order="dmy")
    days = {tag: format_time(int(each.times[0]))[:10] for tag, each in export.series.items()}
    assert days == {"A": "2025-03-04", "y": "2025-03-05"}
    assert any(note.startswith("--date-order does not fit") for note in export.notes)


def test_a_column_is_named_only_for_the_files_that_have_it(found):
    lab = "Time A,Time B,y\n@08:00,@09:00,1.5\n@12:00,@13:00,2.5\n"
    assert found(PLANT, lab, time_column=["Time B"]) == {"A": A, "y": {"09:00": 1.5, "13:00": 2.5}}


def test_naming_one_files_quality_column_leaves_the_others_in_use(found):
    plant = "time,A,A Quality\n@08:00,1.5,Good\n@08:10,2.5,Bad\n"
    lab = "time,tag,value,Checked\n@08:00,y,7,Good\n@12:00,y,8,Bad\n"
    assert found(plant, lab, quality_column="Checked") == {
        "A": {"08:00": 1.5, "08:10": None},
        "y": {"08:00": 7, "12:00": None},
    }


def test_a_file_that_states_its_zone_keeps_it(found):
    plant, lab = PLANT.replace("time", "Time (UTC)"), "time,y\n@09:00,1.5\n"
    assert found(plant, lab, timezone=ZoneInfo("Europe/Berlin")) == {"A": A, "y": {"08:00": 1.5}}


def in_unit(unit, hour, value):
    return f"time,A\n,{unit}\n" + "".join(f"@{hour}:{n}0,{value + n / 10}\n" for n in range(5))


def test_a_tag_in_two_units_is_refused_unless_its_values_agree(read):
    first = in_unit("degC", 10, 80)
    with pytest.raises(InputError, match='"A" is in degC in one file, and in °F in another'):
        read(first, in_unit("°F", 11, 176))
    for unit, cautions in (("°C", 0), ("[Celsius]", 1)):
        notes = read(first, in_unit(unit, 11, 80)).notes
        assert sum(isinstance(note, Caution) for note in notes) == cautions
