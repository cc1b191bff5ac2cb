"""Compiles the kernel when the package is built. With no C compiler, the package is built without it."""

import sys
import tempfile
from pathlib import Path
from typing import Any

from Cython.Build import cythonize
from hatchling.builders.hooks.plugin.interface import BuildHookInterface
from setuptools import Distribution, Extension
from setuptools.errors import BaseError, CCompilerError

FOLDER = Path(__file__).parent


def compile_kernel(scratch: Path, into: Path) -> Path:
    """Returns the library. `into` stands for the folder that holds the package."""
    extension = Extension("stream_agents.kernel.compiled", [str(FOLDER / "compiled.pyx")])
    extension.extra_compile_args = [] if sys.platform == "win32" else ["-g0"]
    modules = cythonize([extension], build_dir=str(scratch), force=True, quiet=True)  # type: ignore[no-untyped-call]
    command = Distribution({"ext_modules": modules}).get_command_obj("build_ext")
    command.build_temp, command.build_lib, command.force = str(scratch), str(into), True
    command.ensure_finalized()
    command.run()
    return Path(command.get_outputs()[0])


class KernelHook(BuildHookInterface):  # type: ignore[type-arg]
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self._scratch = tempfile.TemporaryDirectory()
        scratch = Path(self._scratch.name)
        try:
            if sys.byteorder != "little":
                raise CCompilerError("it needs a little-endian machine")
            library = compile_kernel(scratch, Path(self.root) if version == "editable" else scratch)
        except (BaseError, CCompilerError) as error:
            self.app.display_warning(f"The kernel was not built, so plain Python will run: {error}")
            return
        if version != "editable":
            build_data["force_include"][str(library)] = f"stream_agents/kernel/{library.name}"
            build_data |= {"infer_tag": True, "pure_python": False}

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._scratch.cleanup()
