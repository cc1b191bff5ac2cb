"""How long a block lasts. The rule's `block` is 10m, and times are in minutes."""

import pytest

from tests.blocking.support import BAD, FLOOD, MINUTE, T0, Site

YEAR = 525_600


@pytest.fixture
def site(tmp_path):
    return Site(tmp_path)


def test_it_lasts_while_the_incident_fires_and_that_long_afterwards(site):
    assert site.listed(0) == []
    site.publish("firing", "a", 0)
    assert site.listed(0) == site.listed(500) == [BAD]
    site.publish("resolved", "a", 500)
    assert site.ends_at(510)


def test_it_doubles_up_to_the_cap_and_is_forgiven_after_a_calm_day(site):
    minute = 0
    for lasts in (10, 20, 40, 80, 160, 160, 160):
        site.incident(minute, minute + 1)
        minute += 1 + lasts
        assert site.ends_at(minute)
    site.incident(minute + 1441, minute + 1442)
    assert site.ends_at(minute + 1452)


def test_incidents_at_the_same_time_are_one_offence(tmp_path):
    site = Site(tmp_path, [FLOOD | {"by": ["ip", "path"]}, FLOOD | {"name": "other"}])
    for path in "/a", "/b":
        site.publish("firing", path, 0, {"ip": BAD, "path": path})
    site.incident(0, 1, rule="other")
    site.publish("resolved", "/a", 1, {"ip": BAD, "path": "/a"})
    assert site.listed(30) == [BAD]
    site.publish("resolved", "/b", 30, {"ip": BAD, "path": "/b"})
    assert site.ends_at(40)


def test_alerts_that_a_worker_repeats_change_nothing(site):
    site.publish("firing", f"{BAD} 0", 0)
    site.incident(0, 1)
    site.incident(0, 1, at=5)
    site.publish("firing", f"{BAD} 0", 0, at=6)
    assert site.ends_at(11)


def test_an_old_backlog_blocks_only_for_what_is_left(site):
    site.publish("firing", "a", 0, at=100)
    site.blocklist.frontiers = {"flood": T0 + 1 * MINUTE}
    assert site.listed(100) == []
    assert "block nobody" in next(site.listing(100).warnings())
    site.publish("resolved", "a", 2, at=100)
    site.incident(92, 93, "192.0.2.1", at=100)
    assert site.listed(100) == ["192.0.2.1"]
    assert site.ends_at(103, "192.0.2.1")
    assert list(site.listing(100).warnings()) == []


def test_a_flood_that_began_in_the_backlog_is_blocked_once_it_is_seen_to_go_on(site):
    site.publish("firing", "a", 0, at=100)
    site.publish("firing", "b", 0, "192.0.2.1", at=100, late=True)
    assert site.listed(100) == []
    site.blocklist.frontiers = {"flood": T0 + 99 * MINUTE}
    assert site.listed(100) == [BAD]


@pytest.mark.parametrize(("behind", "ends"), [(3, 109), (40, None)])
def test_a_shippers_backlog_blocks_from_when_its_flood_happened(site, behind, ends):
    """Its incident is raised at minute 100, and resolved two windows later."""
    site.publish("firing", "a", 100 - behind, at=100, late=True)
    site.blocklist.frontiers = {"flood": T0 + 101 * MINUTE}
    assert site.listed(101) == ([BAD] if ends else [])
    site.publish("resolved", "a", 102)
    assert site.ends_at(ends) if ends else site.listed(102) == []


def test_a_late_flood_that_keeps_coming_is_blocked_however_far_behind_its_sender_is(site):
    site.publish("firing", "a", 60, at=100, late=True)
    site.blocklist.frontiers = {"flood": T0 + 105 * MINUTE}
    assert site.listed(105) == [BAD]
    site.publish("resolved", "a", 107)
    assert site.ends_at(117)


def test_a_block_shorter_than_the_lateness_still_holds_while_it_fires(tmp_path):
    site = Site(tmp_path, [FLOOD | {"block": "1s"}])
    site.publish("firing", "a", 0, at=0.1)
    assert site.listed(5) == [BAD]


def test_a_late_alert_about_an_earlier_time_neither_shortens_nor_doubles(site):
    site.incident(20, 21)
    site.incident(0, 1, at=22, late=True, upper=None)
    assert site.ends_at(31)


def test_a_clock_that_is_years_ahead_blocks_for_the_usual_time(site):
    site.publish("firing", "a", 5 * YEAR, at=0)
    assert site.listed(0) == [BAD]
    site.publish("resolved", "a", 5 * YEAR + 1, at=1)
    assert site.ends_at(11)
    site.incident(12, 13)
    assert site.ends_at(33)


def test_an_edit_of_the_rule_neither_lifts_the_block_nor_doubles_it(site):
    site.publish("firing", "a", 0)
    site.publish("resolved", "a", 0, at=60, value=None)
    assert site.ends_at(70)
    site.incident(61, 62)
    assert site.ends_at(72)


def test_a_resolve_whose_firing_was_deleted_still_blocks(site):
    site.publish("resolved", "a", 5)
    assert site.ends_at(15)


def test_other_alerts_block_nobody(tmp_path):
    site = Site(
        tmp_path, [FLOOD, {name: FLOOD[name] for name in FLOOD if name != "block"} | {"name": "mild"}]
    )
    site.publish("firing", "a", 0, rule="mild")
    site.publish("firing", "b", 0, rule="removed")
    site.publish("firing", "c", 0, pipeline="another")
    site.publish("firing", "d", 0, {"check": "late-events"}, rule="health")
    site.publish("firing", "e", 0, {}, suppressed=5)
    assert site.listed(0) == []
