"""Logs for the release's configs, in which every rule with a trigger fires. Each is (time, line) pairs."""

import json
import random
from datetime import UTC, datetime

from tests.traffic import T0


def _spread(count, start_minute, minutes, line):
    times = (T0 + 60 * (start_minute + minutes * n / count) for n in range(count))
    return [(time, line(n, datetime.fromtimestamp(time, UTC))) for n, time in enumerate(times)]


def _request(at, ip, url, status=200):
    return f'{ip} - - [{at:%d/%b/%Y:%H:%M:%S %z}] "GET {url} HTTP/1.1" {status} 512 "-" "Mozilla/5.0"'


def _visitors(start_minute, minutes, clients=40):
    return _spread(
        120 * minutes,
        start_minute,
        minutes,
        lambda n, at: _request(at, f"198.51.100.{n % clients}", f"/{n % 30}"),
    )


def web():
    return [
        *_visitors(0, 30),
        *_spread(1500, 2, 1, lambda n, at: _request(at, "192.0.2.10", "/healthz")),
        *_spread(2000, 12, 1, lambda n, at: _request(at, "203.0.113.7", f"/{n % 30}")),
        *_spread(3000, 15, 1, lambda n, at: _request(at, f"2001:db8::{n:x}", f"/search?q={n}")),
        *_spread(80, 17, 3, lambda n, at: _request(at, "203.0.113.66", f"/{n}.php", 404)),
        *_spread(100, 22, 1, lambda n, at: _request(at, f"198.51.100.{n % 40}", "/cart", 503)),
        *_visitors(38, 3),
    ]


def flood_at_the_end():
    return [
        *_visitors(0, 3),
        *_spread(2000, 2.5, 0.5, lambda n, at: _request(at, "203.0.113.7", f"/{n % 30}")),
    ]


def outage():
    return [*_visitors(0, 15, clients=120), *_visitors(30, 15, clients=120)]


def flows():
    def flow(at, src, dst="192.0.2.1", port=443, size=2000):
        fields = {"src_addr": src, "dst_addr": dst, "proto": "TCP", "dst_port": port, "bytes": size}
        return json.dumps({"time_received_ns": int(at.timestamp()) * 10**9, **fields})

    return [
        *_spread(1500, 0, 15, lambda n, at: flow(at, f"198.51.100.{n % 200}", size=2000 + n)),
        *_spread(500, 2, 1, lambda n, at: flow(at, f"203.0.113.{n % 250}", size=20_000_000 + n)),
        *_spread(200, 3, 3, lambda n, at: flow(at, "203.0.113.7", port=n + 1)),
        *_spread(8000, 8, 0.5, lambda n, at: flow(at, f"2001:db8:bad::{n:x}", "2001:db8::1", size=80)),
    ]


def ssh():
    def saying(message):
        return lambda n, at: f"{at.isoformat()} gate sshd[41]: {message.format(n=n)}"

    return [
        *_spread(200, 0, 150, saying("Accepted password for deploy from 198.51.100.1 port 40022 ssh2")),
        *_spread(30, 10, 5, saying("Failed password for root from 203.0.113.7 port 40022 ssh2")),
        *_spread(15, 20, 45, saying("Invalid user test{n} from 203.0.113.8 port 40022")),
        *_spread(30, 30, 5, saying("Disconnected from invalid user x 203.0.113.9 port 40022 [preauth]")),
    ]


def every_option():
    """For every-option.yaml: calm, then two minutes of a slow, wide attack, then calm again."""
    chance = random.Random(1)

    def event(at, client, url, ms):
        fields = {"client": {"via": f"{client}, 10.0.0.1"}, "url": url, "ms": ms}
        return json.dumps({"ts": at.isoformat(), "status": chance.choice([200, 200, 404]), **fields})

    def calm(n, at):
        return event(at, f"198.51.100.{n % 20}", f"/{n % 7}?q={n}", chance.randrange(5, 100))

    def attack(n, at):
        return event(at, f"203.0.113.{n % 3}", f"/x{n % 450}", chance.randrange(900, 2000))

    return [*_spread(3000, 0, 15, calm), *_spread(1400, 6, 2, attack), *_spread(50, 0, 4, attack)]


def write(log, path):
    """Returns the time of the last event."""
    events = sorted(log())
    path.write_text("".join(f"{line}\n" for _, line in events))
    return events[-1][0]
