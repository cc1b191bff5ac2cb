"""OpenTelemetry's log records as events, whichever encoding they came in."""

from abc import ABC, abstractmethod
from typing import Any

from stream_agents.events.formats.binary.trees import Tree, follow

TOO_MANY = "too long: the request has over {:,} log records"

OWN_FIELDS = (
    "time",
    "observed_time",
    "severity_text",
    "severity_number",
    "body",
    "event_name",
    "trace_id",
    "span_id",
    "attributes",
)
_LEVELS = ("TRACE", "DEBUG", "INFO", "WARN", "ERROR", "FATAL")
_OTHER_SPELLINGS = {
    "severityText": "severity_text",
    "severityNumber": "severity_number",
    "severity": "severity_text",
}


class Scope(ABC):
    """Log records that share a resource and an instrumentation scope. A column has a value for each."""

    resource: Tree
    scope: Tree
    size: int
    """How many records there are."""
    shared_bytes: int
    """The size of the resource and the scope."""

    @abstractmethod
    def own(self, field: str) -> list[Any]:
        """The column for one of OWN_FIELDS."""

    @abstractmethod
    def attribute(self, key: str) -> list[Any]:
        """The column for the attribute with exactly this key."""

    @abstractmethod
    def request_of(self, n: int) -> bytes:
        """A request that holds only the nth record."""

    def column(self, name: str) -> list[Any]:
        """A bare name is the record's own field, or else its attribute, or else its resource's."""
        first, _, rest = name.partition(".")
        if name in OWN_FIELDS:
            return self.own(name)
        if first == "body":
            return [follow(body, rest) for body in self.own("body")]
        if first == "attributes":
            return self._nested_attribute(rest)
        found = self._nested_attribute(name)
        if None not in found:
            return found
        if name in _OTHER_SPELLINGS:
            return _either(found, self.own(_OTHER_SPELLINGS[name]))
        if first in ("resource", "scope"):
            shared = follow(getattr(self, first), rest.removeprefix("attributes."))
        else:
            shared = follow(self.resource, name)
        return _either(found, [shared] * self.size)

    def first_tree(self) -> Tree:
        """All the fields of the first record."""
        own = {name: value for name in OWN_FIELDS if (value := self.own(name)[0])}
        attributes: Tree = own.pop("attributes", {})
        # The record's own fields are listed first, and win over an attribute of the same name.
        return own | self.resource | attributes | own | {"scope": self.scope}

    def _nested_attribute(self, name: str) -> list[Any]:
        """`a.b` is the attribute of that name, or else the key `b` inside the attribute `a`."""
        found = self.attribute(name)
        for dot in [at for at, character in enumerate(name) if character == "."]:
            if None in found and any(outer := self.attribute(name[:dot])):
                found = _either(found, [follow(value, name[dot + 1 :]) for value in outer])
        return found


def level(number: object) -> str | None:
    """For a record that has a severity's number and no text. 17 to 20 are ERROR."""
    return _LEVELS[(number - 1) // 4] if isinstance(number, int) and 1 <= number <= 24 else None


def _either(first: list[Any], second: list[Any]) -> list[Any]:
    return [other if value is None else value for value, other in zip(first, second, strict=True)]
