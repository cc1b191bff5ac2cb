"""A small site's requests, with attacks among them. Every address is from a range kept for documentation."""

import random
from collections.abc import Callable
from itertools import accumulate
from typing import NamedTuple

import msgspec

HISTORY_S = 60
"""Calm that is sent at once, so that the burst rule has its baseline from the start."""
CYCLE_S = 60
"""The attacks come round again this often."""
TICKS_PER_S = 10

PARTNER = "192.0.2.10"
FLOODER = "203.0.113.7"
BOTNET = {"method": "POST", "path": "/login", "agent": "okhttp/3.8"}
"""What its requests have in common, which the alert's signature should name."""
_SCANNER = "203.0.113.66"
_VISITORS = [f"198.51.100.{n}" for n in range(1, 255)]
_PAGES = ["/", "/search", "/cart", "/login", *(f"/products/{n}" for n in range(1, 60))]
_POPULARITY = list(accumulate(1 / rank for rank in range(1, len(_PAGES) + 1)))
_BROWSERS = ("Chrome/143", "Chrome/142", "Safari/26", "Firefox/146", "Edge/143")
_PROBES = ("/admin", "/.git", "/backup", "/phpmyadmin", "/wp-content", "/cgi-bin")


class Request(NamedTuple):
    client: str
    url: str
    status: int
    agent: str
    method: str = "GET"


def _visit(rng: random.Random) -> Request:
    client, agent = _VISITORS[int(len(_VISITORS) * rng.random() ** 2)], rng.choice(_BROWSERS)
    if rng.random() < 0.02:
        return Request(client, "/favicon.ico", 404, agent)
    page = rng.choices(_PAGES, cum_weights=_POPULARITY)[0]
    return Request(client, page, 200, agent, "POST" if page == "/login" and rng.random() < 0.5 else "GET")


def _bot(rng: random.Random) -> Request:
    client = f"2001:db8:{rng.randrange(1, 65536):x}::{rng.randrange(1, 65536):x}"
    return Request(client, BOTNET["path"], 401, BOTNET["agent"], BOTNET["method"])


class Attack(NamedTuple):
    story: str
    rule: str
    key: dict[str, str]
    """The one incident that it should raise."""
    seconds: range
    per_second: int
    request: Callable[[random.Random], Request]


ATTACKS = (
    Attack(
        "1,500 new clients arrive each second, and each tries to log in once",
        "visitors",
        {},
        range(3, 5),
        1500,
        _bot,
    ),
    Attack(
        f"{FLOODER} floods /search with 2,000 requests a second",
        "flood",
        {"ip": FLOODER},
        range(5, 7),
        2000,
        lambda _: Request(FLOODER, "/search", 429, "curl/8.5"),
    ),
    Attack(
        f"{_SCANNER} probes 40 missing paths a second",
        "scanner",
        {"ip": _SCANNER},
        range(7, 9),
        40,
        lambda rng: Request(
            _SCANNER, f"{rng.choice(_PROBES)}/{rng.randrange(10_000)}.php", 404, "Chrome/142"
        ),
    ),
)


def requests(tick: int, start_ms: int) -> list[bytes]:
    """The events of one tenth of a second, which depend on `tick` alone. Ticks below 0 are the history."""
    rng = random.Random(str(tick))
    made = [_visit(rng) for _ in range(rng.randint(10, 30))]
    made += [
        Request(PARTNER, f"/feed?page={rng.randrange(500)}", 200, "FeedBot/2")
        for _ in range(300 // TICKS_PER_S)
    ]
    for attack in ATTACKS:
        if tick >= 0 and tick // TICKS_PER_S % CYCLE_S in attack.seconds:
            made += [attack.request(rng) for _ in range(attack.per_second // TICKS_PER_S)]
    rng.shuffle(made)
    tick_ms = 1000 // TICKS_PER_S
    first = start_ms + tick * tick_ms
    return [
        msgspec.json.encode({"ts": first + n * tick_ms // len(made), **request._asdict()})
        for n, request in enumerate(made)
    ]


def span(first_s: int, end_s: int, start_ms: int) -> list[bytes]:
    ticks = range(first_s * TICKS_PER_S, end_s * TICKS_PER_S)
    return [event for tick in ticks for event in requests(tick, start_ms)]
