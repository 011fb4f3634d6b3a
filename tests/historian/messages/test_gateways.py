"""Saved messages, and the same messages from a Kafka source."""

import json
import math
from types import SimpleNamespace

import pytest

from frscn_stream.daemon.routing.source_decoder import SourceDecoder
from frscn_stream.daemon.settings import Source
from frscn_stream.historian.times import format_time

T0, T1, T2 = (f"2025-03-13T08:0{minute}:00Z" for minute in range(3))
FAILED = {"Code": 0x808C0000, "Symbol": "BadSensorFailure"}


def live(messages, inputs, targets=(), **source):
    """What a sensor with these tags is given, in the form of `found`, and the dead letters."""
    plan = SimpleNamespace(tags=list(inputs), targets=list(targets))
    definition = SimpleNamespace(plans=[plan])
    catalogue = SimpleNamespace(
        covering=lambda _: [definition], has_inputs=bool, has_use_for=bool, has_names=False
    )
    decoder, given, problems = (
        SourceDecoder(Source(topic="t", **source), catalogue, 0, True),
        {},
        [],
    )
    for each in messages:
        record = SimpleNamespace(topic="t", key=None, value=json.dumps(each).encode(), timestamp=-1)
        message = decoder.take(record, 0)
        problems += filter(None, [message.problem])
        for readings in message.readings:
            for tag, value in readings.values.items():
                time = format_time(readings.time)[11:16]
                given.setdefault(tag, {})[time] = None if math.isnan(value) else value
    return given, problems


def metric(minute, fields, name="opcua", **tags):
    return {"name": name, "tags": tags, "fields": fields, "timestamp": 1741852800 + 60 * minute}


ENCODINGS = {
    "non-reversible": ({"Value": 1.5}, {"Value": 0}, {"Value": 7.5, "StatusCode": FAILED}),
    "reversible": ({"Value": {"Type": 11, "Body": 1.5}}, {"Value": {"Type": 11}}, {"Status": FAILED["Code"]}),
    "compact": ({"UaType": 11, "Value": 1.5}, {"UaType": 11}, {"UaType": 11, "Status": {"Code": FAILED["Code"]}}),
    "verbose": ({"UaType": 11, "Value": 1.5, "Status": {}}, {"UaType": 8, "Value": "0"}, {"UaType": 19, "Value": FAILED}),
}  # fmt: skip
LAYOUTS = {
    "both headers": lambda payload: {"MessageType": "ua-data", "Messages": [{"DataSetWriterId": 1, "Payload": payload}]},
    "single message": lambda payload: {"MessageType": "ua-data", "Messages": {"Payload": payload}},
    "network header": lambda payload: {"MessageType": "ua-data", "Messages": [payload]},
    "data set header": lambda payload: [{"MessageType": "ua-keyframe", "Payload": payload}],
    "no header": lambda payload: payload,
    "samples": lambda payload: [{"NodeId": f"ns=2;s={tag}", "Value": field} for tag, field in payload.items()],
}  # fmt: skip


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("encoding", ENCODINGS)
def test_opc_ua_in_each_layout_and_encoding(found, layout, encoding):
    payload = {
        tag: field | {"SourceTimestamp": T0} for tag, field in zip("ABC", ENCODINGS[encoding])
    }
    messages = [LAYOUTS[layout](payload), {"MessageType": "ua-metadata", "MetaData": {}}]
    expected = {"A": {"08:00": 1.5}, "B": {"08:00": 0}, "C": {"08:00": None}}
    assert found(messages) == expected
    assert live(messages, "ABC", format="opc-ua", asset="a") == (expected, [])


@pytest.mark.parametrize("status", [FAILED, FAILED["Code"], {"Type": 19, "Body": FAILED["Code"]}])
def test_a_status_in_place_of_a_value_is_bad_for_that_field_alone(found, status):
    message = {"Timestamp": T0, "Status": FAILED["Code"], "Payload": {"A": status, "B": {"X": 1.5}}}
    assert found([message]) == {"A": {"08:00": None}, "B.X": {"08:00": 1.5}}


def test_a_bad_header_that_no_field_explains_counts_for_all(found):
    assert found([{"Timestamp": T0, "Status": FAILED, "Payload": {"A": 1.5}}]) == {
        "A": {"08:00": None}
    }


def test_a_minimal_message_without_any_time_is_a_dead_letter():
    _, (problem,) = live([{"A": 1.5}], "A", format="opc-ua", asset="a")
    assert "have the writer send SourceTimestamp" in problem


STEADY = {tag: {"Value": 1.5, "SourceTimestamp": T0} for tag in ("A", "lab")}
FIRST = {"DataSetWriterId": 1, "SequenceNumber": 1, "Timestamp": T0, "Payload": STEADY}


@pytest.mark.parametrize(
    ("later", "times"),
    [
        ({"SequenceNumber": 2, "Payload": STEADY}, ["08:00", "08:02"]),
        ({"SequenceNumber": 2, "MessageType": "ua-keepalive"}, ["08:00", "08:02"]),
        ({"SequenceNumber": 5, "MessageType": "ua-keepalive"}, ["08:00"]),
        ({"SequenceNumber": 2, "Status": FAILED}, ["08:00"]),
        ({"DataSetWriterId": 2}, ["08:00"]),
    ],
    ids=["heartbeat", "keep-alive", "after lost messages", "from a failed writer", "from another"],
)
def test_a_heartbeat_keeps_an_input_fresh_and_is_no_label(read, later, times):
    messages = [FIRST, FIRST, {"DataSetWriterId": 1, "Timestamp": T2} | later]
    expected = {"A": dict.fromkeys(times, 1.5), "lab": {"08:00": 1.5}}
    assert live(messages, ["A"], ["lab"], format="opc-ua", asset="a") == (expected, [])
    export = read(messages)
    export.use_heartbeats(["lab"])
    assert {
        tag: {format_time(int(time))[11:16]: value for time, value in zip(*series[:2])}
        for tag, series in export.series.items()
    } == expected


def test_a_telegraf_metric_with_a_quality_and_no_value_is_bad(found):
    status = {"Quality": "StatusBadNoCommunication (0x80310000)"}
    messages = [
        metric(0, {"A": 1.5, "Quality": "OK (0x0)"}, id="ns=2;i=7"),
        metric(1, status, id="ns=2;i=7"),
        metric(1, status, id="ns=2;s=B"),
    ]
    expected = {"A": {"08:00": 1.5, "08:01": None}, "B": {"08:01": None}}
    assert found(messages) == expected
    assert live(messages, "AB", format="telegraf", asset="a") == (expected, [])


TWO_SERIES = {
    "telegraf": [metric(n, {"T": value + n}, name, host="gw") for n in range(2) for name, value in (("reboiler", 140), ("condenser", 40))],
    "opc-ua": [{"DataSetWriterName": name, "Timestamp": time, "Payload": {"T": value + n}} for n, time in enumerate((T0, T1)) for name, value in (("reboiler", 140), ("condenser", 40))],
    "pi-web-api": [{"Items": [{"Name": "T", "Path": rf"\\AF\{name}|T", "Value": {"Timestamp": time, "Value": value + n}} for name, value in (("reboiler", 140), ("condenser", 40))]} for n, time in enumerate((T0, T1))],
}  # fmt: skip


@pytest.mark.parametrize("format", TWO_SERIES)
def test_live_series_get_the_names_that_their_saved_messages_gave(found, format):
    expected = {
        "reboiler.T": {"08:00": 140, "08:01": 141},
        "condenser.T": {"08:00": 40, "08:01": 41},
    }
    assert found(TWO_SERIES[format]) == expected
    assert live(TWO_SERIES[format], expected, format=format, asset="a") == (expected, [])


@pytest.mark.parametrize("format", TWO_SERIES)
def test_two_live_series_never_feed_one_tag(format):
    given, problems = live(TWO_SERIES[format], ["T"], format=format, asset="a")
    assert given in ({}, {"T": {"08:00": 140}})
    assert len(problems) == len(TWO_SERIES[format]) - len(given)
    assert all("reboiler.T" in each and "condenser.T" in each for each in problems)


def test_a_series_that_follows_another_takes_over():
    moved = [metric(n, {"T": n}, host=host) for n, host in enumerate("aabb")]
    assert live(moved, ["T"], format="telegraf", asset="a")[1] == []
    renamed = [metric(minute, {"T": 1}, name) for minute, name in ((0, "a"), (2, "b"), (6, "b"))]
    given, problems = live(renamed, ["T"], format="telegraf", asset="a")
    assert (list(given["T"]), len(problems)) == (["08:00", "08:06"], 1)


def test_redundant_gateways_of_a_named_asset_are_one_series():
    messages = [metric(n, {"T": n}, host=host, unit="a") for n, host in enumerate("abab")]
    given, problems = live(messages, ["T"], format="telegraf", asset_field="tags.unit")
    assert (list(given["T"].values()), problems) == ([0, 1, 2, 3], [])


def test_single_pi_streams_take_the_names_of_their_files(found):
    streams = [[{"Items": [{"Timestamp": T0, "Value": value}]}] for value in (1.5, 2.5)]
    assert found(*streams) == {"file0": {"08:00": 1.5}, "file1": {"08:00": 2.5}}


def test_a_source_file_that_cannot_apply_is_refused(frscn, tmp_path):
    (source := tmp_path / "source.toml").write_text('[[sources]]\ntopic = "t"\nformat = "mapped"\n')
    assert "go together" in frscn("convert", "-", "--source", source, stdin=b"{}", code=2).err
    assert "--source" in frscn("convert", "-", "--format", "mapped", stdin=b"{}", code=2).err
