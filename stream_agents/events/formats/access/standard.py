"""The common and combined log formats of Apache and nginx, read fast."""

import re
from collections.abc import Sequence

from stream_agents import kernel
from stream_agents.config.input import InputConfig
from stream_agents.events.block import Block
from stream_agents.events.formats import container
from stream_agents.events.formats.access.base import CHAIN, USUAL, AccessFormat, chains, unescape
from stream_agents.events.formats.access.untidy import parse
from stream_agents.events.formats.base import Scan, Table
from stream_agents.events.values.gathered import Run, packed, unpacked

# The usual line, in which `<name pattern>` marks a field. Any other line is left to `untidy.parse`.
# `[^x]` is the fastest loop that `re` has, but it runs on past a newline. So each loop is bounded, and
# `read` checks that as many lines came out as went in.
_VIRTUAL_HOST = r"(?:[0-9a-zA-Z_][^ ]{0,255}+(?<!,) (?=[\d.]{7,15}+ |[0-9a-f]*+:[0-9a-f]*+:))??"
_COMMON = (
    rf"{_VIRTUAL_HOST}<ip [0-9a-zA-Z:][^ ]{{0,255}}+> - <user [^ ]{{1,255}}+> "
    r"\[<time \d[^ ]{19}+ [^\]]{5}+|\d[^\[\]]{18,34}+>\] "
    r'"<method [A-Z]++> <url [^ ]{1,8192}+> HTTP/\d\.\d" '
    r"<status \d\d\d> <bytes \d++|->"
)
_HEADERS = r' "<referer [^"]{0,8192}+>(?<!\\)" "<agent [^"]{0,8192}+>(?<!\\)"'
_FORWARDED = r' "<forwarded_for [^"]{0,8192}+>(?<!\\)"'
_EXTRAS = r'(?=\n| ["\d-]| \w++=).*+'


class AccessLog(AccessFormat):
    fields = (*USUAL, "path")

    def __init__(self, input: InputConfig, wanted: Sequence[str]) -> None:
        super().__init__(input, wanted)
        needed = self.needed() | {"ip"}
        self._parts = [part for part in USUAL if part in needed]
        if "forwarded_for" in needed:
            usual = f"{_COMMON}(?:{_HEADERS}(?:{_FORWARDED}{_EXTRAS})?)?"
        elif needed & {"referer", "agent"}:
            usual = f"{_COMMON}(?:{_HEADERS}{_EXTRAS})?"
        else:
            usual = rf"{_COMMON}(?![^ \n]).*+"
        usual = re.sub(r"<(\w+) (.*?)>", lambda m: f"({'' if m[1] in needed else '?:'}{m[2]})", usual)
        self._line = re.compile(rf"(?:{usual}|.*+)\n", re.ASCII)
        self._scanned = sorted(self.needed())
        self._scanner = kernel.compiled.AccessLogScanner(self._scanned) if kernel.enabled else None

    def scan(self, block: Block) -> Scan | None:
        if not self._scanner:
            return None
        found, unsure = self._scanner.scan(block.data, block.starts, block.ends)
        runs: dict[str, Run] = dict(zip(self._scanned, found, strict=True))
        if CHAIN in self.wanted:
            runs[CHAIN] = packed(chains(unpacked(runs["forwarded_for"]), unpacked(runs["ip"])))
        return Scan({name: runs["url" if name == "path" else name] for name in self.wanted}, unsure)

    def read(self, block: Block) -> Table:
        block = container.payloads(block)
        text, step = block.text() + "\n", len(self._parts) + 1
        # `split` gives the groups of all lines in one list, with no match or tuple for each.
        found = self._line.split(text)
        if len(found) != block.size * step + 1:
            lines = text.split("\n")[:-1]
            found = [group for line in lines for group in self._line.split(line + "\n")[:-1]]
        columns = {part: found[offset::step] for offset, part in enumerate(self._parts, 1)}
        faults: dict[int, str] = {}
        if not all(clients := columns["ip"]):
            for index in [index for index, client in enumerate(clients) if not client]:
                try:
                    event = parse(block.piece(index).decode(errors="surrogateescape"))
                except ValueError as error:
                    faults[index] = str(error)
                else:
                    for part, column in columns.items():
                        column[index] = event.get(part)
        if "\\" in text:
            unescape(columns)
        return Table(self.wanted_columns(columns), faults)
