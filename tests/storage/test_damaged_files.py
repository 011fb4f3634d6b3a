"""Files whose checksum is right, and whose contents are not."""

import zlib
from pathlib import Path

import msgspec
import numpy as np
import pytest
import zstandard

from frscn_stream import FRSCNRegressor, load, tune
from frscn_stream.errors import InputError
from frscn_stream.storage import envelope, schema
from frscn_stream.storage.envelope import seal, unseal
from tests.fuzz.mutations import places
from tests.fuzz.stored import is_array, opened, sealed
from tests.support.signals import dicts, plant


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    U, T = plant(300)
    model = FRSCNRegressor(tune(U, T, rules=2, nodes=3))
    for x, y in zip(dicts(U[:80]), T):
        model.learn_one(x, y)
    model.save(path := tmp_path_factory.mktemp("saved") / "model.frscn")
    return path.read_bytes()


def reloaded(start, document, folder):
    (path := folder / "model.frscn").write_bytes(
        sealed(start, zlib.compress(msgspec.msgpack.encode(document)))
    )
    return load(path)


def test_no_array_of_a_learner_can_lose_a_column_unnoticed(saved, tmp_path):
    start, document = opened(saved)
    learner = document["regressor"]["model"]["learner"]
    arrays = [(parent, key) for parent, key in places(learner, is_array) if is_array(parent[key])]
    arrays = [(parent, key) for parent, key in arrays if parent[key][2] and key != "draws"]
    assert len(arrays) > 40 and learner["checks"]
    for parent, key in arrays:
        kind, shape, data = whole = parent[key]
        shorter = np.frombuffer(data, np.int64).reshape(shape)[..., :-1]
        parent[key] = [kind, shorter.shape, shorter.tobytes()]
        with pytest.raises(InputError, match=r"model.frscn is damaged \(.*restore it"):
            reloaded(start, document, tmp_path)
        parent[key] = whole
    assert reloaded(start, document, tmp_path).predict_one({0: 0.5, 1: 0.5}) != 0


@pytest.mark.parametrize(
    ("path", "value", "named"),
    [
        (["columns", 0], 99, "a learner's input"),
        (["history", "spacing"], 0, "History.capacity and spacing"),
        (["history", "end"], 10**6, "History.end"),
        (["output_models", 0, "feedback", "count"], 10**6, "Feedback.count"),
        (["output_models", 0, "feedback", "cycle"], 2**40, "Feedback.cycle"),
        (["output_models", 0, "readout", "members", 0, "columns", 0], "f", "type of number"),
    ],
)
def test_an_index_beyond_its_array_is_refused(saved, tmp_path, path, value, named):
    start, document = opened(saved)
    parent = document["regressor"]["model"]["learner"]
    for key in path[:-1]:
        parent = parent[key]
    parent[path[-1]] = value
    with pytest.raises(InputError, match=named):
        reloaded(start, document, tmp_path)


def test_an_old_file_that_a_migration_cannot_follow_is_refused(tmp_path):
    start, document = opened((Path(__file__).with_name("version-1") / "sensor.frscn").read_bytes())
    with pytest.raises(InputError, match="is damaged"):
        reloaded(start, dict.fromkeys(document, 7), tmp_path)


@pytest.mark.parametrize(
    "pack",
    [
        zlib.compress,
        zstandard.compress,
        zstandard.ZstdCompressor(write_content_size=False).compress,
    ],
)
def test_a_file_cannot_unpack_without_bound(monkeypatch, pack):
    monkeypatch.setattr(envelope, "_ALWAYS_UNPACKED", 1000)
    offsets = {"a" * 100_000: 1}
    data = seal(offsets, schema.OFFSETS)
    assert unseal(data, schema.OFFSETS, "it") == offsets
    with pytest.raises(InputError, match=r"unpacks to over|did not decompress full frame"):
        unseal(sealed(data[:10], pack(msgspec.msgpack.encode(offsets))), schema.OFFSETS, "it")
