import math
import tomllib
from datetime import UTC, date, datetime, timedelta, timezone
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import polars as pl
import pytest
import typer

from frscn_stream import InputError
from frscn_stream.cli import app
from frscn_stream.settings.arguments import as_arguments
from frscn_stream.settings.description import DECLARATIONS, Settings, as_flag

HOUR = timedelta(hours=1)
MARCH = ("2025-03-01T00:00:00", "2025-03-09T06:00:00")

# A setting, what it holds, and ways to give that.
SPELLINGS = [
    ("limits", {None: (0, 100)}, ["0..100", (0, 100), [0, 100.0], np.array([0, 100]), ["0..100"]]),
    ("limits", {None: (-math.inf, -1e-5)}, ["..-1e-5", (None, -1e-5), (-np.inf, -1e-5)]),
    ("limits", {"a": (0, math.inf), "b": (1, 2)}, [["a=0..", "b=1..2"], {"a": (0, None), "b": "1..2"}]),
    ("max_adaptation", {None: 0.5}, [0.5, "0.5", np.float32(0.5)]),
    ("max_adaptation", {None: 1, "a=b": 2}, [["1", "a=b=2"], [1, "a=b=2"]]),
    ("sign", {"a": 1, "b": -1}, [["a=+", "b= -"], {"a": "+", "b": np.int64(-1)}]),
    ("dead_time", {"a": 12, "b": HOUR}, [["a=12", "b=1h"], {"a": np.int8(12), "b": pd.Timedelta("1h")}]),
    ("sign", {"TI1.PV": 1}, ["TI1.PV=+", tomllib.loads('TI1.PV = "+"')]),
    ("nodes", 25, [25, "25", np.uint8(25)]),
    ("seed", 2**62 + 1, [2**62 + 1]),
    ("dead_time", {}, ["none", ["none"]]),
    ("lags", [(0, 0), (1, 1), (4, 7)], ["0,1,4-7", [0, 1, "4-7"], [0, np.int64(1), (4, 7)]]),
    ("lags", [(0, 0), (1, 1)], [range(2), np.arange(2), (0, 1)]),
    ("lags", [(0, 0), (HOUR, 2 * HOUR)], ["0s,1h-2h", [0, (HOUR, np.timedelta64(2, "h"))]]),
    ("label_delay", 30, [30, "30", np.int64(30), 30.0]),
    ("label_delay", HOUR, ["60m", HOUR, pd.Timedelta(HOUR), np.timedelta64(3600 * 10**9, "ns")]),
    ("label_horizon", timedelta(days=6, seconds=1), ["6d1s", timedelta(days=6, seconds=1)]),
    ("period", 250_000, ["250ms", timedelta(milliseconds=250)]),
    ("period", 0, ["none", 0, timedelta()]),
    ("exclude", [MARCH], ["..".join(MARCH), MARCH, [MARCH], (datetime(2025, 3, 1), np.datetime64("2025-03-09T06"))]),
    ("exclude", [("", "2025-03-01"), ("2025-04-01", "")], [["..2025-03-01", "2025-04-01.."], [(None, date(2025, 3, 1)), ("2025-04-01", None)]]),
    ("inputs", ["a, b", "c"], [["a, b", "c"], {"c", "a, b"}, pd.Index(["a, b", "c"]), np.array(["a, b", "c"]), pl.Series(["a, b", "c"])]),
    ("target", "3", ["3", 3, np.int64(3)]),
    ("calculate", ["r=a / b"], ["r=a / b", {"r": "a / b"}]),
    ("missing", [-200, 9999], ["-200,9999", ["-200", 9999], np.array([-200.0, 9999])]),
    ("timezone", "Europe/Berlin", ["Europe/Berlin", ZoneInfo("Europe/Berlin")]),
    ("timezone", "UTC+01:00", [timezone(HOUR, "CET")]),
    ("time_column", "Date,Time", ["Date,Time", ["Date", "Time"]]),
    ("rules", [{"a": (1.5, 2)}], [[{"a": (1.5, 2)}], [{"a": {"centre": 1.5, "width": 2}}]]),
    ("regrow", False, [False, np.False_]),
]  # fmt: skip


@pytest.mark.parametrize(("name", "held", "ways"), SPELLINGS)
def test_text_and_python_values_give_the_same_setting_and_survive_a_file(
    tmp_path, name, held, ways
):
    for way in ways:
        settings = Settings.of({name: way})
        assert getattr(settings, name) == held
    settings.write(tmp_path / "s.toml")
    assert list(tomllib.loads((tmp_path / "s.toml").read_text())) == [name]
    assert Settings.of({}, tmp_path / "s.toml") == settings


def test_times_keep_their_zone():
    moment = datetime(2025, 6, 1, 6, tzinfo=UTC)
    for way in (moment, pd.Timestamp(moment).tz_convert("Asia/Tokyo"), "2025-06-01T06:00Z"):
        assert datetime.fromisoformat(Settings.of({"train_until": way}).train_until) == moment


def test_the_old_names_of_tune_fill_the_same_settings():
    old = {"n_rules": 2, "max_nodes": 5, "dead_times": {"a": 3}, "signs": {"a": "-"}}
    assert Settings.of(old) == Settings(rules=2, nodes=5, dead_time={"a": 3}, sign={"a": -1})
    assert Settings.of({"dead_times": {}}).dead_time == {}
    assert Settings.of({"dead_time": {}}).dead_time is None
    assert Settings.of({"n_rules": 3, "rules": [{"a": (0, 1)}]}).rules == [{"a": (0, 1)}]


def test_what_is_given_overrides_the_file_and_paths_are_beside_it(tmp_path):
    (path := tmp_path / "s.toml").write_text('train_rows = 9\nnodes = 3\nrules_file = "r.toml"')
    assert Settings.of({"train_until": "2025-06-01", "nodes": None}, path) == Settings(
        train_until="2025-06-01", nodes=3, rules_file=tmp_path / "r.toml"
    )
    assert Settings.of({"rules_file": "mine.toml"}, path).rules_file == Path("mine.toml")


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"train_rows": 2.5}, "train_rows is 2.5: give a whole number of rows, or a duration"),
        ({"train_rows": True}, "train_rows is True"),
        ({"train_rows": 0}, "train_rows must be at least 1, not 0"),
        ({"max_nodes": 5000}, "max_nodes must be at most 1000"),
        ({"nodes": 1, "max_nodes": 2}, "nodes and max_nodes are the same setting"),
        ({"period": 60}, 'period: "60" is not a duration'),
        ({"period": -HOUR}, "period: .* is not a duration"),
        ({"label_delay": np.timedelta64("NaT", "s")}, 'label_delay: "NaT" is not a duration'),
        ({"train_until": pd.NaT}, 'train_until: "NaT" is not a time'),
        ({"limits": (0, 1, 2)}, "limits: .* is not LOW..HIGH"),
        ({"limits": ["0", "100"]}, "limits: .* is not LOW..HIGH"),
        ({"exclude": ["2025-03-01", "2025-03-09"]}, "exclude: .* is not FROM..TO"),
        ({"sign": "+"}, "sign: .* is not TAG="),
        ({"lags": [(1, 2, 3)]}, "lags: .* is not a lag"),
        ({"inputs": []}, "inputs is .*: give a tag or a list"),
        ({"update": "RLS"}, 'give "projection" or "rls"'),
        ({"ridge": 10**400}, "ridge is 1000"),
    ],
)
def test_a_bad_value_is_named_as_it_was_given(given, message):
    with pytest.raises(InputError, match=message):
        Settings.of(given)


def test_each_declaration_is_a_flag_of_fit_and_backtest():
    for command in ("fit", "backtest"):
        flags = {each.opts[0] for each in typer.main.get_command(app).commands[command].params}
        assert flags >= set(map(as_flag, DECLARATIONS))


@pytest.mark.parametrize(
    ("message", "reworded"),
    [
        ("lower --train-rows, or pass an earlier --train-until", "lower train_rows, or pass an earlier train_until"),
        ("pass --decimal . or --decimal ,", 'pass decimal="." or decimal=","'),
        ("(see --quality-column none)", '(see quality_column="none")'),
        ("--rules-file: or pass --recover-samples", "rules_file: or pass recover_samples=True"),
        ('--target.csv has no tag "--period" or a--period', '--target.csv has no tag "--period" or a--period'),
    ],
)  # fmt: skip
def test_flags_in_a_message_become_arguments(message, reworded):
    assert as_arguments(message) == reworded
