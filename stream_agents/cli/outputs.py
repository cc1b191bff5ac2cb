"""Files that a command is asked to write."""

from collections.abc import Iterable
from pathlib import Path

import click

from stream_agents.errors import InputError

OUTPUT_FILE = click.Path(dir_okay=False, writable=True, path_type=Path)


def check_output(path: Path, inputs: Iterable[str]) -> None:
    if not path.parent.is_dir():
        raise InputError(f"{path}: no such folder")
    if path.is_file() and any(Path(name).is_file() and path.samefile(name) for name in inputs):
        raise InputError(f"{path} is one of the inputs, and would be overwritten")
