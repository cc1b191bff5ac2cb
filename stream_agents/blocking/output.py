"""Handing the blocklist to another program: a file that is never half written, and a command after it."""

import asyncio
import logging
import os
import shutil
import sys
from contextlib import suppress
from pathlib import Path

from stream_agents.blocking.blocklist import Listing
from stream_agents.blocking.formats import FORMATS
from stream_agents.errors import StreamAgentsError

log = logging.getLogger(__name__)

_RELOAD_TIMEOUT_S = 60


class Writer:
    def __init__(self, format: str, output: Path | None, reload: str | None) -> None:
        self._format = format
        self._output = output
        self._reload = reload
        self._listing: Listing | None = None
        self._written: str | None = None
        self._warnings: set[str] = set()

    async def write(self, listing: Listing | None, pipeline: str) -> bool:
        """True if there was something new to write."""
        if listing is None or listing is self._listing:
            return False
        warnings = set(listing.warnings())
        for warning in sorted(warnings - self._warnings):
            log.warning("%s", warning)
        self._warnings = warnings
        content = FORMATS[self._format](listing, pipeline)
        if changed := content != self._written:
            await self._deliver(content)
        self._listing, self._written = listing, content
        return changed

    async def _deliver(self, content: str) -> None:
        if not self._output:
            # A list may be empty, so the reader of a stream of them needs a mark between each two.
            gap = "" if self._written is None or self._format == "json" else "\n"
            print(gap + content, end="", flush=True)
            return
        self._listing = self._written = None  # after a failure, nobody knows which list is in force
        _replace_file(self._output, content)
        if self._reload:
            await _run_reload(self._reload)


def _replace_file(path: Path, content: str) -> None:
    path = path.resolve()
    # The name is one that `include *.conf` does not match.
    draft = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        with draft.open("w", encoding="utf-8") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        with suppress(FileNotFoundError):
            shutil.copymode(path, draft)
        draft.replace(path)
    except OSError as error:
        with suppress(OSError):
            draft.unlink()
        raise StreamAgentsError(f"cannot write {path}: {error.strerror}") from None


async def _run_reload(command: str) -> None:
    process = await asyncio.create_subprocess_shell(
        command, stdin=asyncio.subprocess.DEVNULL, stdout=sys.stderr
    )
    try:
        code = await asyncio.wait_for(process.wait(), _RELOAD_TIMEOUT_S)
    except TimeoutError:
        process.kill()
        await process.wait()
        raise StreamAgentsError(f"the --reload command did not end within {_RELOAD_TIMEOUT_S}s") from None
    if code:
        raise StreamAgentsError(f"the --reload command ended with status {code}")
