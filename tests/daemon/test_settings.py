from pathlib import Path

import pytest

from frscn_stream import InputError
from frscn_stream.daemon.settings import read_pipeline

EXAMPLE = (Path(__file__).parents[2] / "pipelines/one-asset.toml").read_text()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("group =", "gruop =", 'kafka.gruop: unknown key; did you mean "group"'),
        ("model =", "modle =", r'sensors\[1\].modle: unknown key; did you mean "model"'),
        ("[sink]", "[sinks]", "sink: missing"),
        ("127.0.0.1:9092", "localhost", "not HOST:PORT"),
        ("plant.predictions", "plant.readings", "used twice"),
        ("plant.predictions", "plant predictions", "letters, digits"),
        ("[[sources]]", "session_timeout = 10\n[[sources]]", "with its unit"),
        ("[[sources]]", '[[sources]]\nformat = "telegraf"', "which asset"),
        ("[[sources]]", '[[sources]]\nformat = "mapped"', "go together"),
        ("[[sources]]", '[[sources]]\ntag_pattern = "("', "not a regular expression"),
        ("[[sources]]", '[[sources]]\ntimezone = "Mars/Olympus"', "no time zone"),
        ("[[sources]]", 'start = "2025-03-13"\n[[sources]]', "a time with a zone"),
        ("[[sources]]", "start = 2999-01-01T00:00:00Z\n[[sources]]", "yet to come"),
        ("[[sources]]", 'state_topic = "plant.readings"\n[[sources]]', "used twice"),
        ("[[sources]]", "[kafka.topic_settings.stat]\n[[sources]]", 'did you mean "state"'),
        (
            "[sink]",
            '[kafka.sasl]\nmechanism = "OAUTHBEARER"\n[sink]',
            "needs token_url and username",
        ),
        ("[sink]", '[kafka.sasl]\nmechanism = "GSSAPI"\nscope = "s"\n[sink]', "no use for scope"),
        ("[sink]", '[kafka.sasl]\nmechanism = "AWS_MSK_IAM"\n[sink]', "needs TLS"),
        ("[sink]", '[kafka.sasl]\nmechanism = "PLAIN"\nusername = "u"\n[sink]', "password_env or"),
        ("[sink]", '[sources.schema_registry]\nurl = "registry:8081"\n[sink]', "starts with https"),
        ("[sink]", "[sink", "not valid TOML.*line 9"),
    ],
)
def test_a_mistake_is_named(tmp_path, old, new, message):
    (path := tmp_path / "pipeline.toml").write_text(EXAMPLE.replace(old, new))
    with pytest.raises(InputError, match=message):
        read_pipeline(path)


def test_a_password_in_the_file_is_refused_and_not_repeated(frscn, tmp_path):
    sasl = '[kafka.sasl]\nmechanism = "PLAIN"\nusername = "u"\npassword = "hunter2"\n'
    (path := tmp_path / "pipeline.toml").write_text(EXAMPLE + sasl)
    complaint = frscn("check", path, code=2).err
    assert "kafka.sasl.password: unknown key" in complaint
    assert "hunter2" not in complaint


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_from_notepad_is_read_and_paths_are_relative_to_it(tmp_path, encoding):
    (path := tmp_path / "pipeline.toml").write_text(EXAMPLE, encoding, newline="\r\n")
    assert read_pipeline(path).sensors[0].model == tmp_path / "butane.frscn"
