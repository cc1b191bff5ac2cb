import json
import random

import numpy as np
import pytest

from stream_agents.events.block import find_all
from stream_agents.events.pieces import RUN
from tests.events.support import T0, decoder, rows

KINDS = {
    "text": ["a", "b", "é", "12", "1.5", "a\0", "2026-01-05T10:00:00Z"],
    "text, some of it long": ["a"] * 50 + ["x" * 2_000],
    "long text": ["x" * 2_000, "y" * 200],
    "text with gaps": ["a", None, "", "-", "1767607200"],
    "text with a newline": ["a", "a\nb", "\n", "5\n"],
    "text with a surrogate": ["a", "\udc80"],
    "integers": [404, T0, 2**63 - 1, -5, 0, 1],
    "integers and booleans": [0, 1, True, False, 7],
    "huge integers": [7, 2**63, 2**64],
    "floats": [1.5, 404.0, 404],
    "nothing": [None],
    "anything": ["a", 404, [404], {"b": 1}, None],
}


@pytest.mark.parametrize("first", KINDS)
@pytest.mark.parametrize("role", ["text", "number", "time"])
def test_a_long_batch_reads_as_its_records_do_in_short_ones(first, role):
    rng = random.Random(first)
    texts, numbers = ["v"] * (role == "text"), ["v"] * (role == "number")
    reader = decoder(texts, numbers, time="v" if role == "time" else "ts")
    for second in (first, "text", "integers"):
        chosen = rng.choices(KINDS[first], k=RUN) + rng.choices(KINDS[second], k=100)
        values = [json.dumps({"ts": T0, "v": value}).encode() for value in chosen]
        long = reader.records(values)
        short = [reader.records(values[at : at + 500]) for at in range(0, len(values), 500)]
        assert rows(long, texts, numbers) == [row for part in short for row in rows(part, texts, numbers)]
        assert [bad[1:] for bad in long.unreadable] == [bad[1:] for part in short for bad in part.unreadable]


@pytest.mark.parametrize("size", [0, 1, 7, 8, 9, 2**18 - 1, 2**18, 2**18 + 1, 600_000])
def test_every_place_of_a_byte_is_found(size):
    buffer = np.random.default_rng(size).integers(8, 14, size, dtype=np.uint8)
    assert find_all(buffer.tobytes(), "\n").tolist() == np.flatnonzero(buffer == 10).tolist()
