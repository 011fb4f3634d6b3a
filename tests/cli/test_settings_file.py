import tomllib

import pytest

from tests.support.feeds import csv_rows

NAME = "Olefins, vol %"


@pytest.fixture
def data(column, tmp_path):
    (path := tmp_path / "data.csv").write_text(
        column.history.read_text().replace("reflux_flow", f'"{NAME}"')
    )
    return path


def test_a_backtest_writes_the_settings_that_repeat_it_and_flags_override_them(
    frscn, data, tmp_path
):
    flags = (
        "--target=butane",
        f"--inputs=feed_flow,{NAME}",
        f"--sign={NAME}=+",
        "--nodes=0",
        "--no-regrow",
        "--limits=..3",
    )
    split, written = "--train-until=2025-03-02T09:00", tmp_path / "sensor.toml"
    frscn("backtest", data, *flags, split, "--write-settings", written, "--out", tmp_path / "a.csv")
    frscn("backtest", data, "--settings", written, "--train-rows=1980", "--out", tmp_path / "b.csv")
    assert csv_rows(tmp_path / "a.csv") == csv_rows(tmp_path / "b.csv")
    assert "train_until" not in tomllib.loads(written.read_text())
    frscn("fit", data, "--settings", written, "--limits=1..", "--out", tmp_path / "m.frscn")
    explained = frscn("explain", tmp_path / "m.frscn").out
    assert "Limits: butane is at least 1\n" in explained
    assert f"a rise in {NAME} never lowers" in explained


def test_a_file_takes_lists_tables_numbers_and_dates(frscn, data, tmp_path):
    (tmp_path / "s.toml").write_text(
        f'target = "butane"\ninputs = ["{NAME}", "feed_flow"]\nlabel-delay = 30\nmissing = -200\n'
        f'train_until = 2025-03-02\nnodes = 0\nregrow = false\n[calculate]\nratio = "`{NAME}` / feed_flow"'
    )
    done = frscn("backtest", data, "--settings", tmp_path / "s.toml")
    assert "3 inputs" in done.err
    assert "30 rows late" in done.err
    assert "the 1,440 training rows" in done.out


@pytest.mark.parametrize(
    ("text", "flags", "words"),
    [
        ("targt = 'butane'", [], 's.toml: there is no setting "targt"; did you mean "target"'),
        ("regrow = 'no'", [], "s.toml: regrow is 'no'"),
        ("rules = 99", [], "at most 50"),
        ("```toml\nnodes = 1\n```", [], "remove the lines of ```"),
        ("nodes\N{NO-BREAK SPACE}= 1", [], "has a no-break space"),
        ("target = “butane”", [], "has curly quotes"),
        ('rules_file = "C:\\modes.toml"', [], "backslashes in 'single quotes'"),
        ("", ["--train-rows=99"], "with --target"),
        ("target = 'butane'", [], "--train-until or --train-rows"),
        ("target = 'butane'", ["--train-until=2020-01-01"], "before the data"),
        ("target = 'butane'", ["--train-until=2030-01-01"], "earlier --train-until"),
        ("target = 'butane'", ["--train-until=1.6.2025"], "not a time such as"),
        (
            "target = 'butane'\ntrain_rows = 2000",
            ["--exclude=2025-03-02..2025-03-02"],
            "a date alone is its midnight",
        ),
        ("target = 'butane'\ntrain_rows = 2000", ["--limits=9..1"], "limits must rise"),
        ("target = 'butane'\ntrain_rows = 2000", ["--sign=feed_flow=up"], "must be + or -"),
        (
            "target = 'butane'\ntrain_rows = 2000",
            ["--calculate=Feed_flow=2*top_pressure"],
            "choose another name",
        ),
    ],
)
def test_bad_settings_say_what_to_do(frscn, data, tmp_path, text, flags, words):
    (tmp_path / "s.toml").write_text(text, encoding="utf-8")
    assert (
        words
        in frscn(
            "backtest", data, "--settings", tmp_path / "s.toml", "--nodes=0", *flags, code=2
        ).err
    )


@pytest.mark.parametrize(
    "text",
    [
        "lags = " + "[" * 5000 + "]" * 5000,
        "lags = " + "[" * 40 + "]" * 40,
        "a." * 50_000 + "a = 1",
        "a = " + "{a = " * 3000,
    ],
    ids=["brackets", "fewer brackets", "dots", "braces"],
)
def test_a_deeply_nested_file_is_refused(frscn, tmp_path, text):
    (path := tmp_path / "deep.toml").write_text(text)
    refusal = frscn("fit", "-", "--settings", path, "--out", tmp_path / "model", code=2).err
    assert "deep.toml is nested deeper than the limit of 32" in refusal
