import json
from dataclasses import dataclass

import pytest
from click.testing import CliRunner

from stream_agents.cli import console
from stream_agents.cli.main import cli
from stream_agents.errors import StreamAgentsError
from tests.kafka.conftest import rig  # noqa: F401


@dataclass
class Ran:
    code: int
    out: str
    err: str

    @property
    def results(self):
        return [json.loads(line) for line in self.out.splitlines()]

    def of(self, kind):
        return [result for result in self.results if result["type"] == kind]


@pytest.fixture
def run(tmp_path, monkeypatch, caplog):
    """Run a command in this process, in an empty folder. `terminal` asks for what a person would see."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, code=0, terminal=False, stdin=None):
        caplog.clear()
        with monkeypatch.context() as patch:
            if terminal:
                patch.setattr(console, "wants_json", lambda as_json: as_json)
            result = CliRunner().invoke(cli, list(map(str, arguments)), input=stdin)
        ran = Ran(result.exit_code, result.stdout, result.stderr + caplog.text)
        if isinstance(result.exception, StreamAgentsError):
            ran.code, ran.err = result.exception.exit_code, ran.err + str(result.exception)
        elif not isinstance(result.exception, SystemExit | None):
            raise result.exception
        assert ran.code in (code if isinstance(code, tuple) else [code]), ran.err
        return ran

    return run
