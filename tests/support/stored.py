"""A shard and the records that it has asked to be kept, for testing the state's upkeep alone."""

import json
import math
import time
from collections import defaultdict

from frscn_stream.daemon.catalogue import Catalogue
from frscn_stream.daemon.kafka.transactions import Batch
from frscn_stream.daemon.settings import Pipeline
from frscn_stream.daemon.state.commands import Command
from frscn_stream.daemon.state.shard import Shard, Sink
from frscn_stream.daemon.state.store import StateStore
from frscn_stream.historian.messages.decoder import Decoder
from frscn_stream.storage.envelope import seal, unseal
from frscn_stream.storage.records import convert
from frscn_stream.storage.schema import Document


def through_storage(value, record):
    """`value` after it has been stored as the schema's `record`, and read back."""
    document = Document("test", b"12345678", record)
    return convert(unseal(seal(value, document), document, "it"), type(value))


class StoredShard:
    def __init__(self, model, records=None, **settings):
        self._catalogue = Catalogue(
            Pipeline.model_validate(
                {
                    "kafka": {"bootstrap_servers": "127.0.0.1:9092", "group": "g"},
                    "sources": [{"topic": "in"}],
                    "sink": {"topic": "out"},
                    "sensors": [{"name": "butane", "model": str(model), **settings}],
                }
            )
        )
        self.records, self.published, self.rejected, self.written = dict(records or {}), [], [], 0
        self.restore()

    def restore(self):
        pieces = defaultdict(dict)
        for key, value in self.records.items():
            *name, n = json.loads(key)
            pieces[tuple(name)][n] = value
        self.shard = Shard(StateStore("state", 0, 2**20, pieces), self._catalogue, lambda: None)
        self.shard.sink = Sink("out", 1)

    def commit(self, messages, flush=False, limit=2**21):
        """Each of `messages` is an asset and its message, or a `Command`."""
        batch = Batch(limit)
        for each in messages:
            if isinstance(each, Command):
                self.shard.carry_out(batch, each)
                continue
            asset, message = each
            definition = self._catalogue.definition("butane", asset)
            self.shard.give(batch, definition, asset, *Decoder().decode(message), sent=2**62)
        if flush:
            self.shard.flush_quiet(batch, math.inf)
        self.shard.work(
            batch,
            lambda asset_sensor, readings: self.rejected.append(asset_sensor.asset),
        )
        self._keep(batch)

    def snapshot_all(self):
        batch = Batch()
        for asset_sensor in self.shard.sensors.values():
            self.shard._snapshot(asset_sensor, batch)
        self._keep(batch)

    def finish(self):
        while any(
            asset_sensor.snapshot and asset_sensor.snapshot.sensor.queue
            for asset_sensor in self.shard.sensors.values()
        ):
            self.commit([])
            time.sleep(0.002)  # or this loop would starve the thread that tunes

    def of(self, asset):
        return [record.value for record in self.published if record.key == asset.encode()]

    def _keep(self, batch):
        self.written += batch.state_bytes
        for record in batch.records:
            if record.topic == "out":
                self.published.append(record)
            elif record.value is None:
                del self.records[record.key]
            else:
                self.records[record.key] = record.value
