"""Copies the registry's schemas into a recording, so that it can be replayed with no registry."""

import asyncio
import logging
from collections import Counter
from collections.abc import Sequence

from stream_agents.config.schemas import RegistryConfig
from stream_agents.events.files.recording import Record, RecordingWriter, framed_values
from stream_agents.events.formats.binary.framing import SchemaId
from stream_agents.events.formats.binary.registry.cache import MAX_SCHEMAS, Registry
from stream_agents.events.formats.binary.registry.client import RegistryDown

log = logging.getLogger(__name__)


class SchemaRecorder:
    """The registry is asked in a thread, and records are copied on whether it answers or not."""

    def __init__(self, config: RegistryConfig) -> None:
        self._registry = Registry(config)
        self._wanted: Counter[SchemaId] = Counter()
        self._asking: asyncio.Future[None] | None = None
        self._problem: str | None = None

    def note(self, records: Sequence[Record]) -> None:
        self._wanted.update(self._registry.missing(framed_values(records)))
        if len(self._wanted) > MAX_SCHEMAS:
            self._wanted = Counter(dict(self._wanted.most_common(MAX_SCHEMAS)))

    def flush(self, writer: RecordingWriter) -> None:
        """Write what has been fetched, and begin to ask for the rest."""
        if self._asking and not self._asking.done():
            return
        self._write(writer)
        if self._wanted:
            self._asking = asyncio.ensure_future(asyncio.to_thread(self._ask, self._wanted.copy()))

    async def finish(self, writer: RecordingWriter) -> None:
        if self._asking:
            await self._asking
        await asyncio.to_thread(self._ask, self._wanted.copy())  # for the last records
        self._write(writer)
        if self._problem and self._wanted:
            log.warning("The recording lacks %d schemas, so replay will ask the registry", len(self._wanted))

    def _ask(self, wanted: Counter[SchemaId]) -> None:
        try:
            self._registry.look_up(wanted)
        except RegistryDown as error:
            if self._problem != str(error):
                log.warning("%s. Recording goes on", error)
            self._problem = str(error)
        else:
            self._problem = None

    def _write(self, writer: RecordingWriter) -> None:
        for id in list(self._wanted):
            source = self._registry.source(id)
            if source or self._registry.is_unknown(id):
                writer.write_schema(id, source)
                del self._wanted[id]
        self._registry.trim(())
