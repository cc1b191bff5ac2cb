"""`stream-agents test`"""

import sys
from collections.abc import Iterator
from pathlib import Path

import click
import msgspec

from stream_agents import text
from stream_agents.cli import console
from stream_agents.cli.reports import report
from stream_agents.tools import expectations
from stream_agents.tools.rule_tests import Expected, Outcome, read_tests

_SHOWN = 20


@click.command("test")
@console.files_argument
@click.option("--update", is_flag=True, help="Write the alerts that were raised into the file, as expected.")
@console.json_option
def command(files: tuple[str, ...], update: bool, as_json: bool) -> None:
    """Run rule tests: events in, expected alerts out."""
    outcomes = []
    for name, tests in {name: read_tests(name, updating=update) for name in files}.items():
        runs = []
        for test in tests:
            with console.file_progress("Read", map(str, test.files)) as progress:
                runs.append((test, test.run(progress)))
        if update and not all(outcome.passed for _, outcome in runs):
            expectations.update(Path(name), runs)
        for _, outcome in runs:
            outcomes.append(
                outcome := msgspec.structs.replace(outcome, updated=update and not outcome.passed)
            )
            report([outcome], _lines(outcome), as_json)
            # In CI stdout is a pipe, and a person still has to read the failure.
            if console.wants_json(as_json) and not outcome.passed:
                console.note("\n".join(_lines(outcome)))
    failed = sum(not outcome.passed for outcome in outcomes)
    console.note(f"{len(outcomes) - failed:,} passed, {failed:,} {'updated' if update else 'failed'}")
    sys.exit(1 if failed and not update else 0)


def _lines(outcome: Outcome) -> Iterator[str]:
    state = "ok" if outcome.passed else "updated" if outcome.updated else "FAILED"
    yield f"{state:7} {outcome.origin}: {outcome.test}"
    details = [f"- {expectations.spell(entry)} was expected, and did not fire" for entry in outcome.missing]
    for alert in outcome.unexpected:
        entry = expectations.spell(Expected.of(alert))
        details.append(f"+ {entry} fired at {text.clock(alert.window.end)}: {alert.message}")
    details[_SHOWN:] = [f"and {len(details) - _SHOWN:,} more"] if len(details) > _SHOWN else []
    if not outcome.passed:
        details.append("events: " + ", ".join(f"{count:,} {name}" for name, count in outcome.events.items()))
    details += [f"warning: {warning}" for warning in outcome.warnings]
    yield from (f"{'':7} {line}" for line in details)
