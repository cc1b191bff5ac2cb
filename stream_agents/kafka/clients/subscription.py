"""Following the alert topic."""

import logging
from collections import OrderedDict, deque
from collections.abc import AsyncGenerator, Callable
from contextlib import aclosing, nullcontext

from aiokafka import ConsumerRecord
from aiokafka.structs import TopicPartition

from stream_agents.alerts import Alert
from stream_agents.config.model import Config
from stream_agents.errors import ConfigError
from stream_agents.kafka import cluster, topics
from stream_agents.kafka.clients.follower import Follower
from stream_agents.kafka.clients.follower_group import FollowerGroup

log = logging.getLogger(__name__)

_REMEMBERED_IDS = 10_000

_Uncommitted = deque[tuple[str | None, TopicPartition, int]]
"""For each record in turn: the id of the alert that it gave, if any, and the offset after it."""


async def follow_alerts(
    config: Config,
    *,
    from_beginning: bool = False,
    group: str | None = None,
    wanted: Callable[[Alert], bool] = lambda alert: True,
    earlier: Callable[[Alert], None] | None = None,
    unfinished: Callable[[str], bool] = lambda alert_id: False,
) -> AsyncGenerator[Alert]:
    """`earlier` is shown the alerts on the topic that come before the first one yielded.

    An alert is committed when the next one is asked for, or later if `unfinished` is still true of its id.
    """
    if group == config.name:
        raise ConfigError(f"the group {group!r} is the workers' own; choose another name")

    def show_earlier(record: ConsumerRecord) -> None:
        if earlier and (alert := _read(record)) and wanted(alert):
            earlier(alert)

    await cluster.reach(config.kafka)
    member = FollowerGroup(config, group) if group else None
    seen: OrderedDict[str, None] = OrderedDict()  # a worker repeats its last alerts after a crash
    async with cluster.admin(config.kafka) as admin:
        await topics.prepare(admin, config, ["alerts"])
        async with member.copies.opened() if member else nullcontext():
            follower = Follower(config, admin, member)
            await follower.start(from_beginning, show_earlier if earlier else None)
            while True:
                uncommitted: _Uncommitted = deque()
                async with aclosing(follower.batches()) as batches:
                    async for records in batches:
                        for record in records:
                            alert, tp = _read(record), TopicPartition(record.topic, record.partition)
                            uncommitted.append((alert.id if alert else None, tp, record.offset + 1))
                            if alert and wanted(alert) and _is_new(alert, seen):
                                yield alert
                                await follower.commit(_finished(uncommitted, unfinished))
                        await follower.commit(_finished(uncommitted, unfinished))
                await follower.start(True, None)


def _is_new(alert: Alert, seen: OrderedDict[str, None]) -> bool:
    if alert.id in seen:
        return False
    seen[alert.id] = None
    if len(seen) > _REMEMBERED_IDS:
        seen.popitem(last=False)
    return True


def _finished(uncommitted: _Uncommitted, unfinished: Callable[[str], bool]) -> dict[TopicPartition, int]:
    """Take the records before the first unfinished alert, and give the offsets to commit for them."""
    offsets = {}
    while uncommitted and not (uncommitted[0][0] and unfinished(uncommitted[0][0])):
        _, tp, offset = uncommitted.popleft()
        offsets[tp] = offset
    return offsets


def _read(record: ConsumerRecord) -> Alert | None:
    try:
        return Alert.from_json(record.value or b"")
    except ValueError as error:
        log.warning(
            "Passing over offset %d of %s, which is not an alert: %s", record.offset, record.topic, error
        )
        return None
