"""The job on Apache DataSketches, for the Python stream processors to call.

It is in their favour: events come in batches, keys are counted before they are sketched, all partitions
share one set of panes, and nothing is stored, so that a crash would lose the open windows.
"""

import json
from collections import Counter, defaultdict

import msgspec
from datasketches import frequent_items_error_type, frequent_strings_sketch, hll_sketch, hll_union

LG_MAP_SIZE = 15  # 24,576 counters
LG_REGISTERS = 14  # a standard error of 0.8%


class Event(msgspec.Struct, gc=False):
    ts: int
    ip: str
    path: str


class Pane:
    def __init__(self) -> None:
        self.clients = frequent_strings_sketch(LG_MAP_SIZE)
        self.pages = frequent_strings_sketch(LG_MAP_SIZE)
        self.visitors = hll_sketch(LG_REGISTERS)

    def add(self, events: list[Event]) -> None:
        count_client, count_page, see = self.clients.update, self.pages.update, self.visitors.update
        for client, count in Counter([event.ip for event in events]).items():
            count_client(client, count)
            see(client)
        for page, count in Counter([event.path for event in events]).items():
            count_page(page, count)


class Windows:
    def __init__(self, job: dict) -> None:
        self.job = job
        self.trusted = frozenset(job["trusted_clients"])
        self.decode = msgspec.json.Decoder(Event).decode
        self.panes: dict[int, Pane] = defaultdict(Pane)
        self.clocks = [0] * job["partitions"]
        self.closed_ms = 0
        self.read = 0

    def add(self, partition: int, values: list[bytes]) -> None:
        slide_ms, trusted, trusted_page = self.job["slide_ms"], self.trusted, self.job["trusted_page"]
        by_pane = defaultdict(list)
        for event in map(self.decode, values):
            if event.ip not in trusted and event.path != trusted_page:
                by_pane[event.ts // slide_ms].append(event)
        for pane, events in by_pane.items():
            self.panes[pane * slide_ms].add(events)
        self.clocks[partition] = max(self.clocks[partition], event.ts)
        self.read += len(values)
        print(json.dumps({"read": self.read}), flush=True)
        self._close(min(self.clocks) - self.job["lateness_ms"])

    def _close(self, watermark_ms: int) -> None:
        while (
            self.panes
            and (end := max(self.closed_ms, min(self.panes)) + self.job["slide_ms"]) <= watermark_ms
        ):
            self._report(end, [pane for start, pane in self.panes.items() if start < end])
            self.panes.pop(end - self.job["window_ms"], None)
            self.closed_ms = end

    def _report(self, end: int, panes: list[Pane]) -> None:
        window, visitors = Pane(), hll_union(LG_REGISTERS)
        for pane in panes:
            window.clients.merge(pane.clients)
            window.pages.merge(pane.pages)
            visitors.update(pane.visitors)
        clients, pages = self._leading(window.clients), self._leading(window.pages)
        line = {
            "end": end,
            "visitors": visitors.get_estimate(),
            "flood": {key: count for key, count, _, _ in clients[: self.job["top"]]},
            "hot-pages": {key: count for key, count, _, _ in pages[: self.job["top"]]},
            "flooders": [key for key, _, lower, _ in clients if lower > self.job["limit"]],
        }
        print(json.dumps(line), flush=True)

    def _leading(self, sketch: frequent_strings_sketch) -> list[tuple[str, int, int, int]]:
        # The threshold spares it from listing every counter.
        kind = frequent_items_error_type.NO_FALSE_NEGATIVES
        return sketch.get_frequent_items(kind, sketch.total_weight // 1_000)
