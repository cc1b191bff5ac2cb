"""One seeded 64-bit hash for each value. Whatever else a sketch needs is derived from it."""

from collections.abc import Sequence
from itertools import repeat

import numpy as np
from numpy.typing import NDArray
from xxhash import xxh3_64_digest, xxh3_64_intdigest

from stream_agents import kernel
from stream_agents.sketches.texts import Texts

Hashes = NDArray[np.uint64]

HASH_RANGE = 2**64
NO_HASHES: Hashes = np.empty(0, np.uint64)


def hash_values(values: Sequence[str], seed: int) -> Hashes:
    """The xxh3-64 hash of each value's UTF-8."""
    if kernel.enabled and isinstance(values, Texts):
        return kernel.compiled.hash_texts(values.words, values.bounds, xxh3_64_intdigest, seed)
    encoded = values.encoded() if isinstance(values, Texts) else map(str.encode, values)
    # Joining digests is quicker than making a Python integer of each.
    digests = b"".join(map(xxh3_64_digest, encoded, repeat(seed)))
    return np.frombuffer(digests, ">u8").astype(np.uint64)


def mix(numbers: Hashes) -> Hashes:
    """Scramble each number, one to one, by SplitMix64's finaliser."""
    mixed: Hashes = numbers ^ (numbers >> np.uint64(30))
    mixed *= np.uint64(0xBF58476D1CE4E5B9)
    mixed ^= mixed >> np.uint64(27)
    mixed *= np.uint64(0x94D049BB133111EB)
    mixed ^= mixed >> np.uint64(31)
    return mixed


def sorted_unique(hashes: Hashes) -> Hashes:
    """What `np.unique` returns, several times sooner."""
    hashes = np.sort(hashes)
    return hashes[run_starts(hashes)]


def run_starts(ordered: NDArray[np.generic]) -> NDArray[np.intp]:
    """Where each run of equal items begins."""
    first = np.ones(len(ordered), np.bool_)
    first[1:] = ordered[1:] != ordered[:-1]
    return np.flatnonzero(first)
