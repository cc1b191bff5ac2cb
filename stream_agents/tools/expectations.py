"""Writing expectations into a file of rule tests. The text is edited in place, so all else stays as typed."""

import codecs
import os
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import yaml

from stream_agents.errors import ConfigError, StreamAgentsError
from stream_agents.tools.rule_tests import Expected, Outcome, RuleTest, read_tests

_Edit = tuple[int, int, str]
"""Start, end, and what replaces that text."""


@dataclass
class _Span:
    """Where a value stands in the text. A mapping's children are its keys and values in turn."""

    start: int
    end: int
    scalar: str | None = None
    block: bool = False
    children: "list[_Span]" = field(default_factory=list)

    def entry(self, name: str) -> "tuple[_Span, _Span] | None":
        pairs = zip(self.children[::2], self.children[1::2], strict=False)
        return next((pair for pair in pairs if pair[0].scalar == name), None)


def spell(entry: Expected) -> str:
    """On one line, as a test would have it."""
    fields = {"rule": entry.rule, **({"key": entry.key} if entry.key else {})}
    options = {"default_flow_style": True, "sort_keys": False, "width": float("inf")}
    style = None if "".join(entry.key.values()).isprintable() else '"'
    return str(yaml.safe_dump(fields, default_style=style, **options)).strip()  # type: ignore[call-overload]


def update(path: Path, runs: Sequence[tuple[RuleTest, Outcome]]) -> None:
    """Make every test expect what it raised. `runs` has all of the file's tests, in order."""
    data = path.read_bytes()
    encoding = "utf-8"
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    try:
        text = data.decode(encoding)
        newline = "\r\n" if "\r\n" in text else "\n"
        text = _edited(text.replace("\r\n", "\n").removesuffix("\n") + "\n", runs)
    except (UnicodeError, yaml.YAMLError):
        raise ConfigError(f"{path}: save it as UTF-8 for --update") from None
    try:
        _replace(path, text.replace("\n", newline).encode(encoding), [_raised(*run) for run in runs])
    except OSError as error:
        raise StreamAgentsError(f"cannot write {path}: {error.strerror}") from None


def _replace(path: Path, data: bytes, wanted: list[list[Expected]]) -> None:
    """The new text is read back first, as an alias can tie one test's expectations to another's."""
    with tempfile.NamedTemporaryFile(dir=path.parent, prefix=".update-", delete=False) as draft:
        draft.write(data)
    try:
        with suppress(ConfigError):
            if [test.expect for test in read_tests(draft.name)] == wanted:
                shutil.copymode(path, draft.name)
                shutil.move(draft.name, path.resolve())
                return
        raise ConfigError(f"{path}: is left as it was; for --update, write each `expect` without anchors")
    finally:
        with suppress(FileNotFoundError):
            os.remove(draft.name)


def _stale(test: RuleTest, outcome: Outcome) -> set[int]:
    stale: set[int] = set()
    for entry in outcome.missing:
        stale.add(max(n for n, each in enumerate(test.expect or ()) if each == entry and n not in stale))
    return stale


def _raised(test: RuleTest, outcome: Outcome) -> list[Expected]:
    stale = _stale(test, outcome)
    kept = [entry for n, entry in enumerate(test.expect or ()) if n not in stale]
    return kept + list(map(Expected.of, outcome.unexpected))


def _edited(text: str, runs: Sequence[tuple[RuleTest, Outcome]]) -> str:
    events = yaml.parse(text, yaml.SafeLoader)
    root = _span(text, next(event for event in events if isinstance(event, yaml.MappingStartEvent)), events)
    tests = root.entry("tests")
    edits = [
        edit
        for span, (test, outcome) in zip(tests[1].children if tests else (), runs, strict=False)
        if span.children and not outcome.passed
        for edit in _edits(text, span, test, outcome)
    ]
    for start, end, new in sorted(edits, reverse=True):
        text = text[:start] + new + text[end:]
    return text


def _span(text: str, event: yaml.Event, events: Iterator[yaml.Event]) -> _Span:
    assert event.start_mark
    assert event.end_mark
    span = _Span(event.start_mark.index, event.end_mark.index, getattr(event, "value", None))
    if isinstance(event, yaml.CollectionStartEvent):
        while not isinstance(last := next(events), yaml.CollectionEndEvent):
            span.children.append(_span(text, last, events))
        assert last.end_mark
        # By the parser's account, a block reaches over the comments that follow it.
        span.block = not event.flow_style
        span.end = span.children[-1].end if span.block else last.end_mark.index
    elif getattr(event, "style", None) in ("|", ">"):
        span.end = span.start + len(text[span.start : span.end].rstrip())
    return span


def _edits(text: str, span: _Span, test: RuleTest, outcome: Outcome) -> Iterator[_Edit]:
    def line_start(index: int) -> int:
        return text.rfind("\n", 0, index) + 1

    def below(index: int, indent: int, lines: list[str]) -> _Edit:
        end = text.index("\n", index) + 1
        return end, end, "".join(f"{' ' * indent}{line}\n" for line in lines)

    entries = list(map(spell, _raised(test, outcome)))
    items, found = [f"- {entry}" for entry in entries], span.entry("expect")
    indent = span.children[0].start - line_start(span.children[0].start)
    if found is None:
        if span.block:
            yield below(
                span.end, indent, ["expect:", *(f"  {item}" for item in items)] if items else ["expect: []"]
            )
        else:
            yield span.children[-1].end, span.children[-1].end, f", expect: [{', '.join(entries)}]"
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
