"""The bytes are from Confluent's own serializer. The registry is a stand-in on loopback."""

import json
from datetime import datetime
from types import SimpleNamespace

import pytest
from confluent_kafka.schema_registry import Schema, SchemaReference, SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.serialization import MessageField, SerializationContext

from frscn_stream import InputError
from frscn_stream.daemon.routing import avro
from frscn_stream.daemon.settings import SchemaRegistry
from tests.support.broker import PASSWORD
from tests.support.daemons import until
from tests.support.feeds import by_asset, fleet, undisturbed
from tests.support.web import serving


def record(name, /, **fields):
    return json.dumps(
        {
            "type": "record",
            "name": name,
            "fields": [{"name": k, "type": v} for k, v in fields.items()],
        }
    )


TIME = {"type": "long", "logicalType": "timestamp-millis"}
TAGS = {"type": "map", "values": ["null", "double"]}


@pytest.fixture
def registry():
    state = SimpleNamespace(schemas={}, down=None, deleted=set(), asked=[])

    def answer(path, login, body):
        state.asked.append(path)
        if state.down:
            return state.down, {}
        if login != f"reader:{PASSWORD}":
            return 401, {"error_code": 401}
        if not path.startswith(("/subjects/", "/schemas/")):  # newer clients ask for more
            return 404, {"error_code": 404, "message": "not found"}
        _, kind, name, *rest = path.split("/")
        if "schema" in body:
            state.schemas[name] = body | {
                "id": len(state.schemas) + 1,
                "subject": name,
                "version": 1,
            }
        if name in state.deleted and body.get("deleted") != "true":
            return 404, {"error_code": 40401}
        if kind == "subjects":
            return 200, state.schemas[name]
        found = [each for each in state.schemas.values() if each["id"] == int(rest[0])]
        return (200, found[0]) if found else (404, {"error_code": 40403})

    with serving(answer) as state.url:
        state.client = SchemaRegistryClient(
            {"url": state.url, "basic.auth.user.info": f"reader:{PASSWORD}"}
        )
        yield state


def test_avro_equals_json_through_a_new_schema_and_an_outage(frscn, site, column, registry):
    registry.client.register_schema("unit", Schema(record("Unit", name="string"), "AVRO"))
    unit = [SchemaReference("Unit", "unit", 1)]
    versions = (
        record("Scan", at=TIME, unit="Unit", tags=TAGS),
        record("Scan", shift="int", at=TIME, unit="Unit", tags=TAGS),
    )
    serializers = [AvroSerializer(registry.client, Schema(each, "AVRO", unit)) for each in versions]
    messages, encoded = fleet("a", 60), []
    for n, (asset, message) in enumerate(messages):
        scan = json.loads(message)
        scan = {
            "shift": 1,
            "at": datetime.fromisoformat(scan["time"]),
            "unit": {"name": asset},
            "tags": scan["values"],
        }
        context = SerializationContext(f"version-{n // 30}", MessageField.VALUE)
        encoded.append((asset, serializers[n // 30](scan, context)))

    registry.deleted.add("unit")  # softly, as Confluent's registry does by default
    site.create(site.readings)
    source = f"""{site.sources(site.readings)}format = "mapped"
        asset_field = "unit.name"
        mapping = {{time = "at", values = "tags"}}
        schema_registry = {{url = "{registry.url}", username = "reader", password_file = "password"}}"""
    site.configure({"butane": column.model}, source)
    (site.folder / "password").write_text("a-wrong-password")
    assert "answers 401" in frscn("check", site.pipeline, code=2).err
    assert site.start().process.wait(60) == 2
    (site.folder / "password").write_text(PASSWORD)
    assert f"connected to {registry.url}" in frscn("check", site.pipeline).out

    sound = encoded[0][1]
    bad = [messages[0][1], b"\0\0\0\0\x63abc", sound[:-9], sound + b"more"]
    site.send(encoded[:30] + [("a", each) for each in bad])
    daemon = site.start()
    letters = site.reader(f"{site.group}.dead-letters").wait_for(4)
    reasons = ("wire format", "has no schemas/ids/99", "does not fit", "longer than")
    for letter, value, reason in zip(letters, bad, reasons):
        assert letter.value == value
        assert reason in dict(letter.headers)["reason"].decode()

    registry.down = 503
    site.send(encoded[30:])
    until(lambda: "answers 503; trying again" in daemon.log, "the outage")
    registry.down = 404  # as a proxy answers while the registry restarts
    until(lambda: "answers 404" in daemon.log, "the wrong answer")
    registry.down = None
    assert by_asset(site.outcome(60)) == undisturbed(column.model, messages)
    assert len(site.reader(f"{site.group}.dead-letters").to_the_end()) == 4


def test_an_unknown_schema_is_asked_for_once_and_again_later(registry, monkeypatch):
    now = [100.0]
    monkeypatch.setattr(avro, "monotonic", lambda: now[0])
    monkeypatch.setenv("SECRET", PASSWORD)
    login = {"username": "reader", "password_env": "SECRET"}
    reader, message = avro.AvroReader(SchemaRegistry(url=registry.url, **login)), b"\0\0\0\0\1\x0e"
    for _ in range(50):
        with pytest.raises(InputError, match="has no schemas/ids/1"):
            reader.read(message)
    assert registry.asked == ["/schemas/ids/1"]
    registry.client.register_schema("late", Schema(record("Count", n="int"), "AVRO"))
    now[0] += 11
    assert reader.read(message) == {"n": 7}
