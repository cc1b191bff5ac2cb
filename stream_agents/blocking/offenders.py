"""From alerts to blocks: who has offended, how often, and until when that keeps them blocked."""

import heapq
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from stream_agents import text
from stream_agents.alerts import Alert
from stream_agents.blocking.addresses import blockable
from stream_agents.config.block import BlockSettings
from stream_agents.config.model import Config
from stream_agents.engine.event_time import DAY_MS, FOREVER, NEVER
from stream_agents.events.values.addresses import Range
from stream_agents.events.values.fields import derived_field
from stream_agents.wall import MS, UNIX_EPOCH

MAX_OFFENDERS = 30_000
FORGIVEN_AFTER_MS = DAY_MS
"""After a rule's `max` and this long with no incident, the next one is a first offence again."""

_ENDED_IDS = 8
_PIPELINE_DELAY_MS = 5_000


class Block(NamedTuple):
    """One rule's block of one address or network, for its latest offence."""

    network: Range
    rule: str
    offence: int
    duration_ms: int
    """How long it outlasts the incident."""
    since: int
    until: int
    """FOREVER while the incident fires."""
    incident: str
    message: str


class _Firing(NamedTuple):
    window_end: int
    current: bool
    """Its events were recent enough to block anyone when the alert was published."""
    late: bool


@dataclass(slots=True)
class _Offender:
    block: Block
    """Its `until` is what the resolved incidents alone have earned."""
    ended: int = NEVER
    interrupted: bool = False
    """An edit of the rule ended the last incident, so the next is the same offence."""
    firing: dict[str, _Firing] = field(default_factory=dict)
    ended_ids: tuple[str, ...] = ()
    """A worker repeats its last alerts after a crash, and a stale one may repeat a firing alone."""

    @property
    def rank(self) -> tuple[bool, int, int]:
        return bool(self.firing), self.block.until, self.block.since


class Offenders:
    """An alert's time is its window's end, or when it was published if that is earlier.

    So a backlog's blocks run from when the flood happened, and a clock that is ahead makes none longer.
    """

    def __init__(self, config: Config) -> None:
        self._pipeline = config.name
        self._rules = {
            rule.name: (rule.block, derived_field(config.input, rule.block.field), rule.networks)
            for rule in config.rules
            if rule.block
        }
        self._delay_ms = config.input.lateness_ms + _PIPELINE_DELAY_MS
        """How far a caught-up worker's closed windows may trail the wall clock."""
        self._offenders: dict[tuple[str, Range], _Offender] = {}
        self.changes = 0

    def take(self, alert: Alert, published: int = FOREVER) -> Block | None:
        """Returns the block if this alert has settled its end. Replay gives no time of publication."""
        if alert.pipeline != self._pipeline or alert.rule not in self._rules:
            return None
        settings, key_field, networks = self._rules[alert.rule]
        if not (network := blockable(alert.key.get(settings.field, ""), key_field, networks)):
            return None
        offender = self._offender(alert.rule, network)
        if alert.incident in offender.firing and alert.state == "firing":
            return None
        if alert.incident in offender.ended_ids:
            return None
        self.changes += 1
        window_end = (alert.window.end - UNIX_EPOCH) // MS
        if published == FOREVER:
            published = window_end
        time = min(window_end, published)
        if not offender.firing:  # A resolve also opens it, if retention has deleted the firing.
            _begin_offence(offender, settings, alert, time)
        if alert.state == "firing":
            current = time + offender.block.duration_ms + self._delay_ms > published
            offender.firing[alert.incident] = _Firing(window_end, current, bool(alert.late))
            return None
        firing = offender.firing.pop(alert.incident, None)
        # The resolve that follows an edit of the rule names the window that fired, however long ago that was.
        offender.interrupted = firing is not None and alert.value is None and window_end == firing.window_end
        if offender.interrupted and firing and firing.current:
            time = published
        offender.ended = max(offender.ended, time)
        offender.ended_ids = (*offender.ended_ids[1 - _ENDED_IDS :], alert.incident)
        block = offender.block
        offender.block = block._replace(until=max(block.until, time + block.duration_ms))
        return None if offender.firing else offender.block

    def _offender(self, rule: str, network: Range) -> _Offender:
        offenders = self._offenders
        if (rule, network) not in offenders:
            if len(offenders) >= MAX_OFFENDERS:
                for key in heapq.nsmallest(MAX_OFFENDERS // 10, offenders, lambda key: offenders[key].rank):
                    del offenders[key]
            offenders[rule, network] = _Offender(Block(network, rule, 0, 0, NEVER, NEVER, "", ""))
        return offenders[rule, network]

    def blocks(self, frontiers: Mapping[str, int]) -> Iterator[tuple[Block, bool]]:
        """Every offender's block, also if it has run out, and whether an incident is firing.

        An incident from an old backlog is known to have lasted only up to its rule's frontier, the end of the
        last closed window. It blocks once the workers have come near enough to the present.
        """
        for offender in self._offenders.values():
            block, firing = offender.block, offender.firing.values()
            if any(each.current for each in firing):
                block = block._replace(until=FOREVER)
            elif any(not each.late for each in firing):
                until = frontiers.get(block.rule, NEVER) + block.duration_ms + self._delay_ms
                block = block._replace(until=max(block.until, until))
            yield block, bool(firing)


def _begin_offence(offender: _Offender, settings: BlockSettings, alert: Alert, time: int) -> None:
    last = offender.block
    if time < offender.ended:  # a late alert, about a time before the last incident ended
        return
    offence = last.offence + (not offender.interrupted)
    if time > offender.ended + settings.max_ms + FORGIVEN_AFTER_MS:
        offence = 1
    offender.block = last._replace(
        offence=offence,
        duration_ms=settings.duration_ms(offence),
        since=time,
        incident=alert.incident,
        message=text.printable(alert.message, 300),
    )
