"""Handing the blocklist to another program: a file that is never half written, and a command after it."""

import asyncio
import os
import shutil
import sys
from contextlib import suppress
from pathlib import Path

from stream_agents.errors import StreamAgentsError

_RELOAD_TIMEOUT_S = 60


def replace_file(path: Path, content: str) -> None:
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


async def run_reload(command: str) -> None:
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
