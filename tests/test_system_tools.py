"""What `make test` does on a machine that lacks a tool and may not install it."""

import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
TESTS = """
from tests.system_tools import need

def test_with_kcat():
    need("kcat")

def test_with_a_broker(bootstrap):
    pass

def test_with_neither():
    pass
"""


@pytest.fixture
def python(tmp_path):
    """Runs with nothing on the PATH."""

    def python(*arguments, **variables):
        environment = {"PATH": str(tmp_path), "PYTHONPATH": str(ROOT), **variables}
        command = [sys.executable, *map(str, arguments)]
        return subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)

    return python


@pytest.mark.parametrize(("variables", "code"), [({}, 0), ({"CI": "true"}, 1)])
def test_set_up_says_so_in_one_line_and_stops_only_in_ci(python, variables, code):
    done = python("-m", "tests.system_tools", **variables)
    (line,) = (done.stdout + done.stderr).splitlines()
    assert "kcat" in line
    assert "no apt-get" in line
    assert done.returncode == code


def test_tests_are_skipped_by_name_and_fail_in_ci(python, tmp_path):
    (tmp_path / "test_example.py").write_text(TESTS)
    run = (
        "-m",
        "pytest",
        "-c",
        ROOT / "pyproject.toml",
        "--rootdir=.",
        "-ptests.conftest",
        "test_example.py",
    )
    output = python(*run).stdout
    assert "1 passed, 2 skipped" in output
    assert "SKIPPED test_example.py::test_with_kcat" in output
    assert "SKIPPED test_example.py::test_with_a_broker" in output
    assert "1 failed, 1 passed, 1 error" in python(*run, CI="true").stdout
