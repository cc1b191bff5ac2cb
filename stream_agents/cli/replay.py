"""`stream-agents replay`"""

import json
import time
from pathlib import Path

import click

from stream_agents.api import load_config
from stream_agents.cli import console
from stream_agents.engine.plan import Plan
from stream_agents.engine.tally import Tally
from stream_agents.errors import InputError
from stream_agents.offline import Replay

_OUTPUT_FILE = click.Path(dir_okay=False, writable=True, path_type=Path)


@click.command("replay")
@console.config_argument
@console.files_argument
@click.option("--windows", is_flag=True, help="Print every window's result, and no alerts.")
@click.option("--stats", type=_OUTPUT_FILE, help="Write what became of the events to this file, as JSON.")
@console.rate_option
@console.json_option
def command(
    config_path: str,
    files: tuple[str, ...],
    windows: bool,
    stats: Path | None,
    rate: float | None,
    as_json: bool,
) -> None:
    """Run the rules over files or a recording, with no broker. A FILE of - is stdin."""
    plan = Plan(load_config(config_path))
    if stats and not stats.parent.is_dir():
        raise InputError(f"{stats}: no such folder")
    started, incidents = time.monotonic(), 0
    with console.file_progress("Read", files) as progress:
        run = Replay(plan, results=windows, rate=rate, progress=progress)
        try:
            for output in run.read(files):
                incidents += sum(alert.state == "firing" for alert in output.alerts)
                console.show(output.windows if windows else output.alerts, as_json)
        finally:
            if stats:
                stats.write_text(json.dumps(run.tally.totals()) + "\n")
    _summarise(run.tally, incidents, time.monotonic() - started)


def _summarise(tally: Tally, incidents: int, seconds: float) -> None:
    outcomes = ", ".join(f"{count:,} {name}" for name, count in tally.totals().items() if name != "read")
    console.note(f"{tally.read:,} events in {seconds:.1f}s: {outcomes}. Incidents: {incidents:,}")
    for rule, count in tally.lacking.items():
        console.note(f"rule {rule!r} left out {count:,} of them for want of a field")
