import random
import time
from datetime import UTC, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import pytest

from tests.events.support import T0, decoder


def read_time(value, **options):
    """The time, or the reason for rejecting it. It must be the same alone and among other kinds."""
    found = set()
    for others in ([], [value], [5], [1.5], ["2020-01-01T00:00:00Z"], [None, "a\nb", 10**18]):
        events = decoder(**options).objects([{"ts": ts} for ts in [value, *others]])
        found.add(int(events.times[0]) if 0 in events.positions else events.unreadable[0].reason)
    assert len(found) == 1
    return found.pop()


def ms(when):
    return (when - datetime(1970, 1, 1, tzinfo=UTC)) // timedelta(milliseconds=1)


@pytest.mark.parametrize(
    "value",
    [
        T0 // 1000, T0, T0 * 1000, T0 * 10**6, T0 * 10**6 + 999_999, T0 / 1000, float(T0 * 10**6), [T0],
        str(T0 // 1000), str(T0), str(T0 * 10**6 + 999_999), "1767607200.000", " 1767607200,0 ",
        "2026-01-05T10:00:00Z", "2026-01-05t10:00:00z", "2026-01-05 10:00:00", "2026-01-05T10:00",
        "2026-01-05T03:00:00-07:00", "2026-01-05T15:30:00+0530", "2026-01-05 11:00:00+01",
        "2026-01-05 10:00:00,000", "2026-01-05T10:00:00.000999999Z", "2026-01-05 10:00:00 UTC",
        "2026-01-05 11:00:00 +0100 CET", "2026-01-05T11:00:00+01:00[Europe/Paris]", "20260105T100000Z",
        "2026/01/05 10:00:00", "2026-1-5 10:00:00", "05/Jan/2026:06:00:00 -0400",
        "[05/JAN/2026:10:00:00 +0000]",
        "Mon, 05 Jan 2026 10:00:00 GMT", "Mon Jan  5 10:00:00 2026", "Mon Jan  5 10:00:00 UTC 2026",
        "January 5th, 2026 at 10:00 AM", "5-Jan-2026 10:00", "2026-01-05T09:59:60Z",
        datetime(2026, 1, 5, 10), datetime(2026, 1, 5, 11, tzinfo=ZoneInfo("Europe/Paris")),
    ],
    ids=str,
)  # fmt: skip
def test_one_instant_in_many_forms(value):
    assert read_time(value) == T0


def test_random_times_agree_with_datetime_when_forms_are_mixed():
    rng = random.Random(2)
    forms = [
        lambda t: t.isoformat(),
        lambda t: t.isoformat(" ", "milliseconds"),
        lambda t: t.astimezone(UTC).strftime("%Y-%m-%dT%H:%M:%S.%f").rstrip("0").rstrip(".") + "Z",
        lambda t: t.strftime("%d/%b/%Y:%H:%M:%S.%f %z"),
        lambda t: t.strftime("%B %d, %Y %I:%M:%S.%f %p %z"),
        lambda t: t.timestamp(),
        lambda t: f"{t.timestamp():.3f}",
        ms,
        lambda t: ms(t) * 10**6 + 999_999,
    ]
    whens = []
    for _ in range(6000):
        when = datetime(1974, 1, 1, tzinfo=UTC) + timedelta(milliseconds=rng.randrange(7 * 10**12))
        whens.append(when.astimezone(timezone(timedelta(minutes=15 * rng.randrange(-48, 57)))))
    for chosen in [forms, *([form] for form in forms)]:
        some = whens if chosen is forms else whens[:1000]
        events = decoder().objects([{"ts": rng.choice(chosen)(when)} for when in some])
        assert events.times.tolist() == list(map(ms, some))


@pytest.mark.parametrize("host_zone", ["America/Los_Angeles", "Asia/Tokyo"])
def test_the_zone_of_the_host_never_matters(host_zone):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TZ", host_zone)
        time.tzset()
        forms = ["2026-01-05T10:00:00Z", "2026-01-05T03:00:00-07:00", "2026-01-05T10:00:00"]
        found = [read_time(form) for form in forms]
        found.append(read_time("05.01.26 10:00", time_format="%d.%m.%y %H:%M"))
        named = read_time("05.01.26 02:00 PST", time_format="%d.%m.%y %H:%M %Z")
    time.tzset()
    assert found == [T0] * 4
    assert "input.timezone" in named


@pytest.mark.parametrize("options", [{}, {"time_format": "%Y-%m-%d %H:%M"}])
@pytest.mark.parametrize("name", ["America/New_York", "Australia/Lord_Howe", "Asia/Kathmandu"])
def test_local_times_follow_the_zone_through_a_year(name, options):
    local = [datetime(2025, 1, 1) + timedelta(minutes=173 * step) for step in range(3100)]
    events = decoder(timezone=name, **options).objects([{"ts": f"{when:%Y-%m-%d %H:%M}"} for when in local])
    assert events.times.tolist() == [ms(when.replace(tzinfo=ZoneInfo(name))) for when in local]


@pytest.mark.parametrize("options", [{}, {"time_format": "%Y-%m-%d %H:%M %Z"}])
def test_an_abbreviation_is_read_only_in_its_own_zone(options):
    first, second = (
        read_time(f"2025-11-02 01:30 {name}", timezone="America/New_York", **options)
        for name in ("EDT", "EST")
    )
    assert (first, second - first) == (ms(datetime(2025, 11, 2, 5, 30, tzinfo=UTC)), 3_600_000)
    assert "input.timezone" in read_time("2025-11-02 01:30 CST", **options)


def test_an_offset_in_the_time_outranks_timezone():
    assert read_time("2026-01-05T10:00:00Z", timezone="Asia/Tokyo") == T0
    assert read_time(T0, timezone="Asia/Tokyo") == T0


@pytest.mark.parametrize("options", [{}, {"time_format": "%b %d %H:%M:%S"}])
def test_a_time_with_no_year_is_the_latest_that_is_not_ahead(options, monkeypatch):
    monkeypatch.setattr(time, "time", lambda: T0 / 1000)
    assert read_time("Jan  5 10:00:00", **options) == T0
    assert read_time("Dec 31 23:00:00", **options) == ms(datetime(2025, 12, 31, 23, tzinfo=UTC))
    assert read_time("Feb 29 00:00:00", **options) == ms(datetime(2024, 2, 29, tzinfo=UTC))
    assert read_time("Jan  5 10:00:00", year=2019, **options) == ms(datetime(2019, 1, 5, 10, tzinfo=UTC))


@pytest.mark.parametrize("value", ["05/01/2026 10:00", "25/01/2026 10:00", "5.1.26 10:00", "01-05-2026"])
def test_day_and_month_are_never_guessed(value):
    assert "day or its month first; set input.time_format" in read_time(value)


def test_time_format_settles_the_order():
    assert read_time("05/01/2026 10:00", time_format="%d/%m/%Y %H:%M") == T0
    assert read_time(20260105100000, time_format="%Y%m%d%H%M%S") == T0
    assert "does not fit input.time_format" in read_time("2026-01-05", time_format="%d/%m/%Y")


@pytest.mark.parametrize(
    "value",
    [
        "2026-02-29T00:00:00Z", "2026-13-01", "2026-00-10", "2026-04-31", "2026-01-05T24:00:01",
        "0001-01-01T00:00:00Z", -1, -0.5, True, False,
        "2026-01-05T10:60:00", "9999-12-31", "2026-01-05T10:00:00+99:00", "2026-01-05 13:00 PM",
        1e300, 10**30, "9" * 19, "9" * 500, 20260105100000, "soon", "\uff11\uff12", {"a": 1}, [1, 2],
    ],
    ids=lambda value: str(value)[:30],
)  # fmt: skip
def test_impossible_times_are_rejected(value):
    assert read_time(value).startswith("bad time: ")


def test_an_event_with_no_time_names_the_fields_that_it_has():
    [bad] = decoder().objects([{"time": 1, "message": "x"}]).unreadable
    assert bad.reason.startswith("no time: the event has no 'ts', only 'time, message'")
    assert "input.unwrap" in bad.reason
