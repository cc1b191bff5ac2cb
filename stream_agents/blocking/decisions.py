"""The blocklist as the decisions that CrowdSec's bouncers ask for."""

import zlib
from collections.abc import Iterable
from typing import NamedTuple

import msgspec

from stream_agents.blocking.addresses import notation
from stream_agents.blocking.blocklist import MAX_ENTRIES, Exemptions, Listing
from stream_agents.blocking.offenders import Block
from stream_agents.engine.event_time import DAY_MS, FOREVER
from stream_agents.events.values.addresses import Range

ORIGIN = "stream-agents"


class Decision(msgspec.Struct):
    id: int
    origin: str
    type: str
    scope: str
    value: str
    duration: str
    scenario: str


def decision(network: Range, block: Block, now: int, *, lifted: bool = False) -> Decision:
    left_ms = 0 if lifted else block.duration_ms if block.until == FOREVER else block.until - now
    value, scope = notation(network), "Ip" if network.first == network.last else "Range"
    return Decision(
        zlib.crc32(value.encode()) >> 1, ORIGIN, "ban", scope, value, f"{-(-left_ms // 1000)}s", block.rule
    )


class _Change(NamedTuple):
    serial: int
    block: Block
    time: int
    """For an entry, the earliest that a bouncer's own timer could drop it. For a removal, when it was."""


class DecisionLog:
    """When each entry last changed, so that any number of bouncers can ask what is new to them.

    The protocol has no cursor. Telling a bouncer too much does no harm, so one that is not known gets every
    entry and every recent removal, which is right whichever worker it asked before.
    """

    def __init__(self, exemptions: Exemptions) -> None:
        self._exemptions = exemptions
        self._listing: Listing | None = None
        self._listed: dict[Range, _Change] = {}
        self._removed: dict[Range, _Change] = {}
        self.serial = 0

    def update(self, listing: Listing, now: int) -> None:
        if listing is self._listing:
            return
        self._listing, before = listing, self._listed
        self.serial += 1
        self._listed = {}
        for network, block in listing.entries.items():
            known = before.get(network) or _Change(self.serial, block, block.since + block.duration_ms)
            self._listed[network] = known if known.block == block else _Change(self.serial, block, known.time)
        gone = {network: change.block for network, change in before.items()}
        # A bouncer may also hold what another worker gave it, or this one before it restarted.
        for block in listing.lifted:
            if block.network not in self._removed or self._removed[block.network].block != block:
                gone |= dict.fromkeys([block.network, *self._pieces(block.network)], block)
        for network, block in gone.items():
            self._removed.pop(network, None)
            self._removed[network] = _Change(self.serial, block, now)
        kept = [
            (network, change)
            for network, change in self._removed.items()
            if network not in self._listed and change.time > now - DAY_MS
        ]
        self._removed = dict(kept[-5 * MAX_ENTRIES :])

    def _pieces(self, network: Range) -> Iterable[Range]:
        return () if network.first == network.last else self._exemptions.remainder(network) or ()

    def after(self, serial: int, now: int) -> dict[str, list[Decision]]:
        """What a bouncer needs that has heard all up to `serial`, or 0 if nothing."""
        return {
            "new": [
                decision(network, change.block, now)
                for network, change in self._listed.items()
                if change.serial > serial or change.time <= now
            ],
            "deleted": [
                decision(network, change.block, now, lifted=True)
                for network, change in self._removed.items()
                if change.serial > serial
            ],
        }
