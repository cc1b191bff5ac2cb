"""Who a replay would have blocked, and for how long."""

from collections import deque
from collections.abc import Iterable, Iterator

from stream_agents import text
from stream_agents.alerts import Alert
from stream_agents.blocking.addresses import notation
from stream_agents.blocking.blocklist import Exemptions
from stream_agents.blocking.offenders import Block, Offenders
from stream_agents.engine.event_time import FOREVER
from stream_agents.engine.plan import Plan

_KEPT = 200


class Rehearsal:
    """It gives one line for each offence, as soon as the end of its block is known."""

    def __init__(self, plan: Plan) -> None:
        self._offenders = Offenders(plan.config)
        self._exemptions = Exemptions(plan)
        self.latest: deque[Block] = deque(maxlen=_KEPT)
        self.count = 0

    def take(self, alerts: Iterable[Alert]) -> list[str]:
        return list(self._describe(filter(None, map(self._offenders.take, alerts))))

    def finish(self) -> list[str]:
        """The blocks whose incidents were still firing when the input ended."""
        return list(self._describe(block for block, firing in self._offenders.blocks({}) if firing))

    def _describe(self, blocks: Iterable[Block]) -> Iterator[str]:
        for block in blocks:
            if not (pieces := self._exemptions.remainder(block.network)):
                continue
            self.latest.append(block)
            self.count += 1
            spared = "" if pieces == [block.network] else ", except its whitelisted addresses and proxies,"
            if block.until == FOREVER:
                length = f"until {text.duration(block.duration_ms)} after the incident, which is still firing"
            else:
                length = f"for {_length(block.until - block.since)}, until {text.instant(block.until)}"
            repeat = f", offence {block.offence}" if block.offence > 1 else ""
            yield (
                f"Would block {notation(block.network)}{spared} at {text.instant(block.since)} {length} "
                f"({block.rule}{repeat})"
            )


def _length(ms: int) -> str:
    """As in 1h1m30s."""
    minutes, seconds = divmod(round(ms / 1000), 60)
    hours, minutes = divmod(minutes, 60)
    parts = zip((*divmod(hours, 24), minutes, seconds), "dhms", strict=True)
    return "".join(f"{count}{unit}" for count, unit in parts if count) or text.duration(ms)
