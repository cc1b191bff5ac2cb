"""Asking the schema registry from a worker, without blocking its event loop.

A partition whose next values name a schema that is not at hand is not read on. A thread asks the registry,
for as long as that takes, and the partition is then fetched again from the same offset.
"""

import asyncio
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol

from faust.types import TP

from stream_agents.events.decoder import Decoder
from stream_agents.events.formats.binary.framing import SchemaId
from stream_agents.events.formats.binary.registry.client import RegistryDown
from stream_agents.events.formats.binary.with_schema import FormatWithSchema, registry_of
from stream_agents.kafka.transport.batch import Batch, Slice

_RETRY_S = 1


class Partition(Protocol):
    tp: TP
    stall: str | None


@dataclass
class _Request:
    task: asyncio.Task[None]
    end: int
    """It is about the values before this offset."""


class SchemaFetcher:
    def __init__(self, decoder: Decoder) -> None:
        self._decoder = decoder
        self._requests: dict[TP, _Request] = {}
        self._one_at_a_time = asyncio.Lock()
        self._problem: str | None = None
        self._registry = registry_of(decoder.format)
        if self._registry:
            self._registry.asked_in_background = True

    def waits(self, partition: Partition) -> bool:
        """Also sets the partition's `stall`, here since a rebalance replaces the object that asked."""
        request = self._requests.get(partition.tp)
        waiting = request is not None and not request.task.done()
        partition.stall = self._problem if waiting else None
        return waiting

    def close(self) -> None:
        for request in self._requests.values():
            request.task.cancel()

    def slices(self, partition: Partition, batch: Batch, records: Callable[[], int]) -> Iterator[Slice]:
        """The batch's slices, up to the first that has to wait for the registry."""
        registry = self._registry
        parts = batch.slices(records, schema_ids=registry is not None)
        if registry is None:
            yield from parts
            return
        if self.waits(partition):
            return
        answered = self._requests.pop(partition.tp, None)
        if answered:
            answered.task.result()
        asked_until = answered.end if answered else 0
        for part in parts:
            # What was asked about is read whatever the answer, or a stream of garbage would never advance.
            if batch.start < asked_until:
                asked, part = _split(part, asked_until)
                if asked.values:
                    yield asked
            if missing := registry.missing(part.values):
                task = asyncio.create_task(self._fetch(missing))
                self._requests[partition.tp] = _Request(task, part.end)
                return
            yield part

    async def _fetch(self, missing: Counter[SchemaId]) -> None:
        async with self._one_at_a_time:
            while True:
                try:
                    await asyncio.to_thread(self._look_up, missing)
                    break
                except RegistryDown as error:
                    self._problem = str(error)
                    await asyncio.sleep(_RETRY_S)
        self._problem = None

    def _look_up(self, missing: Counter[SchemaId]) -> None:
        format = self._decoder.format
        assert isinstance(format, FormatWithSchema)
        format.prepare(missing)


def _split(part: Slice, offset: int) -> tuple[Slice, Slice]:
    """The records before `offset`, and the rest."""
    count = int(part.offsets.searchsorted(offset))
    return (
        Slice(min(offset, part.end), part.values[:count], part.offsets[:count], part.timestamps[:count]),
        Slice(part.end, part.values[count:], part.offsets[count:], part.timestamps[count:]),
    )
