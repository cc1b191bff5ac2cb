"""Exact answers, worked out the slow and obvious way, with none of the product's code."""

from collections import Counter, defaultdict
from datetime import datetime
from statistics import median


def windows(events, window, slide=None):
    """Events by the end of each window that they are in. Times are whole or fractional seconds, in `ts`."""
    slide = slide or window
    found = defaultdict(list)
    for event in events:
        first = int(event["ts"] // slide + 1) * slide
        for end in range(first, first + window, slide):
            found[end].append(event)
    return dict(sorted(found.items()))


def counts(events, window, slide=None, by=None):
    """For each window's end, a Counter of the values of `by`, or of None."""
    return {
        end: Counter(e[by] if by else None for e in inside)
        for end, inside in windows(events, window, slide).items()
    }


def distinct(events, of, window, slide=None):
    return {
        end: Counter({None: len({e[of] for e in inside})})
        for end, inside in windows(events, window, slide).items()
    }


def incidents_above(values, limit, slide):
    """`(key, firing end, resolved end)` for each incident.

    One that is open after the last window ends in None.
    """
    found, opened = [], {}
    for end in range(min(values), max(values) + 1, slide):
        over = {key for key, value in values.get(end, {}).items() if value > limit}
        found += [(key, opened.pop(key), end) for key in list(opened) if key not in over]
        opened |= {key: end for key in over if key not in opened}
    return sorted(found + [(key, since, None) for key, since in opened.items()], key=str)


def burst_incidents(values, window, factor, span, least, first_time):
    """The same for a burst rule on tumbling windows with no key, with no long surge and no deep dip."""
    found, since, history = [], None, []
    for end in range(min(values), max(values) + 1, window):
        value = values.get(end, {}).get(None, 0)
        earlier = history[-(span // window) :]
        history += [value] if value else []
        if end - window - span < first_time:
            continue
        baseline = median(earlier)
        if value > max(factor * baseline, least):
            since, history[-1] = since or end, baseline
        elif since:
            found.append((None, since, end))
            since = None
    return sorted(found + [(None, since, None)] * bool(since), key=str)


def seconds(instant):
    return int(datetime.fromisoformat(instant).timestamp())


def incidents_of(alerts, rule):
    """The product's alerts, as dicts, in the form of `incidents_above`. Checks that they pair up."""
    by_id, incidents = {}, {}
    for alert in alerts:
        if alert["rule"] != rule or alert["id"] in by_id:
            assert by_id.get(alert["id"], alert) == alert, "a repeated alert differs from the first"
            continue
        by_id[alert["id"]] = alert
        end = seconds(alert["window"]["end"])
        if alert["state"] == "firing":
            assert alert["incident"] not in incidents
            incidents[alert["incident"]] = [next(iter(alert["key"].values()), None), end, None]
        else:
            assert incidents[alert["incident"]][2] is None
            incidents[alert["incident"]][2] = end
    return sorted(map(tuple, incidents.values()), key=str)
