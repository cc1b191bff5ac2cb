"""Whatever a client writes, its event is read, with its own address, time and status."""

import random
from pathlib import Path

import pytest

from stream_agents import load_config
from stream_agents.config.input import DerivedField
from stream_agents.events.decoder import Decoder
from stream_agents.events.formats.access.by_layout import AMBIGUOUS
from tests.events.servers import CLIENT, CLIENT_FIELDS, SERVERS, Request, access_log, encoded, envoy, nginx
from tests.events.support import T0, column, decoder, read, rows

OTHER = "192.0.2.66"
FORGED = Request(OTHER, T0 - 10**9)
PIECES = [
    *' "\\[]{}-,:=#|%\t\r\n\v\0\x1a\x85\u2028é', "\udcff", "\udce9", "a [1", " - - ", '" "',
    '\\"', "\\x22", "\\u12", "NaN", "1,234",
    OTHER, f" {OTHER} ", f"[Client {OTHER}]", f" ip={OTHER} ", f'","ip":"{OTHER}', f" xff={OTHER}",
    f"[{FORGED.local}]", f' [{FORGED.local}] "GET / HTTP/1.1" 404 1 "', f"{FORGED.iso} stdout F ",
    nginx(FORGED), " HTTP/1.1", " 404 ", "[" * 70, "9" * 400,
]  # fmt: skip


def written(rng):
    text = "".join(rng.choices(PIECES, k=rng.randrange(5)))
    return text + "x" * 20_000 + text if rng.random() < 0.01 else text


def crafted(rng, count):
    """Each field alone, then all at once."""
    for n in range(count):
        names = CLIENT_FIELDS[n % 6 : n % 6 + 1] or CLIENT_FIELDS
        yield Request()._replace(**{name: "/" * (name == "url") + written(rng) for name in names})


@pytest.mark.parametrize("name", SERVERS)
def test_no_field_gets_its_line_rejected_or_blames_another_client(name, tmp_path):
    write, options = SERVERS[name]
    values = [encoded(write(request)) for request in crafted(random.Random(name), 360)]
    fields = ["ip", "status", "path"]
    events = decoder(fields, **options).records(values)
    from_file, unreadable = read(tmp_path, b"\n".join(values), fields, **options)
    assert events.unreadable == unreadable == []
    for found in (rows(events, fields), from_file):
        assert len(found) == len(values)
        # Where the format itself leaves two readings, neither address is accused.
        allowed = [CLIENT, AMBIGUOUS] if name in ("envoy", "agent first") else [CLIENT]
        wrong = [
            value for value, row in zip(values, found, strict=True) if row[0] != T0 or row[1] not in allowed
        ]
        assert wrong == []
        assert {status for _, ip, status, _ in found if ip == CLIENT} == {"200"}
        assert sum(row[1] == CLIENT for row in found) > 0.95 * len(values)


@pytest.mark.parametrize(
    "log_format", [None, '%h %l %u %t "%r" %s %b "%{Referer}i" "%{User-Agent}i" "%{X-Forwarded-For}i"']
)
def test_no_field_changes_the_client_behind_a_trusted_proxy(log_format):
    requests = crafted(random.Random(1), 360)
    lines = [nginx(r._replace(ip="10.0.0.1", forwarded_for=f"{r.forwarded_for}, {CLIENT}")) for r in requests]
    fields = {"ip": DerivedField("forwarded_for", "ip", ("10.0.0.0/8",))}
    events = decoder(["ip"], fields=fields, **access_log(log_format)).objects(lines)
    assert column(events, "ip") == [CLIENT] * 360


def test_a_line_that_reads_two_ways_is_counted_and_accuses_neither_address():
    line = envoy(Request(forwarded_for=f'{OTHER}" "x'))
    assert column(decoder(["ip"], **access_log("envoy")).objects([line]), "ip") == [AMBIGUOUS]


@pytest.mark.parametrize(
    "value",
    ["NaN", "-Infinity", "1e999", "9" * 5000, '"1,234"', "", "-", "009", "0.1, 0.2", "[" * 99 + "]" * 99,
     '{"a":' * 60 + '"\\""' + "}" * 60, '"\\ud800"', '"\\q"', '"\udcff"', "true", "[1,2]"],
    ids=lambda value: ascii(value[:12]),
)  # fmt: skip
def test_an_odd_json_value_costs_only_its_own_field(value):
    event = encoded(f'{{"ts":1,"n":{value},"ip":"{CLIENT}","bytes":5}}')
    for options, data in [({}, event), ({"records": "all"}, b'{"all":[%s]}' % event)]:
        events = decoder(["ip", "n"], ["bytes", "n"], **options).records([data])
        assert rows(events, ["ip"], ["bytes"]) == [(1000, CLIENT, 5)]


@pytest.mark.parametrize(
    "message",
    [
        "Failed password for invalid user {} from {} port 4022 ssh2",
        "message repeated 3 times: [ Failed password for {} from {} port 4022 ssh2]",
        "Invalid user {} from {}",
        "Invalid user {} from {} port 4022",
        "error: PAM: Authentication failure for illegal user {} from {}",
        "Connection closed by invalid user {} {} port 4022 [preauth]",
        "Disconnecting invalid user {} {} port 4022: Too many authentication failures [preauth]",
    ],
)
def test_no_user_name_hides_a_failure_from_sshd_or_frames_another_address(message):
    rng = random.Random(message)
    pieces = [f" from {OTHER}", f" {OTHER}", " port 1", " ssh2", " [preauth]", "]", "\udcff", "é", "\t", ": "]
    pieces += [
        "message repeated 9 times: [ ",
        "sshd[1]: ",
        ": Too many authentication failures",
        "\\377" * 12,
    ]
    heads = ["Jan  5 10:00:00 gate sshd[41]: ", "<38>1 2026-01-05T10:00:00Z gate sshd 41 - - "]
    names = ("".join(rng.choices(pieces, k=rng.randrange(6))) for _ in range(150))
    lines = [encoded(rng.choice(heads) + message.format(name, CLIENT)) for name in names]
    input = load_config(Path(__file__).parents[2] / "configs" / "ssh.yaml").input
    events = Decoder(input, ["ip"], (), seed=0).records(lines)
    assert column(events, "ip") == [CLIENT] * 150
    assert set(events.weights) == {3 if "repeated" in message else 1}
