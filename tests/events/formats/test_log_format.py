import json

import pytest

from stream_agents import load_config
from stream_agents.errors import ConfigError
from stream_agents.events.formats.recognise import recognise
from tests.events import servers
from tests.events.servers import CLIENT, SERVERS, Request, access_log
from tests.events.support import T0, column, decoder, kinds, rows

PRESETS = ["ingress-nginx", "nginx-proxy-manager", "haproxy", "envoy", "istio", "traefik", "alb", "s3"]
TIME = "05/Jan/2026:10:00:00 +0000"


def fields_of(log_format, line, *names):
    """They must be the same from the fast pattern and, after a leading space, from the tolerant one."""
    events = decoder(names, **access_log(log_format)).objects([line, " " + line])
    assert events.unreadable == []
    first, second = rows(events, names)
    assert first == second
    assert first[0] == T0
    return first[1:]


def configured(tmp_path, text):
    path = tmp_path / "config.yaml"
    path.write_text(f"name: a\nrules: [{{name: r, measure: count, window: 1m}}]\ninput:\n  {text}\n")
    return load_config(path).input


@pytest.mark.parametrize("ip", [CLIENT, "2001:db8::7"])
@pytest.mark.parametrize("name", PRESETS)
def test_every_preset_gives_the_usual_fields(name, ip):
    write, options = SERVERS[name]
    texts, numbers = ["ip", "method", "path", "status", "agent"], ["bytes", "request_time"]
    events = decoder(texts, numbers, **options).objects([write(Request(ip))])
    agent = None if name == "haproxy" else "Agent/1 (x; y)"
    seconds = None if name == "nginx-proxy-manager" else 2.5
    assert rows(events, texts, numbers) == [(T0, ip, "GET", "/a", "200", agent, 512, seconds)]


@pytest.mark.parametrize("name", PRESETS)
def test_without_its_preset_a_line_is_read_rightly_or_rejected_with_the_name(name):
    write, options = SERVERS[name]
    line = write(Request())
    assert recognise([line.encode()]) == options
    events = decoder(["ip", "path", "status"], format="access-log").objects([line])
    if name in ("ingress-nginx", "traefik"):
        assert rows(events, ["ip", "path", "status"]) == [(T0, CLIENT, "/a", "200")]
    else:
        assert events.unreadable[0].reason.endswith(f"set input.log_format to {options['log_format']}")


@pytest.mark.parametrize("preset", PRESETS)
def test_no_preset_takes_the_wrong_word_from_another_servers_line(preset):
    lines = [SERVERS[name][0](Request()) for name in [*PRESETS, "nginx", "apache", "logfmt", "iis"]]
    events = decoder(["ip"], **SERVERS[preset][1]).objects(lines)
    assert set(rows(events, ["ip"])) == {(T0, CLIENT)}
    assert len(events.unreadable) >= 7


@pytest.mark.parametrize(
    ("line", "options", "advice"),
    [
        ("ts=1 ip=a", {"time": "ts"}, "bad JSON: it looks like logfmt; set input.format to logfmt"),
        ("Jan  5 10:00:00 h sshd[1]: x", {"format": "logfmt"}, "set input.format to syslog"),
        (servers.nginx(Request()), {"format": "syslog"}, "set input.format to access-log"),
        (servers.nginx(Request()), access_log("haproxy"), "needs no input.log_format"),
        ('{"log":"x"}', access_log(), "it looks like JSON; set input.unwrap"),
        (json.dumps({"log": servers.s3(Request())}), access_log() | {"unwrap": "log"}, "log_format to s3"),
    ],
)
def test_a_rejection_names_the_format_that_the_line_looks_like(line, options, advice):
    [bad] = decoder(**options).records([line.encode()], [0]).unreadable
    assert advice in bad.reason


@pytest.mark.parametrize(
    ("log_format", "line", "expected"),
    [
        (
            "$msec\t$remote_addr\t$request_method\t$scheme://$host$request_uri\t$geo_city",
            f"1767607200.000\t{CLIENT}\tGET\thttps://a.example/x?y\tNew York",
            {"ip": CLIENT, "host": "a.example", "path": "/x", "geo_city": "New York", "agent": None},
        ),
        (
            '$remote_addr [$time_local] "$request" $upstream_addr $upstream_status rt=$request_time',
            f'{CLIENT} [{TIME}] "PUT /x HTTP/2.0" a:80, b:80 : c:80 502, 504 : 200 rt=0.250',
            {"upstream_status": "502, 504 : 200", "request_time": "0.250", "protocol": "HTTP/2.0"},
        ),
        (
            "$time_iso8601|$http_x_forwarded_for|$uri$is_args$args|$status",
            f"2026-01-05T11:00:00+01:00|192.0.2.1, {CLIENT}|/a b?c=1|404",
            {"ip": CLIENT, "path": "/a b", "args": "c=1", "status": "404"},
        ),
        (
            '{"t":"$time_iso8601","ip":"$remote_addr","ua":"$http_user_agent"}',
            f'{{"t":"2026-01-05T10:00:00+00:00","ip":"{CLIENT}","ua":"a \\"b\\""}}',
            {"ip": CLIENT, "agent": 'a "b"'},
        ),
        (
            r"%a %l %u %t \"%m %U%q %H\" %>s %b %D %{X-Tenant}i %{sid}C",
            f'{CLIENT} - "" [{TIME}] "GET /x?y=1 HTTP/1.1" 200 - 250000 acme s1',
            {"ip": CLIENT, "path": "/x", "query": "?y=1", "request_time": "0.25", "http_x_tenant": "acme"},
        ),
        (
            "%h [%{%d/%b/%Y:%T}t.%{msec_frac}t %{%z}t] %400,501{Referer}i %{ms}T 100%%",
            "Host.example.net [05/Jan/2026:11:00:00.000 +0100] - 1500 100%",
            {"ip": "host.example.net", "referer": None, "request_time": "1.5"},
        ),
        ("%{%Y-%m-%d %H:%M:%S}t %h %s", f"2026-01-05 10:00:00 {CLIENT} 200", {"ip": CLIENT, "status": "200"}),
        (
            "log_format main escape=json '$remote_addr [$time_local] '\n    '\"$request\" $status';",
            f'{CLIENT} [{TIME}] "\\x16\\x03" 400',
            {"ip": CLIENT, "method": None, "status": "400"},
        ),
        (r'LogFormat "%h %t \"%r\"" short', f'{CLIENT} [{TIME}] "GET /x"', {"ip": CLIENT, "url": "/x"}),
        (
            "haproxy",
            f"::ffff:{CLIENT}:4000 [05/Jan/2026:10:00:00.000] db db/s1 1/0/5007 212 -- 1/1/1/1/0 0/0",
            {"ip": CLIENT, "bytes": "212", "status": None, "request_time": "5.007"},
        ),
        (
            "haproxy",
            f"{CLIENT}:4000 [05/Jan/2026:10:00:00.000] www/1: SSL handshake failure",
            {"ip": CLIENT, "error": "SSL handshake failure"},
        ),
        (
            "alb",
            f'2026-01-05T10:00:00.0001Z old {CLIENT}:80 10.0.0.1:80 0 0.5 0 200 200 0 9 "GET /a" "curl" - -',
            {"ip": CLIENT, "request_time": "0.5", "agent": "curl", "type": None},
        ),
        (
            "alb",
            'h2 2026-01-05T10:00:00.000100Z app/lb/1 [2001:db8::7]:80 - -1 -1 -1 503 - 9 5 "- - - " "-" - -',
            {"ip": "2001:db8::7", "status": "503", "request_time": None, "url": None, "host": None},
        ),
    ],
)
def test_each_variable_is_a_field(log_format, line, expected):
    assert fields_of(log_format, line, *expected) == tuple(expected.values())


def test_a_line_that_is_cut_short_or_has_more_fields_counts_once_it_has_its_client_and_time():
    line = servers.proxy_manager(Request())
    whole_client = line.index("] [Length") + 1
    lines = [line[:end] for end in range(1, len(line))] + [line + " more 1"]
    events = decoder(["ip"], **access_log("nginx-proxy-manager")).objects(lines)
    assert column(events, "ip") == [CLIENT] * (len(lines) - whole_client + 1)
    assert {kind for _, kind in kinds(events.unreadable)} == {"not an access log"}


def test_a_priority_alone_is_passed_over():
    line = "<6>" + servers.haproxy(Request()).partition(": ")[2]
    assert column(decoder(["ip"], **access_log("haproxy")).objects([line]), "ip") == [CLIENT]


def test_a_field_that_the_format_lacks_is_refused_with_the_nearest():
    with pytest.raises(ConfigError, match="did you mean 'request_time'"):
        decoder(["request_tim"], **access_log("ingress-nginx"))


def test_braces_are_nginxs_in_small_letters_and_the_environments_in_capitals(tmp_path, monkeypatch):
    monkeypatch.setenv("TAIL", "$status")
    input = configured(tmp_path, "{format: access-log, log_format: '$msec ${request_time}s ${TAIL}'}")
    assert input.log_format == "$msec ${request_time}s $status"
    assert configured(tmp_path, "{format: access-log, log_format: combined}").log_format is None


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("{format: access-log, log_format: haprox}", "did you mean 'haproxy'"),
        ("{format: access-log, log_format: '%h %Z'}", "'%Z' is not one of Apache's"),
        ("{format: access-log, log_format: '%ci:%cp [%tr]'}", "HAProxy's and Envoy's own strings"),
        ("{format: access-log, log_format: $remote_addr}", "has no time"),
        ("{log_format: haproxy}", "applies only to format access-log"),
        ("{time: ts, arrival_time: true}", "'time' does not apply with 'arrival_time'"),
        ("{format: syslog, records: a}", "needs JSON"),
        ("{format: csv, columns: [a, ..., b]}", "can only follow the last name"),
        ("{fields: {user: {normalize: true}}}", "applies only to a field of type path"),
        ("{fields: {ip: {type: ip, lowercase: true}}}", "does not apply to a field of type ip"),
    ],
)
def test_an_option_that_cannot_work_is_refused_with_its_line(text, message, tmp_path):
    with pytest.raises(ConfigError, match=f"config.yaml:4: .*{message}"):
        configured(tmp_path, text)
