"""Faulty instruments, in a simulated column and in real data, with each figure beside its goal.

With neither --situations nor --plants, it runs every situation and the usual plants.
"""

import argparse
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from benchmarks import real_faults
from benchmarks.common import heading, table
from benchmarks.simulated_faults import SITUATIONS
from benchmarks.tasks import FEW_LABEL_TASKS, Task, load_task


class RealPlant(NamedTuple):
    name: str
    task: Task
    faulty_input: int | None


def real_plant(text: str) -> RealPlant:
    """From `volve` or `volve:3`."""
    name, colon, number = text.partition(":")
    if name not in FEW_LABEL_TASKS:
        raise argparse.ArgumentTypeError(f"{name} is not one of {', '.join(FEW_LABEL_TASKS)}")
    task = load_task(name)
    n_inputs = task.inputs.shape[1]
    if n_inputs == 1:
        raise argparse.ArgumentTypeError(f"{name} has one input, so no sensor can do without it")
    if colon and not (number.isdecimal() and int(number) < n_inputs):
        raise argparse.ArgumentTypeError(f"{name} has inputs 0 to {n_inputs - 1}, not {number!r}")
    return RealPlant(name, task, int(number) if colon else real_faults.FAULTY_INPUT.get(name))


def show_simulated(situations: Sequence[str], seeds: Sequence[int]) -> None:
    met: list[bool] = []

    def lines() -> Iterator[list[str]]:
        for situation in situations:
            for by_seed in zip(*(SITUATIONS[situation](seed) for seed in seeds)):
                name, _, goal = by_seed[0]
                values = np.array([each.value for each in by_seed])
                met.append(bool(values.mean() <= goal))
                figures = [f"{values.mean():.3f}", f"{values.max():.3f}", f"{goal:.2f}"]
                yield [situation, name, *figures, "yes" if met[-1] else "no"]

    heading(f"Faults in the simulated column, seeds {', '.join(map(str, seeds))}")
    table(["Situation", "Figure", "Mean", "Worst", "Goal for the mean", "Met"], lines())
    print(f"\n{sum(met)} of {len(met)} goals are met.")


def show_real(plants: Sequence[RealPlant]) -> None:
    def cells(figures: Sequence[float]) -> list[str]:
        *ratios, silent, false_alarms = figures
        return [*(f"{each:.2f}" for each in ratios), f"{silent:.0%}", f"{false_alarms:.0%}"]

    def lines() -> Iterator[list[object]]:
        found = []
        for plant in plants:
            faulty_input, figures = real_faults.measure(plant.task, plant.faulty_input)
            found.append(figures)
            yield [plant.name, faulty_input, *cells(figures)]
        yield ["Mean", "", *cells(real_faults.average(found))]
        yield ["Worst", "", *cells(np.max(found, axis=0))]
        yield ["Goal for the mean", "", *cells(real_faults.GOALS)]

    heading("Faults in real data")
    table(
        ["Plant", "Input", "Frozen", "Missing", "Offset", "After", "Silent", "False alarms"],
        lines(),
    )


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.instruments", description=__doc__)
    parser.add_argument(
        "--situations",
        nargs="*",
        choices=SITUATIONS,
        metavar="NAME",
        help=f"of the simulated column; with no name, all of {', '.join(SITUATIONS)}",
    )
    parser.add_argument(
        "--seeds", nargs="+", type=int, default=[0, 1], help="of the simulated column (0 and 1)"
    )
    parser.add_argument(
        "--plants",
        nargs="*",
        type=real_plant,
        metavar="TASK[:INPUT]",
        help="tasks of the public data, each with the input to make faulty if not its strongest; "
        f"with no task, {', '.join(real_faults.FAULTY_INPUT)}",
    )
    chosen = parser.parse_args(arguments)
    everything = chosen.situations is None and chosen.plants is None
    if everything or chosen.situations is not None:
        show_simulated(chosen.situations or list(SITUATIONS), chosen.seeds)
    if everything or chosen.plants is not None:
        show_real(chosen.plants or [real_plant(name) for name in real_faults.FAULTY_INPUT])


if __name__ == "__main__":
    main()
