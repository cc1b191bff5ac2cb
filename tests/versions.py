"""`make versions`: run the tests on the lowest dependencies that we allow, and on a newer Python.

Usage: python -m tests.versions [--only lowest|newest] [--python VERSION_OR_PATH] [pytest's arguments]
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

from packaging.requirements import Requirement

from tests.system_tools import CACHE

ROOT = Path(__file__).parents[1]
TOOLS = Path(sys.executable).parent  # has uv and patchelf
NEWEST_PYTHON = "3.14"  # google-re2 has no wheel for 3.15


def floors():
    """The lowest version that pyproject.toml allows of each package that users install."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = [listed for name, listed in project["optional-dependencies"].items() if name != "dev"]
    found = {}
    for listed in [project["dependencies"], *extras]:
        for requirement in map(Requirement, listed):
            lowest = [each.version for each in requirement.specifier if each.operator == ">="]
            if not lowest:
                sys.exit(f"pyproject.toml gives no lowest version of {requirement.name}")
            found[requirement.name] = lowest[0]
    return found


def run(*command, **options):
    return subprocess.run(command, check=True, text=True, **options).stdout


def unpack_debian_python(version):
    """Python from Debian unstable, with its own C library, in the cache. The system is not changed."""
    home = CACHE / f"python-{version}"
    python = home / "root" / "usr" / "bin" / f"python{version}"
    if (home / "complete").exists():
        return python
    shutil.rmtree(home, ignore_errors=True)
    for folder in ("lists/partial", "archives/partial"):
        (home / folder).mkdir(parents=True)
    query = ["indextargets", "--format", "$(REPO_URI)", "Label: Debian"]
    mirrors = run("apt-get", *query, capture_output=True).split()
    if not mirrors:
        sys.exit(
            f"Found no Debian mirror to get Python {version} from. Run apt-get update, or pass --python."
        )
    keyring = "/usr/share/keyrings/debian-archive-keyring.gpg"
    (home / "sources.list").write_text(f"deb [signed-by={keyring}] {mirrors[0]} unstable main\n")
    (home / "status").touch()
    settings = {
        "Dir::Etc::SourceList": home / "sources.list",
        "Dir::Etc::SourceParts": "-",
        "Dir::State::Lists": home / "lists",
        "Dir::State::Status": home / "status",
        "Dir::Cache": home,
        "APT::Sandbox::User": "root",
    }
    apt = ["apt-get", "-qq", *(f"-o{name}={value}" for name, value in settings.items())]
    run(*apt, "update")
    run(*apt, "install", "--download-only", "--no-install-recommends", f"python{version}-dev")
    for package in home.glob("archives/*.deb"):
        run("dpkg-deb", "--extract", package, home / "root")
    loader = next(home.glob("root/usr/lib/*/ld-linux*"))
    run(TOOLS / "patchelf", "--set-interpreter", loader, python)
    run(TOOLS / "patchelf", "--force-rpath", "--set-rpath", loader.parent, python)
    # Debian keeps this header in a folder for the processor, where a compiler would not look.
    include = home / "root" / "usr" / "include"
    shutil.copy(next(include.glob(f"*/python{version}/pyconfig.h")), include / f"python{version}")
    (home / "complete").touch()
    return python


def find_python(wanted):
    if not re.fullmatch(r"3\.\d+", wanted):
        return wanted
    if shutil.which("apt-get"):
        return unpack_debian_python(wanted)
    return shutil.which(f"python{wanted}") or sys.exit(f"Install Python {wanted}, or pass --python.")


def passes(name, python, pins, pytest_arguments):
    """Make a new environment, print the versions in it, and run the tests there."""
    venv, uv = ROOT / f".venv-{name}", TOOLS / "uv"
    run(uv, "venv", "--quiet", "--clear", "--seed", "--no-python-downloads", "--python", python, venv)
    python = venv / "bin" / "python"
    run(uv, "pip", "install", "--quiet", "--python", python, "--editable", ".[dev]", *pins, cwd=ROOT)
    installed = run(uv, "pip", "freeze", "--quiet", "--python", python, capture_output=True).splitlines()
    ours = [line for line in installed if line.partition("==")[0] in floors()]
    print(f"{name}:", run(python, "--version", capture_output=True).strip(), *ours, flush=True)
    environment = os.environ | {"PATH": f"{python.parent}{os.pathsep}{os.environ['PATH']}"}
    tests = subprocess.run([python, "-m", "pytest", *pytest_arguments], cwd=ROOT, env=environment)
    return tests.returncode == 0


def main():
    parser = argparse.ArgumentParser(allow_abbrev=False)
    parser.add_argument("--only", choices=["lowest", "newest"])
    parser.add_argument("--python", default=NEWEST_PYTHON)
    options, pytest_arguments = parser.parse_known_args()
    results = {}
    if options.only != "newest":
        pins = [f"{name}=={version}" for name, version in floors().items()]
        results["lowest"] = passes("lowest", sys.executable, pins, pytest_arguments)
    if options.only != "lowest":
        results["newest"] = passes("newest", find_python(options.python), [], pytest_arguments)
    print(", ".join(f"{name}: {'passed' if passed else 'FAILED'}" for name, passed in results.items()))
    sys.exit(not all(results.values()))


if __name__ == "__main__":
    try:
        main()
    except subprocess.CalledProcessError as error:
        sys.exit(str(error))
