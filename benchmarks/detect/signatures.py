"""How often the shipped surge rules name a planted signature, and how often they invent one for a crowd.

Each trial is a made-up site with its own mix of pages, browsers and regular clients. After twelve calm
minutes, three to ten times its traffic is added, at once or over two minutes. A crowd has the site's own mix,
from new addresses. An attack fixes some fields, and the signature must name those and no others that vary.
With `flood`, one client sends still more at the same time, which must not be blamed for the new visitors.
"""

import random
from collections import Counter
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from functools import cache
from itertools import accumulate

from benchmarks.detect import scoring
from benchmarks.detect.traffic import Event, address

START, CALM_SECONDS, SURGE_SECONDS = 1_767_600_000, 720, 180

Request = dict[str, str]

PLANTED: list[Request] = [
    {"method": "POST", "path": "/login", "agent": "python-requests/2.31.0"},
    {"method": "POST", "path": "/login"},
    {"method": "GET", "path": "/search"},
    {"method": "GET", "agent": "Go-http-client/1.1"},
    {"method": "GET", "ip": "203.0.113.0/24"},
    {"method": "GET", "agent": "-"},
    {"method": "HEAD"},
    {"method": "POST", "path": "/xmlrpc.php", "agent": "Mozilla/5.0 (browser 0)", "ip": "203.0.113.0/24"},
]
_FLOOD = {"method": "GET", "path": "/feed", "agent": "curl/8.5.0", "ip": "192.0.2.7"}


class Site:
    def __init__(self, rng: random.Random) -> None:
        self.rng, self.per_minute = rng, rng.randrange(100, 250)
        self._page = self._zipf([f"/page/{n}" for n in range(rng.randrange(20, 500))])
        self._agent = self._zipf([f"Mozilla/5.0 (browser {n})" for n in range(rng.randrange(5, 60))])
        self._regular = self._zipf([address(rng) for _ in range(rng.randrange(100, 2_000))])

    def request(self, ip: str | None = None) -> Request:
        method, path = "GET", self._page()
        if (draw := self.rng.random()) < 0.03:
            method, path = ("POST", "/login") if draw < 0.01 else ("GET", "/search")
        return {"method": method, "path": path, "agent": self._agent(), "ip": ip or self._regular()}

    def _zipf(self, values: list[str]) -> Callable[[], str]:
        weights = list(accumulate(1 / rank for rank in range(1, len(values) + 1)))
        return lambda: self.rng.choices(values, cum_weights=weights)[0]


def log(site: Site, planted: Request, flood: bool) -> Iterator[Event]:
    rng = site.rng
    factor, ramp, onset = rng.uniform(3, 10), rng.choice([1, 120]), CALM_SECONDS + rng.randrange(60)
    for second in range(CALM_SECONDS + SURGE_SECONDS + 60):
        requests = [site.request() for _ in range(int(site.per_minute / 60 + rng.random()))]
        strength = factor * min(1, max(0, second - onset) / ramp)
        for _ in range(int(strength * site.per_minute / 60 + rng.random())):
            request = site.request(address(rng)) | planted
            requests.append(request | {"ip": request["ip"].replace("0/24", str(rng.randrange(1, 255)))})
        if flood and second > onset:
            requests += [_FLOOD] * 50
        for request in requests:
            line = '{ip} - - [{time}] "{method} {path} HTTP/1.1" 200 512 "-" "{agent}"'
            yield START + second, line.format(time=_stamp(second), **request)


@cache
def _stamp(second: int) -> str:
    return f"{datetime.fromtimestamp(START + second, UTC):%d/%b/%Y:%H:%M:%S +0000}"


def trial(seed: int, planted: Request, *, flood: bool) -> str:
    """One of "right", "wrong", "none" or, if no rule fired, "quiet". A crowd has nothing `planted`.

    Every signature must be the planted one, and the first alert, which is the one that pages, must have it.
    """
    rules = ("visitors",) if flood else ("visitors", "surge")
    raised = scoring.incidents("web", log(Site(random.Random(seed)), planted, flood))
    signatures = [alert.signature for alert in raised if alert.rule in rules]
    if any(signature and signature.match != planted for signature in signatures):
        return "wrong"
    return "quiet" if not signatures else "right" if signatures[0] else "none"


def rows() -> Iterator[list[object]]:
    kinds = [
        ("attacks", 120, PLANTED, False),
        ("attacks beside a flood", 40, PLANTED, True),
        ("crowds", 200, [{}], False),
        ("crowds beside a flood", 40, [{}], True),
    ]
    for name, count, planted, flood in kinds:
        found = Counter(trial(seed, planted[seed % len(planted)], flood=flood) for seed in range(count))
        yield [f"{count} {name}", count - found["quiet"], found["right"], found["none"], found["wrong"]]
