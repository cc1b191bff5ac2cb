"""`init` on the public logs, and on those that a release misread."""

import gzip

import pytest

from tests.tools.init.support import assert_finds_the_flood, init, replayed


@pytest.fixture
def inputs(shared_data):
    return shared_data.parent / "inputs"


@pytest.mark.parametrize(
    ("name", "events"),
    [
        ("haproxy-syslog.log", 240),
        ("s3-access.log", 240),
        ("envoy-cri.log", 240),
        ("w3c-date-and-time.log", 270),
        ("cloudfront-tabs.log", 240),
        ("alb-new-columns.log", 240),
        ("nginx-proxy-manager.log", 240),
        ("ingress-nginx-latency.log", 240),
        ("cri-json.log", 240),
        ("logfmt.log", 240),
        ("cloudtrail-records.json", 240),
        ("path-double-slash.log", 120),
        ("zeek-start-times.log", 360),
    ],
)
def test_the_flood_is_found(run, inputs, name, events):
    init(run, inputs / f"{name}.gz")
    assert_finds_the_flood(inputs / f"{name}.gz", events)


@pytest.mark.parametrize(
    ("name", "rule", "value"),
    [
        ("ingress-nginx-latency.log.gz", {"measure": "quantile", "of": "request_time", "q": 0.9}, 2.5),
        ("path-double-slash.log.gz", {"measure": "count", "where": {"path": "/xmlrpc.php"}}, 120),
        ("otlp-json.json.gz", {"measure": "count", "where": {"severity_text": "ERROR"}}, 120),
        (
            "sampled-flows.json.gz",
            {"measure": "sum", "of": "bytes", "where": {"dst": "203.0.113.7"}},
            12.288e9,
        ),
        ("goflow2.bin", {"measure": "sum", "of": "bytes", "where": {"dst": "198.51.100.7"}}, 180_000),
        ("goflow2.bin", {"measure": "count", "where": {"ip": "192.0.2.10", "dst_port": 80}}, 100),
        ("ssh-repeated.log.gz", {"measure": "count", "where": {"ip": "203.0.113.7"}}, 48),
        ("ssh-invalid-user-no-port.log.gz", {"measure": "distinct", "of": "user"}, 15),
        ("ssh-rfc5424.log.gz", {"measure": "count", "where": {"ip": "203.0.113.7"}}, 25),
    ],
)
def test_the_figure_is_right(run, inputs, name, rule, value):
    init(run, inputs / name)
    _, (window,), totals = replayed(inputs / name, [{"name": "figure", "window": "1h", **rule}])
    assert (window.value, totals["rejected"]) == (pytest.approx(value, rel=0.01), 0)


@pytest.mark.parametrize(
    ("name", "rule", "key"),
    [
        ("otlp-json.json.gz", "errors", {}),
        ("sampled-flows.json.gz", "bytes-by-destination", {"dst": "203.0.113.7"}),
        ("ssh-repeated.log.gz", "failed-logins", {"ip": "203.0.113.7"}),
        ("ssh-invalid-user-no-port.log.gz", "users-tried", {"ip": "203.0.113.7"}),
        ("ssh-rfc5424.log.gz", "failed-logins", {"ip": "203.0.113.7"}),
    ],
)
def test_its_own_rules_fire(run, inputs, name, rule, key):
    init(run, inputs / name)
    assert (rule, key) in [(alert.rule, alert.key) for alert in replayed(inputs / name)[0]]


@pytest.mark.parametrize(
    ("name", "events", "clients"),
    [
        ("nasa-july.log.gz", 133_423, 9972),
        ("nasa-august.tsv.gz", 30_969, 2365),
        ("shuffled-combined.log.gz", 10_000, 1753),
        ("goflow2.jsonl.gz", 500, None),
        ("caddy.jsonl", 4, None),
        ("cloudflare.jsonl", 15, None),
        ("zeek-conn.log", 34, None),
        ("zeek-conn.jsonl", 34, None),
        ("vpc-flow.log", 17, None),
    ],
)
def test_public_logs_are_read_whole(run, shared_data, name, events, clients):
    init(run, shared_data / name)
    rule = {"name": "clients", "measure": "distinct", "of": "ip", "window": "3000d", "sketch": "exact"}
    _, (window,), totals = replayed(shared_data / name, [rule])
    assert (totals["read"], totals["late"], totals["rejected"]) == (events, 0, 0)
    assert window.value == pytest.approx(clients, rel=0.02) if clients else window.value > 1


@pytest.mark.parametrize(
    "name",
    ["elb-requests", "taxi-nyc", "tweets-aapl", "tweets-amzn", "tweets-crm", "tweets-cvs", "tweets-ups"],
)
def test_public_series_are_summed(run, shared_data, name):
    path = shared_data / f"{name}.csv.gz"
    text = init(run, path)
    assert "measure: sum\n    of: value\n    window: " + ("30m" if name == "taxi-nyc" else "5m") in text
    _, windows, totals = replayed(path, [{"name": "all", "measure": "sum", "of": "value", "window": "30d"}])
    rows = gzip.decompress(path.read_bytes()).split(b"\n")[1:]
    assert sum(window.value for window in windows) == sum(float(row.split(b",")[1]) for row in rows if row)
    assert totals["counted"] == totals["read"]
