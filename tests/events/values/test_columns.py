import json
import random

import pytest
import xxhash

from stream_agents.events.batch import split_key
from tests.events.support import column, decoder


def events_of(*values):
    return decoder(["v"]).objects([{"ts": 1, "v": value} for value in values])


def test_a_value_has_one_spelling_whatever_its_json_type():
    assert column(events_of(404, "404", 404.0, [404], ["404"]), "v") == ["404"] * 5
    assert column(events_of(1, True, 0, False, 1.5), "v") == ["1", "true", "0", "false", "1.5"]
    assert column(events_of(["a", "b"], {"k": 1}), "v") == ["a, b", '{"k":"1"}']


def test_absent_null_empty_and_a_dash_are_missing():
    events = events_of(None, "a", "", "-", [], "b", "a")
    assert column(events, "v") == [None, "a", None, None, None, "b", "a"]
    assert events.text("v").values == ["a", "b"]


def test_hashes_are_the_seeded_xxh3_of_each_value():
    events = events_of("a", "é", "a")
    assert events.hashes("v").tolist() == [xxhash.xxh3_64_intdigest(v.encode(), 7) for v in "aé"]


@pytest.mark.parametrize("char", ["x", "é", "😀"])
def test_long_values_are_shortened_and_stay_distinct(char):
    fits = char * (1024 // len(char.encode()))
    found = column(events_of(fits, fits + "1", fits + "2", fits + "1"), "v")
    assert found[0] == fits
    assert found[1] == found[3] != found[2]
    assert all(len(value.encode()) <= 1024 and value.startswith(char * 200) for value in found)


def test_invalid_bytes_and_lone_surrogates_become_distinct_valid_text():
    values = [b'"caf\xe9"', b'"caf\xe8"', b'"\\ud83d"', json.dumps("café").encode()]
    events = decoder(["v"]).records([b'{"ts":1,"v":%s}' % value for value in values])
    assert column(events, "v") == ["caf\\xE9", "caf\\xE8", "\\ud83d", "café"]


def test_keys_of_several_fields_split_back_and_never_collide():
    rng = random.Random(1)
    items = [
        {"ts": 1} | {name: "".join(rng.choices("\x1f\x1e01,", k=rng.randrange(3))) for name in "abc"}
        for _ in range(5000)
    ]
    values, codes = decoder("abc").objects(items).keys(("a", "b", "c"))
    assert len(set(values)) == len(values)
    for item, code in zip(items, codes, strict=True):
        parts = [item[name] for name in "abc"]
        assert (split_key(values[code], 3) == parts) if all(parts) else code == -1


def test_a_key_of_several_long_fields_fits_in_a_kibibyte():
    items = [{"ts": 1, "a": "x" * 900 + end, "b": "y" * 900} for end in "12"]
    values = decoder("ab").objects(items).keys(("a", "b")).values
    assert len(set(values)) == 2
    assert all(len(key.encode()) <= 1024 and len(split_key(key, 2)) == 2 for key in values)
