"""Running a worker until it is told to stop, or cannot go on."""

import asyncio
import logging
from contextlib import suppress

from aiokafka.errors import InvalidSessionTimeoutError, KafkaError

from stream_agents import text
from stream_agents.errors import StreamAgentsError
from stream_agents.kafka.worker.app import WorkerApp

log = logging.getLogger(__name__)

_STOP_S = 7


async def run_worker(app: WorkerApp, stop: asyncio.Event, successor: "asyncio.Future[WorkerApp]") -> None:
    """Until `stop` is set or `successor` is ready to take over. Raises whatever else ended the app.

    It may leave Faust's consumer thread behind if the broker is gone. `app.has_stopped` tells.
    """
    serving = asyncio.ensure_future(_serve(app))
    while not (stop.is_set() or successor.done() or serving.done() or app.crashed):
        with suppress(TimeoutError):
            await asyncio.wait_for(stop.wait(), 0.5)
    failure = app.crash_reason or (serving.exception() if serving.done() else None)
    _, late = await asyncio.wait([asyncio.ensure_future(app.stop())], timeout=_STOP_S)
    serving.cancel()
    if isinstance(failure, InvalidSessionTimeoutError):
        raise StreamAgentsError(
            f"Kafka refuses a session_timeout of {text.duration(app.kafka.session_timeout_ms)} ({failure}). "
            "It must lie between the broker's group.min.session.timeout.ms, by default 6s, and its "
            "group.max.session.timeout.ms"
        ) from failure
    if isinstance(failure, KafkaError):
        raise StreamAgentsError(f"Kafka: {failure}") from failure
    if failure:
        raise failure
    if not (stop.is_set() or successor.done()):
        raise StreamAgentsError("the worker stopped by itself")
    if late:
        log.warning("Could not hand over in time. The next worker will go on from the last checkpoint")


async def _serve(app: WorkerApp) -> None:
    await app.start()
    await app.wait_until_stopped()
