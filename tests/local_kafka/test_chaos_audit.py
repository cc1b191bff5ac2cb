"""The audit behind `make chaos` notices each kind of error."""

import time
from types import SimpleNamespace

import pytest

from benchmarks.chaos.audit import Audit
from benchmarks.chaos.traffic import Flood, Traffic

END = 1_700_000_400
WINDOW = {"end": "2023-11-14T22:20:00Z"}


def alert(ip, state, incident="one"):
    fields = {"rule": "flood", "key": {"ip": ip}, "window": {"end": "2023-11-14T22:10:00Z"}}
    return fields | {"id": f"{ip} {state} {incident}", "state": state, "incident": f"{ip} {incident}"}


def incident(ip, name="one"):
    return [alert(ip, "firing", name), alert(ip, "resolved", name)]


@pytest.mark.parametrize(
    ("counted", "alerts", "fault", "expected"),
    [
        (99, incident("flood"), "stalled", {}),
        (97, incident("flood"), "stalled", {"events lost": 2}),
        (100, incident("flood"), "stalled", {"events doubled": 1}),
        (99, [], "stalled", {"floods missed": 1}),
        (99, incident("flood") + incident("flood", "two"), "stalled", {"incidents doubled": 1}),
        (99, incident("flood") + incident("calm"), "stalled", {"incidents unfounded": 1}),
        (99, incident("flood")[:1], "stalled", {"incidents unresolved": 1}),
        (99, incident("flood"), "years ahead", {"events late through no fault of their sender": 1}),
    ],
)
def test_of_a_hundred_events_with_one_late(counted, alerts, fault, expected):
    rig = SimpleNamespace(client={"log_level": 0}, name="web", input="in", partitions={"in": 1})
    audit = Audit(rig, traffic := Traffic(rig, 3_000))
    traffic.in_window[END] = traffic.sent = 100
    traffic.floods["flood"] = Flood(time.time() - 1, None)
    audit._take_progress({"type": "source", "source": "in:0", "tally": {"counted": 99, "late": 1}})
    audit._take_windows({"rule": "total", "window": WINDOW, "value": counted})
    event = f'{{"ts": {END - 1}, "fault": "{fault}"}}'
    for _ in range(2):  # a repeat after a crash
        audit._take_rejects({"outcome": "late", "origin": {"partition": 0, "offset": 7}, "event": event})
        for each in alerts:
            audit._take_alerts(each)
    assert {kind: count for kind, (count, _) in audit.findings(final=True).items() if count} == expected
