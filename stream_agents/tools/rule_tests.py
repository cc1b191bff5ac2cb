"""Rule tests: events in, expected alerts out."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import msgspec

from stream_agents.alerts import Alert
from stream_agents.api import load_config
from stream_agents.config.document import read_document
from stream_agents.config.model import Config
from stream_agents.config.node import Node, suggest
from stream_agents.engine.plan import Plan
from stream_agents.errors import InputError
from stream_agents.offline import Replay
from stream_agents.tools.inline_events import Repeat, batches, read_repeat


class Expected(msgspec.Struct):
    rule: str
    key: dict[str, str]

    @classmethod
    def of(cls, alert: Alert) -> "Expected":
        return cls(alert.rule, alert.key)


class Outcome(msgspec.Struct):
    test: str
    origin: str
    passed: bool
    missing: list[Expected]
    unexpected: list[Alert]
    events: dict[str, int]
    warnings: list[str]
    updated: bool = False


@dataclass(frozen=True)
class RuleTest:
    name: str
    node: Node
    config: Config
    files: list[Path]
    repeats: list[Repeat]
    rate: float | None
    expect: list[Expected] | None

    def run(self, progress: Callable[[int], None] | None = None) -> Outcome:
        plan, warnings = Plan(self.config), list[str]()
        replay = Replay(plan, rate=self.rate, progress=progress, warn=warnings.append)
        outputs = (
            replay.read(self.files)
            if self.files
            else replay.read_batches(batches(self.repeats, plan.decoder))
        )
        try:
            fired = [alert for output in outputs for alert in output.alerts if alert.state == "firing"]
        except InputError as error:
            raise self.node.error(str(error)) from None
        if not replay.tally.read:
            raise self.node.error("the input holds no events, so the test would show nothing")
        # A test's events have only the fields that it is about, which a health alert would object to.
        fired = [alert for alert in fired if alert.trigger != "health"]
        missing, unexpected = list(self.expect or ()), []
        for alert in fired:
            if (entry := Expected.of(alert)) in missing:
                missing.remove(entry)
            else:
                unexpected.append(alert)
        passed = self.expect is not None and not (missing or unexpected)
        return Outcome(
            self.name, self.node.origin, passed, missing, unexpected, replay.tally.totals(), warnings
        )


def read_tests(path: str | Path, *, updating: bool = False) -> list[RuleTest]:
    """When `updating`, expectations may be absent, or name rules that are gone."""
    options = read_document(path).options(("config", "tests"), required=("config", "tests"))
    config = load_config(options["config"].path())
    if not options["tests"].value or not isinstance(options["tests"].value, list):
        raise options["tests"].must_be("a list of one or more tests")
    tests: dict[str, RuleTest] = {}
    for node in options["tests"].items():
        test = _read_test(node, config, updating)
        if tests.setdefault(test.name, test) is not test:
            raise node.error(f"another test is named {test.name!r}, on line {tests[test.name].node.line}")
    return list(tests.values())


def _read_test(node: Node, config: Config, updating: bool) -> RuleTest:
    options = node.options(("name", "input", "rate", "expect"), required=("name", "input"))
    items = list(_flat(options["input"]))
    files = [item.path() for item in items if not isinstance(item.value, dict)]
    repeats = [read_repeat(item, config.input) for item in items if isinstance(item.value, dict)]
    if bool(files) == bool(repeats):
        raise options["input"].error("input must be files or inline events, one or more, and not both")
    if repeats:
        node.refuse(("rate",), "applies only to files; inline events take 'count' and 'over'")
        # They have no envelope, and a mapping has its whole time in one field.
        joined = config.input.joined_time if any(isinstance(each.event, str) for each in repeats) else ()
        config = replace(config, input=replace(config.input, unwrap=None, records=None, joined_time=joined))
    rate = options["rate"].number() if "rate" in options else None
    expect = None
    if "expect" in options and options["expect"].value is not None:
        expect = [_read_expected(item, None if updating else config) for item in options["expect"].items()]
    elif not updating:
        raise node.error("the test expects nothing; write `expect: []` for no alerts, or run with --update")
    return RuleTest(options["name"].text(), node, config, files, repeats, rate, expect)


def _flat(node: Node) -> Iterable[Node]:
    """A list within the list is how an alias brings in several events."""
    return (each for item in node.value for each in _flat(item)) if isinstance(node.value, list) else [node]


def _read_expected(node: Node, config: Config | None) -> Expected:
    options = node.options(("rule", "key"), required=("rule",))
    name = options["rule"].text()
    key = (
        {field: value.text() for field, value in options["key"].entries().items()} if "key" in options else {}
    )
    if config:
        rules = {rule.name: rule for rule in config.rules}
        if name not in rules:
            raise options["rule"].error(f"there is no rule {name!r}; {suggest(name, rules)}")
        # An empty key with `by` is the alert that counts the keys beyond `max_incidents`.
        if key and set(key) != set(by := rules[name].by):
            fields = f"a key with {' and '.join(by)}" if by else "no key"
            raise options["key"].error(f"alerts of the rule {name!r} have {fields}")
    return Expected(name, key)
