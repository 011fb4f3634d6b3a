import json
import random
import re
from datetime import datetime

import numpy as np
import pytest

from frscn_stream import load
from tests.support.daemons import until
from tests.support.feeds import by_asset, csv_rows, fleet, published, replayed, undisturbed


def test_the_debutanizer_through_kafka_equals_replay_and_beats_the_paper(
    frscn, public_file, site, tmp_path
):
    header, *lines = public_file("debutanizer.csv").read_text().splitlines()
    rest, model = tmp_path / "rest.csv", tmp_path / "butane.frscn"
    rest.write_text("\n".join([header, *lines[1500:]]))
    frscn(
        "fit",
        public_file("debutanizer.csv"),
        "--target",
        "y",
        "--train-rows",
        1500,
        "--out",
        model,
    )
    frscn("replay", rest, "--model", model, "--out", tmp_path / "replay.csv")

    site.configure({"butane": "butane.frscn"})
    daemon = site.start()  # before its source topic exists
    frscn(
        "publish",
        rest,
        "--bootstrap-servers",
        site.broker.address,
        "--topic",
        site.readings,
        "--asset",
        "column-1",
    )
    site.reader().wait_for(894)
    (gauge,) = daemon.samples("frscn_nrmse")
    numbers = published(site.outcome(894)["butane", "column-1"], "y")

    assert len(numbers) == 894
    assert numbers == replayed(tmp_path / "replay.csv")
    labels = np.array([float(line.split(",")[-1]) for line in lines[1500:]])
    errors = np.array(numbers)[:, 0] - labels
    assert np.sqrt(np.mean(errors[100:] ** 2) / labels[100:].var()) <= 0.0529
    assert gauge.labels == {"sensor": "butane", "asset": "column-1", "output": "y"}
    assert gauge.value == pytest.approx(np.sqrt(np.mean(errors[-200:] ** 2) / labels[-200:].var()))


def on_change(path):
    """A wide file's tags as Telegraf metrics, sent only past a deadband, and its lab results."""
    metrics, lab, last = [], [], {}
    for row in csv_rows(path)[1:]:
        time = row.pop("time")
        if label := row.pop("butane"):
            lab.append({"time": time, "asset": "column-1", "values": {"butane": float(label)}})
        for tag, value in row.items():
            if abs(float(value) / last.get(tag, 1e9) - 1) > 0.002:
                last[tag] = float(value)
                fields = {tag: last[tag], "Quality": "OK (0x0)"}
                seconds = int(datetime.fromisoformat(time).timestamp())
                metrics.append(
                    {"name": "opcua", "fields": fields, "tags": {}, "timestamp": seconds}
                )
    return metrics, lab


@pytest.mark.parametrize("backlog", [True, False], ids=["backlog", "live"])
def test_telegraf_keyed_by_tag_with_a_lab_topic_equals_replay(
    frscn, column, site, tmp_path, backlog
):
    def saved(name, messages):
        (tmp_path / name).write_text("\n".join(map(json.dumps, messages)))
        return tmp_path / name

    metrics, lab = on_change(column.history)
    model, out = tmp_path / "on-change.frscn", tmp_path / "replay.csv"
    files = saved("old.jsonl", metrics), saved("old-lab.jsonl", lab)
    done = frscn(
        "fit",
        *files,
        "--target",
        "butane",
        "--label-delay",
        "30m",
        "--rules",
        2,
        "--nodes",
        10,
        "--out",
        model,
    )
    assert "a row every 1m" in done.err
    metrics, lab = on_change(column.live)
    metrics = metrics[: 6000 if backlog else 1000]
    frscn(
        "replay",
        saved("new.jsonl", metrics),
        saved("new-lab.jsonl", lab),
        "--model",
        model,
        "--out",
        out,
    )

    site.create(site.readings, partitions=3)
    site.create(site.lab)
    sources = f'[[sources]]\ntopic = "{site.readings}"\nformat = "telegraf"\nasset = "column-1"\n[[sources]]\ntopic = "{site.lab}"'
    site.configure({"butane": model}, sources, kafka='merge_wait = "2s"', more='flush_after = "3s"')
    keyed = [(next(iter(metric["fields"])), metric) for metric in metrics]
    if backlog:
        site.send(keyed)
        site.send([(None, each) for each in lab], site.lab)
        daemon = site.start()
    else:
        daemon = site.start().ready()
        for start in range(0, len(keyed), 50):
            batch = keyed[start : start + 50]
            site.send(batch)
            # Each result is sent 10 to 27 minutes after its sample, and so within the label delay.
            due = batch[-1][1]["timestamp"] - 600
            while lab and datetime.fromisoformat(lab[0]["time"]).timestamp() <= due:
                site.send([(None, lab.pop(0))], site.lab)
    expected = replayed(out)
    site.reader().wait_for(len(expected))
    assert daemon.total("frscn_late_readings_total") == 0
    assert daemon.total("frscn_labels_total", outcome="accepted") > len(expected) // 12
    assert published(site.outcome(len(expected))["butane", "column-1"]) == expected


def test_a_backlog_does_not_teach_a_label_before_it_was_sent(column, site):
    """The model allows 30 minutes, but this lab took 100."""
    from frscn_stream.historian.times import format_time, parse_time

    site.create(site.readings, retention_ms=-1)
    site.create(site.lab, retention_ms=-1)
    in_order = []
    for asset, message in fleet(["a"], 400):
        message = json.loads(message)
        time, label = parse_time(message["time"]), message["values"].pop("butane", None)
        in_order.append((time, site.readings, message))
        if label is not None:
            result = {"time": format_time(time), "asset": asset, "values": {"butane": label}}
            in_order.append((time + 6001 * 10**6, site.lab, result))
    in_order.sort(key=lambda each: each[0])
    for sent, topic, message in in_order:
        site.send([("a", message)], topic, timestamp_ms=sent // 1000)
    site.configure(
        {"butane": column.model},
        f'[[sources]]\ntopic = "{site.readings}"\n[[sources]]\ntopic = "{site.lab}"',
    )
    site.start()
    as_it_happened = [("a", json.dumps(message).encode()) for _, _, message in in_order]
    assert by_asset(site.outcome(400)) == undisturbed(column.model, as_it_happened)


def test_an_asset_spread_over_partitions_reaches_one_sensor_among_two_instances(column, site):
    site.create(site.readings, partitions=5)
    site.configure({"butane": column.model})
    messages = fleet("abcdef", 150)
    rng = random.Random(0)
    site.send([(str(rng.random()), message) for _, message in messages])
    first, second = site.start(), site.start()
    until(lambda: first.assets() and second.assets(), "both instances to have assets")
    assert by_asset(site.outcome(len(messages))) == undisturbed(column.model, messages)


def test_export_saves_the_adapted_model_and_a_new_file_starts_afresh(frscn, column, site, tmp_path):
    messages, model = fleet(["a"], 600), tmp_path / "model.frscn"
    model.write_bytes(original := column.model.read_bytes())
    site.create(site.readings)
    site.configure({"butane": model})
    site.send(messages[:300])
    site.start()
    site.reader().wait_for(300)
    frscn("export", site.pipeline, "--asset", "a", "--out", exported := tmp_path / "a.frscn")
    assert (
        'did you mean "a"'
        in frscn("export", site.pipeline, "--asset", "A", "--out", exported, code=2).err
    )
    site.outcome(300)
    weights = [
        load(path)._state.model.learner.output_models[0].readout.members[0].weights
        for path in (model, exported)
    ]
    assert not np.array_equal(*weights)

    # The exported model follows on from row 300, with nothing of the old state but what it holds.
    model.write_bytes(exported.read_bytes())
    site.send(messages[300:450])
    assert "another model file, and starts from it" in site.start().ready().log
    assert by_asset(site.outcome(450))["a"][300:] == undisturbed(exported, messages[300:450])["a"]

    model.write_bytes(original)
    site.send(messages[450:])
    daemon = site.start().ready()
    assert "resumes what it had learned" in daemon.log
    outcome = site.outcome(600)
    (stored,) = map(int, re.findall(r"warmed up on (\d+) stored rows", daemon.log))
    resumed = undisturbed(column.model, messages[:300] + messages[450 - stored :])["a"][-150:]
    assert by_asset(outcome)["a"][450:] == resumed
    assert not any(b"warming up" in each for each in outcome["butane", "a"][450:])
