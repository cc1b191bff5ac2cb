"""`stream-agents blocklist`"""

import asyncio
import logging
import sys
from pathlib import Path

import click

from stream_agents.api import load_config
from stream_agents.blocking.blocklist import Blocklist, Listing
from stream_agents.blocking.formats import FORMATS
from stream_agents.blocking.output import replace_file, run_reload
from stream_agents.cli import console
from stream_agents.cli.outputs import OUTPUT_FILE, check_output
from stream_agents.cli.signals import run_until_stopped
from stream_agents.engine.plan import Plan
from stream_agents.errors import StreamAgentsError
from stream_agents.kafka import cluster
from stream_agents.kafka.clients.blocks import BlockFeed
from stream_agents.kafka.clients.live_whitelist import LiveWhitelist
from stream_agents.wall import now_ms

log = logging.getLogger(__name__)

_LOOK_S = 0.05
_PAUSE_S = 0.5
"""After each change, so that a hundred blocks in one second do not reload nginx a hundred times."""
_RETRY_S = 5


@click.command("blocklist")
@console.config_argument
@click.option("--format", type=click.Choice(list(FORMATS)), default="plain", show_default=True)
@click.option("--output", type=OUTPUT_FILE, help="Write it to this file, by an atomic rename.")
@click.option("--follow", is_flag=True, help="Keep running, and write it again at each change.")
@click.option("--reload", metavar="COMMAND", help="Run this after each write, as in 'nginx -s reload'.")
def command(config_path: str, format: str, output: Path | None, follow: bool, reload: str | None) -> None:
    """Print who is blocked now, or keep a file of them for nginx or nftables."""
    if reload and not output:
        raise click.UsageError("--reload needs --output")
    plan = Plan(load_config(config_path))
    if output:
        check_output(
            output, [config_path, *(str(entry.file) for entry in plan.config.whitelist if entry.file)]
        )
        if output.exists() and not output.is_file():
            raise click.BadParameter(f"{output} is not a regular file", param_hint="--output")
    writer = _Writer(plan.config.name, format, output, reload)
    if follow:
        console.log_with_timestamps()
        run_until_stopped(_run(plan, writer, follow))
    else:
        asyncio.run(_run(plan, writer, follow))


class _Writer:
    def __init__(self, pipeline: str, format: str, output: Path | None, reload: str | None) -> None:
        self._pipeline = pipeline
        self._format = format
        self._output = output
        self._reload = reload
        self._listing: Listing | None = None
        self._written: str | None = None
        self._warnings: set[str] = set()

    async def write(self, listing: Listing | None) -> bool:
        """True if there was something new to write."""
        if listing is None or listing is self._listing:
            return False
        warnings = set(listing.warnings())
        for warning in sorted(warnings - self._warnings):
            log.warning("%s", warning)
        self._warnings = warnings
        content = FORMATS[self._format](listing, self._pipeline)
        if changed := content != self._written:
            await self._deliver(content)
        self._listing, self._written = listing, content
        return changed

    async def _deliver(self, content: str) -> None:
        if not self._output:
            # A list may be empty, so the reader of a stream of them needs a mark between each two.
            gap = "" if self._written is None or self._format == "json" else "\n"
            print(gap + content, end="", file=sys.stdout, flush=True)
            return
        self._listing = self._written = None  # after a failure, nobody knows which list is in force
        replace_file(self._output, content)
        if self._reload:
            await run_reload(self._reload)


async def _run(plan: Plan, writer: _Writer, follow: bool) -> None:
    blocklist, whitelist = Blocklist(plan), LiveWhitelist(plan.whitelist)
    feed = BlockFeed(plan, blocklist, whitelist)
    if blocklist.enabled:
        await cluster.reach(plan.config.kafka, plan.config.kafka.connect_timeout_ms if follow else 0)
        await feed.load()
    else:
        log.warning("No rule has `block`, so the list is empty")
    await writer.write(blocklist.at(now_ms()))
    if follow:
        tasks = [asyncio.ensure_future(each) for each in (feed.run(), _mind_lists(plan, whitelist))]
        try:
            await _keep_writing(blocklist, writer)
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)


async def _keep_writing(blocklist: Blocklist, writer: _Writer) -> None:
    while True:
        try:
            listing = blocklist.at(now_ms())
            if (changed := await writer.write(listing)) and listing:
                log.info("Entries on the blocklist: %s", f"{len(listing.entries):,}")
            await asyncio.sleep(_PAUSE_S if changed else _LOOK_S)
        except StreamAgentsError as error:
            log.error("%s. Trying again in %ds", error, _RETRY_S)
            await asyncio.sleep(_RETRY_S)


async def _mind_lists(plan: Plan, whitelist: LiveWhitelist) -> None:
    while True:
        await asyncio.sleep(1)
        whitelist.expire()
        await asyncio.to_thread(plan.whitelist.reload)
