import random

import pytest

from stream_agents.config.input import DerivedField
from stream_agents.errors import ConfigError
from tests.events.support import T0, column, decoder, kinds, rows

TIME = "[05/Jan/2026:10:00:00 +0000]"
HEAD = f"203.0.113.7 - - {TIME}"
COMMON = f'{HEAD} "GET /a?b=1 HTTP/1.1" 200 512'
COMBINED = f'{COMMON} "http://example.com/" "Agent/1 (x; y)"'
USUAL = {
    "ip": "203.0.113.7", "user": None, "method": "GET", "url": "/a?b=1", "path": "/a", "status": "200",
    "bytes": "512", "referer": "http://example.com/", "agent": "Agent/1 (x; y)", "forwarded_for": None,
}  # fmt: skip
NO_HEADERS = {"referer": None, "agent": None}
NO_REQUEST = {"method": None, "url": None, "path": None}
CUT = NO_HEADERS | {"status": None, "bytes": None}


@pytest.mark.parametrize(
    ("line", "changes"),
    [
        (COMBINED, {}),
        (COMMON, NO_HEADERS),
        (f"  {COMBINED} \r\n", {}),
        (f"www.example.com:443 {COMBINED}", {}),
        (f"Jan  5 10:00:00 web1 nginx: {COMBINED}", {}),
        (f'<190>1 2026-01-05T10:00:00Z web1 nginx - - [a b="c"] {COMBINED}', {}),
        (f"2026-01-05T10:00:00Z stdout F {COMBINED}", {}),
        (f"web-1  | {COMBINED}", {}),
        (COMBINED.replace("7 - -", "7 www.example.com - -"), {}),
        (COMBINED.replace("7 - -", "7 www.example.com -"), {}),
        (COMBINED.replace('] "GET', '] www.example.com "GET'), {}),
        (COMBINED.replace('] "GET', '] "www.example.com" "GET'), {}),
        (COMBINED.replace("- -", "- a [1"), {"user": "a [1"}),
        (f'{COMBINED} c="a xff=192.0.2.9" xff=192.0.2.1', {"forwarded_for": "192.0.2.1"}),
        (f'{HEAD} 200 "GET /a HTTP/1.1" 512 "-"', CUT | NO_REQUEST),
        (f"{COMBINED} 0.004 10.0.0.5:80 [up]", {}),
        (f'{COMBINED} rt=0.1 ua="10.0.0.5:80"', {}),
        (f'{COMBINED} "192.0.2.1, 10.0.0.2" 0.1', {"forwarded_for": "192.0.2.1, 10.0.0.2"}),
        (f'{COMBINED} rt=0.1 xff="192.0.2.1"', {"forwarded_for": "192.0.2.1"}),
        (f"192.0.2.1, {COMBINED}", {}),
        (f"example.com 192.0.2.1, 192.0.2.2, {COMBINED}", {}),
        (COMBINED.replace("203.0.113.7", "2001:DB8::1"), {"ip": "2001:db8::1"}),
        (COMBINED.replace("203.0.113.7", "::1"), {"ip": "::1"}),
        (COMBINED.replace("203.0.113.7", "Host.example.net"), {"ip": "host.example.net"}),
        (COMBINED.replace("- -", "ident bob"), {"user": "bob"}),
        (COMBINED.replace("- -", "- bob smith"), {"user": "bob smith"}),
        (
            COMBINED.replace("- -", "- x [01/Jan/2000:00:00:00 +0000]"),
            {"user": "x [01/Jan/2000:00:00:00 +0000]"},
        ),
        (COMBINED.replace(TIME, "[2026-01-05T11:00:00+01:00]"), {}),
        (COMBINED.replace(" HTTP/1.1", ""), {}),
        (COMBINED.replace(" HTTP/1.1", "   HTTP/2"), {}),
        (COMBINED.replace("b=1", "b c"), {"url": "/a?b c"}),
        (COMBINED.replace("b=1", '"'), {"url": '/a?"'}),
        (COMBINED.replace("b=1", r"\" 404 1 \""), {"url": '/a?" 404 1 "'}),
        (COMBINED.replace("b=1", r"\x22"), {"url": '/a?"'}),
        (COMBINED.replace("x; y", r"\"x\" \"y\\"), {"agent": 'Agent/1 ("x" "y\\)'}),
        (COMBINED.replace("x; y", 'a "b" c'), {"agent": 'Agent/1 (a "b" c)'}),
        (COMBINED.replace(".com/", ".com/\\\\"), {"referer": "http://example.com/\\"}),
        (COMBINED.replace("512", "-"), {"bytes": None}),
        (COMBINED.replace("GET /a?b=1 HTTP/1.1", "-"), NO_REQUEST),
        (COMBINED.replace("GET /a?b=1 HTTP/1.1", ""), NO_REQUEST),
        (COMBINED.replace("GET /a?b=1 HTTP/1.1", r"\x16\x03\x01"), NO_REQUEST),
        (COMBINED[:-4], {"agent": "Agent/1 (x;"}),
        (COMMON[:-5], CUT),
        (f'{HEAD} "GET /a?b=1', CUT),
        (HEAD, CUT | NO_REQUEST),
    ],
)
def test_forms(line, changes):
    expected = USUAL | changes
    for fields in [list(USUAL), *([name] for name in USUAL)]:
        events = decoder(fields, format="access-log").records([line.encode()])
        assert rows(events, fields) == [(T0, *(expected[name] for name in fields))]


def test_the_fast_pattern_reads_a_line_as_the_tolerant_parser_does():
    rng = random.Random(5)
    lines = []
    for _ in range(5000):
        line = rng.choice([COMMON, COMBINED, f'{COMBINED} "192.0.2.1" 7', f"example.com {COMBINED}"])
        at = rng.randrange(line.index('"'), len(line))
        lines.append(
            line[:at] + rng.choice(['"', "\\", " ", "-", "", '\\"', "1"]) + line[at + rng.randrange(2) :]
        )
    reader = decoder(USUAL, format="access-log")
    # The fast pattern does not allow a leading space.
    fast, tolerant = (reader.objects([padding + line for line in lines]) for padding in ("", " "))
    assert rows(fast, USUAL) == rows(tolerant, USUAL)
    assert len(fast.times) == len(lines)


def test_a_line_cut_in_two_does_not_reach_into_the_next():
    events = decoder(["url"], format="access-log").objects([f'{HEAD} "GET /a', 'b HTTP/1.1" 200 5', COMMON])
    assert column(events, "url") == ["/a", "/a?b=1"]
    assert kinds(events.unreadable) == [(1, "not an access log")]


def test_forwarded_for_is_believed_only_from_a_trusted_peer():
    fields = {"ip": DerivedField("forwarded_for", "ip", ("10.0.0.0/8",))}
    proxied = COMBINED.replace("203.0.113.7", "10.0.0.1")
    lines = [
        f'{proxied} "192.0.2.1, 203.0.113.9, 10.0.0.2"',
        f'{COMBINED} "192.0.2.1"',
        f'{COMBINED} "-"',
        COMMON,
    ]
    events = decoder(["ip"], format="access-log", fields=fields).objects(lines)
    assert column(events, "ip") == ["203.0.113.9", *["203.0.113.7"] * 3]


def test_an_unknown_field_is_refused_with_the_nearest_name():
    with pytest.raises(ConfigError, match=r"^web.yaml:7: .* no field 'referrer'; did you mean 'referer'"):
        decoder(["referrer"], format="access-log", field_origins={"referrer": "web.yaml:7"})
