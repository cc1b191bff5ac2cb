"""Series of numbers as events, and a trigger driven by hand."""

from stream_agents.engine.evaluation.triggers.base import WindowView
from stream_agents.engine.evaluation.triggers.table import build_trigger
from tests import exact
from tests.engine.rig import plan_for
from tests.traffic import T0

MINUTE = 60_000


def series(*values, ip="a", step=60, start=T0):
    """One event for each value that is not None, `step` seconds apart."""
    return [{"ts": start + step * n, "ip": ip, "n": v} for n, v in enumerate(values) if v is not None]


def spans(result, rule="surge"):
    """Incidents, with the ends of their windows in minutes."""
    return [
        (key, *(end and (end - T0) / 60 for end in ends))
        for key, *ends in sorted(exact.incidents_of(result.alerts, rule), key=lambda each: each[1])
    ]


class Driver:
    """Gives a rule's trigger its windows by number, each as the sum for each key."""

    def __init__(self, folder, rule):
        self.plan = plan_for(folder, [rule])
        (self.rule,) = self.plan.config.rules
        self.measure = self.plan.question_of[self.rule.name].measure
        self.closed = 0
        self.trigger = build_trigger(self.rule, self.measure)
        self.trigger.load(b"", self.closed)

    def window(self, number, sums):
        events = self.plan.decoder.objects([{"ts": T0, "ip": ip, "n": n} for ip, n in sums.items()])
        summary, start = self.measure.empty(), T0 * 1000 + number * self.rule.window_ms
        if sums:
            self.measure.update(events, events.positions, [(summary, 0, len(sums))])
        end, reading = start + self.rule.window_ms, self.measure.read(summary)
        return WindowView(start, end, len(sums), reading, T0 * 1000, True, False, self.closed)

    def _show(self, window, keys, teach):
        verdicts = {key: self.trigger.evaluate(window, key) for key in (keys if self.rule.by else [""])}
        teach(window, {key: verdict for key, verdict in verdicts.items() if verdict and verdict.breach})
        return verdicts

    def close(self, number, sums):
        self.closed = T0 * 1000 + (number + 1) * self.rule.window_ms
        return self._show(self.window(number, sums), sums, self.trigger.learn)

    def late(self, number, sums):
        return self._show(self.window(number, sums), sums, self.trigger.revise)[""]

    def restart(self):
        data, self.trigger = self.trigger.save(), build_trigger(self.rule, self.measure)
        self.trigger.load(data, self.closed)
