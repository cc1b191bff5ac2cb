"""Changing a worker's config while its process runs.

The old app hands over its partitions as on any clean stop, and a new one takes them from the checkpoints.
So a new config does to the state exactly what a restart would.
"""

import asyncio
import gc
import logging
import time
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager

from stream_agents.config.model import Config
from stream_agents.errors import StreamAgentsError
from stream_agents.kafka import cluster, topics
from stream_agents.kafka.worker.app import WorkerApp
from stream_agents.kafka.worker.run import run_worker

log = logging.getLogger(__name__)

_REFUSED = "The new config is not used, and the old one stays in force: %s"


async def run_reloading(
    load: Callable[[], Config],
    serving: Callable[[WorkerApp], AbstractAsyncContextManager[None]],
    stop: asyncio.Event,
    reread: asyncio.Event,
) -> None:
    """Run a worker on the config from `load` until `stop` is set. Setting `reread` loads it again."""
    app = WorkerApp(load())
    last_good: Config | None = None  # the last config with which the worker joined its group
    while True:
        _collect_garbage()
        successor = asyncio.ensure_future(_next_app(load, reread))
        try:
            async with serving(app):
                await run_worker(app, stop, successor)
        except StreamAgentsError as error:
            if app.has_joined or last_good is None or stop.is_set():
                raise
            log.error(_REFUSED, error)  # some faults show only when the group is joined
            following, last_good = WorkerApp(last_good), None
        else:
            if stop.is_set():
                return
            following, last_good = successor.result(), app.plan.config if app.has_joined else last_good
        finally:
            successor.cancel()
        await _wait_until_stopped(app, stop)
        if stop.is_set():
            return
        app = following


async def _next_app(load: Callable[[], Config], reread: asyncio.Event) -> WorkerApp:
    """Wait for a config that is valid, and whose cluster has the topics. The old app runs meanwhile."""
    while True:
        await reread.wait()
        reread.clear()
        try:
            config = await asyncio.to_thread(load)
            app = WorkerApp(config)
            await cluster.reach(config.kafka)
            async with cluster.admin(config.kafka) as admin:
                await topics.prepare(admin, config)
        except StreamAgentsError as error:
            log.error(_REFUSED, error)
        except Exception:
            log.exception(_REFUSED, "it could not be loaded")
        else:
            log.info("Reread the config, and going on with it")
            return app


async def _wait_until_stopped(app: WorkerApp, stop: asyncio.Event) -> None:
    """An app that is left half stopped could keep its place in the group, and read nothing."""
    deadline = time.monotonic() + app.kafka.connect_timeout_ms / 1000
    while not (app.has_stopped or stop.is_set()):
        if time.monotonic() > deadline:
            causes = "".join(f". {reason}" for reason in app.stalls[:3])
            raise StreamAgentsError(f"could not hand over to the new config{causes}")
        await asyncio.sleep(0.1)


def _collect_garbage() -> None:
    """Free the last app, and spare later collections all that lives for as long as the next one."""
    gc.unfreeze()
    gc.collect()
    gc.freeze()
