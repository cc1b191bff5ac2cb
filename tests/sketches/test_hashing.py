from collections import Counter
from itertools import product

import numpy as np
import pytest
import xxhash

from stream_agents.sketches import HyperLogLog, PolynomialHash, UniversalHash, hash_values
from stream_agents.sketches.families import PRIME
from tests.sketches.support import random_hashes


@pytest.mark.parametrize("seed", [0, 1, 2**64 - 1])
def test_values_hash_as_xxh3_of_their_utf8(seed):
    values = ["", "a", "line\nbreak", "\0", "héllo 🌍", "x" * 1_000]
    assert hash_values(values, seed).tolist() == [xxhash.xxh3_64_intdigest(v.encode(), seed) for v in values]
    assert hash_values([], seed).dtype == np.uint64


def test_one_string_is_not_taken_for_its_letters():
    with pytest.raises(TypeError, match="use add"):
        HyperLogLog().update("abc")


@pytest.mark.parametrize("seed", [-1, 2**64, 1.5])
def test_a_seed_is_64_bits(seed):
    with pytest.raises(ValueError, match="seed must be a whole number"):
        HyperLogLog(seed=seed)


@pytest.mark.parametrize(("k", "buckets"), list(product([1, 2, 5], [PRIME, 1_000])))
def test_arrays_hash_as_whole_numbers_do(k, buckets):
    numbers = [0, 1, PRIME - 1, PRIME, PRIME + 1, 2**64 - 1, *random_hashes(0, 500).tolist()]
    for seed in range(10):
        function = PolynomialHash(k, buckets, seed)
        assert function(np.array(numbers, np.uint64)).tolist() == list(map(function, numbers))


@pytest.mark.parametrize(("offset", "most"), [(True, 1 / 16), (False, 2 / 16)])
@pytest.mark.parametrize("pair", [(0, 16), (1, 17), (5, 2**40)])
def test_collision_rate(offset, most, pair):
    functions = [UniversalHash(16, seed, offset=offset) for seed in range(3_000)]
    assert sum(function(pair[0]) == function(pair[1]) for function in functions) / 3_000 < most * 1.2


@pytest.mark.parametrize(("k", "independent"), [(4, True), (2, False)])
def test_four_results_are_independent_from_degree_three(k, independent):
    outcomes = Counter(tuple(map(PolynomialHash(k, 2, seed), range(4))) for seed in range(3_200))
    chi_squared = sum((outcomes[each] - 200) ** 2 / 200 for each in product(range(2), repeat=4))
    assert (chi_squared < 38) == independent  # The 99.9th percentile at 15 degrees of freedom.
