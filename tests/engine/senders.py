"""Hosts with their own clocks and shippers, which share a partition."""

from tests.traffic import T0, in_order

YEAR = 365 * 86_400


def host(name, seconds, per_second=10, floods=()):
    """Calm traffic from many clients, at its true times. A flood is `(ip, count, start, seconds)`."""
    events = [{"ts": T0 + n / per_second, "ip": f"{name}-{n % 97}"} for n in range(int(seconds * per_second))]
    for ip, count, start, length in floods:
        events += [{"ts": T0 + start + length * n / count, "ip": ip} for n in range(count)]
    return in_order(events)


def shipped(events, *, skew=0, during=(0, YEAR), lag=0, stall=(0, 0), every=2):
    """`(arrival, event)`. The shipper sends `every` few seconds, and holds all back during `stall`."""
    pairs = []
    for event in events:
        second = event["ts"] - T0
        arrival = (second // every + 1) * every + lag
        arrival = stall[1] if stall[0] <= arrival < stall[1] else arrival
        wrong = during[0] <= second < during[1]
        pairs.append((arrival, event | {"ts": event["ts"] + skew} if wrong else event))
    return pairs


def mixed(*hosts):
    """In order of arrival. What a host sends at one time stays together, as a batch."""
    return [event for _, event in sorted((pair for each in hosts for pair in each), key=lambda pair: pair[0])]
