"""Committing offsets without holding up alerts, which do not depend on the group's coordinator."""

import asyncio
from collections.abc import Mapping

from faust.types import TP

from stream_agents.kafka.transport.batch_app import BatchApp


class Commits:
    """The offsets whose checkpoints are stored, until the group has them too."""

    def __init__(self, app: BatchApp) -> None:
        self._app = app
        self._waiting: dict[TP, tuple[int, str]] = {}
        self._lock = asyncio.Lock()
        self._sending: asyncio.Future[bool] | None = None

    def add(self, offsets: Mapping[TP, tuple[int, str]]) -> None:
        self._waiting |= offsets

    async def send(self) -> bool:
        """False if the partitions may no longer be ours, or the coordinator is away."""
        async with self._lock:
            offsets = dict(self._waiting)
            if offsets and not await self._app.commit_offsets(offsets):
                return False
            self._waiting = {tp: entry for tp, entry in self._waiting.items() if entry != offsets.get(tp)}
            return True

    def send_in_background(self) -> None:
        """Raises what the last attempt raised."""
        if self._sending and self._sending.done():
            self._sending.result()
            self._sending = None
        if self._waiting and not self._sending:
            self._sending = asyncio.ensure_future(self.send())

    def drop(self) -> None:
        if self._sending:
            self._sending.cancel()
        self._waiting, self._sending = {}, None
