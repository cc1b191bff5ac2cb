"""A worker's web server, with the tasks that keep its dashboard and blocklist up to date."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

from stream_agents.blocking.blocklist import Blocklist
from stream_agents.kafka.clients.blocks import BlockFeed
from stream_agents.kafka.clients.feed import Feed
from stream_agents.kafka.worker.app import WorkerApp
from stream_agents.web.access import Address
from stream_agents.web.history import History
from stream_agents.web.metrics import Metrics
from stream_agents.web.server import serve

log = logging.getLogger(__name__)


@asynccontextmanager
async def serving(app: WorkerApp, address: Address | None) -> AsyncIterator[None]:
    history = History(app.plan.config, live=True)
    feed = Feed(app.plan.config, history.add)
    blocklist = Blocklist(app.plan)
    metrics = Metrics(app, history, blocklist)
    joined = asyncio.Event()

    async def assigned(*_: Any, **__: Any) -> None:
        metrics.note_counts()
        joined.set()

    async def follow() -> None:
        await joined.wait()  # by then the app has made the topics, and read the live whitelist
        await asyncio.gather(feed.run(), BlockFeed(app.plan, blocklist).run())

    app.on_partitions_assigned.connect(assigned)
    async with serve(address, app, feed, history, metrics, blocklist) as url:
        log.info("Dashboard at %s", url)
        following = asyncio.ensure_future(follow())
        try:
            yield
        finally:
            following.cancel()
