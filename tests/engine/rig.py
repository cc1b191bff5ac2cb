"""Lists in, lists out: the engine with no broker."""

import json

import msgspec
import yaml

from stream_agents import load_config
from stream_agents.engine import partial
from stream_agents.engine.evaluation.rule import Output
from stream_agents.engine.evaluation.shard import ShardEvaluator
from stream_agents.engine.plan import Plan
from stream_agents.engine.sketching.sketcher import Sketcher
from stream_agents.offline import Replay


def plan_for(folder, rules, whitelist=(), **input):
    config = {"name": "test", "input": {"time": "ts", **input}, "rules": rules}
    (folder / "config.yaml").write_text(
        yaml.safe_dump(config | ({"whitelist": whitelist} if whitelist else {}))
    )
    return Plan(load_config(folder / "config.yaml"))


def plain(items):
    return json.loads(msgspec.json.encode(items))


class Replayed:
    def __init__(self, plan, events):
        run = Replay(plan, results=True)
        outputs = list(run.read(events))
        self.alerts = plain([alert for output in outputs for alert in output.alerts])
        self.windows = plain([result for output in outputs for result in output.windows])
        self.firing = [alert for alert in self.alerts if alert["state"] == "firing"]
        self.tally = run.tally


class Cluster:
    """Sketchers and evaluators joined by logs of bytes, as on workers.

    A crash goes back to the last checkpoint. With `live`, each read ends as if at the end of the log.
    """

    def __init__(self, plan, partitions, live=False):
        self.plan = plan
        self.live = live
        self.inputs = partitions
        self.sketchers = [Sketcher(plan, f"in:{n}") for n in range(len(partitions))]
        self.evaluators = {shard: ShardEvaluator(plan, shard) for shard in plan.shards}
        self.logs = {shard: [] for shard in plan.shards}
        self.positions = dict.fromkeys(plan.shards, 0)
        self.output = Output()
        self.rejects = set()
        self._saved_sketchers = [(sketcher.snapshot(), sketcher.bookmark()) for sketcher in self.sketchers]
        self._saved_evaluators = {
            shard: (0, evaluator.snapshot()) for shard, evaluator in self.evaluators.items()
        }

    def unread(self):
        return [n for n, sketcher in enumerate(self.sketchers) if sketcher.state.offset < len(self.inputs[n])]

    def read(self, n, count, previews=True):
        sketcher = self.sketchers[n]
        start = sketcher.state.offset
        batch = self.inputs[n][start : start + count]
        rejects = sketcher.feed(self.plan.decoder.objects(batch), start + len(batch))
        self.rejects |= {(n, start + reject.position, reject.outcome) for reject in rejects}
        if self.live:
            sketcher.believe(len(sketcher.state.clock.jumps))
        self.send(n, previews)

    def send(self, n, previews=True):
        topics, caught_up = {"in": len(self.inputs)}, n not in self.unread()
        for shard, message in self.sketchers[n].drain(topics, caught_up=caught_up, previews=previews).items():
            self.logs[shard].append(partial.encode(message))

    def evaluate(self, count=10**9):
        for shard, evaluator in self.evaluators.items():
            for data in self.logs[shard][self.positions[shard] :][:count]:
                evaluator.apply(partial.decode(data, self.plan), self.output)
                self.positions[shard] += 1

    def checkpoint(self, n):
        self._saved_sketchers[n] = (self.sketchers[n].snapshot(), self.sketchers[n].bookmark())

    def crash(self, n, changelog_lost=False):
        snapshot, bookmark = self._saved_sketchers[n]
        restore, data = (Sketcher.from_bookmark, bookmark) if changelog_lost else (Sketcher.restore, snapshot)
        self.sketchers[n] = restore(self.plan, f"in:{n}", data)

    def checkpoint_evaluators(self):
        self._saved_evaluators = {
            shard: (self.positions[shard], j.snapshot()) for shard, j in self.evaluators.items()
        }

    def crash_evaluators(self):
        for shard, (position, snapshot) in self._saved_evaluators.items():
            self.positions[shard], self.evaluators[shard] = (
                position,
                ShardEvaluator.restore(self.plan, shard, snapshot),
            )

    def finish(self, watermark_ms):
        for n, sketcher in enumerate(self.sketchers):
            self.read(n, 10**9)
            sketcher.advance(watermark_ms)
            self.send(n)
        self.evaluate()

    @property
    def alerts(self):
        return plain(self.output.alerts)

    @property
    def windows(self):
        """Without repeats, which must be exact."""
        found = {}
        for result in plain(self.output.windows):
            assert found.setdefault((result["rule"], result["window"]["end"]), result) == result
        return found
