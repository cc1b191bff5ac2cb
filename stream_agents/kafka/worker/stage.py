"""What the two agents share: owning partitions, and keeping their state across crashes.

The order is always the same. A batch changes the state, the broker acknowledges the resulting messages, the
state is checkpointed, and its offset is committed. A checkpoint holds its own offset and reading resumes from
there. So after a crash the same messages are sent again, and readers drop the repeats. docs/operations.md
has a timeline.
"""

import asyncio
import logging
import os
import socket
import time
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable
from contextlib import suppress
from math import inf
from typing import Generic, TypeVar

from aiokafka.errors import KafkaError
from faust.types import TP

from stream_agents.engine.partial import source_name
from stream_agents.engine.plan import Plan
from stream_agents.engine.stored import DamagedState
from stream_agents.kafka import cluster
from stream_agents.kafka.topic_settings import piece_bytes
from stream_agents.kafka.transport.batch import Batch
from stream_agents.kafka.transport.batch_app import BatchApp
from stream_agents.kafka.worker.catalog import Catalog
from stream_agents.kafka.worker.commits import Commits
from stream_agents.kafka.worker.continuity import Break, find_break, made_anew
from stream_agents.kafka.worker.positions import Position, find_positions
from stream_agents.kafka.worker.progress import Board
from stream_agents.kafka.worker.publisher import NoSuchPartition, Publisher
from stream_agents.kafka.worker.slot import Slot
from stream_agents.kafka.worker.table import Checkpoint, CheckpointTable
from stream_agents.wall import now_ms

log = logging.getLogger(__name__)

_WRITTEN_TOGETHER_BYTES = 8_000_000
_HANDOVER_S = 4
_TICK_S = 0.1
_DOZE_AFTER_S, _DOZE_S = 2.0, 0.35
_TRUST_S = 0.25
"""Records are counted only if their topic's id was confirmed this recently."""


SlotT = TypeVar("SlotT", bound=Slot)


class Stage(ABC, Generic[SlotT]):
    def __init__(self, app: BatchApp, plan: Plan, board: Board, catalog: Catalog, table: str) -> None:
        self.app = app
        self.plan = plan
        self.config = plan.config
        self.board = board
        self.publisher = Publisher(app)
        self.table = CheckpointTable(app, plan.config, table)
        self.catalog = catalog
        self.piece_bytes = piece_bytes(plan.config.kafka)
        self.worker = f"{socket.gethostname()}:{os.getpid()}"
        self.slots: dict[TP, SlotT] = {}
        self._unrestored: set[TP] = set()
        self._commits = Commits(app)
        self._changelog_id: str | None = None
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
        """The periodic work, such as previews and statuses. It is called many times a second."""

    async def retire(self, partitions: list[TP]) -> None:
        """Their topic has been made anew without them."""

    def wanted(self) -> dict[TP, int]:
        return {} if self.outdated else {tp: slot.rank[0] for tp, slot in self.slots.items()}

    @property
    def outdated(self) -> bool:
        """A topic that it reads is gone, or has been made anew. It waits for the rebalance that follows."""
        return not all(map(self._follows, self.slots.values()))

    def _follows(self, slot: SlotT) -> bool:
        return self.catalog.has(slot.tp) and self.catalog.id(slot.tp.topic) == slot.log.topic_id

    @property
    def restoring(self) -> bool:
        return bool(self._unrestored)

    @property
    def _unanswered(self) -> bool:
        """The broker does not answer fetches for some partition that should be read."""
        extents = map(self.app.extent, self.wanted())
        return any(
            extent is None or now_ms() - extent.seen_at > cluster.REQUEST_TIMEOUT_MS for extent in extents
        )

    @property
    def waits_for(self) -> str | None:
        """What keeps it from working, if anything does."""
        if self.app.rebalancing or not self.app.rebalancing_count or self.outdated:
            return "The group's rebalance"
        if self.restoring:
            return "Reading the checkpoints"
        return "A fetch" if self._unanswered else None

    def assign(self, partitions: Iterable[TP]) -> None:
        self._unrestored = {tp for tp in partitions if self.owns(tp)}
        self._rouse()

    async def release(self) -> None:
        """Give up every partition. Without the last checkpoint, the next owner only has more to read."""
        self._unrestored = set()
        with suppress(TimeoutError):
            async with asyncio.timeout(_HANDOVER_S), self._lock:
                await self._store([slot for slot in self.slots.values() if slot.saved != slot.rank])
                if not self.outdated:
                    await self._commits.send()
        self._commits.drop()
        for tp in self.slots:
            self.table.forget(source_name(*tp))
        self.slots = {}

    def reload(self) -> None:
        """Discard the state in memory, and restore it from the checkpoints."""
        if self.slots:
            self._unrestored, self.slots = set(self.slots), {}
            self._commits.drop()
            self._rouse()

    async def process(self, batch: Batch) -> None:
        await self.catalog.refresh(0 if batch.gone else _TRUST_S)
        async with self._lock:
            slot = self.slots.get(batch.tp)
            if slot and slot.rank[0] == batch.start and not self.outdated:
                with slot.changing():
                    await self._continue(slot, batch)
        self._rouse()

    async def _continue(self, slot: SlotT, batch: Batch) -> None:
        try:
            found = await find_break(self.catalog, slot.log, batch)
        except (KafkaError, TimeoutError):
            return  # the leader is changing, and the batch will be fetched again
        if found:
            self._cross(slot, found)
        elif not batch.gone:
            slot.log = slot.log._replace(epoch=batch.epochs[1])
            await self.read(slot, batch)

    def _cross(self, slot: SlotT, found: Break) -> None:
        log.error("%s", found.message)
        rewound = slot.log.rewound + max(0, slot.rank[0] - found.offset)
        slot.log = slot.log._replace(epoch=-1, rewound=rewound)
        slot.skip_to(found.offset, found.lost)
        slot.saved, slot.saved_at = None, -inf

    async def tick(self) -> None:
        if self._unrestored:
            await self._restore(self._unrestored)
        async with self._lock:
            self._refill_changelog()
            if self.outdated:
                self._commits.drop()
            else:
                await self.attend(list(self.slots.values()))
            await self._store(self._due())
            self._commits.send_in_background()

    def _refill_changelog(self) -> None:
        """If the changelog has been made anew, all that it held is stored again at once."""
        if (changelog_id := self.catalog.id(self.table.changelog_topic_name)) != self._changelog_id:
            self._changelog_id = changelog_id
            for slot in self.slots.values():
                slot.saved, slot.saved_at = None, -inf

    async def rest(self) -> None:
        """Until the next tick. An idle worker's main cost is waking, so it dozes until a batch comes."""
        await self.pause()
        if time.monotonic() - self._roused_at > _DOZE_AFTER_S:
            self._roused.clear()
            with suppress(TimeoutError):
                async with asyncio.timeout(_DOZE_S):
                    await self._roused.wait()

    async def pause(self) -> None:
        await asyncio.sleep(_TICK_S)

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
        return await self._store(slots) and await self._commits.send()

    async def _store(self, slots: Collection[SlotT]) -> bool:
        slots = [slot for slot in slots if not slot.unacknowledged]
        if not slots:
            return False
        for slot in filter(self._follows, slots):
            slot.log = slot.log._replace(partitions=self.catalog.partitions(slot.tp.topic))
        try:
            await self._write_checkpoints(slots)
        except NoSuchPartition:
            await self.catalog.refresh()
            return False
        for slot in slots:
            slot.saved, slot.saved_at = slot.rank, time.monotonic()
        self._commits.add({slot.tp: slot.commit() for slot in slots if self._follows(slot)})
        return True

    async def _write_checkpoints(self, slots: list[SlotT]) -> None:
        """Small ones together, to save round trips. Large ones in turn, so that few are in memory at once."""
        made, size = [], 0
        for slot in slots:
            made.append((*self.place(slot.tp), slot.rank, Checkpoint(slot.checkpoint(), slot.log)))
            size += len(made[-1][-1].state)
            if size >= _WRITTEN_TOGETHER_BYTES or slot is slots[-1]:
                await asyncio.gather(*(self.table.save(*each) for each in made))
                made, size = [], 0

    def place(self, tp: TP) -> tuple[str, int]:
        """The owner of a partition's checkpoint, and the partition of the changelog that holds it."""
        return source_name(*tp), tp.partition % self.catalog.partitions(self.table.changelog_topic_name)

    async def _restore(self, assigned: set[TP]) -> None:
        started = time.monotonic()
        await self.catalog.refresh()
        # The group deals out the partitions again when a topic comes back, or has fewer.
        ids = {tp: self.catalog.now.topics[tp.topic].id for tp in assigned if self.catalog.has(tp)}
        try:
            # An offset is committed after its checkpoint. Read in this order, the checkpoint is never older.
            positions = await find_positions(self.app, ids) if ids else {}
            checkpoints = await self.table.restore(dict(map(self.place, ids))) if ids else {}
            found = {tp: checkpoints.get(source_name(*tp)) for tp in ids}
            for tp, checkpoint in found.items():
                if checkpoint and tp.partition == 0 and not checkpoint.log.is_of(ids[tp]):
                    gone = range(self.catalog.partitions(tp.topic), checkpoint.log.partitions)
                    await self.retire([TP(tp.topic, partition) for partition in gone])
        except cluster.Unreachable as error:
            log.debug("Cannot restore yet: %s", error)
            await asyncio.sleep(0.5)
            return
        if self._unrestored is not assigned:
            return  # another rebalance has come since
        self.slots = {tp: self._slot(tp, ids[tp], found[tp], positions[tp]) for tp in ids}
        self._unrestored = set()
        if names := ", ".join(sorted(source_name(*tp) for tp in ids)):
            log.info("Took over %s in %.2fs", names, time.monotonic() - started)

    def _slot(self, tp: TP, topic_id: str, checkpoint: Checkpoint | None, position: Position) -> SlotT:
        slot, name = None, source_name(*tp)
        try:
            slot = self.resume(tp, checkpoint.state, position) if checkpoint else None
        except DamagedState as error:
            log.error("The checkpoint of %s is of no use: %s", name, error)
        if slot and checkpoint:
            slot.log = checkpoint.log
            if not slot.log.is_of(topic_id):
                last = self.board.sources.get(name)
                unread = last.offset + last.lag - slot.rank[0] if last else 0
                self._cross(slot, made_anew(name, slot.rank[0], unread))
        slot = slot or self.rebuild(tp, position)
        slot.log = slot.log._replace(topic_id=topic_id)
        slot.saved_at = -inf  # at once, so that a new starting point or a change of rules is on record
        return slot
