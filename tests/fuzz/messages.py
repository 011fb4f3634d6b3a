"""A gateway's message is refused, or gives readings that can be sent on and stored."""

import copy
import functools
import json
import math
from contextlib import suppress
from pathlib import Path

from frscn_stream.errors import InputError
from frscn_stream.historian.messages.decoder import Decoder, detect_format, native_message
from frscn_stream.historian.messages.mapping import FieldMapping
from frscn_stream.historian.times import EARLIEST, LATEST
from tests.fuzz.mutations import damage_place, damaged_bytes, places

_ROOT = Path(__file__).parents[2]
_FORMATS = ["native", "telegraf", "kepware", "opc-ua", "pi-web-api", "umh", "mapped"]
_OWN = [
    ("umh", [{"timestamp_ms": 1741852800000, "value": 1.5, "more": {"a": 2}}]),
    ("mapped", [{"at": "2025-03-13T08:00:00Z", "rows": [{"n": "A", "v": 1.5, "q": 192}]}]),
    ("native", [{"time": 1741852800, "asset": "a", "values": {"A": 1}, "quality": {"A": "bad"}}]),
]
_MAPPING = FieldMapping(
    time="at", items="rows", tag="n", value="v", quality="q", quality_codes="opc-da"
)


@functools.cache
def _samples():
    found = list(_OWN)
    for path in sorted(
        [*_ROOT.glob("connectors/**/*.json*"), *_ROOT.glob("tests/historian/**/*.json*")]
    ):
        text = path.read_text("utf-8-sig")
        documents = [
            json.loads(each)
            for each in (text.splitlines() if path.suffix == ".jsonl" else [text])
            if each
        ]
        if format_ := detect_format(documents[0]):
            found.append((format_, documents[:6]))
    return found


def case(random, folder):
    format_, documents = random.choice(_samples())
    format_ = format_ if random.random() < 0.9 else random.choice(_FORMATS)
    decoder = Decoder(
        format_,
        time_unit=random.choice([None, None, None, "s", "ns"]),
        asset_field=random.choice([None, None, None, "asset", "tags.host"]),
        mapping=_MAPPING if format_ == "mapped" else None,
    )
    for document in copy.deepcopy(documents):
        for _ in range(random.randrange(3)):
            if found := places(document):
                damage_place(*random.choice(found), found, random)
        data = json.dumps(document).encode()
        data = damaged_bytes(data, random, 2) if random.random() < 0.3 else data
        decoded = []
        with suppress(InputError):
            decoded = decoder.decode(data, "umh.v1.site._historian", "a.b")
        for readings in decoded:
            assert EARLIEST <= readings.time <= LATEST, data
            assert all(
                type(each) is float and not math.isinf(each) for each in readings.values.values()
            ), data
            [again] = Decoder().decode(native_message(readings, "a"))
            assert again.time == readings.time and again.values.keys() == readings.values.keys(), (
                data
            )
