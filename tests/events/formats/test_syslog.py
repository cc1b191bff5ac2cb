import json

import pytest

from tests.events.support import T0, decoder, kinds, rows

FIELDS = ["host", "program", "pid", "message"]
JOURNAL = {
    "__REALTIME_TIMESTAMP": str(T0 * 1000),
    "_HOSTNAME": "h1",
    "SYSLOG_IDENTIFIER": "sshd",
    "_PID": "9",
}


def read(*lines, fields=FIELDS, **options):
    return decoder(fields, format="syslog", year=2026, **options).objects(lines)


@pytest.mark.parametrize(
    "line",
    [
        "Jan  5 10:00:00 h1 sshd[9]: a: b",
        "<38>Jan 05 10:00:00 h1 sshd[9]: a: b",
        "Jan 05 10:00:00.000123 h1 sshd[9]: a: b",
        "Jan  5 2026 10:00:00 h1 sshd[9]: a: b",
        "Jan  5 10:00:00 h1 auth.info sshd[9]: a: b",
        "Jan  5 10:00:00 <auth.info> h1 sshd[9]: a: b",
        "Jan  5 10:00:00 h1 auth|security:info sshd[9]: a: b",
        "Jan  5 10:00:00 h1 sshd[9]: [ID 800047 auth.info] a: b",
        "2026-01-05T11:00:00.000123+01:00 h1 sshd[9]: a: b \r",
        "2026-01-05T05:00:00-0500 h1 sshd[9]: a: b",
        "Mon 2026-01-05 10:00:00 UTC h1 sshd[9]: a: b",
        "1767607200.000123 h1 sshd[9]: a: b",
        "<38>1 2026-01-05T10:00:00Z h1 sshd 9 - - a: b",
        "<38>1 2026-01-05T10:00:00Z h1 sshd 9 - -  a: b",
        '77 <38>1 2026-01-05T10:00:00.000Z h1 sshd 9 ID7 [a@1 b="\\"\\] c"][d] \ufeffa: b',
        "2026-01-05T10:00:09Z stderr F Jan  5 10:00:00 h1 sshd[9]: a: b",
        json.dumps(JOURNAL | {"MESSAGE": "a: b"}),
        json.dumps(JOURNAL | {"MESSAGE": list(b"a: b")}),
    ],
)
def test_forms(line):
    assert rows(read(line), FIELDS) == [(T0, "h1", "sshd", "9", "a: b")]


def test_parts_that_a_line_may_lack():
    lines = [
        "<38>Jan  5 10:00:00 sshd[9]: a: b",
        "Jan  5 10:00:00 h1 kernel: a",
        "Jan  5 10:00:00 h1 -- MARK --",
    ]
    assert rows(read(*lines), FIELDS) == [
        (T0, None, "sshd", "9", "a: b"),
        (T0, "h1", "kernel", None, "a"),
        (T0, "h1", None, None, "-- MARK --"),
    ]
    fields = ["facility", "severity"]
    assert rows(read(*lines[:2], fields=fields), fields) == [(T0, "4", "6"), (T0, None, None)]


def test_journalctls_notes_are_skipped_and_other_lines_rejected():
    events = read("-- Boot 5f2c --", "hello", "<38>1 - h1 sshd 9 - - a")
    assert kinds(events.unreadable) == [(1, "not syslog"), (2, "no time")]


def test_a_repeated_message_has_its_count_as_a_weight():
    head = "Jan  5 10:00:00 h1 sshd[9]: "
    events = read(head + "message repeated 5 times: [ a [b]]", head + "a [b]", weight="repeats")
    assert (rows(events, ["message"]), events.weights.tolist()) == ([(T0, "a [b]")] * 2, [5, 1])
    assert read("Jan  5 10:00:00 h1 last message repeated 3 times", weight="repeats").weights.tolist() == [3]


def test_the_first_pattern_that_matches_adds_its_groups():
    patterns = (r"^su: to (?P<user>\S+)", r"^\w+: (?P<verb>\S+) (?P<user>\S+)")
    lines = [f"Jan  5 10:00:00 h1 {rest}" for rest in ("su[1]: to ann", "login: as bob", "cron: tick")]
    events = read(*lines, fields=["user", "verb"], pattern=patterns)
    assert rows(events, ["user", "verb"]) == [(T0, "ann", None), (T0, "bob", "as"), (T0, None, None)]
