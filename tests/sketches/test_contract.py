"""One suite for every sketch."""

import math
import random
import tracemalloc
import zlib
from collections import Counter
from collections.abc import Callable
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import msgspec
import pytest

from stream_agents import sketches as sk
from stream_agents.sketches.base import Sketch
from tests.sketches.support import golden


def update(sketch, values):
    sketch.update(values)


class Case(NamedTuple):
    make: Callable
    """Takes an error and a seed."""
    ask: Callable = lambda sketch: sketch.estimate()
    truth: Callable = lambda values: len(set(values))
    feed: Callable = update
    add: Callable = lambda sketch, value: sketch.add(value)
    canonical: bool = True
    """Its bytes depend only on the set of values."""


def frequent(make):
    return Case(make, lambda sketch: sketch.estimate("5"), lambda values: values.count("5"), canonical=False)


def quantile(make):
    return Case(
        make,
        lambda sketch: sketch.estimate(0.75),
        lambda values: sorted(map(int, values))[(3 * len(values) - 1) // 4],
        lambda sketch, values: sketch.update(list(map(int, values))),
        lambda sketch, value: sketch.add(int(value)),
        canonical=False,
    )


def entropy(values):
    return -sum(n / len(values) * math.log2(n / len(values)) for n in Counter(values).values())


CASES = {
    "BloomFilter": Case(lambda error, seed: sk.BloomFilter(5_000, error, seed)),
    "CountingBloomFilter": Case(
        lambda error, seed: sk.CountingBloomFilter(5_000, error, seed), canonical=False
    ),
    "HyperLogLog": Case(sk.HyperLogLog),
    "LogLog": Case(sk.LogLog),
    "FlajoletMartin": Case(sk.FlajoletMartin),
    "LinearCounter": Case(lambda error, seed: sk.LinearCounter(error, seed, items=10_000)),
    "MinHash": Case(sk.MinHash),
    "KMinValues": Case(sk.KMinValues),
    "MisraGries": frequent(lambda error, _: sk.MisraGries(error)),
    "SpaceSaving": frequent(lambda error, _: sk.SpaceSaving(error)),
    "Majority": frequent(lambda *_: sk.Majority()),
    "CountMin": frequent(lambda error, seed: sk.CountMin(error, seed, tracked=20)),
    "TDigest": quantile(lambda error, _: sk.TDigest(error)),
    "QDigest": quantile(lambda error, _: sk.QDigest(error)),
    "Entropy": Case(lambda error, seed: sk.Entropy(error / 2, seed), truth=entropy, canonical=False),
    "PairSample": Case(
        lambda error, seed: sk.PairSample(error / 50, seed),
        lambda sketch: sketch.estimate("1"),
        lambda values: len({value for value in values if value[0] == "1"}),
        lambda sketch, values: sketch.update([value[0] for value in values], values),
        lambda sketch, value: sketch.add(value[0], value),
    ),
}
FILTERS = ("BloomFilter", "CountingBloomFilter")


@pytest.fixture(params=CASES)
def name(request):
    return request.param


@pytest.fixture
def case(name):
    return CASES[name]


@cache
def stream(count, seed=0):
    """Numbers as text, the small ones frequent. They come from a hash, so no release changes them."""
    draws = sk.hash_values([str(number) for number in range(count)], seed).tolist()
    return [str(draw % 10 ** (1 + draw % 1009 % 6)) for draw in draws]


def built(case, values, error=0.05, seed=3):
    sketch = case.make(error, seed)
    case.feed(sketch, values)
    return sketch


def holds(case, sketch, values):
    value, lower, upper = case.ask(sketch)
    assert lower <= value <= upper
    return lower - 1e-9 <= case.truth(values) <= upper + 1e-9


def test_every_public_sketch_is_here():
    public = {
        name
        for name in sk.__all__
        if isinstance(kind := getattr(sk, name), type) and issubclass(kind, Sketch)
    }
    assert public == CASES.keys()


@pytest.mark.parametrize("name", [name for name in CASES if name not in FILTERS])
def test_exact_up_to_a_thousand(case):
    values = [str(number) for number in range(1_000)]
    sketch = built(case, values[:400])
    sketch.merge(built(case, values[400:]))
    assert case.ask(sketch) == pytest.approx([case.truth(values)] * 3)
    assert len(built(case, values[:5]).to_bytes()) < 100


def test_adding_one_is_like_adding_many(case):
    one_by_one = case.make(0.05, 3)
    for value in stream(300):
        case.add(one_by_one, value)
    assert case.ask(one_by_one) == case.ask(built(case, stream(300)))
    for value in stream(3_000)[300:]:
        case.add(one_by_one, value)
    assert holds(case, one_by_one, stream(3_000))


@pytest.mark.parametrize("seed", range(4))
def test_merges_in_any_order_and_grouping(case, seed):
    chance, values = random.Random(seed), stream(12_000)
    cuts = sorted([0, 0, 5, 700, 1_400, *chance.sample(range(12_000), 5), 12_000])
    parts = [built(case, values[start:stop]) for start, stop in pairwise(cuts)]
    while len(parts) > 1:
        chance.shuffle(parts)
        size = chance.randint(2, 4)
        (first, *others), parts = parts[:size], parts[size:]
        before = [other.to_bytes() for other in others]
        first.merge(*others)
        assert [other.to_bytes() for other in others] == before
        parts.append(first)
    assert holds(case, parts[0], values)
    assert not case.canonical or parts[0].to_bytes() == built(case, values).to_bytes()


@pytest.mark.parametrize("count", [50, 6_000])
def test_merging_with_itself_is_seeing_the_stream_twice(case, count):
    sketch = built(case, stream(count))
    once = sketch.to_bytes()
    sketch.merge(sketch)
    assert holds(case, sketch, stream(count) * 2)
    assert not case.canonical or once == sketch.to_bytes() == built(case, stream(count) * 2).to_bytes()


@pytest.mark.parametrize("count", [0, 50, 6_000])
def test_a_loaded_sketch_goes_on_as_the_original_does(case, count):
    sketch = built(case, stream(count))
    loaded = type(sketch).from_bytes(sketch.to_bytes())
    for more in (stream(9, 1), stream(4_000, 2), stream(9, 3)):
        for each in (sketch, loaded):
            case.feed(each, more)
        assert case.ask(loaded) == case.ask(sketch)
        assert loaded.to_bytes() == sketch.to_bytes()
        loaded = type(sketch).from_bytes(loaded.to_bytes())


@pytest.mark.parametrize("count", [20, 6_000])
def test_stored_bytes_stay_as_they_are(name, case, count):
    sketch = built(case, stream(count), error=0.1)
    stored = golden(Path(__file__).parent / "golden" / f"{name}-{count}.bin", sketch.to_bytes())
    assert sketch.to_bytes() == stored
    assert holds(case, type(sketch).from_bytes(stored), stream(count))


def sealed(body):
    return body + zlib.crc32(body).to_bytes(4)


@pytest.mark.parametrize("count", [20, 6_000])
def test_damaged_bytes_are_refused(name, case, count):
    data, chance = built(case, stream(count)).to_bytes(), random.Random(0)
    places = chance.sample(range(len(data)), 30)
    flipped = [data[:at] + bytes([data[at] ^ 1 << at % 8]) + data[at + 1 :] for at in places]
    for damaged in [b"", bytes(4), data + b"\0", *flipped, *(data[:at] for at in places)]:
        with pytest.raises(ValueError, match=f"cannot load a {name}: the bytes are damaged"):
            getattr(sk, name).from_bytes(damaged)
    with pytest.raises(ValueError, match="version 2"):
        getattr(sk, name).from_bytes(sealed(data[:2] + b"\x02" + data[3:-4]))
    for payload in (None, [[], []], [[0] * 4, []], [msgspec.msgpack.decode(data[3:-4])[0], []]):
        with pytest.raises(ValueError, match=f"cannot load a {name}"):
            getattr(sk, name).from_bytes(sealed(data[:3] + msgspec.msgpack.encode(payload)))


def test_another_kind_size_or_seed_is_refused(name, case):
    sketch = built(case, stream(20))
    before = sketch.to_bytes()
    strangers = [other.make(0.05, 3) for other_name, other in CASES.items() if other_name != name]
    for stranger in strangers:
        with pytest.raises(ValueError, match="another kind of sketch"):
            type(sketch).from_bytes(stranger.to_bytes())
    strangers += [] if name == "Majority" else [case.make(0.01, 3)]
    strangers += [case.make(0.05, 4)] if "seed" in sketch.shape else []
    for stranger in [*strangers, before]:
        with pytest.raises(ValueError, match=f"cannot combine <{name} "):
            sketch.merge(built(case, stream(9)), stranger)
    assert sketch.to_bytes() == before


@pytest.mark.parametrize("name", [name for name in CASES if name != "Majority"])
@pytest.mark.parametrize("error", [0, -0.1, 500, math.nan])
def test_a_senseless_error_is_refused(case, error):
    with pytest.raises(ValueError, match="error must be between"):
        case.make(error, 0)


def test_intervals_hold_across_seeds(case):
    def trial(seed):
        values = stream(4_000, seed % 4)
        sketch = built(case, values[::2], seed=seed)
        sketch.merge(built(case, values[1::2], seed=seed))
        return holds(case, sketch, values)

    assert sum(map(trial, range(60))) >= 59


def test_max_bytes_is_a_ceiling(case):
    sketch = case.make(0.05, 3)
    for start in range(0, 4_000, 500):
        case.feed(sketch, [f"{number:012}" for number in range(start, start + 500)])
        data = sketch.to_bytes()
        tracemalloc.start()
        loaded = type(sketch).from_bytes(data)
        case.ask(loaded)
        held = tracemalloc.get_traced_memory()[0]
        del loaded
        held -= tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
        assert 0 < held <= sketch.max_bytes(12)
