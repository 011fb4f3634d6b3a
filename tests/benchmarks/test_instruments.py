"""The faults that the benchmark puts in, and how it counts what a sensor makes of them."""

import numpy as np
import pytest

from benchmarks import faulty_column, instruments, public_data, real_faults
from benchmarks.faulty_column import DAY, Plant, simulate_column
from benchmarks.published import Published
from benchmarks.simulated_faults import Outcome
from benchmarks.tasks import Case


@pytest.mark.parametrize("fault", ["frozen", "dead", "offset", "drifting", "noisy", "at_zero"])
def test_a_fault_changes_one_tag_for_its_days_alone(fault):
    healthy = simulate_column(seed=0, days=4)
    faulty = healthy.with_fault("TI106A", getattr(faulty_column, fault), days=(1, 2))
    changed = faulty.tags["TI106A"] != healthy.tags["TI106A"]
    assert changed[DAY + 1 : 2 * DAY].all()
    assert not changed[:DAY].any() and not changed[2 * DAY :].any()
    assert faulty.readings().drop("TI106A").equals(healthy.readings().drop("TI106A"))


def test_a_stopped_column_has_no_flow_no_heat_and_no_lab_results():
    plant = simulate_column(seed=0, days=4).with_stop(days=(1, 3))
    assert np.abs(plant.tags["FI101"][plant.during(1, 3)]).max() < 0.5
    np.testing.assert_allclose(plant.tags["TI108"][plant.during(2, 3)], 20, atol=0.01)
    assert np.isnan(plant.labels[plant.during(1, 3.5)]).all()
    assert np.isfinite(plant.labels[plant.during(0, 1)]).sum() == 3


def test_a_row_is_silent_only_if_it_is_good_far_off_and_outside_its_interval():
    truth = np.tile([-1.0, 1.0], 2 * DAY)
    misses, reach = np.repeat([2, 2, 2, 0.2], DAY), np.repeat([1, 1, 3, 0.1], DAY)
    quality = np.repeat(["good", "uncertain", "good", "good"], DAY)
    reasons = np.repeat(["", "TI106A is frozen", "", ""], DAY)
    prediction = truth + misses
    published = Published(prediction, prediction - reach, prediction + reach, quality, reasons, [])
    outcome = Outcome(Plant({}, truth, truth), published)
    assert [outcome.silent(day, day + 1) for day in range(4)] == [1, 0, 0, 0]
    assert outcome.not_naming("TI106A", 0, 4) == 0.75
    assert outcome.error(0, 3) == pytest.approx(2, rel=0.01)


def test_real_data_gets_three_faults_with_healthy_spells_between():
    readings = np.array([0.0, 10, 2, 3, 4, 5, 6, 7, 8])
    case = Case(np.column_stack([readings, readings]), readings, train_rows=2, delay=1)
    faulty = real_faults.with_faults(case, 1).inputs
    np.testing.assert_array_equal(faulty[:, 1], [0, 10, 2, 2, 4, np.nan, 6, 17, 8])
    np.testing.assert_array_equal(faulty[:, 0], readings)


def test_absent_public_data_ends_the_benchmark_with_what_to_do(monkeypatch, tmp_path):
    monkeypatch.setattr(public_data, "FOLDER", tmp_path)
    with pytest.raises(SystemExit, match=r"lab/volve\.csv is not in .* set FRSCN_DATA"):
        instruments.main(["--plants", "volve"])


@pytest.mark.slow
def test_the_benchmark_prints_each_figure_beside_its_goal(public_file, capsys):
    public_file("lab/winding.csv")
    instruments.main(["--situations", "healthy", "--seeds", "2", "--plants", "winding:3"])
    lines = [line.strip("| ").split(" | ") for line in capsys.readouterr().out.splitlines()]
    error = next(cells for cells in lines if cells[:2] == ["healthy", "error"])
    winding = next(cells for cells in lines if cells[:2] == ["winding", "3"])
    assert 0 < float(error[2]) < 0.5 and error[4] == "0.10"
    assert all(0 < float(ratio) < 10 for ratio in winding[2:6])
