"""What Avro and Protobuf each provide for one schema."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

from stream_agents.events.formats.binary.trees import Tree


class Reader(ABC):
    """Reads what was written with one schema. A payload is a value without any framing."""

    @abstractmethod
    def decode(self, payloads: Sequence[bytes]) -> list[Any]:
        """For each payload the library's object, or a ValueError with the reason to reject it."""

    @abstractmethod
    def column(self, events: Sequence[Any], name: str) -> list[Any]: ...

    @abstractmethod
    def tree(self, payload: bytes) -> Tree:
        """All its fields. Raises ValueError."""

    @abstractmethod
    def splitter(self, payload: bytes, path: str) -> Callable[[int], bytes]:
        """A function that gives the payload with only the nth item of its list at `path`."""
