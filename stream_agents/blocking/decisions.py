"""The blocklist as the decisions that CrowdSec's bouncers ask for."""

import logging
import zlib
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import msgspec

from stream_agents.blocking.addresses import notation
from stream_agents.blocking.blocklist import MAX_ENTRIES, Exemptions, Listing
from stream_agents.blocking.offenders import Block
from stream_agents.engine.event_time import DAY_MS, FOREVER
from stream_agents.events.values.addresses import Range

log = logging.getLogger(__name__)

ORIGIN = "stream-agents"
_WIDEST_SPLIT = 256
_MOST_SPLIT = 2 * MAX_ENTRIES
"""The most addresses in one range, and in all, that a bouncer without ranges is sent one by one."""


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

    `split_ranges` is for CrowdSec's firewall bouncer, whose nftables mode reads a range as one address.
    """

    def __init__(self, exemptions: Exemptions, *, split_ranges: bool = False) -> None:
        self._exemptions = exemptions
        self._split_ranges = split_ranges
        self._warned = False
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
        for network, block in self._entries(listing).items():
            known = before.get(network) or _Change(self.serial, block, block.since + block.duration_ms)
            self._listed[network] = known if known.block == block else _Change(self.serial, block, known.time)
        lifted: dict[Range, Block] = {}
        # A bouncer may also hold what another worker gave it, or this one before it restarted.
        for block in listing.lifted:
            if block.network not in self._removed or self._removed[block.network].block != block:
                lifted |= dict.fromkeys([block.network, *self._pieces(block.network)], block)
        gone = {network: change.block for network, change in before.items()} | lifted
        for network, block in (gone | _split(lifted) if self._split_ranges else gone).items():
            self._removed.pop(network, None)
            self._removed[network] = _Change(self.serial, block, now)
        kept = [
            (network, change)
            for network, change in self._removed.items()
            if network not in self._listed and change.time > now - DAY_MS
        ]
        self._removed = dict(kept[-5 * MAX_ENTRIES :])

    def _entries(self, listing: Listing) -> Mapping[Range, Block]:
        if not self._split_ranges:
            return listing.entries
        entries = _split(listing.entries)
        if not self._warned and (wide := next((each for each in entries if each.first != each.last), None)):
            self._warned = True
            log.warning(
                "CrowdSec's firewall bouncer is sent ranges such as %s. In its nftables mode it blocks only "
                "their first address. Use its iptables mode, or `stream-agents blocklist --format nftables`",
                wide,
            )
        return entries

    def _pieces(self, network: Range) -> Iterable[Range]:
        return () if network.first == network.last else self._exemptions.remainder(network) or ()

    def after(self, serial: int, now: int) -> dict[str, list[Decision]]:
        """What is new to a bouncer that has had every change up to `serial`. A new bouncer's is 0."""
        removed = {network: change for network, change in self._removed.items() if change.serial > serial}
        # Told to remove a range, the firewall bouncer removes its first address, which may still be listed.
        again = {Range(network.first, network.first) for network in removed if self._split_ranges}
        return {
            "new": [
                decision(network, change.block, now)
                for network, change in self._listed.items()
                if change.serial > serial or change.time <= now or network in again
            ],
            "deleted": [decision(network, each.block, now, lifted=True) for network, each in removed.items()],
        }


def _split(entries: Mapping[Range, Block]) -> dict[Range, Block]:
    """Small ranges as their addresses, while there is room. Each has the block that keeps it longest."""
    found: dict[Range, Block] = {}
    room = _MOST_SPLIT
    for network, block in sorted(entries.items(), key=lambda entry: -entry[1].until):
        first, last, pieces = int.from_bytes(network.first), int.from_bytes(network.last), [network]
        if 1 < last - first + 1 <= min(_WIDEST_SPLIT, room):
            addresses = (number.to_bytes(len(network.first)) for number in range(first, last + 1))
            pieces = [Range(address, address) for address in addresses]
            room -= len(pieces)
        for piece in pieces:
            found.setdefault(piece, block)
    return found
