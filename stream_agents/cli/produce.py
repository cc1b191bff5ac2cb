"""`stream-agents produce`"""

import asyncio
import time
from collections.abc import Iterator
from itertools import pairwise

import click
import numpy as np

from stream_agents.api import load_config
from stream_agents.cli import console
from stream_agents.cli.signals import run_until_stopped
from stream_agents.engine.clock import NEVER, Clock
from stream_agents.engine.plan import Plan
from stream_agents.errors import StreamAgentsError
from stream_agents.events.batch import Events
from stream_agents.events.files import read_files

_STEP_S = 0.02


@click.command("produce")
@console.config_argument
@console.files_argument
@click.option(
    "--speed", type=click.FloatRange(0, min_open=True), help="Keep the pacing, this many times as fast."
)
@click.option(
    "--partitions", type=click.IntRange(1), default=1, help="For the input topic, if it must be created."
)
@console.rate_option
def command(
    config_path: str, files: tuple[str, ...], speed: float | None, partitions: int, rate: float | None
) -> None:
    """Send files or a recording to the input topic."""
    plan = Plan(load_config(config_path))
    plan.decoder.records([])
    run_until_stopped(_produce(plan, files, speed, partitions, rate))


async def _produce(
    plan: Plan, files: tuple[str, ...], speed: float | None, partitions: int, rate: float | None
) -> None:
    from stream_agents.kafka.sending import sender

    if (
        plan.decoder.needs_timestamps
    ):  # Kafka will time them, so their rate is the pace at which they are sent
        speed, rate = speed or (1 if rate else None), rate or 1
    with console.file_progress("Sent", files) as progress:
        batches = read_files(files, plan.decoder, rate=rate, progress=progress)
        async with sender(plan.config, partitions) as out:
            started = time.monotonic()
            for due, values in _paced(batches, speed):
                await asyncio.sleep(started + due - time.monotonic())
                await out.send(values)
    console.note(f"Sent {out.sent:,} events to {plan.config.input.topics[0]}")
    if out.too_large:
        raise StreamAgentsError(f"{out.too_large:,} events were too large for Kafka, and were not sent")


def _paced(batches: Iterator[Events], speed: float | None) -> Iterator[tuple[float, list[bytes]]]:
    """Values, with the seconds after the start at which they are due.

    Unreadable ones go too, to be rejected.
    """
    clock, start = Clock(), None
    for events in batches:
        yield 0, [bad.raw for bad in events.unreadable]
        steps = np.zeros(len(events.times))
        if speed and len(events.times):
            # By the partition's own clock, so that one wrong timestamp does not hold up the rest.
            times = clock.admit(events.times, 0, 1)[0]
            if start is None and clock.now > NEVER:
                start = int(times[times > NEVER][0])
            if start is not None:
                steps = np.maximum(times - start, 0) / 1000 / speed // _STEP_S
        for first, end in pairwise([*np.flatnonzero(np.diff(steps, prepend=-1)).tolist(), len(steps)]):
            yield steps[first] * _STEP_S, list(map(events.raw, range(first, end)))
