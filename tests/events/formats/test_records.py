import json

import pytest

from tests.events.support import decoder, kinds, read, rows

A, B = {"ts": 1, "k": "a"}, {"ts": 2, "k": "b", "host": "own"}
FIELDS = ["k", "host"]
EXPECTED = [(1000, "a", "h"), (2000, "b", "own")]


@pytest.mark.parametrize(
    ("path", "text"),
    [
        ("all", json.dumps({"host": "h", "all": [A, B]})),
        ("all", json.dumps({"all": [A, B], "host": "h"}, indent=2)),
        ("all", "".join(json.dumps({"host": "h", "all": events}) for events in ([A], [], None, B))),
        ("all", json.dumps([{"host": "h", "all": [A]}, {"all": [B]}])),
        ("x.all", json.dumps({"host": "h", "x": {"all": [A, B]}})),
        ("x.all", json.dumps({"host": "h", "x.all": [A, B]})),
        ("x.all", json.dumps({"host": "h", "x": [{"all": [A]}, {}, {"all": [B]}]})),
    ],
)
def test_forms(path, text, tmp_path):
    assert read(tmp_path, text, FIELDS, records=path) == (EXPECTED, [])
    reader = decoder(FIELDS, records=path)
    events = reader.records([text.encode()])
    assert rows(events, FIELDS) == rows(reader.records([events.raw(0), events.raw(1)]), FIELDS) == EXPECTED


def test_a_bad_record_costs_only_itself():
    values = [{"all": [A, 5, {"k": "c"}, B]}, {"other": []}]
    events = decoder(["k"], records="all").objects([*values, "{oops}"])
    assert rows(events, ["k"]) == [(1000, "a"), (2000, "b")]
    assert kinds(events.unreadable) == [(0, "bad JSON"), (0, "no time"), (1, "no event"), (2, "bad JSON")]
    assert "input.records is 'all', and the value has 'other'" in events.unreadable[2].reason


def test_a_list_may_be_far_longer_than_one_event_may(tmp_path):
    text = json.dumps({"all": [{"ts": n, "pad": "x" * 5000} for n in range(1000)]})
    assert read(tmp_path, text, records="all") == ([(n * 1000,) for n in range(1000)], [])
    assert len(decoder(records="all").records([text.encode()]).times) == 1000


def test_each_record_may_wrap_a_line():
    value = {"logGroup": "g", "logEvents": [{"message": "ts=1 k=a"}, {"message": "ts=2 k=b"}]}
    reader = decoder(["k", "logGroup"], format="logfmt", time="ts", records="logEvents", unwrap="message")
    assert rows(reader.objects([value]), ["k", "logGroup"]) == [(1000, "a", "g"), (2000, "b", "g")]
