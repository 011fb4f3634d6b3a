"""C3 comes from the same sample as C2 and gives it away. The process tags are noise."""

import warnings

import numpy as np
import pandas as pd
import pytest

from frscn_stream import backtest, fit
from frscn_stream.historian.files.lab_results import undecidable
from frscn_stream.historian.files.options import ReadOptions
from frscn_stream.historian.files.reading import read_exports
from frscn_stream.historian.rows.planning import FitOptions, make_plan

QUICK = {"target": "C2", "label_delay": "4h", "nodes": 0, "regrow": False}

rng = np.random.default_rng(0)
TIMES = pd.date_range("2025-01-13", periods=480, freq="1h", name="time")
TAGS = pd.DataFrame(rng.normal(50, 2, (480, 2)).round(2), TIMES, ["T1", "F1"])
LAB = pd.DataFrame({"C2": rng.normal(4, 0.5, 480)}, TIMES)
LAB = LAB.assign(C3=42 - LAB.C2 + rng.normal(0, 0.03, 480)).round(3)
WIDE = TAGS.join(LAB)


def tall(frame):
    return frame.melt(var_name="tag", ignore_index=False).dropna().sort_index(kind="stable")


def later(frame, by):
    return frame.set_axis(frame.index + pd.Timedelta(by))


def many(count):
    values = np.random.default_rng(1).normal(size=(480, count))
    return pd.DataFrame(values, TIMES, [f"TI{n}" for n in range(count)])


@pytest.fixture
def planned(tmp_path):
    """The inputs that these tables give as files, and those of them that stay in doubt."""

    def plan(*tables, **options):
        paths = [str(tmp_path / f"{n}.csv") for n in range(len(tables))]
        for table, path in zip(tables, paths):
            table.to_csv(path, index=table.index.name is not None)
        export = read_exports(paths, ReadOptions())
        inputs = make_plan(export, FitOptions(["C2"], **options))[0].inputs
        return set(inputs), set(undecidable(export, inputs, "C2"))

    return plan


@pytest.mark.parametrize(
    "tables",
    [
        pytest.param([TAGS, LAB], id="a lab file"),
        pytest.param([LAB, TAGS], id="the lab file first"),
        pytest.param([TAGS[:200], LAB[:300], TAGS[200:], LAB[300:]], id="files in parts"),
        pytest.param([tall(TAGS), tall(LAB)], id="tall files"),
        pytest.param([TAGS, LAB[np.arange(480) % 4 > 0]], id="a label on most rows"),
        pytest.param([TAGS, LAB.assign(C2=LAB.C2[::2])], id="the target on half the samples"),
        pytest.param(
            [TAGS, pd.concat([tall(LAB[["C2"]]), tall(later(LAB[["C3"]], "40s"))])],
            id="each analysis stamped apart",
        ),
        pytest.param([TAGS.join(LAB[::8])], id="one file with few labels"),
        pytest.param([TAGS, LAB.C2[::8], later(LAB.C3[::8], "5min")], id="a file for each"),
        pytest.param([TAGS.join(LAB.C3[::8]).ffill(), LAB.C2[::8]], id="held by the historian"),
    ],
)
def test_the_rest_of_the_sample_is_left_out(planned, tables):
    assert planned(*tables) == ({"T1", "F1"}, set())


@pytest.mark.parametrize(
    "tables",
    [
        pytest.param([TAGS.join(LAB[::8]).ffill()], id="both held"),
        pytest.param([TAGS.join(LAB[::8]).interpolate()], id="both interpolated"),
        pytest.param([tall(WIDE.rename(columns={"C3": "LAB_C3"}))], id="named as the lab's"),
    ],
)
def test_with_a_value_on_every_row_its_steps_or_its_name_may_still_tell(planned, tables):
    assert planned(*tables) == ({"T1", "F1"}, {"T1", "F1"})


@pytest.mark.parametrize(
    "tables",
    [
        pytest.param([WIDE], id="wide"),
        pytest.param([tall(WIDE)], id="tall"),
        pytest.param([WIDE.reset_index(drop=True)], id="no times"),
        pytest.param([WIDE[:200], WIDE[200:]], id="in parts"),
        pytest.param([TAGS, LAB.C2, LAB.C3], id="a file for each"),
        pytest.param([WIDE.drop(columns="C2"), LAB.C2], id="the target apart"),
    ],
)
def test_where_nothing_tells_them_apart_all_stay_and_are_in_doubt(planned, tables):
    assert planned(*tables) == ({"T1", "F1", "C3"}, {"T1", "F1", "C3"})


def test_process_tags_beside_the_target_stay(planned):
    unit, weather = many(30), TAGS[["T1"]]
    assert planned(unit.join(LAB.C2), weather) == ({*unit, "T1"}, {*unit})
    assert planned(TAGS.join(LAB.C2[::3]), many(2)) == ({*TAGS, *many(2)}, set())
    assert planned(TAGS.join(LAB.C2), many(1)[::24])[0] >= {*TAGS}


def test_a_set_point_that_changes_with_some_shifts_stays(planned):
    set_point = many(1)[::24].reindex(TIMES).ffill().round(2)
    assert planned(TAGS.join([set_point, LAB.C2[::8]])) == ({"T1", "F1", "TI0"}, set())


def test_named_inputs_are_taken_at_their_word(planned):
    assert planned(TAGS, LAB, inputs=["T1", "C3"])[0] == {"T1", "C3"}


def test_a_backtest_on_frames_cannot_win_by_the_rest_of_the_sample():
    with pytest.warns(UserWarning, match="not known in time: C3. .* with inputs") as heard:
        result = backtest([TAGS, LAB], train_rows=240, **QUICK)
    assert len(heard) == 1
    assert result.scores.nrmse.min() > 0.95


def test_one_wide_file_is_warned_of_until_the_inputs_are_named(frscn, tmp_path):
    WIDE.to_csv(path := tmp_path / "wide.csv")
    flags = ("--target=C2", "--train-rows=240", "--nodes=0", "--no-regrow")
    done = frscn("backtest", path, *flags, "--report", tmp_path / "r.html")
    for text in (done.err, (tmp_path / "r.html").read_text()):
        assert "results of the same sample as C2, since they have the same times: C3." in text
    with pytest.warns(UserWarning, match="the same sample as C2"):
        fit(WIDE, **QUICK)
    with warnings.catch_warnings(action="error"):
        chosen = fit(WIDE.assign(T1=LAB.C3), inputs=["T1", "F1"], select=True, **QUICK)
    assert list(chosen.inputs.tag) == ["T1"]
