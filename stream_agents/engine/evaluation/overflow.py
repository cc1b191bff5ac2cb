"""The overflow alert, which stands for all the keys in breach beyond a rule's `max_incidents`."""

from datetime import datetime
from itertools import islice

import msgspec

from stream_agents.alerts import Alert
from stream_agents.config.model import Rule
from stream_agents.engine.evaluation.triggers.base import Verdict, WindowView
from stream_agents.engine.evaluation.wording import Wording, ended
from stream_agents.engine.event_time import NEVER
from stream_agents.events.values.addresses import parse_address
from stream_agents.wall import MS, UNIX_EPOCH

MAX_ADDRESSES = 10_000
"""As many as the blocklist holds. They take under 500 kB of an alert."""
_LONGEST_RANGE = len("ffff:" * 7 + "ffff/128")
_RECOUNT_FACTOR = 1.5
"""The alert is replaced when the number of keys has changed by this factor."""


class BlockingAlert(Alert, frozen=True):
    """A firing alert of a rule with `block`, with two fields that only the blocklist reads."""

    addresses: list[str] = msgspec.field(default_factory=list)
    """In an overflow alert, the addresses and ranges of its keys, the largest first."""
    raised_at: datetime | None = None
    """If late events raised it, the event time that the pipeline had reached by then."""


def for_blocklist(alert: Alert, addresses: list[str], raised_at: int | None) -> Alert:
    when = None if raised_at is None else UNIX_EPOCH + raised_at * MS
    return BlockingAlert(**msgspec.structs.asdict(alert), addresses=addresses, raised_at=when)


class OverflowState(msgspec.Struct):
    overflow: Alert | None = None
    """The alert, while it fires."""
    overflow_counted_at: int = NEVER
    overflow_held_until: int = NEVER
    """Strays keep it firing through this window, since the events that are on time do not show the keys."""
    overflow_addresses: list[str] = []
    """Those that the alert lists."""
    overflow_stray_addresses: list[str] = []
    """All that have been listed for strays while they keep it firing. Strays show the same windows often."""
    overflow_fewer_since: int | None = None
    """Since when there have been far fewer keys than the alert says."""


class Overflow:
    """An alert cannot change, so it is resolved and replaced when it no longer describes the keys.

    Each method takes `keys`, those in breach that have no incident, the largest first.
    """

    def __init__(self, rule: Rule, wording: Wording, state: OverflowState) -> None:
        self._rule = rule
        self._wording = wording
        self._state = state

    def take_closed(
        self, window: WindowView, keys: dict[str, Verdict], incidents: int, *, whole: bool
    ) -> list[Alert]:
        """A window that is not `whole` has missed events, so it cannot show that no key is left."""
        state, addresses = self._state, self._addresses(keys)
        held = window.end <= state.overflow_held_until
        if not held:
            state.overflow_held_until, state.overflow_stray_addresses = NEVER, []
        stale = not held and (keys or whole) and self._is_stale(len(keys), window.end)
        if stale or not set(addresses).issubset(state.overflow_addresses):
            return self._replace(window, keys, incidents, addresses, window.end, late=False)
        return []

    def take_strays(
        self, window: WindowView, keys: dict[str, Verdict], incidents: int, now: int, *, late: bool
    ) -> list[Alert]:
        """Strays are only a part of their window, so they can raise the count and never lower it."""
        if not keys:
            return []
        state, addresses = self._state, self._addresses(keys)
        state.overflow_held_until = now + self._rule.window_ms + self._rule.slide_ms
        known = {*state.overflow_addresses, *state.overflow_stray_addresses}
        room = MAX_ADDRESSES - len(state.overflow_stray_addresses)
        new = [address for address in addresses if address not in known][:room]
        state.overflow_stray_addresses += new
        if new or (len(keys) > self._count and self._is_stale(len(keys), now)):
            return self._replace(window, keys, incidents, addresses, now, late=late)
        return []

    @property
    def _count(self) -> int:
        return (self._state.overflow.suppressed or 0) if self._state.overflow else 0

    def _is_stale(self, count: int, now: int) -> bool:
        """While there are keys, their number is told again at most once a window."""
        if self._is_brief_fall(count, now):
            return False
        fewer, more = sorted((self._count, count))
        if not fewer:
            return more > 0
        recent = now - self._state.overflow_counted_at < self._rule.window_ms
        return not recent and more >= _RECOUNT_FACTOR * fewer

    def _is_brief_fall(self, count: int, now: int) -> bool:
        """A fall must last for `resolve_after`, or an attack that comes in pulses would page with each."""
        state = self._state
        if not self._count or _RECOUNT_FACTOR * count > self._count:
            state.overflow_fewer_since = None
            return False
        if state.overflow_fewer_since is None:
            state.overflow_fewer_since = now
        return now - state.overflow_fewer_since < self._rule.resolve_after_ms

    def _addresses(self, keys: dict[str, Verdict]) -> list[str]:
        if not (block := self._rule.block):
            return []
        values = dict.fromkeys(self._wording.key(key)[block.field] for key in keys)
        return list(islice(filter(_is_address_or_range, values), MAX_ADDRESSES))

    def _replace(
        self,
        window: WindowView,
        keys: dict[str, Verdict],
        incidents: int,
        addresses: list[str],
        now: int,
        *,
        late: bool,
    ) -> list[Alert]:
        state, alerts = self._state, list[Alert]()
        if state.overflow:
            why = "the keys have changed" if keys else "no keys past the limit are left unreported"
            alerts.append(ended(state.overflow, window.end, why))
        state.overflow, state.overflow_addresses, state.overflow_fewer_since = None, addresses, None
        if keys:
            largest, replaced = next(iter(keys.values())), [alert.incident for alert in alerts]
            state.overflow = firing = self._wording.overflow(window, largest, len(keys), incidents, *replaced)
            state.overflow_counted_at = now
            alerts.append(for_blocklist(firing, addresses, now if late else None) if addresses else firing)
        return alerts


def _is_address_or_range(value: str) -> bool:
    """A key may be any text that a client has sent. The blocklist checks a range's length itself."""
    return len(value) <= _LONGEST_RANGE and parse_address(value.partition("/")[0]) is not None
