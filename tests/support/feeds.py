"""Messages made from the simulated column, and what the engine alone makes of them."""

import csv
import json

from frscn_stream.historian.messages.decoder import Decoder, native_message
from frscn_stream.sensor.fitted_sensor import FittedSensor
from tests.support.column import simulate


def fleet(assets, rows, drift_from=100):
    """(key, message) pairs, row by row, with each asset a column of its own."""
    plants = [
        [
            (asset, native_message(each, asset))
            for each in simulate(rows, drift_from, seed).export.readings()
        ]
        for seed, asset in enumerate(assets, 1)
    ]
    return [pair for row in zip(*plants) for pair in row]


def without_label(message, **changes):
    document = json.loads(message[1])
    document["values"].pop("butane", None)
    return message[0], json.dumps(document | changes).encode()


def undisturbed(model, messages):
    """Each asset's (prediction, lower, upper), with no Kafka and no restore in between."""
    fitted, sensors, numbers = FittedSensor.read(model), {}, {}
    for asset, message in messages:
        if asset not in sensors:
            sensors[asset], numbers[asset] = fitted.start(), []
        sensors[asset].push(*Decoder().decode(message))
        numbers[asset] += [
            (p.predictions[0].value, *p.predictions[0].interval) for p in sensors[asset].drain()
        ]
    return numbers


def published(messages, target="butane"):
    decoded = map(json.loads, messages)
    return [tuple(each[part][target] for part in ("values", "lower", "upper")) for each in decoded]


def by_asset(outcome):
    return {asset: published(messages) for (_, asset), messages in outcome.items()}


def csv_rows(path):
    with path.open(newline="", encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


def replayed(path):
    return [
        tuple(float(row[name]) for name in ("prediction", "lower", "upper"))
        for row in csv_rows(path)
    ]
