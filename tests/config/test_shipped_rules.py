"""Each shipped rule fires on its attack, and none on ordinary traffic."""

import json
import random
from datetime import UTC, datetime
from pathlib import Path

import pytest

from stream_agents import replay

CONFIGS = Path(__file__).parents[2] / "configs"
START = 1_767_607_200
ATTACK = START + 15 * 60
BAD = "203.0.113.7"


def request(time, ip=BAD, url="/", status=200):
    when = f"{datetime.fromtimestamp(time, UTC):%d/%b/%Y:%H:%M:%S %z}"
    return time, f'{ip} - - [{when}] "GET {url} HTTP/1.1" {status} 512 "-" "Mozilla/5.0"'


def flow(time, src=BAD, dst="192.0.2.1", port=443, size=1500):
    fields = {"src_addr": src, "dst_addr": dst, "proto": "TCP", "dst_port": port, "bytes": size}
    return time, json.dumps({"time_received_ns": time * 10**9, **fields})


def sshd(time, message):
    return time, f"{datetime.fromtimestamp(time, UTC).isoformat()} gate sshd[41]: {message}"


def calm(name):
    rng = random.Random(1)
    for time in range(START, START + 25 * 60):
        ip = f"10.0.0.{rng.randrange(200)}"
        if name == "web":
            yield request(time, ip, f"/page/{rng.randrange(30)}", rng.choice([200] * 30 + [404, 500]))
        elif name == "flows":
            yield flow(time, ip)
            yield flow(time, "192.0.2.1", "10.0.0.1", port=rng.randrange(32768, 61000))
        else:
            outcome = rng.choice(["Accepted"] * 9 + ["Failed"])
            yield sshd(time, f"{outcome} password for ann from {ip} port 4022 ssh2")


def firing(name, events):
    alerts = replay(CONFIGS / f"{name}.yaml", [line.encode() for _, line in sorted(events)])
    return [(alert.rule, alert.key) for alert in alerts if alert.state == "firing"]


def crowd(n):
    return f"10.1.{n // 256}.{n % 256}"


@pytest.mark.parametrize("name", ["web", "flows", "ssh"])
def test_calm_traffic_raises_nothing(name):
    assert firing(name, calm(name)) == []


BY_IP = {"ip": BAD}
TARGET = {"dst": "192.0.2.1"}
ATTACKS = {
    ("web", "flood"): (BY_IP, 1100, lambda t, n: request(t, url=f"/{n % 9}")),
    ("web", "visitors"): ({}, 400, lambda t, n: request(t, crowd(n))),
    ("web", "hot-url"): ({"path": "/find"}, 1100, lambda t, n: request(t, crowd(n % 20), f"/find?q={n}")),
    ("web", "errors"): ({}, 80, lambda t, n: request(t, status=503)),
    ("web", "scanner"): (BY_IP, 80, lambda t, n: request(t, url=f"/{n}.php", status=404)),
    ("flows", "bytes-by-destination"): (TARGET, 80, lambda t, n: flow(t, size=10**8)),
    ("flows", "port-scan"): ({"src": BAD, **TARGET}, 200, lambda t, n: flow(t, port=n + 1)),
    ("flows", "many-sources"): (TARGET, 9000, lambda t, n: flow(t, crowd(n))),
    ("ssh", "failed-logins"): (
        BY_IP,
        21,
        lambda t, n: sshd(t, f"Failed password for x from 192.0.2.9 port 1 ssh2 from {BAD} port 9 ssh2"),
    ),
    ("ssh", "users-tried"): (BY_IP, 11, lambda t, n: sshd(t, f"Invalid user u{n} from {BAD} port 9")),
    ("ssh", "abandoned-logins"): (
        BY_IP,
        21,
        lambda t, n: sshd(t, f"Connection closed by authenticating user root {BAD} port 9 [preauth]"),
    ),
}


@pytest.mark.parametrize(("name", "rule"), ATTACKS)
def test_an_attack_fires_its_rule_alone(name, rule):
    key, count, event = ATTACKS[name, rule]
    assert firing(name, [*calm(name), *(event(ATTACK + n % 30, n) for n in range(count))]) == [(rule, key)]


def test_health_checks_do_not_hide_a_silence():
    events = [
        request(time, url="/healthz") if 0 <= time - ATTACK < 360 else (time, line)
        for time, line in calm("web")
    ]
    assert firing("web", events) == [("silence", {})]
