"""What a row of the demo's sensor costs in a backtest, beside the arithmetic that it needs."""

from dataclasses import replace
from functools import partial

import numba
import numpy as np

from benchmarks.common import heading, race, table
from frscn_stream.arrays import Matrix
from frscn_stream.historian.rows.plan import Delay
from frscn_stream.historian.rows.planning import FitOptions, make_plan
from frscn_stream.learning.learner import Learner
from frscn_stream.learning.members import Member
from frscn_stream.network.kernels import step
from frscn_stream.sensor.fitting import ExportStream
from frscn_stream.studies import simulated_plant as plant
from frscn_stream.studies.runs import run
from frscn_stream.tuning.options import TuningOptions

TRAINING_ROWS, ROWS = 60 * plant.DAY, 30 * plant.DAY


@numba.njit
def steps(learner: Learner, inputs: Matrix) -> None:
    sample = learner.sample
    for row in inputs:
        step(learner.layers, learner.state, row, learner.next_state, sample.features, sample.fire)


@numba.njit
def votes(learner: Learner, member: Member, count: int) -> float:
    total = 0.0
    for row in range(count):
        total += sum(member.vote(learner.sample.features, learner.rows + row))
    return total


def rows() -> list[list[str]]:
    history = plant.simulate(TRAINING_ROWS + ROWS).export
    options = FitOptions([plant.TARGET], label_delay=Delay(1, plant.LAB_DELAY * plant.STEP))
    plan, _ = make_plan(history, options)
    fitted = ExportStream(history, plan).training(TRAINING_ROWS).fitted(TuningOptions(), True)
    for tag, series in history.series.items():
        history.series[tag] = series.between(plant.START + TRAINING_ROWS * plant.STEP, 2**62)
    learner = fitted.start().model.learner
    inputs = np.column_stack([history.series[tag].values for tag in fitted.model.used_inputs])

    def kernels() -> None:
        steps(learner, inputs)
        for member in learner.output_models[0].readout.members:
            votes(learner, member, ROWS)

    def backtest(checked: bool = False) -> None:
        """From readings to recorded predictions, with the archive, but no tuning."""
        sensor = fitted.start()
        sensor.model.retuner.schedule = None
        if not checked:
            learner = sensor.model.learner = replace(
                sensor.model.learner, checks=None, history=None
            )
            learner.remember(fitted.plan.horizon)
        run(ExportStream(history, fitted.plan, aligner=sensor.aligner), sensor)

    contests = {
        "The network's step and the members' votes": kernels,
        "A whole row, without the instrument checks": backtest,
        "A whole row, with them": partial(backtest, checked=True),
    }
    seconds = race(*contests.values())
    return [
        [name, f"{1e6 * each / ROWS:.2f} µs", f"{each / seconds[0]:.2f}"]
        for name, each in zip(contests, seconds)
    ]


if __name__ == "__main__":
    heading("A row of the demo's sensor, with 30 tags and a label every 480 rows")
    table(["", "Time", "Over the kernels"], rows())
