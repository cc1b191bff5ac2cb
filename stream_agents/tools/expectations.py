"""Writing expectations into a file of rule tests. The text is edited in place, so all else stays as typed."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import yaml

from stream_agents.config.yaml_text import Edit, Span, YamlText
from stream_agents.errors import ConfigError
from stream_agents.tools.rule_tests import Expected, Outcome, RuleTest, read_tests


def spell(entry: Expected) -> str:
    """On one line, as a test would have it."""
    fields = {"rule": entry.rule, **({"key": entry.key} if entry.key else {})}
    options = {"default_flow_style": True, "sort_keys": False, "width": float("inf")}
    style = None if "".join(entry.key.values()).isprintable() else '"'
    return str(yaml.safe_dump(fields, default_style=style, **options)).strip()  # type: ignore[call-overload]


def update(path: Path, runs: Sequence[tuple[RuleTest, Outcome]]) -> None:
    """Make every test expect what it raised. `runs` has all of the file's tests, in order."""
    document = YamlText(path, "--update")
    tests = document.root().entry("tests")
    document.apply(
        edit
        for span, (test, outcome) in zip(tests[1].children if tests else (), runs, strict=False)
        if span.children and not outcome.passed
        for edit in _edits(document, span, test, outcome)
    )
    # The new text is read back first, as an alias can tie one test's expectations to another's.
    with document.draft(path) as (draft, keep), suppress(ConfigError):
        if [test.expect for test in read_tests(draft)] == [_raised(*run) for run in runs]:
            keep()
            return
    raise ConfigError(f"{path}: is left as it was; for --update, write each `expect` without anchors")


def _stale(test: RuleTest, outcome: Outcome) -> set[int]:
    stale: set[int] = set()
    for entry in outcome.missing:
        stale.add(max(n for n, each in enumerate(test.expect or ()) if each == entry and n not in stale))
    return stale


def _raised(test: RuleTest, outcome: Outcome) -> list[Expected]:
    stale = _stale(test, outcome)
    kept = [entry for n, entry in enumerate(test.expect or ()) if n not in stale]
    return kept + list(map(Expected.of, outcome.unexpected))


def _edits(document: YamlText, span: Span, test: RuleTest, outcome: Outcome) -> Iterator[Edit]:
    text, line_start, below = document.text, document.line_start, document.below
    entries = list(map(spell, _raised(test, outcome)))
    items, found = [f"- {entry}" for entry in entries], span.entry("expect")
    indent = document.indent(span)
    if found is None:
        if span.block:
            yield below(
                span.end, indent, ["expect:", *(f"  {item}" for item in items)] if items else ["expect: []"]
            )
        else:
            yield document.added(span, f"expect: [{', '.join(entries)}]")
        return
    key, value = found
    colon = text.index(":", key.end) + 1
    if not (span.block and entries):
        yield colon, value.end, f" [{', '.join(entries)}]"
    elif value.block and isinstance(test.node.entries()["expect"].value, list):
        dashes = [text.rindex("-", 0, item.start) for item in value.children]
        for n in _stale(test, outcome):
            yield line_start(dashes[n]), text.index("\n", value.children[n].end) + 1, ""
        yield below(
            value.end, dashes[0] - line_start(dashes[0]), items[len(items) - len(outcome.unexpected) :]
        )
    else:
        yield colon, value.end, ""
        yield below(value.end, indent + 2, items)
