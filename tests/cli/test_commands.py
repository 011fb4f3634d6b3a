import re
import subprocess
import sys

import numpy as np
import pytest
from scipy.signal import lfilter

from frscn_stream import __version__, load
from tests.support.feeds import csv_rows, replayed
from tests.support.signals import nrmse, plant

SMALL = ("--rules", 1, "--nodes", 10)


def save(path, **columns):
    lines = [
        ",".join("" if np.isnan(cell) else repr(cell) for cell in row)
        for row in np.column_stack([*columns.values()]).tolist()
    ]
    path.write_text("\n".join([",".join(columns), *lines]))
    return path


@pytest.fixture
def data(tmp_path):
    U, T = plant(700, noise=0.02)
    return save(tmp_path / "data.csv", a=U[:, 0], b=U[:, 1], y=T)


def imported_by(code):
    listing = f"import sys\ntry:\n {code}\nfinally:\n print(*sys.modules)"
    return set(
        subprocess.run(
            [sys.executable, "-c", listing], capture_output=True, text=True, check=True
        ).stdout.split()
    )


def test_the_library_and_the_help_load_only_what_they_need():
    assert not imported_by("from frscn_stream import *") & {
        "kafka",
        "typer",
        "polars",
        "matplotlib",
    }
    assert not imported_by("from frscn_stream.cli import app; app(['fit', '--help'])") & {
        "numpy",
        "river",
        "kafka",
        "polars",
    }


def test_version_and_help(frscn):
    assert frscn("--version").out == f"frscn {__version__}\n"
    for command in (
        "demo",
        "convert",
        "backtest",
        "fit",
        "explain",
        "replay",
        "publish",
        "check",
        "run",
        "export",
    ):
        page = frscn(command, "--help").out
        assert command in page
        assert not re.search(r"<[a-z]|\bNone\b", page)


@pytest.mark.parametrize("delay", [1, 6])
@pytest.mark.slow
def test_a_label_first_helps_the_row_that_the_delay_allows(frscn, tmp_path, delay):
    """Row 497 is in the training rows, but with a delay of 6 its label is not known by their end."""
    U, T = plant(700, noise=0.02)

    def predictions(changed_from):
        data = save(
            tmp_path / "data.csv",
            a=U[:, 0],
            b=U[:, 1],
            y=T + 0.02 * (np.arange(700) >= changed_from),
        )
        frscn(
            "backtest",
            data,
            "--target",
            "y",
            "--train-rows",
            500,
            "--label-delay",
            delay,
            *SMALL,
            "--out",
            tmp_path / "out.csv",
        )
        return [row[0] for row in replayed(tmp_path / "out.csv")]

    honest = predictions(700)
    assert len(honest) == 200
    for row in (497, 600):
        assert [a == b for a, b in zip(honest, predictions(row))].index(False) == max(
            row + delay - 500, 0
        )


def test_the_printed_errors_are_those_of_the_csv_and_of_the_last_label(frscn, data, tmp_path):
    done = frscn(
        "backtest",
        data,
        "--target",
        " Y",
        "--train-rows",
        500,
        "--label-delay",
        3,
        *SMALL,
        "--out",
        tmp_path / "out.csv",
    )
    printed = {
        name: float(error)
        for name, error in re.findall(
            r"^  (\S.*?) +(\d\.\d{4}) ", done.out.split("NRMSE  ")[1], re.M
        )
    }
    labels = plant(700, noise=0.02)[1]
    assert list(printed) == [
        "F-RSCN, adapting",
        "F-RSCN, frozen",
        "PLS with bias update",
        "adaptive ARX",
        "smoothed labels",
        "last known label",
    ]
    assert printed["F-RSCN, adapting"] == round(
        nrmse([row[0] for row in replayed(tmp_path / "out.csv")], labels[500:]), 4
    )
    assert printed["last known label"] == round(nrmse(labels[497:-3], labels[500:]), 4)


def test_a_backtest_says_when_it_does_not_win(frscn, data):
    assert (
        "does not win"
        in frscn(
            "backtest", data, "--target", "y", "--train-rows", 500, "--nodes", 0, "--ridge", 50
        ).out
    )


@pytest.mark.slow
def test_a_backtest_is_what_the_fitted_model_goes_on_to_publish(frscn, column, tmp_path):
    flags = ("--target", "butane", *SMALL, "--out")
    frscn(
        "backtest",
        column.history,
        column.live,
        "--train-rows",
        3000,
        *flags,
        tmp_path / "backtest.csv",
    )
    frscn("fit", column.history, *flags, tmp_path / "m.frscn")
    frscn("replay", column.live, "--model", tmp_path / "m.frscn", "--out", tmp_path / "replay.csv")
    # Only a regrown network can differ, since the backtest's sensor also remembers its training rows.
    assert csv_rows(tmp_path / "backtest.csv")[:700] == csv_rows(tmp_path / "replay.csv")[:700]


def test_a_shutdown_is_kept_out_of_training_and_learning(frscn, tmp_path):
    U, T = plant(1500, noise=0.02)
    stopped = np.isin(np.arange(1500) // 100, [3, 11])
    outcomes = []
    for junk in (0.0, 77.0):
        columns = {name: np.where(stopped, junk, each) for name, each in (("a", U[:, 0]), ("y", T))}
        data = save(tmp_path / "data.csv", **columns, b=U[:, 1], feed=np.where(stopped, 0.0, 50))
        frscn(
            "backtest",
            data,
            "--target",
            "y",
            "--inputs",
            "a,b",
            "--run-when",
            "feed > 10",
            "--train-rows",
            1000,
            *SMALL,
            "--out",
            tmp_path / "out.csv",
        )
        outcomes.append(replayed(tmp_path / "out.csv"))
    assert outcomes[0] == outcomes[1]
    rows = csv_rows(tmp_path / "out.csv")
    assert [(rows[n]["quality"], rows[n]["reasons"]) for n in (150, 200, 290)] == [
        ("bad", "not running"),
        ("uncertain", "warming up"),
        ("good", ""),
    ]


@pytest.mark.slow
def test_spikes_in_the_training_file_do_no_harm(frscn, tmp_path):
    U, T = plant(1000, noise=0.05)
    errors = []
    for spike in (False, True):
        if spike:
            U[[100, 650], [0, 1]], T[[200, 600]] = 1e30, [1e30, -1e30]
        frscn(
            "backtest",
            save(tmp_path / "data.csv", a=U[:, 0], b=U[:, 1], y=T),
            "--target",
            "y",
            "--train-rows",
            700,
            "--out",
            tmp_path / "out.csv",
        )
        errors.append(nrmse([row[0] for row in replayed(tmp_path / "out.csv")], T[700:]))
    assert errors[1] < 1.15 * errors[0]


@pytest.mark.parametrize("wrong", [1e30, -3.4e38, -9999, 9999, 55.0])
@pytest.mark.slow
def test_a_wrong_label_reaches_neither_the_predictions_nor_the_baseline(frscn, tmp_path, wrong):
    U, T = plant(800, noise=0.02)
    outcomes = []
    for label in (T[700], wrong):
        data = save(tmp_path / "data.csv", a=U[:, 0], b=U[:, 1], y=np.r_[T[:700], label, T[701:]])
        done = frscn(
            "backtest",
            data,
            "--target",
            "y",
            "--train-rows",
            600,
            "--label-lags",
            2,
            "--no-regrow",
            *SMALL,
            "--out",
            tmp_path / "out.csv",
        )
        predictions = [row[0] for row in replayed(tmp_path / "out.csv")]
        outcomes.append(
            (nrmse(predictions, T[600:]), float(re.search(r"known label +(\S+)", done.out)[1]))
        )
    assert outcomes[1] == pytest.approx(outcomes[0], rel=0.1)


def test_other_lab_results_and_a_stale_first_reading_do_not_spoil_the_plan(frscn, column, tmp_path):
    labels = [row for row in csv_rows(column.history)[1:] if row["butane"]]
    (tmp_path / "lab.csv").write_text(
        "time,pentane\n" + "".join(f"{row['time']},{row['butane']}\n" for row in labels)
    )
    (tmp_path / "old.csv").write_text("time,feed_flow\n2025-02-10T00:00:00Z,80\n")
    files = (column.history, tmp_path / "lab.csv", tmp_path / "old.csv")
    done = frscn(
        "backtest",
        *files,
        "--target",
        "butane",
        "--train-rows",
        2000,
        "--period",
        "1m",
        "--nodes",
        0,
    )
    assert "not known in time: pentane" in done.err
    assert "4 inputs" in done.err


@pytest.mark.slow
def test_several_targets_and_a_model_that_opens_in_python(frscn, tmp_path):
    U, T = plant(600)
    data = save(
        tmp_path / "data.csv",
        a=U[:, 0],
        b=U[:, 1],
        y=T,
        z=np.where(np.arange(600) % 3, np.nan, U[:, 1] * 2),
    )
    frscn("fit", data, "--target", "y,z", *SMALL, "--out", tmp_path / "m.frscn")
    frscn("replay", data, "--model", tmp_path / "m.frscn", "--out", tmp_path / "out.csv")
    assert float(csv_rows(tmp_path / "out.csv")[-1]["prediction_z"]) == pytest.approx(
        U[-1, 1] * 2, abs=1
    )
    assert load(tmp_path / "m.frscn").predict_one({"a": 90, "b": 1210})["z"] == pytest.approx(
        2420, abs=1
    )


def test_explain_recovers_known_gains_and_response_times_under_given_rules(frscn, tmp_path):
    rng = np.random.default_rng(0)
    load_, flow = (
        np.repeat(rng.choice([60.0, 90.0], 30), 100) + rng.normal(size=3000),
        rng.normal(20, 2, 3000),
    )
    y = np.where(load_ > 75, 3.0, -1.0) * (flow - 20) + lfilter([0.1], [1, -0.8], load_)
    (tmp_path / "rules.toml").write_text(
        "[[rules]]\nLoad = {centre = 60, width = 5}\n[[rules]]\nload = {centre = 90, width = 5}"
    )
    data = save(tmp_path / "data.csv", load=load_, flow=flow, y=y + rng.normal(0, 0.05, 3000))
    frscn(
        "fit",
        data,
        "--target",
        "y",
        "--label-lags",
        0,
        "--rules-file",
        tmp_path / "rules.toml",
        "--nodes",
        10,
        "--out",
        tmp_path / "m.frscn",
    )
    ranking, _, text = frscn("explain", tmp_path / "m.frscn").out.partition("Rule 1")
    assert re.search(r"load +\d+% +raises it", ranking)
    rules = re.findall(
        r"governs (\d+)% of the time: IF load is (?:very )?(\w+) \(about (\d+)\)", text
    )
    assert [rule[1:] for rule in rules] == [("low", "60"), ("high", "90")]
    assert int(rules[0][0]) == pytest.approx(100 * (load_ < 75).mean(), abs=2)
    assert [float(gain) for gain in re.findall(r"flow +(\S+) .* at once", text)] == pytest.approx(
        [-1, 3], rel=0.05
    )
    assert [
        float(gain) for gain in re.findall(r"load +(\S+) .* [345] rows", text)
    ] == pytest.approx([0.5, 0.5], rel=0.1)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--target", "yy"], 'no tag "yy"; did you mean "y"?'),
        (["--inputs", "a,y"], "as an input too"),
        (["--train-rows", 12], "at least 20 are needed"),
        (["--train-rows", 700], "lower --train-rows"),
        (["--train-rows", 701], "only 700 rows"),
        (["--label-delay", 0], "at least 1"),
        (["--label-delay", "45m"], "has no times"),
        (["--label-delay", "soon"], "not a duration"),
        (["--timezone", "Europe/Berlim"], "Europe/Berlin"),
        (["--run-when", "a is on"], "not a run condition"),
        (["--update", "rls", "--gain", 0.5], "rls has forgetting"),
        (["--lags", "3-1"], "must rise"),
        (["--cycle", "1d"], "--cycle is a duration, but the data has no times"),
        (["--max-adaptation", 0], "--max-adaptation must be above 0"),
        (["--label-horizon", 1], "--label-horizon must be at least 2"),
        (["--dead-time", "c=3"], "--dead-time: the model's input has no tag"),
        (["--out", "data.csv"], "would be overwritten"),
        (["--out", "no/such/folder.csv"], "folder that exists"),
        (["--rules-file", "data.csv"], "not valid TOML"),
    ],
)
def test_bad_input_exits_2_with_what_to_do(frscn, data, flags, message, monkeypatch):
    monkeypatch.chdir(data.parent)
    assert (
        message
        in frscn(
            "backtest", data, "--target", "y", "--train-rows", 500, "--nodes", 0, *flags, code=2
        ).err
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "flags", "rows"),
    [
        (
            "AirQualityUCI.csv",
            ["--target", "C6H6(GT)", "--missing", "-200", "--train-rows", 3000, "--no-regrow"],
            6357,
        ),
        ("debutanizer_data.txt", ["--target", "y", "--train-rows", 1500], 894),
        ("wincc_lect_test.csv", ["--target", "TempT2_RCEa", "--train-rows", 250], 191),
    ],
)
def test_real_exports_as_they_were_saved(frscn, public_file, tmp_path, file, flags, rows):
    done = frscn("backtest", public_file(f"as-saved/{file}"), *flags, "--out", tmp_path / "out.csv")
    assert np.isfinite(replayed(tmp_path / "out.csv")).all()
    assert len(replayed(tmp_path / "out.csv")) == rows
    assert float(re.search(r"adapting +(\S+)", done.out)[1]) < 0.5
