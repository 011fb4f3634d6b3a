import html
import runpy
import subprocess
import sys
import warnings
from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest

import frscn_stream
from frscn_stream import InputError, backtest, explain, load, read_export
from tests.support.feeds import replayed

QUICK = {"target": "butane", "label_delay": "30m", "nodes": 0, "regrow": False}


@pytest.mark.slow
def test_files_and_frames_give_what_the_command_does(frscn, column, tmp_path):
    flags = (
        "--target=butane",
        "--label-delay=30m",
        "--nodes=0",
        "--no-regrow",
        "--train-rows=2000",
    )
    frscn("backtest", column.history, *flags, "--out", tmp_path / "out.csv")
    expected = [row[0] for row in replayed(tmp_path / "out.csv")]
    indexed = read_export(column.history, pandas=True)
    local = indexed.tz_convert("Asia/Tokyo")
    for data, library, more in [
        (read_export(column.history), pl, {}),
        ([local.drop(columns="butane"), indexed.butane.dropna()], pd, {}),
        (local.tz_localize(None).reset_index(), pd, {"timezone": "Asia/Tokyo"}),
    ]:
        result = backtest(data, train_until="2025-03-02T09:20Z", **QUICK, **more)
        assert isinstance(result.scores, library.DataFrame)
        assert list(result.predictions["prediction"]) == expected
    assert result.predictions.index[0] == pd.Timestamp("2025-03-02T09:20Z")


def test_saved_settings_repeat_the_backtest_from_python_and_from_the_command(
    frscn, column, tmp_path
):
    start = pd.Timestamp("2025-03-01T10:00Z")
    result = backtest(
        column.history,
        target=["butane"],
        inputs=pd.Index(["feed_flow", "reflux_flow"]),
        label_delay=timedelta(minutes=30),
        train_rows=np.int64(2000),
        exclude=(start, start + timedelta(hours=2)),
        limits=(0, 2.5),
        signs={"feed_flow": 1},
        dead_time={"reflux_flow": np.timedelta64(5, "m")},
        max_nodes=0,
        regrow=False,
    )
    result.save_settings(saved := tmp_path / "s.toml")
    again = backtest(column.history, settings=saved, train_rows=2000)
    assert again.predictions.equals(result.predictions)
    assert "Limits: butane is at least 0 and at most 2.5" in repr(again.sensor)
    assert "Excluded: from 2025-03-01T10:00:00Z until 2025-03-01T12:00:00Z" in repr(again.sensor)
    out = tmp_path / "out.csv"
    frscn("backtest", column.history, "--settings", saved, "--train-rows=2000", "--out", out)
    assert [row[0] for row in replayed(out)] == list(result.predictions["prediction"])


def test_the_saved_report_is_the_page_that_the_result_shows(column, tmp_path):
    result = backtest(column.history, train_rows=2000, **QUICK)
    result.save_report(tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert html.escape(page) in result._repr_html_()
    assert repr(result) in html.unescape(page)


def test_nothing_is_printed_unless_asked_for(column, capfd):
    with warnings.catch_warnings(action="error"):
        backtest(read_export(column.history), train_rows=2000, **QUICK)
    assert capfd.readouterr() == ("", "")
    result = backtest(column.history, train_rows=2000, verbose=True, **QUICK)
    printed = capfd.readouterr().out
    assert "labels arrive 30m late" in printed
    assert printed.endswith(f"{result!r}\n")


def test_a_warning_names_the_argument_and_points_at_the_callers_line(column):
    held = read_export(column.history).fill_null(strategy="forward")
    with pytest.warns(UserWarning, match="^butane seems to be held.*recover_samples=True") as heard:
        frscn_stream.fit(held, inputs=["feed_flow"], **QUICK)
    assert [each.filename for each in heard] == [__file__]


def test_the_functions_do_not_load_the_command_line(column):
    code = (
        "import sys, frscn_stream\n"
        f"frscn_stream.backtest({str(column.history)!r}, train_rows=2000, **{QUICK})\n"
        "print({'typer', 'frscn_stream.cli'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert (done.stdout, done.stderr) == ("set()\n", "")


def test_results_show_themselves(column):
    result = backtest(column.history, train_rows=2000, **QUICK)
    assert repr(result).startswith(("The sensor", "There is no clear"))
    assert result._repr_html_().startswith('<iframe sandbox srcdoc="&lt;!doctype html')
    assert "Rule 1 governs" in result.sensor._repr_html_()
    assert explain(column.model).rules["rule"].unique().sort().to_list() == [1, 2]
    assert explain(column.model, pandas=True).inputs.share.sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        (np.ones((9, 2)), {}, "a file or a data frame, not ndarray"),
        (None, {"traget": "y"}, 'did you mean "target"'),
        (None, {"nodes": "many"}, "nodes is 'many'"),
        (None, {"nodes": -1}, "at least 0"),
        (None, {}, "with target$"),
        (None, QUICK | {"train_rows": 9999}, "^train_rows is 9,999, but"),
        (None, QUICK | {"train_until": "2020-01-01"}, "^train_until is before the data"),
        (None, QUICK | {"separator": "ab"}, ": separator must be one character"),
        (None, QUICK | {"max_adaptation": 0}, "^max_adaptation must be above 0"),
        (None, QUICK | {"sign": {"fed_flow": "+"}}, '^sign: .* did you mean "feed_flow"'),
        (None, QUICK | {"lags": ["30d"]}, "^lags may be up to 10000 rows"),
    ],
)
def test_bad_arguments_say_what_to_do(column, data, options, words):
    with pytest.raises(InputError, match=words):
        frscn_stream.fit(column.history if data is None else data, **options)


@pytest.mark.slow
def test_the_example_ends_with_a_model_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = runpy.run_path(Path(__file__).parents[2] / "examples/data_frame_to_daemon.py")
    assert set(names["sensor"].inputs.tag[:2]) == {"TI103", "TI108"}
    prediction = load("viscosity.frscn").predict_one(dict(names["tags"].iloc[-1]))
    assert prediction == pytest.approx(names["viscosity"].iloc[-1], abs=1.5)


@pytest.fixture
def ramp_of_results():
    values = np.linspace(0, 10, 200)
    return pl.DataFrame({"a": values + np.sin(9 * values), "y": values})


def test_results_that_are_off_spec_beyond_the_limits_are_warned_of(ramp_of_results):
    settings = {"target": "y", "inputs": ["a"], "nodes": 0, "spec": (None, 9)}
    with pytest.warns(UserWarning, match="20 results for y are off spec beyond limits"):
        frscn_stream.fit(ramp_of_results, limits=(0, 9), **settings)
    with warnings.catch_warnings(action="error"):
        frscn_stream.fit(ramp_of_results, limits=(0, 9.5), **settings)


def test_a_fit_says_when_its_settings_leave_rows_out(ramp_of_results, capsys):
    for rows, is_said in ((150, True), (200, False)):
        frscn_stream.fit(ramp_of_results, target="y", inputs="a", train_rows=rows, verbose=True)
        assert ("The rows after row 149 are left out" in "".join(capsys.readouterr())) == is_said
