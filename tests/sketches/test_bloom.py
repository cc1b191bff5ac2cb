import numpy as np
import pytest

from stream_agents.sketches import BloomFilter, CountingBloomFilter
from tests.sketches.support import random_hashes


@pytest.mark.parametrize("kind", [BloomFilter, CountingBloomFilter])
@pytest.mark.parametrize(
    ("rate", "probes", "bits"), [(0.1175, 1, 8), (0.0493, 2, 8), (0.0216, 6, 8), (0.01, None, 9.6)]
)
def test_false_positives_follow_the_formula(kind, rate, probes, bits):
    bloom, members = kind(20_000, rate, probes=probes), random_hashes(0, 20_000)
    bloom.add_hashes(members)
    assert bloom.shape["cells"] / 20_000 == pytest.approx(bits, rel=0.01)
    assert bloom.shape["probes"] == (probes or 7)
    assert bloom.contains_hashes(members).all()
    assert bloom.contains_hashes(random_hashes(1, 200_000)).mean() == pytest.approx(rate, rel=0.07)


@pytest.mark.parametrize("kind", [BloomFilter, CountingBloomFilter])
def test_a_filter_for_nothing_still_works(kind):
    bloom = kind(0)
    assert "a" not in bloom
    assert bloom.estimate() == (0, 0, 0)
    bloom.add("a")
    assert "a" in bloom
    assert not len(bloom.contains_hashes(random_hashes(0, 0)))


def test_removal_restores_the_filter():
    bloom, kept, passing = CountingBloomFilter(4_000), random_hashes(0, 2_000), random_hashes(1, 2_000)
    bloom.add_hashes(kept)
    before = bloom.to_bytes()
    bloom.add_hashes(np.tile(passing[:100], 2))
    bloom.add_hashes(passing[100:])
    bloom.remove_hashes(passing)
    assert bloom.contains_hashes(passing[:100]).all()
    bloom.remove_hashes(passing[:100])
    bloom.remove("never added")
    assert bloom.to_bytes() == before


def test_a_saturated_counter_is_never_decremented():
    bloom = CountingBloomFilter(100)
    bloom.update(["a"] * 20 + ["b"] * 3)
    for _ in range(20):
        bloom.remove("a")
        bloom.remove("b")
    assert "a" in bloom
    assert "b" not in bloom


def test_merged_counters_add_up():
    bloom, other = CountingBloomFilter(100), CountingBloomFilter(100)
    for each in (bloom, other):
        each.update(["a"] * 9 + ["b"])
    bloom.merge(other)
    for _ in range(9):
        bloom.remove("a")
    bloom.remove("b")
    assert "a" in bloom
    assert "b" in bloom
    bloom.remove("b")
    assert "b" not in bloom
