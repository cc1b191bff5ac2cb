"""The sketch agent's work: a sketcher for each input partition."""

import asyncio
import base64
import logging
import time
from contextlib import suppress
from dataclasses import dataclass, field

from faust.types import TP

from stream_agents.engine import partial
from stream_agents.engine.event_time import FOREVER, NEVER
from stream_agents.engine.partial import source_name
from stream_agents.engine.plan import Plan
from stream_agents.engine.sketching.live import LiveTime
from stream_agents.engine.sketching.pacing import SLICE_PANES, Credit, slice_records
from stream_agents.engine.sketching.sketcher import Sketcher, SketcherState
from stream_agents.engine.status import SourceStatus
from stream_agents.engine.stored import DamagedState
from stream_agents.kafka.schema_fetcher import SchemaFetcher
from stream_agents.kafka.transport.batch import Batch
from stream_agents.kafka.transport.batch_app import BatchApp
from stream_agents.kafka.transport.fetch_rounds import ROUND_S
from stream_agents.kafka.worker import pieces
from stream_agents.kafka.worker.catalog import Catalog
from stream_agents.kafka.worker.outputs import publish_rejects
from stream_agents.kafka.worker.positions import Position
from stream_agents.kafka.worker.progress import Board
from stream_agents.kafka.worker.publisher import Record
from stream_agents.kafka.worker.slot import Slot
from stream_agents.kafka.worker.stage import Stage
from stream_agents.kafka.worker.stalls import Stalls
from stream_agents.wall import now_ms

log = logging.getLogger(__name__)

_CAUGHT_UP_RECORDS = 20_000
_URGENT_PREVIEW_S = 0.04
_PREVIEW_S = 0.5
_BACKLOG_PREVIEW_S = 5.0
_REPORT_S = 0.5
_IDLE_REPORT_S = 1.0


@dataclass(kw_only=True, eq=False)
class InputSlot(Slot):
    sketcher: Sketcher
    credit: Credit = field(default_factory=Credit)
    live: LiveTime = field(init=False)
    slice_records: int = SLICE_PANES
    lag: int | None = None
    announced: bool | None = None
    """What the evaluators were last told about being caught up."""
    previewed_at: float = 0
    all_previewed_at: float = 0
    reported_at: float = 0
    reported: tuple[int, int] | None = None

    def __post_init__(self) -> None:
        self.live = LiveTime(self.sketcher)

    @property
    def rank(self) -> tuple[int, int]:
        return self.sketcher.state.offset, self.sketcher.state.clock.watermark

    @property
    def caught_up(self) -> bool:
        return self.lag is not None and self.lag < _CAUGHT_UP_RECORDS

    def checkpoint(self) -> bytes:
        return self.sketcher.snapshot()

    def skip_to(self, offset: int, lost: int) -> None:
        total = self.sketcher.state.lost + lost
        self.sketcher.skip_to(offset)
        self.sketcher.state.lost = total

    def commit(self) -> tuple[int, str]:
        return self.sketcher.state.offset, base64.b64encode(self.sketcher.bookmark()).decode()


class SketchStage(Stage[InputSlot]):
    def __init__(self, app: BatchApp, plan: Plan, board: Board, catalog: Catalog, stalls: Stalls) -> None:
        super().__init__(app, plan, board, catalog, "panes")
        self._stalls = stalls
        self._fetch_read = asyncio.Event()
        self.schemas = SchemaFetcher(plan.decoder)

    @property
    def topics(self) -> dict[str, int]:
        """The partition count of each input topic."""
        return {topic: self.catalog.partitions(topic) for topic in self.config.input.topics}

    def owns(self, tp: TP) -> bool:
        return tp.topic in self.config.input.topics

    def resume(self, tp: TP, checkpoint: bytes, position: Position) -> InputSlot:
        return InputSlot(tp=tp, sketcher=Sketcher.restore(self.plan, source_name(*tp), checkpoint))

    def rebuild(self, tp: TP, position: Position) -> InputSlot:
        name = source_name(*tp)
        try:
            sketcher = Sketcher.from_bookmark(self.plan, name, base64.b64decode(position.note))
        except (DamagedState, ValueError):
            pass
        else:
            log.warning(
                "The changelog has nothing for %s: reading again from offset %d", name, sketcher.state.offset
            )
            return InputSlot(tp=tp, sketcher=sketcher)
        frontier = max(self.board.frontiers)
        added = frontier > NEVER and source_name(tp.topic, 0) in self.board.sources
        offset = position.first if added or self.config.kafka.start == "earliest" else position.end
        sketcher = Sketcher(
            self.plan, name, SketcherState(offset if position.committed is None else position.committed)
        )
        sketcher.advance(frontier)
        if sketcher.state.offset == position.first > 0:
            sketcher.skip_to(position.first)  # retention may have cut other partitions at an earlier time
        return InputSlot(tp=tp, sketcher=sketcher)

    async def retire(self, partitions: list[TP]) -> None:
        """Send what they counted in their open panes, before the evaluators stop waiting for them."""
        checkpoints = await self.table.restore(dict(map(self.place, partitions))) if partitions else {}
        for tp in partitions:
            if checkpoint := checkpoints.get(name := source_name(*tp)):
                with suppress(DamagedState):
                    sketcher = Sketcher.restore(self.plan, name, checkpoint.state)
                    sketcher.advance(sketcher.state.clock.last + self.plan.pane_sizes[-1])
                    await self._publish(InputSlot(tp=tp, sketcher=sketcher), previews=False)
                await self.table.delete(*self.place(tp))

    def wanted(self) -> dict[TP, int]:
        """In a backlog the partitions keep abreast, or they would drift apart until their credit ran out."""
        behind = [slot for slot in self.slots.values() if not slot.caught_up]
        slowest = min((slot.sketcher.state.sent_through for slot in behind), default=FOREVER)
        sources = sum(self.topics.values())
        return {
            tp: offset
            for tp, offset in super().wanted().items()
            if not self.schemas.waits(self.slots[tp])
            and not (self._held(self.slots[tp]) or self.slots[tp].credit.leads(slowest, sources))
        }

    def _held(self, source: InputSlot) -> bool:
        return source.credit.exhausted(min(self.board.frontiers), sum(self.topics.values()))

    async def read(self, slot: InputSlot, batch: Batch) -> None:
        decoder = self.plan.decoder
        for part in self.schemas.slices(slot, batch, lambda: slot.slice_records):
            events = decoder.records(part.values, part.timestamps)
            if rejects := slot.sketcher.feed(events, part.end, now_ms()):
                await publish_rejects(self.publisher, self.config, batch.tp, rejects, part.offsets.tolist())
            if len(events.times):  # unreadable records move no clock, so they must not hold windows open
                slot.live.heard(now_ms())
                slot.slice_records = slice_records(events.times, self.plan.pane_sizes[0])
            if slot.sketcher.closing and not slot.sketcher.unrecorded:  # otherwise `attend` sends it
                self._observe(slot)
                await self._send(slot, previews=False)
                if self._held(slot):
                    return

    async def process(self, batch: Batch) -> None:
        await super().process(batch)
        if not any(self.owns(tp) for tp in self.app.unread - {batch.tp}):
            self._fetch_read.set()

    async def pause(self) -> None:
        """Previews go out as soon as a fetch has been read, for all its partitions in one request."""
        await asyncio.sleep(0.01)
        with suppress(TimeoutError):
            async with asyncio.timeout(1.5 * ROUND_S):
                await self._fetch_read.wait()
        self._fetch_read.clear()

    async def attend(self, slots: list[InputSlot]) -> None:
        names = [source_name(topic, n) for topic, count in self.topics.items() for n in range(count)]
        statuses = [self.board.sources.get(name) for name in names]
        for slot in slots:
            self._observe(slot)
            if slot.lag == 0:
                slot.live.steer(statuses, now_ms())
        # The log does not record what the wall clock decided, so that is checkpointed before anyone hears of
        # it. The commit also stops a stale worker, which only thinks that the partition is quiet.
        moved = [slot for slot in slots if slot.sketcher.unrecorded and slot.sketcher.closing]
        if moved and not await self.save(moved):
            self.reload()
            return
        for slot in moved:
            slot.sketcher.unrecorded = False
        await asyncio.gather(*(self._preview(slot) for slot in slots))
        await self._report(slots)

    def _observe(self, slot: InputSlot) -> None:
        extent = self.app.extent(slot.tp)
        slot.lag = None if extent is None else max(0, extent.end - slot.rank[0])
        seen_at = None if extent is None else extent.seen_at
        slot.live.observe(now_ms(), seen_at, slot.lag)

    async def _preview(self, slot: InputSlot) -> None:
        # The further behind it is, the less a preview gains on the close of its pane.
        now, pause = time.monotonic(), min((slot.lag or 0) / 100_000, _BACKLOG_PREVIEW_S)
        all_due = slot.sketcher.changed() and now - slot.all_previewed_at >= max(pause, _PREVIEW_S)
        if all_due or slot.sketcher.closing or slot.announced != slot.caught_up:
            slot.previewed_at = slot.all_previewed_at = now
            await self._send(slot, previews=True)
        elif slot.sketcher.changed(only_urgent=True) and now - slot.previewed_at >= max(
            pause, _URGENT_PREVIEW_S
        ):
            slot.previewed_at = now
            await self._send(slot, previews=True, only_urgent=True)

    async def _send(self, slot: InputSlot, *, previews: bool, only_urgent: bool = False) -> None:
        if slot.sketcher.closing:
            # Asked after the events were read, so no window closes without a partition that was added before.
            await self.catalog.refresh()
        if not self.outdated:
            await self._publish(slot, previews=previews, only_urgent=only_urgent)

    async def _publish(self, slot: InputSlot, *, previews: bool, only_urgent: bool = False) -> None:
        sketcher, topic = slot.sketcher, self.config.topic("partials")
        with slot.changing():
            slot.announced = slot.caught_up
            records: list[Record] = []
            messages = sketcher.drain(
                self.topics, caught_up=slot.caught_up, previews=previews, only_urgent=only_urgent
            )
            for shard, message in messages.items():
                message.offset += slot.log.rewound  # an evaluator keeps the preview with the highest offset
                encoded = pieces.split(sketcher.source, slot.rank, partial.encode(message), self.piece_bytes)
                records += [Record(topic, key, value, shard) for key, value in encoded.items()]
                slot.credit.spend(message)
            await self.publisher.send(records)

    async def _report(self, slots: list[InputSlot]) -> None:
        now = time.monotonic()
        if not any(
            now - s.reported_at >= (_IDLE_REPORT_S if s.reported == s.rank else _REPORT_S) for s in slots
        ):
            return
        records = []
        for slot in slots:
            slot.reported, slot.reported_at = slot.rank, now
            state = slot.sketcher.state
            status = SourceStatus(
                source=slot.sketcher.source,
                worker=self.worker,
                at=now_ms(),
                offset=state.offset,
                lag=slot.lag or 0,
                watermark=state.clock.watermark,
                head=slot.live.head,
                quiet_ms=slot.live.quiet_ms,
                silent_ms=slot.live.silent_ms,
                restarts=state.clock.restarts,
                held=self._held(slot),
                lost=state.lost,
                tally=state.tally,
                stall=self._stalls.of(slot.sketcher.source),
            )
            records.append(self.board.record(status))
        await self.publisher.send(records)
