import json

import pytest

from stream_agents.config.input import DerivedField
from stream_agents.errors import InputError
from tests.events.support import T0, column, decoder, kinds, read, rows

LAYOUTS = {
    "lines": lambda items: "\n".join(map(json.dumps, items)),
    "padded lines": lambda items: "".join(f"  {json.dumps(item)} \n\n" for item in items),
    "array": json.dumps,
    "pretty array": lambda items: json.dumps(items, indent=2),
    "flat array": lambda items: json.dumps(items, indent=0),
    "array of lines": lambda items: "[\n" + ",\n".join(map(json.dumps, items)) + "\n]\n",
    "pretty objects": lambda items: "\n".join(json.dumps(item, indent="\t") for item in items),
    "run together": lambda items: "".join(map(json.dumps, items)),
    "mixed": lambda items: "\n".join(json.dumps(item, indent=item["ts"] % 3 or None) for item in items),
}


def items(count, padding=0):
    return [{"ts": T0 + n, "k": f'}}{{"[{n}\\', "more": {"a": [{"b": "x" * padding}]}} for n in range(count)]


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(("count", "padding"), [(1, 0), (5, 0), (1500, 1700)])
def test_every_layout_gives_the_same_events_from_a_file_and_from_one_value(layout, count, padding, tmp_path):
    events = items(count, padding)
    text, expected = LAYOUTS[layout](events), [(item["ts"], item["k"]) for item in events]
    assert read(tmp_path, text, ["k"]) == (expected, [])
    batch = decoder(["k"]).records([text.encode()])
    assert (rows(batch, ["k"]), batch.unreadable, set(batch.positions)) == (expected, [], {0})


@pytest.mark.parametrize("layout", ["lines", "array", "pretty array", "pretty objects", "array of lines"])
@pytest.mark.parametrize("fault", ['"k": oops', '"k": "a"b"', '"k": [1'])
def test_one_broken_object_costs_one_event(layout, fault, tmp_path):
    text = LAYOUTS[layout]([{"ts": n, "k": "bad" if n == 2 else "good"} for n in range(1, 5)])
    found, bad = read(tmp_path, text.replace('"k": "bad"', fault), ["k"])
    assert found == [(1000, "good"), (3000, "good"), (4000, "good")]
    assert [kind for _, kind in kinds(bad)] == ["bad JSON"]


def test_records_cannot_be_crafted_to_join_or_to_shift_their_neighbours(tmp_path):
    values = [b'{"ts":1,"k":"a","x":[', b'{"ts":2,"k":"b"}', b"]}", b'{"ts":3,"k":"c"}{"ts":4,"k":"d"}']
    events = decoder(["k"]).records(values)
    assert rows(events, ["k"]) == [(2000, "b"), (3000, "c"), (4000, "d")]
    assert events.positions.tolist() == [1, 3, 3]
    assert kinds(events.unreadable) == [(0, "bad JSON"), (2, "bad JSON")]
    assert read(tmp_path, b"\n".join(values), ["k"])[0] == rows(events, ["k"])


def test_dots_are_nesting_or_part_of_a_key():
    shapes = [
        {"a": {"b": {"c": "v"}}},
        {"a.b.c": "v"},
        {"a": {"b.c": "v"}},
        {"a.b": {"c": ["v"]}},
        {"a": [{"b": {"c": "v"}}]},
        {"a": None, "a.b.c": "v"},
        {"a": {"b": 5}},
    ]
    for fields in (["a.b.c"], ["a.b.c", "a", "a.b"]):
        events = decoder(fields).objects([{"ts": 1} | shape for shape in shapes])
        assert column(events, "a.b.c") == ["v"] * 6 + [None]
    assert column(events, "a.b")[-1] == "5"


def test_what_servers_write_though_json_forbids_it():
    values = [b'{"ts":1,"k":"a\\x22b"}', b'{"ts":1,"k":"a\tb"}', b'{"ts":1,"k":"\\\\x41\t"}']
    assert column(decoder(["k"]).records(values), "k") == ["a\\x22b", "a\tb", "\\x41\t"]


@pytest.mark.parametrize(("opening", "closing"), [("[", "]"), ('{"":', "}")])
def test_what_nests_too_deep_is_left_out_and_the_event_is_kept(opening, closing):
    values = [f'{{"ts":1,"x":{opening * n}"Z"{closing * n},"k":"a"}}'.encode() for n in (63, 64, 20_000)]
    events = decoder(["k", "x"]).records([*values, b'{"ts":1,"x":"%s","k":"a"}' % (b"[" * 500)])
    assert rows(events, ["k"]) == [(1000, "a")] * 4
    whole, cut, cut_far, _ = (x for _, x in rows(events, ["x"]))
    assert whole != cut == cut_far


def test_a_file_that_is_not_json_shows_its_first_line_and_why(tmp_path):
    with pytest.raises(InputError, match=r"no event could be read as json. Line 2 is 'a,b': .*input.format"):
        read(tmp_path, "\na,b\n1,2\n")


def test_field_names_are_those_of_the_first_events():
    events = decoder().objects([{"ts": 1, "a": {"b": 1}}, {"ts": 1, "c": 2}])
    assert events.field_names() == ["ts", "a.b", "c"]


LINE = '203.0.113.7 - - [05/Jan/2026:10:00:00 +0000] "GET /a?b HTTP/1.1" 200 5'


def test_a_line_wrapped_in_a_field():
    reader = decoder(["ip", "path", "host.name"], format="access-log", unwrap="message")
    wrapped = [{"message": LINE + "\n", "host": {"name": "web1"}}, {"log": LINE}, {"message": "hello"}]
    events = reader.objects(wrapped)
    assert rows(events, ["ip", "path", "host.name"]) == [(T0, "203.0.113.7", "/a", "web1")]
    assert kinds(events.unreadable) == [(1, "no event"), (2, "not an access log")]
    assert "'log'" in events.unreadable[0].reason


def test_a_wrapped_line_without_unwrap_names_the_option():
    [bad] = decoder(["ip"], format="access-log").records([json.dumps({"log": LINE}).encode()]).unreadable
    assert "input.unwrap" in bad.reason


def test_wrapped_json_and_text_fall_back_on_the_envelope():
    wrapped = [{"ts": 1, "log": '{"k":"a"}'}, {"ts": 1, "log": {"ts": 2, "k": "b"}}]
    assert rows(decoder(["k"], unwrap="log").objects(wrapped), ["k"]) == [(1000, "a"), (2000, "b")]
    reader = decoder(
        ["ip"], format="text", unwrap="log", time="ts", fields={"ip": DerivedField("line", "ip")}
    )
    assert rows(reader.objects([{"ts": 3, "log": "::ffff:1.2.3.4\n"}]), ["ip"]) == [(3000, "1.2.3.4")]
