import multiprocessing

import pytest

from frscn_stream.errors import InputError
from frscn_stream.historian.times import parse_time
from frscn_stream.settings.description import Settings
from frscn_stream.workbench import edits, tasks
from frscn_stream.workbench.data_files import DataFiles
from frscn_stream.workbench.project import Project
from tests.support.workbench import until

WRITTEN = '# Agreed with the lab\ntarget = "butane"\n'


def settled(project):
    until(lambda: project.poll() or not (project.is_reading or project.progress))
    return project


@pytest.fixture
def project(plant_files, tmp_path):
    (tmp_path / "s.toml").write_text(WRITTEN)
    (tmp_path / "uploads").mkdir()
    opened = Project(
        DataFiles.given(tmp_path / "uploads", [*map(str, plant_files)]), tmp_path / "s.toml"
    )
    yield settled(opened)
    opened.close()


def test_the_settings_file_is_untouched_until_a_change_and_then_holds_everything(project):
    assert project.settings_file.read_text() == WRITTEN
    project.change(label_delay="3h")
    assert Settings.of({}, project.settings_file) == project.settings
    assert project.settings.train_until.startswith("2025-03-15")
    with pytest.raises(InputError, match="without files"):
        project.open_demo()


def test_a_refused_change_changes_nothing(project):
    before = project.settings
    project.attempt(lambda: project.change(spec="high"))
    assert "is not LOW..HIGH" in project.error
    project.attempt(lambda: project.replace_settings("targt = 'a'"))
    assert project.error.startswith('sensor.toml: there is no setting "targt"')
    assert project.settings == before


@pytest.mark.parametrize("name", ["rules_file", "source"])
def test_the_page_cannot_name_a_file_to_read(project, plant_files, name):
    with pytest.raises(InputError, match="reads only those that it was given"):
        project.replace_settings(f"{name} = '{plant_files[0]}'")


def test_closing_a_given_file_does_not_delete_it(project, plant_files):
    project.close_file(str(plant_files[1]))
    assert "butane" not in settled(project).data.export.series
    assert plant_files[1].exists()


def test_a_second_click_restores_a_result(project):
    time = parse_time("2025-03-10")
    edits.drop_or_restore(project, project.data, "butane", time)
    assert project.settings.drop_label == [("butane", "2025-03-10T00:00")]
    edits.drop_or_restore(project, project.data, "butane", time)
    assert project.settings.drop_label is None


def test_another_result_of_the_same_sample_is_not_ticked_as_an_input(project, plant_files):
    project.upload({"more.csv": plant_files[1].read_bytes().replace(b"butane", b"propane")})
    data = settled(project).data
    assert data.export.series.keys() - data.inputs(project.settings) == {"butane", "propane"}


@pytest.mark.slow
def test_a_cancel_ends_the_process_and_a_failed_run_says_why(project):
    others = set(multiprocessing.active_children())
    project.start(tasks.backtest)
    (worker,) = set(multiprocessing.active_children()) - others
    project.cancel()
    assert not worker.is_alive()

    project.start(tasks.backtest)
    (worker,) = set(multiprocessing.active_children()) - others
    worker.kill()
    assert "ended early" in settled(project).failure

    project.change(train_until="2020-01-01")
    project.start(tasks.backtest)
    assert "before the data" in settled(project).failure
    assert project.outcome is None


def test_the_suggested_end_of_training_follows_the_files_until_it_is_moved(project):
    later = b"time,other\n2026-03-01T00:00:00Z,1\n2026-03-02T00:00:00Z,2\n"
    project.upload({"later.csv": later})
    assert settled(project).settings.train_until > "2025-09"
    project.change(train_until="2025-03-12")
    project.close_file(project.files.paths[-1])
    assert settled(project).settings.train_until.startswith("2025-03-12")
