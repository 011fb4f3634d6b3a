"""Run once for each new format version: `python -m tests.storage.write_fixtures`.

The files are kept for good. They are what proves that later releases still open them.
"""

import json
from pathlib import Path

import msgspec

from frscn_stream import FRSCN, FRSCNRegressor
from frscn_stream.historian.rows.plan import Delay, RunCondition
from frscn_stream.historian.rows.planning import FitOptions, make_plan
from frscn_stream.sensor.fitting import ExportStream
from frscn_stream.storage import schema
from frscn_stream.tuning.options import TuningOptions
from tests.support.column import STEP, simulate
from tests.support.feeds import fleet, published
from tests.support.signals import dicts, plant
from tests.support.stored import StoredShard


def stored_fields():
    """Each record's stored names and types, one record to a line."""

    def described(kind):
        if hasattr(kind, "cls"):
            return "array" if isinstance(kind, msgspec.inspect.CustomType) else kind.cls.__name__
        if isinstance(kind, msgspec.inspect.Type):
            parts = filter(None, map(described, msgspec.structs.astuple(kind)))
            return f"{type(kind).__name__.removesuffix('Type')}[{', '.join(parts)}]".removesuffix(
                "[]"
            )
        return ", ".join(map(described, kind)) if isinstance(kind, tuple) else str(kind or "")

    lines = []
    for name, record in sorted(vars(schema).items()):
        if isinstance(record, type) and getattr(record, "__struct_fields__", None):
            info = msgspec.inspect.type_info(record)
            fields = "; ".join(f"{each.encode_name} {described(each.type)}" for each in info.fields)
            lines.append(f"{name} ({'list' if info.array_like else 'map'}, {info.tag}): {fields}\n")
    return "".join(lines)


def regressors(folder):
    U, T = plant(300)
    rows, expected = dicts(U), {}
    network = FRSCN(n_rules=2, max_nodes=4).fit(U, T)
    models = {
        "projection": FRSCNRegressor(network),
        "rls": FRSCNRegressor(network, update="rls", forgetting=0.99),
        "warming-up": FRSCNRegressor(),
    }
    for name, model in models.items():
        steps = [(t, rows[t], t - 3, T[t - 3] + 0.1) for t in range(3, 60)]
        for t, x, due, y in steps:
            if t == 50:
                model.save(folder / f"{name}.frscn")
            if t >= 50:
                expected.setdefault(name, []).append(
                    [t, list(x.values()), due, y, model.predict_one(x, t=t)]
                )
            model.predict_one(x, t=t)
            if due >= 3:
                model.learn_one(x, y, t=due)
    return expected


def _reversed_reflux(message):
    """A change that is sure to raise an alarm."""
    decoded = json.loads(message)
    decoded["values"]["reflux_flow"] = 84 - decoded["values"]["reflux_flow"]
    return json.dumps(decoded).encode()


def sensor(folder):
    """Stored in the middle of a shadow trial, with a snapshot and a journal."""
    export = simulate(1500, 10**6).export
    fit_options = FitOptions(
        ["butane"],
        label_delay=Delay(1, 30 * STEP),
        period=STEP,
        label_horizon=700,
        run_when=RunCondition("feed_flow", ">", 10),
    )
    choices = TuningOptions(n_rules=2, max_nodes=3, lags=((0, 0), (1, 4)))
    ExportStream(export, make_plan(export, fit_options)[0]).training(None).fitted(
        choices, True
    ).write(folder / "sensor.frscn")
    stored, messages = StoredShard(folder / "sensor.frscn"), fleet("a", 4000)
    messages = [(key, _reversed_reflux(message)) for key, message in messages]
    for at in range(0, len(messages), 10):
        stored.commit(messages[at : at + 10])
        stored.finish()
        asset_sensor = stored.shard.sensors["butane", "a"]
        if asset_sensor.snapshot.sensor.model.retuner.trial:
            break
    stored.snapshot_all()
    stored.commit(messages[at + 10 : at + 20])
    (folder / "state.msgpack").write_bytes(msgspec.msgpack.encode(stored.records))
    stored.commit(following := messages[at + 20 : at + 70])
    return {
        "messages": [each.decode() for _, each in following],
        "published": published(stored.of("a"))[-50:],
    }


if __name__ == "__main__":
    (folder := Path(__file__).with_name(f"version-{schema.VERSION}")).mkdir()
    (folder / "fields.txt").write_text(stored_fields())
    (folder / "expected.json").write_text(
        json.dumps({"regressors": regressors(folder), "sensor": sensor(folder)}) + "\n"
    )
