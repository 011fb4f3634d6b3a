"""Run once for each new format version: `python -m tests.formats.write_fixtures`.

The files are kept for good. They are what proves that later releases still open them.
"""

import json
from pathlib import Path

import msgspec

from frscn_stream import FRSCN, FRSCNRegressor
from frscn_stream.daemon.transactions import Batch
from frscn_stream.historian.plan import Delay, RunCondition
from frscn_stream.online.choices import Choices
from frscn_stream.online.codec import FORMAT_VERSION
from frscn_stream.studies.fitting import Stream
from frscn_stream.studies.planning import Wishes, make_plan
from frscn_stream.studies.simulated_plant import STEP, simulate
from tests.support.feeds import fleet, published
from tests.support.signals import dicts, plant
from tests.support.stored import StoredShard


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


def sensor(folder):
    """Stored in the middle of a contest, with a snapshot and a journal."""
    export = simulate(1500, 10**6).export
    wishes = Wishes(
        ["butane"],
        label_delay=Delay(1, 30 * STEP),
        period=STEP,
        label_horizon=700,
        run_when=RunCondition("feed_flow", ">", 10),
    )
    choices = Choices(n_rules=2, max_nodes=3, lags=((0, 0), (1, 4)))
    Stream(export, make_plan(export, wishes)[0]).training(None).blueprint(choices, True).write(
        folder / "sensor.frscn"
    )
    stored, messages = StoredShard(folder / "sensor.frscn"), fleet("a", 4000)
    for at in range(0, len(messages), 10):
        stored.commit(messages[at : at + 10])
        stored.finish()
        seat = stored.shard.seats["butane", "a"]
        if seat.snapshot.sensor.model.regrowth.contest:
            break
    stored.shard._snapshot(seat, batch := Batch())
    stored._keep(batch)
    stored.commit(messages[at + 10 : at + 20])
    (folder / "state.msgpack").write_bytes(msgspec.msgpack.encode(stored.records))
    stored.commit(following := messages[at + 20 : at + 70])
    return {
        "messages": [each.decode() for _, each in following],
        "published": published(stored.of("a"))[-50:],
    }


if __name__ == "__main__":
    (folder := Path(__file__).with_name(f"version-{FORMAT_VERSION}")).mkdir()
    (folder / "expected.json").write_text(
        json.dumps({"regressors": regressors(folder), "sensor": sensor(folder)}) + "\n"
    )
