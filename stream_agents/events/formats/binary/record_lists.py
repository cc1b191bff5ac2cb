"""`input.records` in Avro and Protobuf: the items of a list inside each value are the events."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any

from stream_agents.events.formats.binary import trees
from stream_agents.events.formats.binary.base import MAX_UNPACKED_BYTES, Collector
from stream_agents.events.formats.binary.reader import Reader
from stream_agents.events.formats.binary.trees import Tree


class RecordLists:
    def __init__(self, path: str, wanted: Sequence[str]) -> None:
        self._path = path
        self._wanted = wanted
        self._splitter = lru_cache(1)(lambda reader, payload: reader.splitter(payload, path))

    def add(
        self,
        reader: Reader,
        payload: bytes,
        wrap: Callable[[bytes], bytes],
        position: int,
        into: Collector,
    ) -> None:
        """`wrap` puts a payload's framing back, so that it can be sent to Kafka."""
        try:
            items, outer = self.items_of(reader.tree(payload))
        except ValueError as error:
            return into.reject(position, str(error), wrap(payload))
        if len(items) * len(payload) > MAX_UNPACKED_BYTES:
            alone = min(len(self._splitter(reader, payload)(n)) for n in (0, len(items) - 1))
            if len(items) * alone > MAX_UNPACKED_BYTES:
                return into.reject(position, "too long: its events repeat over 64 MiB", wrap(payload))
        columns = {}
        for name in self._wanted:
            shared = trees.follow(outer, name)
            columns[name] = [shared if found is None else found for found in trees.column(items, name)]
        return into.add([position] * len(items), columns, partial(self._one_record, reader, payload, wrap))

    def _one_record(self, reader: Reader, payload: bytes, wrap: Callable[[bytes], bytes], n: int) -> bytes:
        return wrap(self._splitter(reader, payload)(n))

    def items_of(self, tree: Tree) -> tuple[list[Tree], Tree]:
        """The events in a value, and the fields that they share."""
        path = self._path
        outer: Any = tree
        for key in path.split(".")[:-1]:
            outer = outer.get(key) if isinstance(outer, dict) else None
        items = outer.get(path.rpartition(".")[2]) if isinstance(outer, dict) else None
        if not (isinstance(items, list) and all(isinstance(item, dict) for item in items)):
            raise ValueError(f"no event: input.records is {path!r}, which is no list of records in the value")
        return items, {name: leaf for name, leaf in trees.flatten(tree) if name != path}
