"""Sends records, and returns only when the broker has acknowledged them."""

import asyncio
from collections.abc import Sequence
from typing import NamedTuple

import faust
from aiokafka.errors import MessageSizeTooLargeError
from faust.exceptions import ProducerSendError

from stream_agents.errors import StreamAgentsError
from stream_agents.kafka.cluster import passing


class Record(NamedTuple):
    topic: str
    key: bytes | None
    value: bytes | None
    partition: int | None = None


class Publisher:
    """A record may be sent twice, which every reader of ours allows for."""

    def __init__(self, app: faust.App) -> None:
        self._app = app

    async def send(self, records: Sequence[Record]) -> None:
        """For records that nothing can do without."""
        if too_large := await self.offer(records):
            record = too_large[0]
            raise StreamAgentsError(
                f"the topic {record.topic!r} refused a record of {len(record.value or b''):,} bytes: "
                "raise its max.message.bytes to the default of 1 MB"
            )

    async def offer(self, records: Sequence[Record]) -> list[Record]:
        """Returns the records that are too large for their topics.

        It keeps trying while the broker is away; the worker's watchdog decides when that is too long.
        """
        too_large: list[Record] = []
        while records:
            futures = [await self._start(record) for record in records]
            errors = await asyncio.gather(*futures, return_exceptions=True)
            failed = [(r, e) for r, e in zip(records, errors, strict=True) if isinstance(e, BaseException)]
            alone, records = len(records) == 1, []
            for record, error in failed:
                if isinstance(error, MessageSizeTooLargeError):
                    # The broker refuses a whole batch, so find out which of its records is to blame.
                    too_large += [record] if alone else await self.offer([record])
                elif passing(error):
                    records.append(record)
                else:
                    raise StreamAgentsError(f"cannot write to the topic {record.topic!r}: {error}") from error
            if records:
                await asyncio.sleep(0.25)
        return too_large

    async def _start(self, record: Record) -> "asyncio.Future[object]":
        try:
            sent = await self._app.producer.send(
                record.topic, record.key, record.value, record.partition, None, None
            )
        except ProducerSendError as error:
            failure = asyncio.get_running_loop().create_future()
            failure.set_exception(error.__cause__ or error)
            return failure
        return asyncio.ensure_future(sent)
