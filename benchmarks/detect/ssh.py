"""An sshd log, and password guessing in it."""

from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from random import Random

from benchmarks.detect.traffic import Attack, Event, address, addresses, daily, times

STAFF = [f"198.51.100.{n}" for n in range(1, 41)]
_FAILED = "Failed password for {user} from {ip} port {port} ssh2"
_UNKNOWN = "Failed password for invalid user {user} from {ip} port {port} ssh2"
_GAVE_UP = "Connection closed by authenticating user {user} {ip} port {port} [preauth]"
_ACCEPTED = "Accepted password for {user} from {ip} port {port} ssh2"


def line(time: int, pid: int, message: str, user: str, ip: str) -> Event:
    said = message.format(user=user, ip=ip, port=1024 + pid % 60_000)
    return time, f"{datetime.fromtimestamp(time, UTC).isoformat()} gate sshd[{pid}]: {said}"


def _pid(rng: Random) -> int:
    return rng.randrange(1000, 4_000_000)


def calm(rng: Random, start: int, end: int) -> Iterator[Event]:
    """Staff who sometimes mistype, and the passers-by that try a password or two on any open port."""
    for minute in range(start, end, 60):
        for time in times(rng, minute, 60, daily(minute)):
            ip, pid = rng.choice(STAFF), _pid(rng)
            typos = rng.choices([0, 1, 2, 3, 6], [85, 10, 3, 1.5, 0.5])[0]
            for n, message in enumerate([_FAILED] * typos + [_ACCEPTED]):
                yield line(time + 4 * n, pid + n // 3, message, f"staff{STAFF.index(ip)}", ip)
        for time in times(rng, minute, 60, rng.lognormvariate(0, 0.5)):
            ip = address(rng)
            for n in range(rng.randint(1, 3)):
                yield line(time + 3 * n, _pid(rng), _FAILED, "root", ip)


def _guessing(
    senders: Callable[[Random], list[str]], message: str = _FAILED, users: int = 1, minutes: int = 20
) -> Callable[[Random, int, float], Iterator[Event]]:
    def make(rng: Random, start: int, hourly: float) -> Iterator[Event]:
        ips = senders(rng)
        for time in times(rng, start, 60 * minutes, hourly * minutes / 60):
            user = f"user{rng.randrange(users)}" if users > 1 else "root"
            yield line(time, _pid(rng), message, user, rng.choice(ips))

    return make


def _one(rng: Random) -> list[str]:
    return ["203.0.113.7"]


_RATE = "guesses an hour"
ATTACKS = [
    Attack("One address guesses", _RATE, (60, 300, 1800), _guessing(_one)),
    Attack("One address guesses for hours", _RATE, (6, 60), _guessing(_one, minutes=240)),
    Attack("One address tries many names", _RATE, (6, 20, 300), _guessing(_one, _UNKNOWN, 1000, 60)),
    Attack("One address tries keys", _RATE, (60, 300, 1800), _guessing(_one, _GAVE_UP)),
    Attack(
        "One /24 guesses",
        _RATE,
        (150, 900, 3000),
        _guessing(lambda rng: [f"203.0.113.{n}" for n in range(1, 255)]),
    ),
    Attack(
        "One /64 guesses",
        _RATE,
        (60, 900),
        _guessing(lambda rng: [f"2001:db8::{n:x}" for n in range(1, 9999)]),
    ),
    Attack("600 addresses guess at root", _RATE, (60, 900, 9000), _guessing(lambda rng: addresses(rng, 600))),
    Attack(
        "600 addresses guess at root for an hour",
        _RATE,
        (36_000,),
        _guessing(lambda rng: addresses(rng, 600), minutes=60),
    ),
    Attack(
        "600 addresses try many names",
        _RATE,
        (60, 900),
        _guessing(lambda rng: addresses(rng, 600), _UNKNOWN, 1000),
    ),
]

HARMLESS = [
    Attack("A script retries an old password", "tries an hour", (12, 60), _guessing(_one, minutes=240)),
]
