"""Seeded web traffic, held as columns so that the exact answer needs no parsing."""

import socket
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

import numpy as np

START_MS = 1_767_607_200_000  # 2026-01-05T10:00:00Z
CLIENTS = 200_000
PAGES = 5_000
RATE = 10_000
"""Events in a second of event time, which sets how many share a pane."""
HEALTH_CHECK = 4
"""The page that is whitelisted."""
_METHODS = ("GET",) * 9 + ("POST",)
_STATUSES = (200,) * 44 + (301, 304, 304, 404, 404, 500)
_AGENT = "Mozilla/5.0 (X11; Linux)"
_CHUNK = 100_000


def address_of(rank: np.ndarray) -> np.ndarray:
    """Scatters numbers over IPv4, one for one."""
    return (rank.astype(np.uint32) + np.uint32(1)) * np.uint32(2_654_435_761)


def client_name(address: int) -> str:
    return socket.inet_ntoa(address.to_bytes(4))


def page_name(page: int) -> str:
    return "/healthz" if page == HEALTH_CHECK else f"/catalog/item/{page}"


_PAGE_NAMES = [page_name(page) for page in range(PAGES)]
TRUSTED = address_of(np.r_[0, 2, 100:100_000:100])
"""The whitelisted clients: two of the busiest and a thousand others."""


@dataclass(frozen=True)
class Traffic:
    time_ms: np.ndarray
    client: np.ndarray
    page: np.ndarray
    noise: np.ndarray
    """The source of the other fields."""
    format: str = "json"

    def __len__(self) -> int:
        return len(self.time_ms)

    def __getitem__(self, part: slice | np.ndarray) -> Self:
        return type(self)(
            self.time_ms[part], self.client[part], self.page[part], self.noise[part], self.format
        )

    def counted(self) -> np.ndarray:
        """Which events the whitelist lets through."""
        return ~np.isin(self.client, TRUSTED) & (self.page != HEALTH_CHECK)

    def tail(self) -> Self:
        """Events that move every partition's clock far enough on to close all of these windows."""
        tail = self[:600]
        return replace(tail, time_ms=np.full(len(tail), self.time_ms[-1] + 120_000))

    def events(self) -> Iterator[tuple[int, bytes]]:
        """Each event's time and bytes."""
        for start in range(0, len(self), _CHUNK):
            part = self[start : start + _CHUNK]
            yield from zip(part.time_ms.tolist(), part.write(), strict=True)

    def write(self) -> Iterator[bytes]:
        write = _json if self.format == "json" else _access_log
        clients = map(socket.inet_ntoa, self.client.astype(">u4").view("V4").tolist())
        pages = map(_PAGE_NAMES.__getitem__, self.page.tolist())
        return map(str.encode, map(write, self.time_ms.tolist(), clients, pages, self.noise.tolist()))


def generate(
    events: int,
    rate: float = RATE,
    spoofed: bool = False,
    format: str = "json",
    writer: type[Traffic] = Traffic,
) -> Traffic:
    """Clients and pages by Zipf's law; if `spoofed`, a new client for every event."""
    clients, pages, noise = np.random.default_rng(7).spawn(3)  # apart, so that fewer events are a prefix
    return writer(
        time_ms=START_MS + (np.arange(events) * (1_000 / rate)).astype(np.int64),
        client=address_of(np.arange(events) if spoofed else _zipf(clients, CLIENTS, events)),
        page=_zipf(pages, PAGES, events),
        noise=noise.integers(1 << 30, size=events, dtype=np.uint32),
        format=format,
    )


def _zipf(random: np.random.Generator, kinds: int, events: int) -> np.ndarray:
    weights = 1 / np.arange(1, kinds + 1)
    return random.choice(kinds, size=events, p=weights / weights.sum()).astype(np.uint32)


def _json(time_ms: int, client: str, page: str, noise: int) -> str:
    return (
        f'{{"ts":{time_ms},"ip":"{client}","method":"{_METHODS[noise // 50 % 10]}","path":"{page}",'
        f'"status":{_STATUSES[noise % 50]},"bytes":{noise >> 14},"ms":{noise % 499},"agent":"{_AGENT}"}}'
    )


def _access_log(time_ms: int, client: str, page: str, noise: int) -> str:
    return (
        f'{client} - - [{log_time(time_ms // 1_000)}] "{_METHODS[noise // 50 % 10]} {page} HTTP/1.1" '
        f'{_STATUSES[noise % 50]} {noise >> 14} "https://shop.example/" "{_AGENT}"'
    )


@lru_cache(maxsize=1)
def log_time(seconds: int) -> str:
    return time.strftime("%d/%b/%Y:%H:%M:%S +0000", time.gmtime(seconds))
