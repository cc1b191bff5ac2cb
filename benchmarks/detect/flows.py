"""A small network's flow records, and attacks on it."""

from collections.abc import Callable, Iterator
from random import Random

from benchmarks.detect.traffic import DAY, HOUR, Attack, Event, address, addresses, daily, times

BAD, SERVER = "203.0.113.7", "192.0.2.1"
_GBIT_MINUTE = 7_500_000_000


def flow(time: int, src: str, dst: str, port: int, size: float, proto: str = "TCP") -> Event:
    ends = f'"src_addr":"{src}","dst_addr":"{dst}","dst_port":{port}'
    return time, f'{{"time_received_ns":{time}000000000,{ends},"proto":"{proto}","bytes":{int(size)}}}'


def calm(rng: Random, start: int, end: int) -> Iterator[Event]:
    """A web server, a resolver and a proxy, each with the replies that look like a scan, and a backup."""
    for minute in range(start, end, 60):
        load = daily(minute) * rng.lognormvariate(0, 0.15)
        for time in times(rng, minute, 60, 40 * load):
            client, size = address(rng), 5000 * rng.paretovariate(1.2)
            yield flow(time, client, SERVER, 443, 900)
            yield flow(time, SERVER, client, rng.randrange(1024, 65536), size)
        for time in times(rng, minute, 60, 60 * load):
            yield flow(time, "192.0.2.53", address(rng), 53, 70, "UDP")
            yield flow(time, "198.51.100.53", "192.0.2.53", rng.randrange(1024, 65536), 140, "UDP")
        for time in times(rng, minute, 60, 60 * load):
            yield flow(time, "192.0.2.80", address(rng), 443, 1500)
            yield flow(
                time, "198.51.100.80", "192.0.2.80", rng.randrange(1024, 32768), 5000 * rng.paretovariate(1.2)
            )
        if HOUR <= minute % DAY < HOUR + 1800:
            yield flow(minute, "192.0.2.9", "192.0.2.10", 873, 0.1 * _GBIT_MINUTE)


Maker = Callable[[Random, int, float], Iterator[Event]]


def _volume(targets: list[str], minutes: int = 3) -> Maker:
    def make(rng: Random, start: int, gbits: float) -> Iterator[Event]:
        reflectors, size = addresses(rng, 300), gbits * _GBIT_MINUTE / 1000
        for time in times(rng, start, 60 * minutes, 1000 * minutes):
            yield flow(time, rng.choice(reflectors), rng.choice(targets), 40_000, size, "UDP")

    return make


def _scan(proto: str, ports: range, scanners: int = 1) -> Maker:
    def make(rng: Random, start: int, rate: float) -> Iterator[Event]:
        sources = addresses(rng, scanners)
        for time in times(rng, start, 360, 6 * rate):
            yield flow(time, rng.choice(sources), SERVER, rng.choice(ports), 60, proto)

    return make


def _sweep(port: int, size: int = 60) -> Maker:
    def make(rng: Random, start: int, rate: float) -> Iterator[Event]:
        for n, time in enumerate(times(rng, start, 360, 6 * rate)):
            yield flow(time, BAD, f"10.7.{n // 256}.{n % 256}", port, size)

    return make


def _spoofed(rng: Random, start: int, rate: float) -> Iterator[Event]:
    return (flow(time, address(rng), SERVER, 443, 60) for time in times(rng, start, 90, 1.5 * rate))


def _health_checks(rng: Random, start: int, rate: float) -> Iterator[Event]:
    """A server's short replies to a load balancer, which connects from any port over 1023."""
    for time in times(rng, start, 360, 6 * rate):
        yield flow(time, SERVER, "192.0.2.2", rng.randrange(1024, 65536), 500)


ATTACKS = [
    Attack("Reflectors flood one address", "Gbit/s", (0.1, 0.5, 10), _volume([SERVER], 8)),
    Attack("A flood over one /24", "Gbit/s", (2, 10, 200), _volume([f"192.0.2.{n}" for n in range(256)])),
    Attack(
        "A flood over one /24 for 20 minutes",
        "Gbit/s",
        (200, 400),
        _volume([f"192.0.2.{n}" for n in range(256)], 20),
    ),
    Attack(
        "A flood over one /16",
        "Gbit/s",
        (0.5, 2, 50),
        _volume([f"10.7.{n // 256}.{n % 256}" for n in range(65_536)], 5),
    ),
    Attack("A spoofed SYN flood", "sources a minute", (2000, 8000, 20_000), _spoofed),
    Attack("A TCP port scan", "ports a minute", (10, 40, 1000), _scan("TCP", range(1, 10_000))),
    Attack("A UDP port scan", "ports a minute", (10, 40, 1000), _scan("UDP", range(1, 1024))),
    Attack("A UDP scan of high ports", "ports a minute", (40, 1000), _scan("UDP", range(1024, 65536))),
    Attack(
        "A port scan shared by 100 bots", "ports a minute", (40, 1000), _scan("TCP", range(1, 10_000), 100)
    ),
    Attack("A sweep of port 22", "hosts a minute", (20, 100, 2000), _sweep(22)),
    Attack("A sweep of port 443", "hosts a minute", (100, 400, 2000), _sweep(443)),
    Attack("A sweep of port 53", "hosts a minute", (2000,), _sweep(53)),
]

HARMLESS = [
    Attack("A mail server delivers", "hosts a minute", (100, 2000), _sweep(25, 9000)),
    Attack("A monitor polls its hosts", "hosts a minute", (20, 100), _sweep(9100, 500)),
    Attack("Replies to health checks", "checks a minute", (12, 120), _health_checks),
]
