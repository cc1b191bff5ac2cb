"""A bare value on each line."""

from stream_agents.events.block import Block
from stream_agents.events.formats.base import Format, Table


class Text(Format):
    fields = ("line",)

    def read(self, block: Block) -> Table:
        return Table({name: list(map(str.strip, block.text().split("\n"))) for name in self.wanted}, {})
