"""Hash families with proven collision rates (Carter and Wegman 1979), over the prime 2^61 - 1."""

from functools import lru_cache
from typing import overload

import numpy as np

from stream_agents.sketches.hashing import Hashes, hash_values

PRIME = 2**61 - 1


class PolynomialHash:
    """A random polynomial of degree `k - 1`: the results for any `k` numbers below PRIME are independent."""

    def __init__(self, k: int, buckets: int = PRIME, seed: int = 0) -> None:
        if k < 1 or not 1 <= buckets <= PRIME:
            raise ValueError(f"k must be 1 or more and buckets from 1 to 2^61 - 1, not {k} and {buckets}")
        self._buckets = buckets
        draws = hash_values([f"coefficient {power}" for power in range(k)], seed)
        self._coefficients: list[int] = (draws % PRIME).tolist()

    @overload
    def __call__(self, numbers: int) -> int: ...
    @overload
    def __call__(self, numbers: Hashes) -> Hashes: ...
    def __call__(self, numbers: int | Hashes) -> int | Hashes:
        """The bucket of one number, or of each in an array."""
        first, *rest = self._coefficients
        if not isinstance(numbers, np.ndarray):
            for coefficient in rest:
                first = (first * int(numbers) + coefficient) % PRIME
            return first % self._buckets
        numbers = _reduce(numbers.astype(np.uint64, copy=False))
        result = np.full(1 if rest else len(numbers), first, np.uint64)
        for coefficient in rest:
            result = _reduce(_multiply(result, numbers) + np.uint64(coefficient))
        return result if self._buckets == PRIME else result % np.uint64(self._buckets)


class UniversalHash(PolynomialHash):
    """`((ax + b) mod p) mod buckets`: two numbers collide with probability at most `1 / buckets`.

    With `offset=False` there is no `b`, and the probability is at most `2 / buckets`.
    """

    def __init__(self, buckets: int = PRIME, seed: int = 0, *, offset: bool = True) -> None:
        super().__init__(2, buckets, seed)
        a, b = self._coefficients
        self._coefficients = [a or 1, b if offset else 0]


@lru_cache(maxsize=64)
def row_hashes(rows: int, buckets: int, seed: int) -> tuple[UniversalHash, ...]:
    """Independent functions that turn one xxh3 hash into a cell for each row of a sketch."""
    seeds = hash_values([f"row {row}" for row in range(rows)], seed).tolist()
    return tuple(UniversalHash(buckets, row_seed) for row_seed in seeds)


def _multiply(a: Hashes, b: Hashes) -> Hashes:
    """A number below 2^63 that is congruent to `a * b`. It goes by halves, since 2^61 is 1 and 2^64 is 8."""
    a_high, a_low, b_high, b_low = a >> 32, a & 0xFFFFFFFF, b >> 32, b & 0xFFFFFFFF
    low, middle, high = a_low * b_low, a_high * b_low + a_low * b_high, a_high * b_high
    total = (high << 3) + (middle >> 29) + ((middle << 32) & PRIME) + (low >> 61) + (low & PRIME)
    return np.asarray(total, np.uint64)


def _reduce(numbers: Hashes) -> Hashes:
    folded = (numbers & PRIME) + (numbers >> 61)
    # Below PRIME the difference wraps round to something huge.
    return np.asarray(np.minimum(folded, folded - PRIME), np.uint64)
