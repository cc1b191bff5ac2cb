"""A config that does not fit its input is told so."""

from pathlib import Path

import pytest

from tests.tools.support import FLOOD, T0, config, log, steady


@pytest.mark.parametrize("command", ["replay", "check"])
def test_a_whitelist_field_that_no_event_has_is_named(run, command):
    whitelist = [{"field": name, "values": ["x"]} for name in ("ip", "user", "usr")]
    events = [*steady(0, 5), {"ts": T0 + 5, "user": "y"}]
    ran = run(command, config([FLOOD], more={"whitelist": whitelist}), log(events))
    said = ran.out + ran.err
    assert "the whitelist has not found usr in any event" in said
    assert "not found ip" not in said
    assert "not found user" not in said


def test_a_dump_of_a_topic_in_schema_registry_framing_is_recognised(run):
    Path("dump").write_bytes(b'\0\0\0\0\x07{"ts": 1, "ip": "a"}\n')
    assert "Confluent's framing (schema 7)" in run("replay", config([FLOOD]), "dump", code=2).err
