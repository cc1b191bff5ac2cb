"""`stream-agents record`"""

import os
import sys
import time
from typing import IO

import click

from stream_agents.api import load_config
from stream_agents.cli import console, values
from stream_agents.cli.signals import run_until_stopped
from stream_agents.errors import InputError, StreamAgentsError
from stream_agents.events.files.recording import is_recording


@click.command("record")
@console.config_argument
@click.argument("file")
@click.option("--from-beginning", is_flag=True, help="Begin with the oldest record.")
@click.option(
    "--since", type=values.moment, metavar="TIME", help="Begin here: 2026-01-05T10:00Z, or 2h ago as 2h."
)
@click.option("--until", type=values.moment, metavar="TIME", help="End here. `now` takes what is there.")
@click.option(
    "--duration", type=values.duration, metavar="DURATION", help="End this long after the beginning."
)
@click.option("--count", type=click.IntRange(1), help="End after this many records.")
def command(
    config_path: str,
    file: str,
    from_beginning: bool,
    since: int | None,
    until: int | None,
    duration: int | None,
    count: int | None,
) -> None:
    """Save a span of the input topics with partitions and timestamps.

    By default it begins now, and runs until Ctrl-C. It moves no offsets. A FILE of - is stdout.
    """
    from stream_agents.kafka.clients.recorder import Recorder, Span

    config = load_config(config_path)
    if from_beginning and since is not None:
        raise click.UsageError("give --from-beginning or --since, not both")
    if until is not None and duration is not None:
        raise click.UsageError("give --until or --duration, not both")
    now, since = time.time() * 1000, 0 if from_beginning else since
    if since is not None and since > now:
        raise click.UsageError("--since is in the future")
    if until is not None and until <= (now if since is None else since):
        raise click.UsageError(
            "--until is not after the beginning; give an earlier --since, or --from-beginning"
        )
    _check_target(file)

    def open_file() -> IO[bytes]:
        return click.open_file(file, "wb")

    with console.file_progress("Recorded", []) as progress:
        recorder = Recorder(config, Span(since, until, duration, count), progress)
        try:
            run_until_stopped(recorder.run(open_file))
        except OSError as error:
            raise StreamAgentsError(f"cannot write {file}: {error.strerror}") from None
    console.note(f"Recorded {recorder.recorded:,} records in {'stdout' if file == '-' else file}")


def _check_target(file: str) -> None:
    if file == "-":
        if sys.stdout.isatty():
            raise click.UsageError("a recording is binary; give a file, or redirect stdout")
    elif os.path.isdir(file):
        raise InputError(f"{file}: it is a folder")
    elif not os.path.isdir(os.path.dirname(file) or "."):
        raise InputError(f"{file}: no such folder")
    elif os.path.isfile(file) and os.path.getsize(file) and not is_recording(file):
        raise InputError(f"{file}: it exists and is not a recording, so it is not replaced")
