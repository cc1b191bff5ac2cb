"""What the generators of calm traffic and of attacks share."""

import math
from collections.abc import Callable, Iterable, Iterator
from random import Random
from typing import NamedTuple

MONDAY = 1_767_571_200
"""2026-01-05T00:00:00Z"""
HOUR, DAY = 3_600, 86_400

Event = tuple[int, str]
"""A time in seconds, and a line of the log."""


class Attack(NamedTuple):
    name: str
    unit: str
    strengths: tuple[float, ...]
    """Weakest first, and at most three. Most begin below the shipped limits."""
    make: Callable[[Random, int, float], Iterable[Event]]
    """Takes the time at which it starts, and a strength."""
    history_s: int = 0
    """How much calm traffic must come first, if that is more than its config's usual amount."""


def daily(time: float) -> float:
    """Traffic as a share of the day's peak: an eighth at 03:00, and all of it at 15:00."""
    return 0.125 + 0.875 * (1 - math.cos(2 * math.pi * (time % DAY - 3 * HOUR) / DAY)) / 2


def address(rng: Random) -> str:
    """From 100.64.0.0/10 and 240.0.0.0/4, which are not in use on the internet."""
    first, second = (
        (100, rng.randrange(64, 128)) if rng.random() < 0.1 else (rng.randrange(240, 255), rng.randrange(256))
    )
    return f"{first}.{second}.{rng.randrange(256)}.{rng.randrange(1, 255)}"


def addresses(rng: Random, count: float) -> list[str]:
    return [address(rng) for _ in range(int(count))]


def times(rng: Random, start: int, seconds: float, count: float) -> Iterator[int]:
    """That many times at random, in no order. A fraction of one is a chance of one."""
    return (start + int(rng.random() * seconds) for _ in range(int(count + rng.random())))


def by_minute(rng: Random, start: int, minutes: int, rate: Callable[[int], float]) -> Iterator[int]:
    """`rate` gives the events in each minute, by its number."""
    for minute in range(minutes):
        yield from times(rng, start + 60 * minute, 60, rate(minute))
