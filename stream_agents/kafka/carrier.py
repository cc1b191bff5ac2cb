"""Putting a new kind of status on the progress topic without harming workers of the first release.

With msgspec before 0.21, such a worker exits on a kind of status that it does not know. It does pass over
the status of a rule that it does not have. So a new kind is wrapped in the status of a rule with no name.
"""

import msgspec

from stream_agents.engine.status import RuleStatus

_BLANK = RuleStatus(rule="", error=0, open_incidents=0, firing=[], so_far=None)


class _Carrier(msgspec.Struct):
    carries: msgspec.Raw


def wrap(status: msgspec.Struct) -> bytes:
    return msgspec.json.encode(msgspec.to_builtins(_BLANK) | {"carries": status})


def unwrap(value: bytes) -> msgspec.Raw:
    """The JSON of the status inside. Raises ValueError if there is none."""
    return msgspec.json.decode(value, type=_Carrier).carries
