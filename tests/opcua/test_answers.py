"""The answers as variables beneath their prediction, with their history."""

import math

import numpy as np
from asyncua import Client

from frscn_stream.daemon.state.asset_sensor import Published
from frscn_stream.opcua.addresses import Output
from frscn_stream.opcua.history import History
from tests.support.daemons import until
from tests.support.opcua import at, on_node, prediction, read

SENT = [
    None,
    {"off_spec": 0.25, "from_usual_level": 2.0, "from_old": 1.0},
    {"off_spec": 0.75, "from_usual_level": 2.0, "from_new": -1.0},
]


def test_a_part_is_0_while_its_tag_is_not_used_and_unknown_while_none_is_given():
    history, output, numbers = History(), Output("a", "s", "y"), {"y": 1.0}
    history.capacity = 10
    for minute, answers in enumerate([*SENT, None]):
        message = Published(at(minute), "a", "s", numbers, numbers, numbers, "good", [])
        if answers:
            message.answers = {"y": answers}
        history.add(message, minute)
    columns = [history.column(output, part) for part in ("off_spec", "from_old", "from_new")]
    expected = [[math.nan] * 3, [0.25, 1, 0], [0.75, 0, -1], [math.nan] * 3]
    assert np.array_equal(history.table(output)[:, columns], expected, equal_nan=True)
    assert history.column(output, "ahead") is None


def test_a_client_can_wait_for_an_answer_and_read_its_history(frscn, column, site, serve, tmp_path):
    flags = ["--target=butane", "--nodes=0", "--lags=0", "--spec=..2", "--contributions"]
    frscn("fit", column.history, *flags, "--out", model := tmp_path / "asked.frscn")
    site.create(site.sink, partitions=1)
    endpoint, node = serve(model=model), "a/butane/butane"

    def send(minute, answers):
        asset, message = prediction("a", float(minute), "uncertain", minute, "butane")
        message |= {"answers": {"butane": answers}} if answers else {}
        site.send([(asset, message)], site.sink)
        until(lambda: read(endpoint, node)[0] == minute, "the prediction")

    assert read(endpoint, f"{node}/off_spec") == (None, "BadWaitingForInitialData")
    scale = read(endpoint, f"{node}/off_spec/EURange")[0]
    assert (scale.Low, scale.High) == (0, 1)
    for minute, answers in enumerate(SENT):
        send(minute, answers)
    shown = [read(endpoint, f"{node}/{part}") for part in ("off_spec", "from_old", "from_new")]
    assert shown == [(0.75, "Uncertain"), (0, "Uncertain"), (-1, "Uncertain")]
    send(3, None)
    assert read(endpoint, f"{node}/off_spec") == (None, "BadNoData")
    past = on_node(
        Client(endpoint),
        f"{node}/off_spec",
        lambda own: own.read_raw_history(at(0), at(9), 0, False),
    )
    assert [each.Value.Value for each in past] == [None, 0.25, 0.75, None]
