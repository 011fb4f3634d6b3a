"""The plant of `frscn demo`, as the two files that an engineer would bring."""

from dataclasses import replace

from frscn_stream.historian.times import DAY, format_time
from frscn_stream.studies import simulated_plant as plant

SETTINGS = {
    "target": plant.TARGET,
    "label_delay": f"{plant.LAB_DELAY // 60}h",
    "train_until": format_time(plant.START + plant.DEMO_TRAINING_DAYS * DAY)[:10],
}
TRENDED = [plant.TRAY, "reflux_flow"]


def files() -> dict[str, bytes]:
    export = plant.demo()
    lab = replace(export, series={plant.TARGET: export.series.pop(plant.TARGET)})
    parts = {"simulated-column.csv": export, "simulated-lab.csv": lab}
    return {name: plant.as_csv(part, slice(None)) for name, part in parts.items()}
