import json

import pytest

from stream_agents import load_config
from stream_agents.config.schemas import RegistryConfig
from stream_agents.errors import ConfigError
from tests.events.formats.binary.support import (
    AVSC,
    PROTO,
    container,
    delimited,
    hits,
    message_class,
    schema_file,
)
from tests.kafka.conftest import rig  # noqa: F401
from tests.tools.conftest import run  # noqa: F401

RULES = [{"name": "total", "measure": "count", "window": "1m", "above": 10, "samples": 1}]


def load(folder, **input):
    (folder / "c.yaml").write_text(json.dumps({"name": "c", "input": input, "rules": RULES}))
    return load_config(folder / "c.yaml").input


def test_a_registrys_password_comes_from_anywhere_and_is_never_shown(tmp_path):
    (tmp_path / "secret").write_text("p@ss\n")
    for registry in (
        "https://me:p%40ss@r.example/api/",
        {"url": "https://r.example/api", "username": "me", "password": "p@ss"},
        {"url": "https://r.example/api", "username": "me", "password_file": "secret"},
    ):
        found = load(tmp_path, format="avro", registry=registry)
        assert found.registry == RegistryConfig("https://r.example/api", "me", "p@ss")
        assert "p@ss" not in repr(found)


@pytest.mark.parametrize(
    ("input", "words"),
    [
        ({"format": "protobuf"}, "needs 'schema' or 'registry'"),
        (
            {"format": "protobuf", "schema": "goflow2", "registry": "http://r"},
            "cannot be given with 'schema'",
        ),
        ({"format": "json", "registry": "http://r"}, "applies only to format avro or protobuf"),
        ({"format": "avro", "registry": "me:hidden@r:8081"}, "must be http(s)://HOST"),
        ({"format": "avro", "registry": {"url": "http://r", "password": "hidden"}}, "needs 'username'"),
        ({"format": "avro", "registry": {"url": "http://r", "tls": True}}, "begins with https://"),
        ({"format": "avro", "encoding": "cp1252"}, "applies only to text"),
        ({"format": "avro", "schema": "absent.avsc"}, "there is no file 'absent.avsc'"),
    ],
)
def test_refusals(tmp_path, input, words):
    with pytest.raises(ConfigError, match=r"c\.yaml:1: ") as error:
        load(tmp_path, **input)
    assert words in str(error.value)
    assert "hidden" not in str(error.value)


@pytest.mark.parametrize("format", ["avro", "protobuf"])
def test_a_file_is_produced_recorded_and_replayed(run, rig, tmp_path, format):  # noqa: F811
    if format == "avro":
        schema, content = AVSC, container(hits(50))
    else:
        message = message_class(PROTO, "shop.Hit")
        schema, content = PROTO, delimited(message(**hit).SerializeToString() for hit in hits(50))
    (tmp_path / "hits").write_bytes(content)
    rig.configure(RULES, format=format, schema=schema_file(tmp_path, schema).name)
    assert "Sent 50 events" in run("produce", rig.path, "hits").err
    run("record", rig.path, "hits.rec", "--from-beginning", "--count", "50")
    from_file, from_kafka = (run("replay", rig.path, name).results[0] for name in ("hits", "hits.rec"))
    assert from_file["value"] == from_kafka["value"] == 50
    assert json.loads(from_kafka["samples"][0])["ip"].startswith("198.51.100.")
