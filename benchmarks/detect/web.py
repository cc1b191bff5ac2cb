"""A site's access log, and attacks on it."""

from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from functools import lru_cache
from random import Random

from benchmarks.detect.traffic import DAY, HOUR, Attack, Event, address, addresses, by_minute, daily, times

BAD = "203.0.113.7"
_PEAK = 400
_PAGES = [f"/page/{int(400 ** (n / 1000))}" for n in range(1000)]
_STATUSES = [200] * 440 + [304] * 45 + [404] * 12 + [401] * 2 + [500]
_AGENTS = [f"Mozilla/5.0 Browser/{n}" for n in range(120, 140)]


@lru_cache(4096)
def _stamp(time: int) -> str:
    return f"{datetime.fromtimestamp(time, UTC):%d/%b/%Y:%H:%M:%S} +0000"


def request(
    time: int, ip: str, url: str, status: int = 200, agent: str = _AGENTS[0], method: str = "GET"
) -> Event:
    return time, f'{ip} - - [{_stamp(time)}] "{method} {url} HTTP/1.1" {status} 512 "-" "{agent}"'


def _visits(rng: Random, minute: int, requests: float) -> Iterator[Event]:
    while requests > 0:
        # One visit in ten comes from a mobile carrier's shared network.
        ip = f"198.51.100.{rng.randrange(1, 255)}" if rng.random() < 0.1 else address(rng)
        agent, count = rng.choice(_AGENTS), min(int(3 * rng.paretovariate(1.6)), 200)
        pages, statuses = rng.choices(_PAGES, k=count), rng.choices(_STATUSES, k=count)
        for time, page, status in zip(times(rng, minute, 60, count), pages, statuses, strict=False):
            yield request(time, ip, page, status, agent)
        requests -= count


def calm(rng: Random, start: int, end: int, peak: int = _PEAK) -> Iterator[Event]:
    """`peak` requests a minute at the busiest hour, and the harmless things that a site sees every day."""
    for minute in range(start, end, 60):
        of_day = minute % DAY
        if 11 * HOUR <= of_day < 11 * HOUR + 180:
            continue  # A deployment stops the log.
        newsletter = 2 if 9 * HOUR <= of_day < 9 * HOUR + 900 else 1
        yield from _visits(rng, minute, peak * daily(minute) * newsletter * rng.lognormvariate(0, 0.15))
        yield from (request(minute + second, "192.0.2.10", "/healthz") for second in range(0, 60, 10))
        if 2 * HOUR <= of_day < 2 * HOUR + 1200:  # A search engine's crawler.
            yield from (
                request(t, "192.0.2.66", rng.choice(_PAGES)) for t in times(rng, minute, 60, peak / 8)
            )


def _requests(
    senders: Callable[[Random], list[str]],
    url: str | None = None,
    status: int = 200,
    minutes: int = 3,
    method: str = "GET",
) -> Callable[[Random, int, float], Iterator[Event]]:
    """An attack whose strength is its requests a minute. `url` may hold {}, for a number."""

    def make(rng: Random, start: int, rate: float) -> Iterator[Event]:
        ips = senders(rng)
        for n, time in enumerate(times(rng, start, 60 * minutes, rate * minutes)):
            page = url.format(n) if url else rng.choice(_PAGES)
            yield request(time, rng.choice(ips), page, status, method=method)

    return make


def _one(rng: Random) -> list[str]:
    return [BAD]


def _bots(count: int) -> Callable[[Random], list[str]]:
    return lambda rng: addresses(rng, count)


def _pulses(rng: Random, start: int, size: float) -> Iterator[Event]:
    for pulse in range(4):
        yield from (request(t, BAD, rng.choice(_PAGES)) for t in times(rng, start + 180 * pulse, 5, size))


def _pulsing_bots(rng: Random, start: int, size: float) -> Iterator[Event]:
    ips = addresses(rng, 10)
    for pulse in range(8):
        for time in times(rng, start + 240 * pulse, 30, 10 * size):
            yield request(time, rng.choice(ips), rng.choice(_PAGES))


def _rotating_bots(rng: Random, start: int, rate: float) -> Iterator[Event]:
    for minute in range(20):
        yield from _requests(_bots(8), minutes=1)(rng, start + 60 * minute, 8 * rate)


def _crowd(rng: Random, start: int, factor: float) -> Iterator[Event]:
    """More of the usual visits, for ten minutes."""
    for minute in range(start, start + 600, 60):
        yield from _visits(rng, minute, (factor - 1) * _PEAK * daily(minute))


def _hovering(rng: Random, start: int, rate: float) -> Iterator[Event]:
    return (
        request(t, BAD, rng.choice(_PAGES))
        for t in by_minute(rng, start, 12, lambda _: rate * rng.uniform(0.9, 1.1))
    )


def _ramp(rng: Random, start: int, percent: float) -> Iterator[Event]:
    """From 100 requests a minute to 2,500. Its 40 bots are too few for `visitors`."""
    ips, rates = addresses(rng, 40), [100.0]
    while rates[-1] < 2500:
        rates.append(rates[-1] * (1 + percent / 100))
    rates += [2500] * 3
    return (
        request(t, rng.choice(ips), rng.choice(_PAGES))
        for t in by_minute(rng, start, len(rates), rates.__getitem__)
    )


def _creep(rng: Random, start: int, rate: float) -> Iterator[Event]:
    ips = addresses(rng, 40)
    moments = by_minute(rng, start, 150, lambda minute: rate * min(1, 1.025 ** (minute - 125)))
    return (request(time, rng.choice(ips), rng.choice(_PAGES)) for time in moments)


_RATE = "requests a minute"
ATTACKS = [
    Attack("One address floods", _RATE, (600, 1500, 5000), _requests(_one)),
    Attack("Five-second pulses", "requests each", (600, 1200, 3000), _pulses),
    Attack("One address hovers at the limit", _RATE, (700, 1000), _hovering),
    Attack("A flood of /healthz", _RATE, (600, 1500, 5000), _requests(_bots(20), "/healthz?x={}")),
    Attack(
        "A flood over one /24",
        _RATE,
        (600, 2500, 5000),
        _requests(lambda rng: [f"203.0.113.{n}" for n in range(1, 61)]),
    ),
    Attack(
        "A flood over one /48",
        _RATE,
        (100, 2500, 5000),
        _requests(lambda rng: [f"2001:db8:7:{n:x}::1" for n in range(5000)]),
    ),
    Attack("200 bots", _RATE, (100, 1500, 10_000), _requests(_bots(200))),
    Attack("20 bots that each flood", _RATE, (25_000,), _requests(_bots(20), minutes=2)),
    Attack("10 bots flood in pulses for 30 minutes", "requests each", (1200,), _pulsing_bots),
    Attack("8 new bots flood each minute for 20 minutes", "requests each", (1200,), _rotating_bots),
    Attack(
        "40 bots bust the cache of one page", _RATE, (600, 1500, 5000), _requests(_bots(40), "/find?q={}")
    ),
    Attack("A ramp", "% more each minute", (4, 10, 20), _ramp),
    Attack("A creep over two hours", f"{_RATE} at its top", (1500,), _creep, history_s=DAY + 2 * HOUR),
    Attack("A scan for files", "paths a minute", (5, 20, 200), _requests(_one, "/{}.php", 404, 6)),
    Attack(
        "A scan shared by 100 bots", "paths a minute", (20, 100), _requests(_bots(100), "/{}.php", 404, 6)
    ),
    Attack("Password guessing", "guesses a minute", (10, 40, 400), _requests(_one, "/login", 401, 6)),
    Attack(
        "Guessing at a form that answers 200",
        "guesses a minute",
        (10, 40, 400),
        _requests(_one, "/wp-login.php", 200, 6, "POST"),
    ),
    Attack("Guessing by 100 bots", "guesses a minute", (20, 100), _requests(_bots(100), "/login", 401, 6)),
    Attack(
        "Requests that crash the backend",
        "errors a minute",
        (10, 80, 400),
        _requests(_bots(10), "/cart", 500),
    ),
]

HARMLESS = [
    Attack("A real crowd", "times the usual traffic", (2, 10), _crowd),
    Attack(
        "A campus on one /24",
        _RATE,
        (500, 2500),
        _requests(lambda rng: [f"192.0.2.{n}" for n in range(100, 120)]),
    ),
    Attack("An app retries with an expired token", _RATE, (10, 40), _requests(_one, "/api", 401, 6)),
]
