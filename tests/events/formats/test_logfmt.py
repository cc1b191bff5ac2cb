import pytest

from tests.events.support import decoder, kinds, rows


@pytest.mark.parametrize(
    ("pairs", "value"),
    [
        ("k=a", "a"),
        ("k=/a?b=c", "/a?b=c"),
        ('k="a b"', "a b"),
        (r'k="a \"b\" \\ \n \u00e9 \ud83d\ude00 \xff"', 'a "b" \\ \n é 😀 \\xff'),
        ("k= other=1", None),
        ('flag\tother="k=b"  k=a', "a"),
        ('"a k=b" k=a k=c', "a"),
        ('k="cut short', "cut short"),
        ("kk=a", None),
    ],
)
def test_forms(pairs, value):
    events = decoder(["k"], format="logfmt", time="ts").objects([f"ts=1 {pairs}"])
    assert rows(events, ["k"]) == [(1000, value)]


def test_a_line_with_no_pair_or_no_time_says_so():
    events = decoder(format="logfmt", time="ts").objects(["just words", "time=1 a=2"])
    assert kinds(events.unreadable) == [(0, "bad logfmt"), (1, "no time")]
    assert "only 'time, a'" in events.unreadable[1].reason
