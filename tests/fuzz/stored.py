"""A stored file with a right checksum and wrong contents is refused, or runs within its arrays."""

import copy
import functools
import hashlib
import json
import struct
import zlib
from contextlib import suppress
from pathlib import Path

import msgspec
import numpy as np
import zstandard

from frscn_stream import load
from frscn_stream.daemon.state.store import Snapshot, StateStore
from frscn_stream.errors import InputError
from frscn_stream.learning.block import Block
from frscn_stream.sensor.fitted_sensor import FittedSensor
from tests.fuzz.mutations import NUMBERS, damage_place, damaged_bytes, places

_HEADER = 50
_DTYPES = {"f": "<f8", "i": "<i8", "e": "<f2"}


def opened(data):
    """The start of the header, and the document as plain lists and maps."""
    body = data[_HEADER:]
    codec = zstandard if body.startswith(zstandard.FRAME_HEADER) else zlib
    return data[:10], msgspec.msgpack.decode(codec.decompress(body))


def sealed(start, body):
    return start + struct.pack(">Q", len(body)) + hashlib.sha256(body).digest() + body


def is_array(value):
    return isinstance(value, list) and len(value) == 3 and isinstance(value[2], bytes)


@functools.cache
def _samples():
    folder = Path(__file__).parents[1] / "storage"
    found = [opened(path.read_bytes()) for path in sorted(folder.glob("version-*/*.frscn"))]
    for path in sorted(folder.glob("version-*/state.msgpack")):
        records = msgspec.msgpack.decode(path.read_bytes())
        found += 2 * [
            opened(data) for key, data in records.items() if json.loads(key)[0] == "snapshot"
        ]
    return [(start, msgspec.msgpack.encode(document)) for start, document in found]


def _damage_array(stored, random):
    kind, shape, data = stored
    array = np.frombuffer(data, _DTYPES[kind]).reshape(shape).copy()
    axis, way = random.randrange(max(array.ndim, 1)), random.randrange(6)
    if way < 2 and array.size:
        with suppress(OverflowError, ValueError), np.errstate(all="ignore"):
            array.flat[random.randrange(array.size)] = random.choice([*NUMBERS, array.max() + 1])
    elif way < 5 and array.ndim:
        array = (
            array.take(
                np.arange(max(array.shape[axis] + random.choice([-99, -1, -1, 1]), 0)),
                axis,
                mode="wrap",
            )
            if array.size
            else array[None]
        )
    else:
        array = random.choice([array.T, array.ravel(), array[None]])
    stored[1:] = [list(array.shape), array.tobytes()]


def _run(model):
    """Rows, and labels that come late, through every learner that it has."""
    rows = model.rows + np.arange(70)
    inputs = model.learner.network.layers.inputs[0].mean() + np.sin(rows)[:, None] * np.ones(
        len(model.inputs)
    )
    mean = model.learner.output_models[0].mean
    labels = np.array([[row - 9, 0, mean, row] for row in rows[::5].tolist()], float)
    others = [model.limit.fitted] if model.limit else []
    if model.retuner is not None:
        others += [
            each.rival for each in (model.retuner.trial, model.retuner.former_champion) if each
        ]
    for learner in [model.learner, *others]:
        alone = msgspec.structs.replace(model, learner=copy.copy(learner), retuner=None, limit=None)
        alone.run(Block.of(inputs, len(model.outputs), labels=labels))


def case(random, folder):
    start, plain = random.choice(_samples())
    document = msgspec.msgpack.decode(plain)
    found = places(document, is_array)
    if random.random() < 0.4:
        _damage_array(
            random.choice(
                [parent[key] for parent, key in found if is_array(parent[key])] or [["f", [0], b""]]
            ),
            random,
        )
    else:
        damage_place(*random.choice(found), found, random)
    with suppress(OverflowError):
        plain = msgspec.msgpack.encode(document)
    plain = damaged_bytes(plain, random, 1) if random.random() < 0.05 else plain
    body = random.choice([zlib, zstandard]).compress(plain, 1)
    data = sealed(start, damaged_bytes(body, random, 1) if random.random() < 0.03 else body)
    (path := folder / "model.frscn").write_bytes(data)
    models = []
    with suppress(InputError):
        key = ("snapshot", "sensor", "asset")
        models.append(
            StateStore("state", 0, 2**20, {key: {0: data}}).take(key, Snapshot).sensor.model
        )
    with suppress(InputError):
        models.append(load(path)._model())
    with suppress(InputError):
        models.append(FittedSensor.read(path).start().model)
    for model in models:
        _run(model)
