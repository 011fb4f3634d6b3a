import numpy as np
import pytest

from tests.support.feeds import csv_rows

QUICK = ("--target=y", "--train-rows=200", "--nodes=0", "--no-regrow")
TIMES = (np.datetime64("2025-03-01T00:00") + np.arange(300).astype("m8[h]")).astype(str)


@pytest.fixture
def files(tmp_path):
    tags = np.random.default_rng(0).normal(size=(300, 2)).cumsum(axis=0)
    unit = [f"{time},{a:.3f},{b:.3f}" for time, (a, b) in zip(TIMES, tags)]
    lab = {time: f"{time},{a + np.sin(7 * b):.3f}" for time, (a, b) in zip(TIMES[::3], tags[::3])}
    (tmp_path / "unit.csv").write_text("\n".join(["time,a,b", *unit]))
    (tmp_path / "lab.csv").write_text("\n".join(["time,y", *lab.values()]))
    del lab[TIMES[30]], lab[TIMES[240]]
    (tmp_path / "fewer.csv").write_text("\n".join(["time,y", *lab.values()]))
    return tmp_path


def test_dropping_results_is_the_same_as_deleting_their_lines(frscn, files):
    def predictions(lab, *flags):
        frscn(
            "backtest",
            files / "unit.csv",
            files / lab,
            *QUICK,
            "--timezone=+02:00",
            *flags,
            "--out",
            files / "out.csv",
        )
        return csv_rows(files / "out.csv")

    dropped = predictions(
        "lab.csv",
        f"--drop-label={TIMES[30]}",
        f"--drop-label=Y={TIMES[240]}",
        "--write-settings",
        files / "s.toml",
    )
    assert dropped == predictions("fewer.csv")
    assert dropped == predictions("lab.csv", "--settings", files / "s.toml")
    assert dropped != predictions("lab.csv")


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (
            "2025-03-01T04:00",
            "no result of y at 2025-03-01T04:00. The nearest is at 2025-03-01T03:00:00Z",
        ),
        ("z=2025-03-01T03:00", 'has no tag "z"'),
        ("Tuesday", "is not a time such as"),
    ],
)
def test_a_result_that_is_not_there_is_refused(frscn, files, given, words):
    assert (
        words
        in frscn(
            "backtest", files / "unit.csv", files / "lab.csv", *QUICK, "--drop-label", given, code=2
        ).err
    )
