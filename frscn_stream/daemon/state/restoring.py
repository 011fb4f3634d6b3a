"""The sensors of one partition of the state topic, from their snapshots and the journal."""

import json
from collections.abc import Callable

from frscn_stream.daemon.state.asset_sensor import AssetSensor
from frscn_stream.daemon.state.store import JournalEntry, Snapshot, StateStore

Forgotten = dict[str, int]
"""For a `forgotten_key`, the last journal record whose steps for that sensor no longer count."""


def forgotten_key(sensor: str, asset: str) -> str:
    return json.dumps([sensor, asset])


def take_forgotten(store: StateStore) -> Forgotten:
    return store.take(("forgotten",), Forgotten) or {}


def restore_sensors(
    store: StateStore,
    forgotten: Forgotten,
    loaded: Callable[[AssetSensor], None] = lambda _: None,
    heartbeat: Callable[[], None] = lambda: None,
    only: tuple[str, str] | None = None,
) -> dict[tuple[str, str], AssetSensor]:
    """Each stored sensor as it was at the last commit. One that cannot be read fails alone."""
    sensors: dict[tuple[str, str], AssetSensor] = {}

    def restored(name: str, asset: str) -> AssetSensor:
        if (name, asset) not in sensors:
            asset_sensor = sensors[name, asset] = AssetSensor(name, asset, None, None)
            asset_sensor.snapshot_bytes = store.size(("snapshot", name, asset))
            try:
                asset_sensor.snapshot = store.take(("snapshot", name, asset), Snapshot)
                if asset_sensor.snapshot is None:
                    raise LookupError("its snapshot is missing")
            except Exception as error:
                asset_sensor.fail(error)
            loaded(asset_sensor)
        return sensors[name, asset]

    for name, asset in [only] if only else [key[1:] for key in store.keys("snapshot")]:
        restored(name, asset)
    for key in store.keys("journal"):
        size, entries = store.size(key), store.take(key, list[JournalEntry]) or []
        for entry, share in zip(entries, shares(entries, size)):
            if forgotten and key[1] <= forgotten.get(forgotten_key(entry.sensor, entry.asset), -1):
                continue
            if only in (None, (entry.sensor, entry.asset)):
                asset_sensor = restored(entry.sensor, entry.asset)
                if asset_sensor.replay(entry):
                    asset_sensor.journal.append(key[1])
                    asset_sensor.journal_bytes += share
        heartbeat()
    for asset_sensor in sensors.values():
        asset_sensor.finish_replay()
        heartbeat()
    return sensors


def shares(entries: list[JournalEntry], size: int) -> list[float]:
    """A journal record's bytes, split between its steps."""
    total = sum(len(entry.events) + 1 for entry in entries)
    return [size * (len(entry.events) + 1) / total for entry in entries]
