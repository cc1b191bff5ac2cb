"""The blocklist as text, for people, nginx, nftables and programs."""

import re
from collections.abc import Callable

import msgspec

from stream_agents import text
from stream_agents.blocking.addresses import notation, outermost
from stream_agents.blocking.blocklist import Listing
from stream_agents.engine.event_time import FOREVER


def _plain(listing: Listing, pipeline: str) -> str:
    return "".join(f"{notation(network)}\n" for network in listing.entries)


def _nginx(listing: Listing, pipeline: str) -> str:
    return "".join(f"deny {notation(network)};\n" for network in listing.entries)


def _nftables(listing: Listing, pipeline: str) -> str:
    """A table of the pipeline's own, which `nft -f` replaces in one step."""
    table = f"table inet stream_agents_{re.sub(r'[^A-Za-z0-9]', '_', pipeline)}"
    networks = list(outermost(listing.entries))  # a set refuses ranges that overlap
    # The table is declared first, because deleting one that does not exist is an error.
    lines = [table, f"delete {table}", f"{table} {{"]
    for version, size in ((4, 4), (6, 16)):
        lines += [f"  set blocked_v{version} {{", f"    type ipv{version}_addr", "    flags interval"]
        if elements := [f"      {notation(network)}," for network in networks if len(network.first) == size]:
            lines += ["    elements = {", *elements, "    }"]
        lines.append("  }")
    lines += [
        "  chain blocklist {",
        "    type filter hook prerouting priority raw; policy accept;",
        "    ip saddr @blocked_v4 drop",
        "    ip6 saddr @blocked_v6 drop",
        "  }",
        "}",
    ]
    return "\n".join(lines) + "\n"


def _json(listing: Listing, pipeline: str) -> str:
    entries = [
        {
            "address": notation(network),
            "rule": block.rule,
            "offence": block.offence,
            "since": text.instant(block.since),
            "until": None if block.until == FOREVER else text.instant(block.until),
            "incident": block.incident,
            "message": block.message,
        }
        for network, block in listing.entries.items()
    ]
    return msgspec.json.encode(entries).decode() + "\n"


FORMATS: dict[str, Callable[[Listing, str], str]] = {
    "plain": _plain,
    "nginx": _nginx,
    "nftables": _nftables,
    "json": _json,
}
"""Each takes the list and the pipeline's name."""
