"""How often the shipped surge rules name a planted signature, and how often they invent one for a crowd.

Each trial is a made-up site with its own mix of pages, browsers and regular clients. After twelve calm
minutes, three to ten times its traffic is added, at once or over two minutes. A crowd has the site's own mix,
from new addresses. An attack fixes some fields, and the signature must name those and no others that vary.
"""

import random
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from functools import cache
from itertools import accumulate
from pathlib import Path

from stream_agents import Alert, load_config
from stream_agents.engine.plan import Plan
from stream_agents.offline import Replay

CONFIG = Path(__file__).parents[2] / "configs" / "web.yaml"
ATTACKS, CROWDS = 40, 100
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


class Site:
    def __init__(self, rng: random.Random) -> None:
        self.rng, self.per_minute = rng, rng.randrange(100, 250)
        self._page = self._zipf([f"/page/{n}" for n in range(rng.randrange(20, 500))])
        self._agent = self._zipf([f"Mozilla/5.0 (browser {n})" for n in range(rng.randrange(5, 60))])
        self._regular = self._zipf([self.stranger() for _ in range(rng.randrange(100, 2_000))])

    def stranger(self) -> str:
        return ".".join(map(str, [self.rng.randrange(11, 127), *self.rng.randbytes(3)]))

    def request(self, ip: str | None = None) -> Request:
        method, path = "GET", self._page()
        if (draw := self.rng.random()) < 0.03:
            method, path = ("POST", "/login") if draw < 0.01 else ("GET", "/search")
        return {"method": method, "path": path, "agent": self._agent(), "ip": ip or self._regular()}

    def _zipf(self, values: list[str]) -> Callable[[], str]:
        weights = list(accumulate(1 / rank for rank in range(1, len(values) + 1)))
        return lambda: self.rng.choices(values, cum_weights=weights)[0]


def log(site: Site, planted: Request) -> Iterator[bytes]:
    rng = site.rng
    factor, ramp, onset = rng.uniform(3, 10), rng.choice([1, 120]), CALM_SECONDS + rng.randrange(60)
    for second in range(CALM_SECONDS + SURGE_SECONDS + 60):
        requests = [site.request() for _ in range(int(site.per_minute / 60 + rng.random()))]
        strength = factor * min(1, max(0, second - onset) / ramp)
        for _ in range(int(strength * site.per_minute / 60 + rng.random())):
            request = site.request(site.stranger()) | planted
            requests.append(request | {"ip": request["ip"].replace("0/24", str(rng.randrange(1, 255)))})
        for request in requests:
            line = '{ip} - - [{time}] "{method} {path} HTTP/1.1" 200 512 "-" "{agent}"'
            yield line.format(time=_stamp(second), **request).encode()


@cache
def _stamp(second: int) -> str:
    return f"{datetime.fromtimestamp(START + second, UTC):%d/%b/%Y:%H:%M:%S +0000}"


def surge_alerts(plan: Plan, seed: int, planted: Request) -> list[Alert]:
    explained = {rule.name for rule in plan.config.rules if rule.explain and not rule.by}
    outputs = Replay(plan, results=False).read(list(log(Site(random.Random(seed)), planted)))
    return [a for output in outputs for a in output.alerts if a.rule in explained and a.state == "firing"]


def is_named(planted: Request, alerts: list[Alert]) -> bool:
    """By the first alert, which is the one that pages."""
    return bool(alerts) and alerts[0].signature is not None and alerts[0].signature.match == planted


def report() -> list[str]:
    plan = Plan(load_config(CONFIG))
    attacks = [PLANTED[seed % len(PLANTED)] for seed in range(ATTACKS)]
    named = sum(is_named(planted, surge_alerts(plan, seed, planted)) for seed, planted in enumerate(attacks))
    crowds = [surge_alerts(plan, ATTACKS + seed, {}) for seed in range(CROWDS)]
    invented = sum(any(alert.signature for alert in alerts) for alerts in crowds)
    return [
        f"Planted signatures named: {named} of {ATTACKS} attacks (target: 9 in 10)",
        f"Signatures invented: {invented} of {sum(map(bool, crowds))} crowds that fired (target: 1 in 100)",
    ]


if __name__ == "__main__":
    print(*report(), sep="\n")
