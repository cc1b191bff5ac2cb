"""What keys take in memory, for sketches that have room for a number of bytes as well as of keys.

Clients choose their keys, so without this a sketch would have to be sized for the longest that there can be.
"""

from collections.abc import Collection, Iterable

SPARE_BYTES = 128 * 1024
"""Packed keys have this on top of their allowance, so that there is always room for a hundred long ones."""
LOOSE_BYTES = 64 * 1024
"""For the characters of the keys that are held as Python strings."""


def loose_bytes(keys: Iterable[str]) -> int:
    """At least what Python takes for their characters: one that is not ASCII can make each take four."""
    joined = "".join(keys)
    return len(joined) * (1 if joined.isascii() else 4)


def fitting(keys: Collection[str]) -> int:
    """How many of the keys, from the first, fit in `LOOSE_BYTES`."""
    if loose_bytes(keys) <= LOOSE_BYTES:
        return len(keys)
    room = LOOSE_BYTES
    for count, key in enumerate(keys):
        room -= loose_bytes([key])
        if room < 0:
            return count
    return len(keys)
