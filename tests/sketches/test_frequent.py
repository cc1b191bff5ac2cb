import math
import random
from collections import Counter

import numpy as np
import pytest

from stream_agents.sketches import CountMin, Majority, MisraGries, SpaceSaving
from tests.sketches.support import zipf_keys


def scattered(model, keys, weights, seed):
    """The stream cut into batches of any size, dealt to several sketches, and merged in a random tree."""
    chance, start = random.Random(seed), 0
    parts = [model.empty() for _ in range(chance.randint(1, 6))]
    while start < len(keys):
        stop = start + chance.choice([1, 40, 900, 4_000])
        chance.choice(parts).update(keys[start:stop], weights and weights[start:stop])
        start = stop
    while len(parts) > 1:
        other = parts.pop()
        chance.choice(parts).merge(other)
    return parts[0]


@pytest.mark.parametrize("kind", [MisraGries, SpaceSaving])
@pytest.mark.parametrize("counters", [1, 50, 1_500])
@pytest.mark.parametrize("seed", range(6))
def test_the_bounds_are_certain_after_any_merges(kind, counters, seed):
    keys = zipf_keys(seed, 25_000)
    keys = sorted(keys) if seed == 2 else keys
    weights = (np.random.default_rng(seed).integers(0, 400, len(keys)) / 4).tolist() if seed % 2 else None
    truth = Counter()
    for key, weight in zip(keys, weights or [1] * len(keys), strict=True):
        truth[key] += weight
    sketch = scattered(kind(counters=counters), keys, weights, seed)
    assert sketch.total == truth.total()
    assert 0 < sketch.unseen <= truth.total() / (counters + 1)
    listed = dict(sketch.top())
    for key in [*truth, "absent"]:
        value, lower, upper = estimate = sketch.estimate(key)
        assert lower <= truth[key] <= upper <= lower + sketch.unseen
        assert value == (lower if kind is MisraGries else upper)
        assert listed[key] == estimate if key in listed else truth[key] <= sketch.unseen


def test_a_key_listed_all_along_is_exact():
    sketch = MisraGries(counters=100)
    for batch in range(10):
        sketch.update(["heavy"] * 50 + [f"{batch}/{number}" for number in range(2_000)])
    assert sketch.unseen == 10
    assert sketch.top() == [("heavy", (500, 500, 500))]


@pytest.mark.parametrize("seed", range(3))
def test_majority_keeps_a_key_with_over_half(seed):
    keys = ["winner"] * 10_001 + [f"rival {number // 3}" for number in range(10_000)]
    random.Random(seed).shuffle(keys)
    assert scattered(Majority(), keys, None, seed).top(1)[0][0] == "winner"


@pytest.mark.parametrize("size", [5, 5_000])
def test_ties_come_in_order_of_key(size):
    sketch, keys = MisraGries(counters=10_000), [str(number) for number in reversed(range(size))]
    sketch.update([*keys, "4"])
    assert [key for key, _ in sketch.top(4)] == ["4", *sorted(keys)[:3]]
    assert sketch.top(0) == []
    assert sketch.over(1) == ["4"]


@pytest.mark.parametrize(
    ("weights", "message"),
    [([1, -1], "no negative"), ([1, math.nan], "finite"), ([1], "one weight for each")],
)
def test_bad_weights_change_nothing(weights, message):
    sketch = MisraGries()
    with pytest.raises(ValueError, match=message):
        sketch.update(["a", "b"], weights)
    assert sketch.to_bytes() == MisraGries().to_bytes()


def test_count_min_is_sized_and_errs_as_the_paper_says():
    model, keys = CountMin(0.002, failure=0.01, tracked=50), zipf_keys(0, 30_000)
    assert (model.shape["width"], model.shape["depth"]) == (1_360, 5)
    sketch, truth = scattered(model, keys, None, 0), Counter(keys)
    excess = np.array([sketch.estimate(key).value - count for key, count in truth.items()])
    assert excess.min() >= 0 < excess.mean()
    assert np.mean(excess > 0.002 * 30_000) <= 0.01
    assert {key for key, _ in sketch.top(5)} == {key for key, _ in truth.most_common(5)}
    assert max(truth[key] for key in truth.keys() - dict(sketch.top()).keys()) <= sketch.unseen


def test_count_min_cancels_what_is_removed():
    kept, passing = zipf_keys(0, 5_000), zipf_keys(1, 20_000)
    plain, churned, removals = (CountMin(0.01, tracked=10) for _ in range(3))
    plain.update(kept)
    churned.update(passing + kept)
    churned.update(passing[:50], [-1] * 50)
    removals.update(passing[50:], [-1] * 19_950)
    churned.merge(removals)
    assert all(churned.estimate(key) == plain.estimate(key) for key in kept[:300] + passing[:300])


def test_correction_removes_even_noise():
    sketch, keys = CountMin(0.01, tracked=10), [str(number) for number in range(20_000)]
    sketch.update(keys * 2)
    plain = np.mean([sketch.estimate(key).value - 2 for key in keys[:300]])
    assert np.mean([abs(sketch.corrected(key).value - 2) for key in keys[:300]]) < plain / 10
