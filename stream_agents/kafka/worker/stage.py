"""What the two agents share: owning partitions, and keeping their state across crashes.

The order is always the same. A batch changes the state; what it gives rise to is acknowledged by the broker;
later the state is checkpointed; then its offset is committed. A checkpoint holds its own offset and reading
resumes from there, so after a crash the same batches give rise to the same messages, which readers drop.
"""

import asyncio
import logging
import os
import socket
import time
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from math import inf
from typing import Generic, NamedTuple, TypeVar

from aiokafka.structs import TopicPartition
from faust.types import TP

from stream_agents.engine.partial import source_name
from stream_agents.engine.plan import Plan
from stream_agents.engine.stored import DamagedState
from stream_agents.kafka import cluster
from stream_agents.kafka.transport.batch import Batch
from stream_agents.kafka.transport.batch_app import BatchApp
from stream_agents.kafka.worker.progress import Board
from stream_agents.kafka.worker.publisher import Publisher
from stream_agents.kafka.worker.table import CheckpointTable
from stream_agents.wall import now_ms

log = logging.getLogger(__name__)

_HANDOVER_S = 4
_TICK_S = 0.1
_DOZE_AFTER_S, _DOZE_S = 2.0, 0.35


class Position(NamedTuple):
    """What the broker knows of a partition."""

    first: int
    end: int
    committed: int | None
    note: str


@dataclass(kw_only=True, eq=False)
class Slot(ABC):
    """The state of one partition."""

    tp: TP
    saved: tuple[int, int] | None = None
    saved_at: float = field(default_factory=time.monotonic)
    unacknowledged: int = 0
    """Changes whose output the broker does not have yet. While there are any, it must not be checkpointed."""
    stall: str | None = None
    """Why its stage does not read it, if the cause lies outside Kafka. The worker reports it."""

    @property
    @abstractmethod
    def rank(self) -> tuple[int, int]:
        """The next offset to read, and the event time that is closed."""

    @abstractmethod
    def checkpoint(self) -> bytes: ...

    def commit(self) -> tuple[int, str]:
        return self.rank[0], ""

    @contextmanager
    def changing(self) -> Iterator[None]:
        self.unacknowledged += 1
        yield
        self.unacknowledged -= 1  # not in `finally`: after an error or a cancellation the output is not there


SlotT = TypeVar("SlotT", bound=Slot)


class Stage(ABC, Generic[SlotT]):
    def __init__(self, app: BatchApp, plan: Plan, board: Board, table: str) -> None:
        self.app = app
        self.plan = plan
        self.config = plan.config
        self.board = board
        self.publisher = Publisher(app)
        self.table = CheckpointTable(app, plan.config, table)
        self.changelog_partitions = 1
        self.worker = f"{socket.gethostname()}:{os.getpid()}"
        self.slots: dict[TP, SlotT] = {}
        self._unrestored: set[TP] = set()
        self._lock = asyncio.Lock()
        self._roused = asyncio.Event()
        self._roused_at = time.monotonic()

    @abstractmethod
    def owns(self, tp: TP) -> bool: ...

    @abstractmethod
    def resume(self, tp: TP, checkpoint: bytes, position: Position) -> SlotT: ...

    @abstractmethod
    def rebuild(self, tp: TP, position: Position) -> SlotT:
        """For a partition with no checkpoint: it is new, or the changelog has been emptied."""

    @abstractmethod
    async def read(self, slot: SlotT, batch: Batch) -> None: ...

    @abstractmethod
    async def attend(self, slots: list[SlotT]) -> None:
        """The work that time brings, many times a second."""

    def wanted(self) -> dict[TP, int]:
        return {tp: slot.rank[0] for tp, slot in self.slots.items()}

    @property
    def restoring(self) -> bool:
        return bool(self._unrestored)

    @property
    def stalled(self) -> bool:
        """The broker does not answer fetches for some partition that should be read."""
        extents = map(self.app.extent, self.wanted())
        return any(
            extent is None or now_ms() - extent.seen_at > cluster.REQUEST_TIMEOUT_MS for extent in extents
        )

    def assign(self, partitions: Iterable[TP]) -> None:
        self._unrestored = {tp for tp in partitions if self.owns(tp)}
        self._rouse()

    async def release(self) -> None:
        """Give up every partition. Without the last checkpoint, the next owner only has more to read."""
        self._unrestored = set()
        with suppress(TimeoutError):
            async with asyncio.timeout(_HANDOVER_S), self._lock:
                await self.save([slot for slot in self.slots.values() if slot.saved != slot.rank])
        for tp in self.slots:
            self.table.forget(source_name(*tp))
        self.slots = {}

    def reload(self) -> None:
        """Distrust what is in memory, and go back to the checkpoints."""
        if self.slots:
            self._unrestored, self.slots = set(self.slots), {}
            self._rouse()

    async def process(self, batch: Batch) -> None:
        async with self._lock:
            slot = self.slots.get(batch.tp)
            if slot and slot.rank[0] == batch.start:
                with slot.changing():
                    await self.read(slot, batch)
        self._rouse()

    async def tick(self) -> None:
        if self._unrestored:
            await self._restore(self._unrestored)
        async with self._lock:
            await self.attend(list(self.slots.values()))
            await self.save(self._due())

    async def rest(self) -> None:
        """Until the next tick. An idle worker's main cost is waking, so it dozes until a batch comes."""
        await asyncio.sleep(_TICK_S)
        if time.monotonic() - self._roused_at > _DOZE_AFTER_S:
            self._roused.clear()
            with suppress(TimeoutError):
                async with asyncio.timeout(_DOZE_S):
                    await self._roused.wait()

    def _rouse(self) -> None:
        self._roused_at = time.monotonic()
        self._roused.set()

    def _due(self) -> list[SlotT]:
        """A few at a time, oldest first, since no alert goes out while a checkpoint is encoded."""
        before = time.monotonic() - self.config.kafka.checkpoint_ms / 1000
        due = [slot for slot in self.slots.values() if slot.saved != slot.rank and slot.saved_at <= before]
        new = sum(slot.saved is None for slot in due)
        return sorted(due, key=lambda slot: slot.saved_at)[: max(new, 1 + len(self.slots) // 8)]

    async def save(self, slots: Collection[SlotT]) -> bool:
        """Checkpoint and commit. True means that whoever owns them next will start from this checkpoint."""
        slots = [slot for slot in slots if not slot.unacknowledged]
        if not slots:
            return False
        await asyncio.gather(
            *(self.table.save(*self._place(slot.tp), slot.rank, slot.checkpoint()) for slot in slots)
        )
        for slot in slots:
            slot.saved, slot.saved_at = slot.rank, time.monotonic()
        return await self.app.commit_offsets({slot.tp: slot.commit() for slot in slots})

    def _place(self, tp: TP) -> tuple[str, int]:
        return source_name(*tp), tp.partition % self.changelog_partitions

    async def _restore(self, partitions: set[TP]) -> None:
        started = time.monotonic()
        try:
            # In this order: an offset is committed after its checkpoint, so the checkpoint is never the
            # older.
            positions = await self._positions(partitions)
            checkpoints = await self.table.restore(dict(map(self._place, partitions)))
        except cluster.Unreachable as error:
            log.warning("Cannot restore yet: %s", error)
            await asyncio.sleep(1)
            return
        if self._unrestored is not partitions:
            return  # another rebalance has come since
        self.slots = {
            tp: self._slot(tp, checkpoints.get(source_name(*tp)), positions[tp]) for tp in partitions
        }
        self._unrestored = set()
        names = ", ".join(sorted(source_name(*tp) for tp in partitions))
        log.info("Took over %s in %.2fs", names, time.monotonic() - started)

    def _slot(self, tp: TP, checkpoint: bytes | None, position: Position) -> SlotT:
        slot = None
        try:
            slot = self.resume(tp, checkpoint, position) if checkpoint else None
        except DamagedState as error:
            log.error("The checkpoint of %s is of no use: %s", source_name(*tp), error)
        slot = slot or self.rebuild(tp, position)
        slot.saved_at = -inf  # at once, so that a new starting point or a change of rules is on record
        return slot

    async def _positions(self, partitions: set[TP]) -> dict[TP, Position]:
        asked = [TopicPartition(*tp) for tp in partitions]
        async with cluster.consumer(self.config.kafka) as consumer:
            consumer.assign(asked)
            consumer.pause(*asked)
            first, end = await consumer.beginning_offsets(asked), await consumer.end_offsets(asked)
        commits = await self.app.committed(partitions)
        return {tp: Position(first[tp], end[tp], *commits.get(tp, (None, ""))) for tp in partitions}
