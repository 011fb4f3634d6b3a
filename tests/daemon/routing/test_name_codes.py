"""A grade's name reaches the sensor as its code, whatever carries it."""

import io
import json
import math
from types import SimpleNamespace
from unittest import mock

import fastavro
import numpy as np
import pytest

import frscn_stream
from frscn_stream.daemon import publishing
from frscn_stream.daemon.catalogue import Catalogue
from frscn_stream.daemon.routing import avro
from frscn_stream.daemon.routing.source_decoder import SourceDecoder
from frscn_stream.daemon.settings import Pipeline
from frscn_stream.historian.messages.decoder import native_message
from frscn_stream.historian.names import name_code
from frscn_stream.sensor.fitted_sensor import FittedSensor
from tests.support import plants
from tests.support.feeds import replayed

TABLE, TIME, MS = plants.reactor(1900).table, "2025-03-01T00:00:00Z", 1_740_787_200_000

FORMATS = {
    "native": ({}, lambda values: {"time": TIME, "values": values}),
    "telegraf": (
        {"format": "telegraf"},
        lambda values: {"name": "unit", "timestamp": MS, "fields": values},
    ),
    "telegraf, as a tag": (
        {"format": "telegraf"},
        lambda values: {
            "name": "unit",
            "timestamp": MS,
            "tags": {"product": str(values["product"])},
            "fields": {"heat": values["heat"]},
        },
    ),
    "kepware, with a pattern": (
        {"format": "kepware", "tag_pattern": r"plc\.(?P<tag>.+)"},
        lambda values: {
            "values": [{"id": f"plc.{k}", "v": v, "q": True, "t": MS} for k, v in values.items()]
        },
    ),
    "opc-ua": (
        {"format": "opc-ua"},
        lambda values: {
            "DataSetWriterId": 1,
            "Payload": {k: {"Value": v, "SourceTimestamp": TIME} for k, v in values.items()},
        },
    ),
    "pi-web-api, as a digital state": (
        {"format": "pi-web-api"},
        lambda values: {
            "Items": [
                {"Name": name, "Items": [{"Timestamp": TIME, "Value": value}]}
                for name, value in (
                    ("heat", values["heat"]),
                    ("product", {"Name": str(values["product"]), "Value": 3}),
                )
            ]
        },
    ),
    "umh": ({"format": "umh"}, lambda values: {"timestamp_ms": MS} | values),
    "mapped": (
        {"format": "mapped", "mapping": {"time": "at", "values": "data"}},
        lambda values: {"at": TIME, "data": values},
    ),
}


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    path = tmp_path_factory.mktemp("graded") / "model.frscn"
    frscn_stream.fit(TABLE[:1500], target="lab", grade="product", nodes=0, regrow=False).save(path)
    return path


def decoder(model, **source):
    pipeline = Pipeline.model_validate(
        {
            "kafka": {"bootstrap_servers": "127.0.0.1:9092", "group": "g"},
            "sources": [{"topic": "in", "asset": "a", "missing": [-9999.0], **source}],
            "sink": {"topic": "out"},
            "sensors": [{"name": "lab", "model": str(model)}],
        }
    )
    taker = SourceDecoder(pipeline.sources[0], Catalogue(pipeline), 0.0, True)

    def decode(data):
        record = SimpleNamespace(key=None, value=data, topic="in", timestamp=0)
        message = taker.take(record, 0.0)
        assert not message.problem
        return message.readings

    return decode


@pytest.mark.parametrize("kind", FORMATS)
def test_each_format_gives_a_name_its_code_and_leaves_numbers_alone(model, kind):
    settings, make = FORMATS[kind]
    codes = {"A": name_code("A"), "60E1": name_code("60E1"), "600": 600, 600: 600, 7.0: 7}
    decode = decoder(model, **settings)
    for name, code in (codes | {"No Data": math.nan, -9999: math.nan}).items():
        found = decode(json.dumps(make({"product": name, "heat": "8E1"})).encode())
        values = {tag: value for each in found for tag, value in each.values.items()}
        assert values == pytest.approx({"product": code, "heat": 80}, abs=0, rel=0, nan_ok=True)
        assert {type(each) for each in values.values()} == {float}


def test_avro_gives_a_string_or_an_enum_its_code(model):
    kinds = {"product": {"type": "enum", "name": "Grade", "symbols": ["A", "B"]}, "heat": "string"}
    fields = [{"name": k, "type": v} for k, v in (kinds | {"at": "string"}).items()]
    schema, stream = {"type": "record", "name": "Scan", "fields": fields}, io.BytesIO()
    fastavro.schemaless_writer(stream, schema, {"product": "B", "heat": "80", "at": TIME})
    source = {"format": "mapped", "mapping": {"time": "at"}}
    decode = decoder(model, schema_registry={"url": "http://127.0.0.1:8081"}, **source)
    with mock.patch.object(avro, "ask", return_value=(200, {"schema": json.dumps(schema)})):
        (readings,) = decode(b"\0\0\0\0\1" + stream.getvalue())
    assert readings.values == {"product": name_code("B"), "heat": 80}


def test_what_is_published_gives_the_predictions_of_a_replay_with_no_flag(frscn, model, tmp_path):
    TABLE[1500:].write_csv(live := tmp_path / "live.csv")
    frscn("replay", live, "--model", model, "--out", tmp_path / "out.csv")
    expected = np.array(replayed(tmp_path / "out.csv"))[:, 0]
    assert np.std(expected - plants.reactor(1900).truth[1500:]) < 0.1

    sensor, decode, values = FittedSensor.read(model).start(), decoder(model), []

    def through_the_daemon(kafka, topic, asset, readings, rate):
        for each in readings:
            sensor.push(*decode(native_message(each, asset)))
            values.extend(row.predictions[0].value for row in sensor.drain())
        return len(values)

    with mock.patch.object(publishing, "publish", through_the_daemon):
        frscn("publish", live, "--grade=product", "--topic=in", "--bootstrap-servers=127.0.0.1:1")
    assert values == expected.tolist()
    in_python = frscn_stream.load(model).replay(TABLE[1500:], TABLE["lab"][1500:])
    assert in_python == pytest.approx(expected)


def test_a_replay_says_that_the_model_needs_the_grade(frscn, model, tmp_path):
    TABLE[1500:].drop("product").write_csv(live := tmp_path / "live.csv")
    said = frscn("replay", live, "--model", model, "--out", tmp_path / "out.csv", code=2).err
    assert "the model needs the grade" in said
    assert "product" in said


def test_a_model_that_a_regressor_saved_gets_codes_too(tmp_path):
    tuned = frscn_stream.tune(TABLE.drop("time", "lab"), TABLE["lab"], grade="product", nodes=0)
    frscn_stream.FRSCNRegressor(tuned).save(path := tmp_path / "model.frscn")
    (readings,) = decoder(path)(json.dumps({"time": TIME, "values": {"product": "60E1"}}).encode())
    assert readings.values == {"product": name_code("60E1")}
