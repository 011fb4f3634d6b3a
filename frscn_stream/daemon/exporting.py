"""An asset's live model, out of the state topic."""

import threading

from kafka import TopicPartition

from frscn_stream.daemon.clients import TIMEOUT, Clients, discard, within
from frscn_stream.daemon.diagnosis import explained
from frscn_stream.daemon.settings import Pipeline
from frscn_stream.daemon.shard import restore_seats
from frscn_stream.daemon.state import Store
from frscn_stream.daemon.tenure import fetch_state
from frscn_stream.daemon.topics import partition_counts
from frscn_stream.errors import InputError, suggest
from frscn_stream.sensor.blueprint import Blueprint


def live_model(pipeline: Pipeline, sensor: str, asset: str) -> Blueprint:
    """As of the last commit. The daemon may be running or not."""
    clients, topic = Clients(pipeline.kafka), pipeline.state_topic
    with explained(pipeline.kafka.bootstrap_servers, pipeline):
        admin = within(2 * TIMEOUT, clients.admin)
        try:
            partitions = within(2 * TIMEOUT, lambda: partition_counts(admin, [topic])).get(topic, 0)
        finally:
            discard(admin.close)
        places = [TopicPartition(topic, number) for number in range(partitions)]
        _, found = fetch_state(clients, places, [], threading.Event(), lambda: None)
    stores = [Store(topic, number, 0, pieces) for number, pieces in found.items()]
    for store in stores:
        if store.size(("snapshot", sensor, asset)):
            seat = restore_seats(store, lambda: None, only=(sensor, asset))[sensor, asset]
            if seat.snapshot is None:
                raise InputError(f"{seat.failure}; try again")
            return Blueprint.of(seat.snapshot.sensor, seat.snapshot.choices)
    assets = [key[2] for store in stores for key in store.keys("snapshot") if key[1] == sensor]
    hint = suggest(asset, assets) if assets else "run the daemon first, and check the sensor's name"
    raise InputError(f'{topic} has no state for the sensor "{sensor}" on "{asset}"; {hint}')
