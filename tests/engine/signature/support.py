"""A site's ordinary requests, attacks on it, and exact shares to hold signatures against."""

import random
from ipaddress import ip_address, ip_network

from tests.traffic import T0

FIELDS = ["method", "path", "agent", "ip"]
SURGE = {"name": "surge", "measure": "count", "window": "1m", "above": 1_000, "explain": FIELDS}
LOGIN = {"method": "POST", "path": "/login", "agent": "python-requests/2.31"}


def requests(start, end, per_minute, seed=0, **fixed):
    """Times are seconds after T0. A value in `fixed` may be a function of the random generator."""
    rng, count = random.Random(f"{start} {seed}"), round(per_minute * (end - start) / 60)
    events = []
    for number in range(count):
        login = rng.random() < 0.01
        event = {
            "ts": T0 + start + (end - start) * number / count,
            "method": "POST" if login or rng.random() < 0.1 else "GET",
            "path": "/login" if login else f"/page/{int(40 ** rng.random())}",
            "agent": f"Mozilla/5.0 ({int(8 ** rng.random())})",
            "ip": f"10.{rng.randrange(256)}.{rng.randrange(256)}.{rng.randrange(256)}",
        }
        events.append(
            event | {name: value(rng) if callable(value) else value for name, value in fixed.items()}
        )
    return events


def matches(event, match):
    def has(field, value):
        if field == "ip" and "/" in value:
            return ip_address(event["ip"]) in ip_network(value)
        return event.get(field, "-") == value

    return all(has(field, value) for field, value in match.items())


def share(events, match):
    return sum(matches(event, match) for event in events) / len(events)


def between(events, start, end):
    return [event for event in events if T0 + start <= event["ts"] < T0 + end]


def holds(interval, truth):
    return interval["lower"] - 1e-9 <= truth <= interval["upper"] + 1e-9
