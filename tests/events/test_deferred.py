"""A field that is parsed only for some events reads as it would have with the rest."""

import json

import numpy as np
import pytest

from stream_agents.config.input import InputConfig
from stream_agents.events.batch import MISSING
from stream_agents.events.decoder import Decoder


def agent(n):
    return "-" if n % 7 == 0 else f"agent é {n % 50}"


def line(n):
    return f'10.0.0.{n % 250} - - [05/Jan/2026:10:00:00 +0000] "GET /p{n}?q HTTP/1.1" 200 5 "-" "{agent(n)}"'


def item(n):
    return {"ts": 1_767_600_000, "ip": f"10.0.0.{n % 250}", "path": f"/p{n}", "agent": agent(n)}


FORMATS = {
    "access-log": (InputConfig(format="access-log"), line),
    "wrapped": (InputConfig(format="access-log", unwrap="log"), lambda n: json.dumps({"log": line(n)})),
    "json": (InputConfig(time="ts"), lambda n: json.dumps(item(n))),
    "records": (InputConfig(time="ts", records="all"), lambda n: json.dumps({"all": [item(n)]})),
}


def spelt(column):
    return [None if code == MISSING else column.values[code] for code in column.codes.tolist()]


@pytest.mark.parametrize("name", FORMATS)
def test_it_has_the_right_events_values_among_unreadable_ones(name):
    input, write = FORMATS[name]
    good = [n for n in range(2_500) if n % 100 != 3]
    values = [(write(n) if n % 100 != 3 else "{nonsense").encode() for n in range(2_500)]
    events = Decoder(input, ["ip", "path", "agent"], [], 0, ["path", "agent"]).records(values)
    rows = np.array([2_400, 0, 5, 1_500, 1_024, 14])
    agents = [None if agent(n) == "-" else agent(n) for n in good]
    assert spelt(events.text_at("agent", rows)) == [agents[row] for row in rows]
    assert spelt(events.text_at("path", rows)) == [f"/p{good[row]}" for row in rows]
    assert spelt(events.text_at("ip", rows)) == [f"10.0.0.{good[row] % 250}" for row in rows]
    assert spelt(events.text("agent")) == agents
