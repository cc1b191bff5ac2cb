"""Following the two topics that every worker reads in full: progress and the live whitelist."""

import asyncio
import logging
from contextlib import aclosing

from aiokafka import ConsumerRecord

from stream_agents.engine.plan import Plan
from stream_agents.kafka import cluster
from stream_agents.kafka.clients.live_whitelist import LiveWhitelist
from stream_agents.kafka.clients.reading import read_to_end, reader
from stream_agents.kafka.worker.catalog import Catalog
from stream_agents.kafka.worker.peers import Peers
from stream_agents.kafka.worker.progress import Board

log = logging.getLogger(__name__)

_ROLES = ("progress", "whitelist")


class Listener:
    def __init__(self, plan: Plan, catalog: Catalog, board: Board, peers: Peers) -> None:
        self._config = plan.config
        self._catalog = catalog
        self._board = board
        self._peers = peers
        self.whitelist = LiveWhitelist(plan.whitelist)
        self.caught_up = asyncio.Event()

    async def run(self) -> None:
        while True:
            ids = self._ids()
            try:
                await self._follow(ids)
            except cluster.Unreachable as error:
                log.debug("Cannot follow the progress and whitelist topics yet: %s", error)
                await asyncio.sleep(0.5)
            if self._ids()["whitelist"] != ids["whitelist"] and (entries := list(self.whitelist.entries)):
                log.error("The whitelist topic was made anew, so its %d live entries are gone", len(entries))
                for entry in entries:
                    self.whitelist.remove(entry)

    def _ids(self) -> dict[str, str]:
        return {role: self._catalog.last_seen[self._config.topic(role)].id for role in _ROLES}

    async def _follow(self, ids: dict[str, str]) -> None:
        """From the start of both topics, until one of them has been made anew."""
        async with reader(self._config, _ROLES) as (consumer, partitions):
            async with aclosing(read_to_end(consumer, partitions)) as records:
                async for record in records:
                    self._receive(record)
            self.whitelist.expire()
            self.caught_up.set()
            while self._ids() == ids:
                for fetched in (await consumer.getmany(timeout_ms=1000)).values():
                    for record in fetched:
                        self._receive(record)
                        self._peers.take(
                            record.key, record.value
                        )  # an old announcement may be from a worker that is gone

    def _receive(self, record: ConsumerRecord) -> None:
        if record.topic == self._config.topic("whitelist"):
            self.whitelist.take(record.key, record.value)
        else:
            self._board.take(record.value)
