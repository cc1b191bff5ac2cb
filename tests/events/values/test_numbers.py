import pytest

from tests.events.support import decoder, kinds, rows


def number(value, **options):
    """The number, or why it cannot be used. It must be the same alone and among other kinds."""
    found = []
    for others in ([], [1], [None, 2.5], ["3"], ["x", [1]]):
        events = decoder(numbers=["n"], **options).objects([{"ts": 1, "n": n} for n in [value, *others]])
        found.append(events.bad_values[0].reason if events.bad_values else rows(events, (), ["n"])[0][1])
    assert len(set(found)) == 1
    return found[0]


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (12, 12), (1.5, 1.5), ("12", 12), (" 12 ", 12), ("+1.5e3", 1500), ([7], 7), ("-0.5", -0.5),
        ("\u22123", -3), ("1,5", 1.5), ("0,125", 0.125), ("1234,567", 1234.567), ("1,234.5", 1234.5),
        ("1.234,5", 1234.5), ("1,234,567", 1234567), ("1 234", 1234), ("1'234.5", 1234.5), ("1.234", 1.234),
        ("12,34,567", 1234567), (True, 1), (None, None), ("-", None), ("", None), ("fast", None),
        ("0.1, 0.2", None), ("1.2.3.4", None), (".", None), ("\uff11\uff12", 12), ("1\u202f234,5", 1234.5),
    ],
)  # fmt: skip
def test_forms(value, expected):
    assert number(value) == expected


def test_an_ambiguous_comma_names_the_option_that_settles_it():
    assert "input.decimal" in number("1,234")
    assert number("1,234", decimal=".") == 1234
    assert number("1,234", decimal=",") == 1.234
    assert number("1.234", decimal=",") == 1234
    assert number(1.234, decimal=",") == 1.234
    assert "input.decimal" in number("1.5", decimal=",")


@pytest.mark.parametrize(
    "text",
    ["NaN", "Infinity", "-Infinity", '"nan"', '"inf"', "1e999", '"1e999"', "1e30", "9" * 350, "9" * 5000],
)
def test_what_is_not_finite_is_missing_and_reported(text):
    values = [b'{"ts":1,"n":1}', b'{"ts":2,"n":%s}' % text.encode(), b'{"ts":3,"n":3}']
    events = decoder(numbers=["n"]).records(values)
    assert rows(events, (), ["n"]) == [(1000, 1), (2000, None), (3000, 3)]
    assert [(row, field, reason[:10]) for row, field, reason in events.bad_values] == [(1, "n", "bad number")]


def test_a_weight_that_is_missing_zero_or_unusable_counts_as_one():
    weights = [100, "2.5", None, 0, "x", -1, "NaN", 2**40]
    events = decoder(weight="w").objects([{"w": "NaN"}, *({"ts": 1, "w": weight} for weight in weights)])
    assert events.weights.tolist() == [100, 2.5, 1, 1, 1, 1, 1, 1]
    assert [bad.row for bad in events.bad_values] == [5, 6, 7]
    assert kinds(events.unreadable) == [(0, "no time")]
    assert decoder().objects([{"ts": 1}]).weights is None


def test_weights_and_bad_values_follow_their_events_into_a_merged_batch():
    line = '192.0.2.1 - - [05/Jan/2026:10:00:00 +0000] "GET / HTTP/1.1" 200 %s'
    items = [line % 5, {"time": 1, "bytes": "inf"}, line % ("9" * 30), {"time": 1, "bytes": 7}]
    events = decoder(format="access-log", weight="bytes").objects(items)
    assert events.weights.tolist() == [5, 1, 1, 7]
    assert [bad.row for bad in events.bad_values] == [1, 2]
