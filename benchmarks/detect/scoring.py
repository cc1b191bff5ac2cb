"""Mixing an attack into calm traffic, and what a shipped config makes of it."""

import gzip
import re
from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator
from datetime import datetime
from functools import cache
from itertools import chain
from operator import itemgetter
from pathlib import Path
from random import Random
from typing import NamedTuple

from benchmarks.detect.traffic import DAY, HOUR, MONDAY, Attack, Event
from stream_agents import Alert, load_config, replay
from stream_agents.alerts import HEALTH
from stream_agents.config.model import Config

CONFIGS = Path(__file__).parents[2] / "configs"
_AFTER_S = 120
"""Calm traffic goes on for this long after an attack."""

Calm = Callable[[Random, int, int], Iterable[Event]]


class Background(NamedTuple):
    """Calm traffic, with the time at which attacks on it begin."""

    seed: int
    start: int
    between: Callable[[int, int], list[Event]]


class Outcome(NamedTuple):
    delay_s: int | None
    """From the attack's start to the end of the first window that fired. None if it was missed."""
    incidents: int
    rules: set[str]


def generated(calm: Calm, seed: int) -> Background:
    """Each seed is attacked at another time of day: 15:00, then 04:00, then 17:00."""

    @cache
    def hour(start: int) -> list[Event]:
        return list(calm(Random(f"{seed} {start}"), start, start + HOUR))

    def between(start: int, end: int) -> list[Event]:
        hours = map(hour, range(start - start % HOUR, end, HOUR))
        return [event for event in chain.from_iterable(hours) if start <= event[0] < end]

    return Background(seed, MONDAY + 2 * DAY + (15 + 13 * seed) % 24 * HOUR + 17, between)


def public(path: Path) -> Background:
    """A common log that is in order of time. It is attacked 36 hours in."""
    seconds = cache(lambda stamp: int(datetime.strptime(stamp, "%d/%b/%Y:%H:%M:%S %z").timestamp()))
    with gzip.open(path, "rt", errors="replace") as lines:
        events = [(seconds(re.split(r"[][]", line, maxsplit=2)[1]), line.rstrip("\n")) for line in lines]

    def between(start: int, end: int) -> list[Event]:
        return events[
            bisect_left(events, start, key=itemgetter(0)) : bisect_left(events, end, key=itemgetter(0))
        ]

    return Background(-1, events[0][0] + 36 * HOUR + 17, between)


def mixed(
    attack: Attack, strength: float, background: Background, history_s: int
) -> tuple[list[Event], list[Event]]:
    """The attack's events, and those with the calm traffic around them."""
    start = background.start
    own = list(attack.make(Random(f"{attack.name} {strength} {background.seed}"), start, strength))
    end = max((time for time, _ in own), default=start) + _AFTER_S
    return own, sorted(
        background.between(start - max(history_s, attack.history_s), end) + own, key=itemgetter(0)
    )


@cache
def _config(name: str) -> Config:
    return load_config(CONFIGS / f"{name}.yaml")


def incidents(config: str, events: Iterable[Event]) -> list[Alert]:
    source = (line.encode() for _, line in events)
    return [alert for alert in replay(_config(config), source) if alert.state == "firing"]


def outcome(config: str, events: list[Event], background: Background) -> Outcome:
    """An incident that the calm traffic raises without the attack is not counted."""
    raised = incidents(config, events)
    if raised:
        end = events[-1][0] + 1
        # Up to a whole half hour, so that most attacks share one calm run.
        usual = _raised_by_calm(config, background, events[0][0], end + -end % 1800)
        raised = [alert for alert in raised if alert.incident not in usual]
    caught = [alert for alert in raised if alert.rule != HEALTH]
    first = min((int(alert.window.end.timestamp()) for alert in caught), default=None)
    return Outcome(first and first - background.start, len(raised), {alert.rule for alert in caught})


@cache
def _raised_by_calm(config: str, background: Background, start: int, end: int) -> set[str]:
    events = sorted(background.between(start, end), key=itemgetter(0))
    return {alert.incident for alert in incidents(config, events)}


def in_order(calm: Calm, hours: int) -> Iterator[Event]:
    """Calm traffic from Monday on, made an hour at a time."""
    rng = Random(0)
    for start in range(MONDAY, MONDAY + hours * HOUR, HOUR):
        yield from sorted(calm(rng, start, start + HOUR), key=itemgetter(0))
