"""How much heap a large whitelist file takes, while it loads and while it reloads. Linux only.

python benchmarks/whitelist_memory.py [ENTRIES] [addresses|paths|ranges]
"""

import argparse
import json
import os
import tempfile
import threading
import time
from collections.abc import Callable
from pathlib import Path

from stream_agents.config.input import DerivedField, InputConfig, WhitelistEntry
from stream_agents.events.decoder import Decoder
from stream_agents.events.lists.whitelist import Whitelist

ASKED = 20_000


def address(n: int) -> str:
    return f"{n >> 24}.{n >> 16 & 255}.{n >> 8 & 255}.{n & 255}"


# For each kind: the field's type, the nth entry, a value that it lists, and one that nothing lists.
KINDS: dict[str, tuple[str, Callable[[int], str], Callable[[int], str], Callable[[int], str]]] = {
    "addresses": ("ip", lambda n: address(4 * n), lambda n: address(4 * n), lambda n: address(4 * n + 2)),
    "paths": ("path", "/items/{}".format, "/items/{}".format, "/other/{}".format),
    "ranges": (
        "ip",
        lambda n: f"{address(4 * n)}/31",
        lambda n: address(4 * n + 1),
        lambda n: address(4 * n + 2),
    ),
}


def heap_bytes() -> int:
    """Resident memory that no file backs. The index's pages are left out: the kernel can drop them."""
    status = Path("/proc/self/status").read_text()
    return int(status.partition("RssAnon:")[2].split()[0]) * 1024


class Peak(threading.Thread):
    """Samples the heap, and holds the most by which it has grown."""

    def __init__(self) -> None:
        super().__init__(daemon=True)
        self.before = heap_bytes()
        self.most = 0

    def run(self) -> None:
        while True:
            self.most = max(self.most, heap_bytes() - self.before)
            time.sleep(0.005)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("entries", type=int, nargs="?", default=10_000_000)
    parser.add_argument("kind", choices=KINDS, nargs="?", default="addresses")
    options = parser.parse_args()
    field_type, entry, member, stranger = KINDS[options.kind]
    input = InputConfig(time="ts", fields={"key": DerivedField("key", field_type)})

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "list.txt")
        with path.open("w") as file:
            file.writelines(f"{entry(n)}\n" for n in range(options.entries))
        peak = Peak()
        peak.start()
        started = time.thread_time()
        whitelist = Whitelist([WhitelistEntry("key", file=path)], input, seed=0)
        load_s, load_peak, held = time.thread_time() - started, peak.most, heap_bytes() - peak.before
        os.utime(path)
        assert whitelist.reload()
        reload_peak = peak.most

    sample = range(0, options.entries, max(1, options.entries // ASKED))
    decoder = Decoder(input, ["key"], [], seed=0)
    members, strangers = (
        whitelist.matches(decoder.objects([{"ts": 0, "key": value(n)} for n in sample]))
        for value in (member, stranger)
    )
    assert members.all()
    assert not strangers.any()
    figures = {
        "entries": options.entries,
        "kind": options.kind,
        "load_cpu_s": load_s,
        "held_mb": held / 1e6,
        "load_peak_mb": load_peak / 1e6,
        "reload_peak_mb": reload_peak / 1e6,
        "stated_mb": whitelist.max_bytes() / 1e6,
    }
    print(json.dumps({name: round(v, 1) if isinstance(v, float) else v for name, v in figures.items()}))


if __name__ == "__main__":
    main()
