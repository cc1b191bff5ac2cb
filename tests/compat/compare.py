"""Holds today's alerts and window results against the release's."""

from math import inf

import pytest

from tests import exact
from tests.compat.corrections import CORRECTIONS, Difference


def keeps(released, today):
    """Whether a JSON value is as it was. Objects may gain fields, and sums may be rounded differently."""
    if isinstance(released, dict) and isinstance(today, dict):
        return all(name in today and keeps(value, today[name]) for name, value in released.items())
    if isinstance(released, list) and isinstance(today, list):
        return len(released) == len(today) and all(map(keeps, released, today))
    return today == (pytest.approx(released, rel=1e-9) if isinstance(released, float) else released)


def _by_identity(results):
    found = {(r["rule"], r["window"]["end"], r.get("state", ""), str(r.get("key"))): r for r in results}
    assert len(found) == len(results), "a result is repeated"
    return found


def unexplained(case, released, today, last_event=inf):
    """The differences between two lists of results that no row of CORRECTIONS covers."""
    released, today = _by_identity(released), _by_identity(today)
    differences = []
    for identity in sorted(released.keys() | today.keys()):
        rule, end, *_ = identity
        old, new = released.get(identity), today.get(identity)
        fields = [None]
        if old and new:
            fields = [name for name in old if not keeps({name: old[name]}, new)]
        after_the_log = exact.seconds(end) > last_event
        differences += [Difference(case, rule, field, old, new, after_the_log) for field in fields]
    return [each for each in differences if not any(row.covers(each) for row in CORRECTIONS)]


def assert_same(case, released, today, last_event=inf):
    differences = unexplained(case, released, today, last_event)
    shown = "".join(
        f"\n{d.rule}, {d.field}:\n  released {d.released}\n  today    {d.today}" for d in differences[:5]
    )
    if differences:
        pytest.fail(
            f"{len(differences)} differences from the release in {case!r}. "
            f"If the release was wrong, add a row to tests/compat/corrections.py.{shown}"
        )
