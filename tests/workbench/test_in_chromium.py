import re
import shlex
import tomllib
from html import unescape
from urllib.parse import urlsplit

import numpy as np
import polars as pl
import pytest
import xlsxwriter
from playwright.sync_api import expect

from frscn_stream.daemon.settings import read_pipeline
from tests.support.workbench import User, running_workbench, until

pytestmark = pytest.mark.slow


def at(day, clock="00:00"):
    return float(np.datetime64(f"2025-03-{day:02}T{clock}", "ms").astype(np.int64))


def table(user, name):
    rows = user.page.locator(f"table.{name} tr:has(td)")
    expect(rows.first).to_be_visible()
    return {
        cells[0]: cells[1:]
        for cells in (text.strip().split("\t") for text in rows.all_inner_texts())
    }


def test_from_an_upload_to_a_model_with_the_numbers_of_the_command_line(
    browser, plant_files, tmp_path, frscn, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    with running_workbench(tmp_path) as address:
        user = User(browser, address)
        user.upload(*plant_files)
        user.sees(re.compile("^unit.csv: utf-8, separated by comma"))
        user.sees(re.compile("^lab.csv: utf-8"))
        user.press("Look at the trends")
        _describe_the_sensor(user)
        _zoom_in_on_the_spike(user)
        _run_and_cancel(user)
        user.backtest()
        first = table(user, "scores")
        user.press("Trends")
        _see_the_stop_and_the_fault(user)
        _edit_with_the_mouse(user)
        user.backtest()
        user.sees("lab results that both scored")
        user.sees("Drop label: butane=2025-03-10T00:00")
        assert until(lambda: user.drawn("backtest before").get("y"))
        user.click("backtest", at(21, "12:00"))
        user.sees("frozen tag: tray_6_temperature")
        scores, parts, settings = table(user, "scores"), table(user, "parts"), user.settings()
        when = user.page.locator(".when").inner_text()[:16]

        user.page.reload()
        assert (table(user, "scores"), table(user, "parts"), user.settings()) == (
            scores,
            parts,
            settings,
        )
        user.press("Downloads")
        (saved := tmp_path / "saved").mkdir()
        files = {
            kind: user.download(kind, saved) for kind in ("settings", "report", "model", "pipeline")
        }
        user.press("Fit on all rows")
        user.finish()
        full_model = user.download("full-model", tmp_path)
        assert user.faults == []
        assert {urlsplit(each).netloc for each in user.requests} == {urlsplit(address).netloc}

    printed = frscn(
        "backtest", *plant_files, "--settings", files["settings"], "--out", "out.csv"
    ).out
    assert len(scores) == 6
    for method, (rmse, nrmse, before) in scores.items():
        assert re.search(f"{method} +{nrmse} +{rmse}\n", printed)
        assert before == first[method][1]
    assert scores["F-RSCN, adapting"][1] != first["F-RSCN, adapting"][1]
    row = (
        pl.read_csv("out.csv")
        .filter(pl.col("time").str.starts_with(when.replace(" ", "T")))
        .row(0, named=True)
    )
    assert float(parts.pop("Prediction")[-1]) == pytest.approx(row["prediction"], rel=1e-3)
    assert sum(float(cells[-1]) for cells in parts.values()) == pytest.approx(
        row["prediction"], abs=0.02
    )
    assert float(parts["reflux_flow"][-1]) == pytest.approx(row["from_reflux_flow"], rel=1e-2)

    assert read_pipeline(files["pipeline"]).sensors[0].model == files["model"]
    explained = frscn("explain", files["model"]).out
    assert "Trained on rows up to 2025-03-1" in explained
    assert "a rise in reflux_flow never lowers" in explained
    report = files["report"].read_text()
    assert "frscn-workbench-" not in report
    explained = frscn("explain", full_model).out
    assert "Trained on rows up to 2025-03-24T23:55" in explained
    files["settings"].rename("sensor.toml")
    full_model.unlink()
    frscn(*shlex.split(unescape(re.search("<pre>frscn (fit .*)</pre>", report)[1])))
    assert frscn("explain", "butane.frscn").out == explained


def _describe_the_sensor(user):
    user.field("Target").select_option("butane")
    user.type("Label delay", "soon")
    user.sees("That did not work")
    user.type("Label delay", "3h")
    user.type("Spec", "1..3")
    user.field("A rise in").select_option("reflux_flow")
    user.press("raises the target")
    user.press("Inputs")
    user.sees("Ticked tags are offered")
    # Only used tags are checked for faults, and this one could be used in place of tray 6.
    user.page.get_by_label("tray_7_temperature").uncheck()
    assert set(user.setting("inputs")) == {
        "tray_6_temperature",
        "TI201",
        "reflux_flow",
        "feed_flow",
        "top_pressure",
        "FI202",
        "PI203",
    }
    wanted = {
        "target": "butane",
        "label_delay": "3h",
        "spec": ["1.0..3.0"],
        "sign": ["reflux_flow=+"],
        "select": True,
    }
    assert user.settings().items() >= wanted.items()
    user.page.get_by_role("button", name="Trend", exact=True).click()


def _zoom_in_on_the_spike(user):
    user.page.get_by_placeholder("Search the tags").press_sequentially("FEED")
    user.sees("1 of 9 tags")
    user.page.get_by_label("feed_flow", exact=True).check()
    whole = until(lambda: user.drawn("readings feed_flow").get("y"))
    assert (len(whole) < 1700, max(whole)) == (True, 400)
    user.drag("target", at(7), at(9))
    until(lambda: user.drawn("readings feed_flow")["x"][0] > at(6))
    close = user.drawn("readings feed_flow")
    assert set(np.diff(close["x"])) == {300_000}
    assert close["x"][np.argmax(close["y"])] == at(8, "10:05")
    user.page.reload()
    assert until(lambda: user.drawn("readings feed_flow")) == close
    user.press("Pan")
    user.page.wait_for_timeout(1000)  # nothing on the page shows that the tool has changed
    user.drag("target", at(8, "18:00"), at(7, "18:00"))
    until(lambda: user.drawn("readings feed_flow")["x"][0] > at(7, "20:00"))
    assert len(user.drawn("readings feed_flow")["x"]) == pytest.approx(len(close["x"]), abs=2)
    user.page.mouse.wheel(0, -300)
    until(lambda: len(user.drawn("readings feed_flow")["x"]) < 0.9 * len(close["x"]))
    user.press("Show all")
    until(lambda: user.drawn("readings feed_flow")["y"] == whole)


def _run_and_cancel(user):
    user.press("Run backtest")
    user.sees("Starting")
    user.press("Cancel")
    expect(user.page.get_by_role("button", name="Run backtest")).to_be_enabled()
    user.press("Results")
    user.sees("Run a backtest, and its results appear here")


def _see_the_stop_and_the_fault(user):
    marks = until(lambda: user.drawn("tag tray_6_temperature marks"))
    for text, time in (
        ("The plant was stopped", at(5, "12:00")),
        ("tray_6_temperature was frozen", at(21)),
    ):
        assert any(
            own == text and start < time < stop
            for own, start, stop in zip(marks["text"], marks["start"], marks["stop"])
        )
    assert "tray_6_temperature was frozen" not in user.drawn("tag reflux_flow marks")["text"]


def _edit_with_the_mouse(user):
    user.click("target", at(10), 7)
    assert user.setting("drop_label") == ["butane=2025-03-10T00:00"]
    until(lambda: user.drawn("target left out")["y"] == [7])
    assert max(user.drawn("target results")["y"]) < 4

    before = user.settings()["train_until"]
    user.drag("target", float(np.datetime64(before, "ms").astype(np.int64)), at(18, "12:00"))
    assert "2025-03-18T10" < user.setting("train_until", before) < "2025-03-18T14"

    user.press("Exclude a period")
    user.drag("tag reflux_flow", at(8, "06:00"), at(8, "18:00"))
    (period,) = user.setting("exclude")
    start, stop = period.split("..")
    assert "2025-03-08T04" < start < "2025-03-08T08" < "2025-03-08T16" < stop < "2025-03-08T20"
    user.drag("target", at(12), at(14))
    assert len(user.setting("exclude", [period])) == 2
    user.page.get_by_role("button", name=re.compile("Excluded 2025-03-1")).click()
    until(lambda: user.settings()["exclude"] == [period])


def test_refusals_are_answered_by_choosing(browser, tmp_path):
    with xlsxwriter.Workbook(tmp_path / "book.xlsx") as book:
        for name in ("Unit 1", "Unit 2, new"):
            sheet = book.add_worksheet(name)
            rows = [
                ["Times are in EST"],
                ["Time", f"TI{name[5]}"],
                ["03/04/2025 08:00", 1.5],
                ["03/04/2025 09:00", 2.5],
            ]
            for line, cells in enumerate(rows):
                sheet.write_row(line, 0, cells)
    with running_workbench(tmp_path, "book.xlsx", "--settings", "kept.toml") as address:
        user = User(browser, address)
        for words, title, answer in (
            ("it has tables on the sheets", "Sheet", "Unit 2, new"),
            ("set “Date order”", "Date order", "dmy"),
            ("set “Time zone”", "Time zone", "America/New_York"),
        ):
            user.sees(words)
            expect(user.field(title).locator("option").first).to_have_text("Choose…")
            user.field(title).select_option(answer)
        user.sees("2025-04-03T12:00:00Z to 2025-04-03T13:00:00Z")
        user.press("Look at the trends")
        drawn = until(lambda: user.drawn("readings TI2"))
        assert np.array(drawn["x"], "datetime64[ms]").astype(str).tolist() == [
            "2025-04-03T08:00:00.000",
            "2025-04-03T09:00:00.000",
        ]
        assert user.faults == []
    assert (
        tomllib.loads((tmp_path / "kept.toml").read_text()).items()
        >= {"sheet": "Unit 2, new", "date_order": "dmy", "timezone": "America/New_York"}.items()
    )


def test_names_stay_text_on_every_step(browser, plant_files, tmp_path):
    target, tag, grade = "<img src=x> $$a_^$$", "<marquee>{{ 1 }} @y</marquee>", "<blink>A"
    unit, lab = plant_files
    header, units, *lines = (
        unit.read_text().replace("reflux_flow", tag).replace("t/h", "<blink>").splitlines()
    )
    graded = [f"{line},{grade if n // 900 % 2 else 'B'}" for n, line in enumerate(lines)]
    unit.write_text("\n".join([header + ",<img>product", units + ",", *graded]))
    lab.write_text(lab.read_text().replace("butane", target))
    (tmp_path / "s.toml").write_text("nodes = 0\nregrow = false\ncontributions = true\n")
    with running_workbench(tmp_path, unit, lab, "--settings", "s.toml") as address:
        user = User(browser, address)
        markup = user.page.locator("img, marquee, blink")
        user.sees(tag)
        assert markup.count() == 0
        user.press("Trends")
        user.field("Grade").select_option("<img>product")
        user.page.get_by_label("<img>product", exact=True).check()
        assert set(until(lambda: user.drawn("readings <img>product").get("name"))) == {grade, "B"}
        user.field("Target").select_option(target)
        until(lambda: user.drawn("target results").get("y"))
        user.click("target", at(10), 7)
        user.sees(f"Dropped {target}=")
        user.page.mouse.move(*user.pixel("tag <img>product", at(5, "12:00"), 1))
        user.page.mouse.move(*user.pixel("tag <img>product", at(2), 1))
        assert markup.count() == 0
        user.backtest()
        user.click("backtest", at(18))
        assert tag in table(user, "parts")
        assert markup.count() == 0
        user.press("Downloads")
        expect(user.page.locator("textarea")).to_have_value(re.compile(re.escape(target)))
        assert markup.count() == 0
        assert user.faults == []


def test_the_simulated_plant_opens_ready_to_run(browser, tmp_path):
    with running_workbench(tmp_path) as address:
        user = User(browser, address)
        user.press("Try a simulated plant")
        user.press("Look at the trends")
        assert len(until(lambda: user.drawn("target results").get("y"))) == 300
        assert user.settings() == {
            "target": "butane",
            "label_delay": "3h",
            "train_until": "2025-04-30",
            "contributions": True,
        }
        assert not user.page.evaluate("document.documentElement.scrollWidth > innerWidth")
        user.press("Data")
        for name in ("simulated-lab.csv", "simulated-column.csv"):
            user.press(name)
            expect(user.page.get_by_role("button", name=name)).to_have_count(0)
        assert user.settings() == {"contributions": True}


def test_data_without_times_is_drawn_by_row(browser, tmp_path):
    rows = np.random.default_rng(0).normal(size=(1000, 3))
    np.savetxt(tmp_path / "rows.csv", rows, "%.3f", ",", header="a,b,y", comments="")
    with running_workbench(tmp_path, "rows.csv") as address:
        user = User(browser, address)
        user.press("Look at the trends")
        assert until(lambda: user.drawn("readings a"))["x"] == list(range(1000))
        before = user.settings()["train_rows"]
        user.drag("target", before, 800)
        assert user.setting("train_rows", before) == pytest.approx(800, abs=5)
        user.press("Exclude a period")
        user.drag("target", 100, 200)
        user.sees("the data needs times to exclude a period")
        assert user.faults == []
