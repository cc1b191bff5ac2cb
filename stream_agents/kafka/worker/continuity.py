"""Noticing that a partition's log is no longer the one that was being read.

An offset means nothing without its log. A topic that is made anew has another id. A log that is truncated,
as by an unclean election, goes on in a later leader epoch, and its leader knows where the earlier one ended.
Neither test depends on how long the new log has grown.
"""

from typing import NamedTuple, Self

from stream_agents.engine.partial import source_name
from stream_agents.kafka.transport.batch import Batch
from stream_agents.kafka.worker.catalog import Catalog

_VERSION = "1"


class LogMark(NamedTuple):
    """Which log a checkpoint's offset belongs to."""

    topic_id: str = ""
    """Empty if the broker gives none, or if an older release wrote the checkpoint."""
    partitions: int = 0
    """How many the topic had."""
    epoch: int = -1
    """No record before the offset was written in a later leader epoch. It is -1 if that is not known."""
    rewound: int = 0
    """The sum of all backward jumps. After one from 1,000 to 0, offset 5 ranks as 1,005 among checkpoints."""

    def to_text(self) -> str:
        return " ".join(map(str, (_VERSION, *self)))

    @classmethod
    def from_text(cls, text: str) -> Self:
        match text.split(" "):
            case [version, topic_id, partitions, epoch, rewound] if version == _VERSION:
                return cls(topic_id, int(partitions), int(epoch), int(rewound))
        return cls()

    def is_of(self, topic_id: str) -> bool:
        return topic_id == self.topic_id or "" in (topic_id, self.topic_id)


class Break(NamedTuple):
    """Reading cannot go on from where it was."""

    offset: int
    """Where it goes on instead."""
    lost: int
    """The offsets that were never read. Where nobody can know, it is the known ones, and at least 1."""
    message: str


def made_anew(source: str, offset: int, unread: int) -> Break:
    return Break(
        0,
        max(1, unread),
        f"{source}: the topic was deleted and made anew, so it is read from its start. "
        f"Whatever the old one held from offset {offset} on is lost",
    )


async def find_break(catalog: Catalog, mark: LogMark, batch: Batch) -> Break | None:
    """What lies between the records that were read and `batch`. Raises KafkaError or TimeoutError."""
    source, start = source_name(*batch.tp), batch.start
    end = None
    if mark.epoch >= 0 and mark.topic_id and (batch.gone or batch.epochs[0] != mark.epoch):
        end = await catalog.epoch_end(batch.tp, mark.epoch)
    if end is not None and end < start:
        return Break(
            end,
            1,
            f"{source} was truncated from offset {start} or more to {end}, so it is read from there. "
            f"What was counted stays counted, and whatever it held from offset {start} on is lost",
        )
    if batch.gone and batch.end > start:
        return Break(
            batch.end,
            batch.end - start,
            f"{source}: offsets {start} to {batch.end - 1} were deleted before they were read, "
            f"so up to {batch.end - start:,} records are not counted",
        )
    if batch.gone and end is None:
        message = f"{source} has no offset {start}: it was truncated or made anew. Reading from {batch.end}"
        return Break(batch.end, 1, message)
    return None
