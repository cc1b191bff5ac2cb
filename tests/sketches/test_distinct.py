import math

import numpy as np
import pytest

from stream_agents.sketches import FlajoletMartin, HyperLogLog, KMinValues, LinearCounter, LogLog, MinHash
from tests.sketches.support import random_hashes

TRIALS = 150


def filled(sketch, hashes):
    sketch.add_hashes(hashes)
    return sketch


@pytest.mark.parametrize(
    ("model", "theory"),
    [
        (HyperLogLog(0.033), 1.04 / 32),
        (LogLog(0.041), 1.30 / 32),
        (FlajoletMartin(0.02), 0.02),
        (MinHash(0.02), 0.02),
        (KMinValues(k=1_002), 1 / math.sqrt(1_000)),
        (LinearCounter(0.02, items=20_000), 0.02),
    ],
    ids=repr,
)
def test_unbiased_and_within_theory_over_the_whole_range(model, theory):
    counts = [1_100, 1_800, 2_600, 3_500, 6_000, 20_000]
    errors, held = np.zeros((TRIALS, len(counts))), 0
    for trial in range(TRIALS):
        sketch, hashes = model.empty(), random_hashes(trial, counts[-1])
        for column, (start, count) in enumerate(zip([0, *counts], counts, strict=False)):
            value, lower, upper = filled(sketch, hashes[start:count]).estimate()
            errors[trial, column] = value / count - 1
            held += lower <= count <= upper
    assert held >= 0.99 * errors.size
    assert np.abs(errors.mean(axis=0)).max() < 3.5 * theory / math.sqrt(TRIALS)
    assert errors.std(axis=0).max() < 1.2 * theory
    assert errors[:, -1].std() > 0.7 * theory


@pytest.mark.parametrize("count", [1_500, 30_000, 1_000_000])
def test_hyperloglog_is_stored_in_under_four_bits_a_register(count):
    sketch = filled(HyperLogLog(), random_hashes(0, count))
    assert sketch.shape["registers"] == 16_384
    assert len(sketch.to_bytes()) < 16_384 * 3.5 / 8
    assert HyperLogLog.from_bytes(sketch.to_bytes()).estimate() == sketch.estimate()


@pytest.mark.parametrize("kind", [HyperLogLog, LogLog, FlajoletMartin, MinHash, KMinValues, LinearCounter])
def test_the_extreme_hashes(kind):
    sketch = filled(kind(), np.append(random_hashes(0, 5_000), np.array([0, 2**63, 2**64 - 1], np.uint64)))
    _, lower, upper = kind.from_bytes(sketch.to_bytes()).estimate()
    assert lower <= 5_003 <= upper


def test_a_full_linear_counter_says_so():
    _, lower, upper = filled(LinearCounter(bits=1_000), random_hashes(0, 50_000)).estimate()
    assert 4_000 < lower < 50_000
    assert upper == math.inf


def test_set_operations_are_exact_below_k():
    hashes = random_hashes(0, 3_000)
    for size in (3, 1_000):
        left, right = filled(KMinValues(), hashes[: 2 * size]), filled(KMinValues(), hashes[size : 3 * size])
        assert left.union(right) == (3 * size,) * 3
        assert left.intersection(right) == (size,) * 3
        assert left.jaccard(right) == (1 / 3,) * 3
        assert left.novelty(right) == (0.5,) * 3
    assert left.novelty(KMinValues()) == (1, 1, 1)
    assert KMinValues().jaccard(KMinValues()) == (1, 1, 1)


@pytest.mark.parametrize(
    ("only_left", "common", "only_right"),
    [(10_000, 10_000, 10_000), (9_000, 0, 9_000), (50, 50, 40_000), (0, 20_000, 0), (3, 2, 40_000)],
)
def test_set_operations_hold_when_sampled(only_left, common, only_right):
    total, held = only_left + common + only_right, 0
    truths = total, common, common / total, only_left / (only_left + common)
    for trial in range(50):
        hashes = random_hashes(trial, total)
        left = filled(KMinValues(k=1_000), hashes[: only_left + common])
        right = filled(KMinValues(k=1_000), hashes[only_left:])
        answers = left.union(right), left.intersection(right), left.jaccard(right), left.novelty(right)
        held += sum(lower <= truth <= upper for (_, lower, upper), truth in zip(answers, truths, strict=True))
        assert answers[2].upper - answers[2].lower < 0.15
    assert held >= 198


def test_set_operations_need_the_same_seed():
    with pytest.raises(ValueError, match="cannot combine"):
        KMinValues(seed=1).jaccard(KMinValues(seed=2))
