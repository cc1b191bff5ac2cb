"""A window result as a chart shows it."""

from typing import Self

import msgspec

from stream_agents import text
from stream_agents.alerts import KeyResult, Window, WindowResult
from stream_agents.config.model import Rule
from stream_agents.wall import to_ms

MOST_KEYS = 25


def span_ms(window: Window) -> tuple[int, int]:
    return to_ms(window.start), to_ms(window.end)


def key_label(key: dict[str, str]) -> str:
    return text.printable(", ".join(key.values()))


class Point(msgspec.Struct, array_like=True):
    """With `by`, the value is the leading key's. For `share_above`, all is in shares, as in its alerts."""

    end: int
    events: int
    value: float | None
    lower: float | None
    upper: float | None
    limit: float | None
    """None where the window could not have fired: it had too few events, or no baseline yet."""
    baseline: float | None
    top: list[tuple[str, float, float, float]]
    warning: str | None

    @classmethod
    def of(cls, rule: Rule, result: WindowResult) -> Self:
        limit, total = result.limit, None
        if rule.trigger and rule.in_shares and limit:
            limit, total = rule.trigger.limit, limit / rule.trigger.limit
        if result.events < rule.min_events or (rule.has_baseline and result.baseline is None):
            limit = None

        def scaled(value: float) -> float:
            return value if total is None else round(min(1, value / total), 6)

        lead: KeyResult | WindowResult = result.top[0] if result.top else result
        value, lower, upper = (None if n is None else scaled(n) for n in (lead.value, lead.lower, lead.upper))
        top = [
            (key_label(each.key), scaled(each.value), scaled(each.lower), scaled(each.upper))
            for each in (result.top or [])[:MOST_KEYS]
        ]
        end, warning = span_ms(result.window)[1], result.warning and text.printable(result.warning)
        return cls(end, result.events, value, lower, upper, limit, result.baseline, top, warning)

    def rank(self, rule: Rule) -> tuple[bool, bool, float]:
        """Of several windows that must share a point, the one of highest rank is shown."""
        if self.value is None or self.lower is None or self.upper is None:
            return False, False, -float("inf")
        if rule.falling:
            return self.limit is not None and self.upper < self.limit, self.limit is not None, -self.value
        return self.limit is not None and self.lower > self.limit, self.limit is not None, self.value
