import pytest

from stream_agents.errors import ConfigError
from tests.events.support import T0, decoder, kinds, read, rows

SSH = (
    r"^(?P<time>\w+ +\d+ \S+) .*Failed password for (?P<invalid>invalid user )?(?P<user>\S+) from (?P<ip>\S+)"
)


def test_named_groups_are_fields(tmp_path):
    text = (
        b"Jan  5 10:00:00 h sshd[1]: Failed password for root from 203.0.113.7 port 22\n"
        b"Jan  5 10:00:01 h cron[2]: started\n"
        b"Jan  5 10:00:02 h sshd[1]: Failed password for invalid user j\xf6rg from 203.0.113.8 port 22\n"
    )
    found, bad = read(
        tmp_path, text, ["user", "invalid"], format="regex", pattern=SSH, time="time", year=2026
    )
    assert found == [(T0, "root", None), (T0 + 2000, "j\\xF6rg", "invalid user ")]
    assert kinds(bad) == [(2, "no match")]


def test_a_pattern_that_would_backtrack_for_ever_ends():
    reader = decoder(["a"], format="regex", pattern=r"^(?P<a>(a+)+)$")
    events = reader.records([b"a" * 100_000 + b"!", b"aa"], [1, 2])
    assert rows(events, ["a"]) == [(2, "aa")]


def test_a_field_that_the_pattern_lacks_is_refused():
    with pytest.raises(ConfigError, match="no field 'users'; did you mean 'user'"):
        decoder(["users"], format="regex", pattern=SSH)


def test_text_is_a_value_on_each_line_replayed_at_a_rate(tmp_path):
    found, bad = read(tmp_path, " a \n\nb\nc", ["line"], format="text", rate=4)
    assert (found, bad) == ([(0, "a"), (250, "b"), (500, "c")], [])
