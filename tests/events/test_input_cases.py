"""Logs in the shape of real ones, each with one flood, from the config to the alert."""

import json
from datetime import UTC, datetime
from pathlib import Path

import pytest

from stream_agents import load_config, replay
from tests.events import servers
from tests.events.servers import CLIENT, Request
from tests.events.support import T0

CONFIGS = Path(__file__).parents[2] / "configs"
FLOOD = "{name: flood, measure: count, by: ip, window: 1m, above: 100}"
W3C = "#Version: 1.0\n#Fields: date time c-ip cs-uri-stem\n"


def requests():
    """120 requests in one minute from the attacker, and 150 in a quarter of an hour from a calm client."""
    calm = [Request("198.51.100.9", T0 + n * 6000) for n in range(150)]
    return sorted([*calm, *(Request(ms=T0 + n * 400) for n in range(120))], key=lambda request: request.ms)


def lines(write):
    return lambda: "\n".join(map(write, requests()))


def w3c(gap):
    return lambda: W3C + lines(lambda r: gap.join([r.at("%Y-%m-%d"), r.at("%T"), r.ip, "/a"]))()


def cloudtrail():
    return json.dumps({"Records": [{"eventTime": r.iso, "sourceIPAddress": r.ip} for r in requests()]})


# For each, the input section, and what writes the log.
CASES = {
    "haproxy-syslog.log": ("format: access-log, log_format: haproxy", lines(servers.haproxy)),
    "s3-access.log": ("format: access-log, log_format: s3", lines(servers.s3)),
    "envoy-cri.log": ("format: access-log, log_format: envoy", lines(servers.in_container(servers.envoy))),
    "nginx-proxy-manager.log": (
        "format: access-log, log_format: nginx-proxy-manager",
        lines(servers.proxy_manager),
    ),
    "alb-new-columns.log": (
        "format: csv, columns: [type, ts, elb, client, ...], time: ts, "
        "fields: {ip: {from: client, type: ip}}",
        lines(servers.alb),
    ),
    "w3c-date-and-time.log": ("format: csv, time: [date, time], fields: {ip: c-ip}", w3c(" ")),
    "cloudfront-tabs.log": ("format: csv, time: date, fields: {ip: c-ip}", w3c("\t")),
    "cri-json.log": ("time: ts", lines(servers.in_container(servers.as_json))),
    "logfmt.log": ("format: logfmt, time: ts", lines(servers.logfmt)),
    "cloudtrail-records.json": (
        "records: Records, time: eventTime, fields: {ip: sourceIPAddress}",
        cloudtrail,
    ),
}


def incidents(config, log):
    """The highest value that each one's alerts show."""
    found = {}
    for alert in replay(config, log):
        key = (alert.rule, *alert.key.values())
        found[key] = max(found.get(key, 0), alert.value or 0)
    return found


def run(folder, input, text, rule=FLOOD):
    (folder / "config.yaml").write_text(f"name: a\ninput: {{{input}}}\nrules: [{rule}]\n")
    (folder / "log").write_text(text)
    return incidents(folder / "config.yaml", folder / "log")


@pytest.mark.parametrize("name", CASES)
def test_the_flood_is_found_and_nobody_else_is_accused(name, tmp_path):
    input, write = CASES[name]
    assert run(tmp_path, input, write()) == {("flood", CLIENT): 120}


def test_request_time_has_a_quantile(tmp_path):
    rule = "{name: slow, measure: quantile, of: request_time, q: 0.9, window: 1m, above: 2}"
    found = run(
        tmp_path, "format: access-log, log_format: ingress-nginx", lines(servers.ingress_nginx)(), rule
    )
    assert found == {("slow",): pytest.approx(2.5, rel=0.02)}


def test_a_double_slash_does_not_get_round_a_rule_on_a_path(tmp_path):
    input = "format: access-log, fields: {path: {from: url, type: path, normalize: true}}"
    text = lines(lambda r: servers.nginx(r._replace(url="//xmlrpc.php")))()
    assert run(tmp_path, input, text, FLOOD[:-1] + ", where: {path: /xmlrpc.php}}") == {
        ("flood", CLIENT): 120
    }


def test_a_bad_number_does_not_hide_a_flood_and_is_reported(tmp_path, caplog):
    rules = FLOOD + ", {name: volume, measure: sum, of: n, by: ip, window: 1m, above: 0}"
    text = lines(lambda r: json.dumps({"ts": r.ms, "ip": r.ip, "n": "1,234" if r.ip == CLIENT else 0}))()
    assert run(tmp_path, "time: ts", text, rules) == {("flood", CLIENT): 120}
    assert "input.decimal" in caplog.text


def test_sampled_flows_count_at_their_true_volume():
    flow = {"sampling_rate": 16384, "src_addr": "198.51.100.1", "dst_addr": CLIENT, "bytes": 1500}
    flows = [flow | {"time_received_ns": (T0 + n) * 10**6} for n in range(500)]
    assert incidents(CONFIGS / "flows.yaml", flows)["bytes-by-destination", CLIENT] == 500 * 1500 * 16384


FAILED = f"Failed password for root from {CLIENT} port 4022 ssh2"
TOO_MANY = (
    f"Disconnecting authenticating user root {CLIENT} port 4022: Too many authentication failures [preauth]"
)


@pytest.mark.parametrize(
    ("head", "message", "rule", "count"),
    [
        ("%b %d %T h sshd[9]: ", f"message repeated 5 times: [ {FAILED}]", "failed-logins", 125),
        ("%b %d %T.%f h sshd-session[9]: ", FAILED, "failed-logins", 25),
        ("<38>1 %Y-%m-%dT%TZ h sshd 9 - - ", FAILED, "failed-logins", 25),
        (
            "%b %d %T h sshd[9]: ",
            f"error: PAM: Authentication failure for root from {CLIENT}",
            "failed-logins",
            25,
        ),
        ("%b %d %T h sshd[9]: ", f"Invalid user name%S from {CLIENT}", "users-tried", 25),
        ("%b %d %T h sshd[9]: ", TOO_MANY, "abandoned-logins", 25),
    ],
)
def test_sshd(head, message, rule, count):
    log = [datetime.fromtimestamp(T0 / 1000 + n, UTC).strftime(head + message).encode() for n in range(25)]
    assert incidents(load_config(CONFIGS / "ssh.yaml"), log) == {(rule, CLIENT): count}
