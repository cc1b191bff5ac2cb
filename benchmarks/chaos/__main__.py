"""Workers on default settings and three brokers under a seeded mix of faults, against an exact count.

Exits 1 if anything was lost, doubled or missed, and then keeps the logs.
"""

import argparse
import json
import random
import shutil
import signal
import statistics
import sys
import tempfile
import time
from collections import Counter, defaultdict
from contextlib import closing, suppress
from pathlib import Path

from benchmarks.chaos.audit import ROLES, Audit
from benchmarks.chaos.processes import ProcessFaults, schedule
from benchmarks.chaos.senders import SenderFaults
from benchmarks.chaos.traffic import LIMIT, RATES, WINDOW_S, Traffic
from stream_agents.local_kafka.cluster import LocalCluster
from tests.kafka.harness import Rig

WINDOW = f"{WINDOW_S}s"
RULES = [
    {
        "name": "flood",
        "measure": "count",
        "by": "ip",
        "window": WINDOW,
        "above": LIMIT,
        "max_incidents": 1_000,
    },
    {"name": "total", "measure": "count", "window": WINDOW},
    {"name": "clients", "measure": "distinct", "of": "ip", "window": WINDOW},
]


class Run:
    def __init__(self, rig: Rig, cluster: LocalCluster, seed: int, rate: int) -> None:
        rig.create(6)
        rig.configure(RULES, kafka={}, lateness=None, idle=None)
        rig.path.write_text(rig.path.read_text() + "health: true\n")
        workers = [rig.worker(), rig.worker()]
        rig.wait(lambda: rig.topic_names() >= {f"{rig.name}.{role}" for role in ROLES})
        self.seed = seed
        self.traffic = Traffic(rig, rate)
        self.audit = Audit(rig, self.traffic)
        self.processes = ProcessFaults(rig, cluster, self.audit, random.Random(f"{seed} victims"), workers)
        self.senders = SenderFaults(self.traffic, random.Random(f"{seed} senders"), self.note)
        self.faults: Counter[str] = Counter()
        self.waits: defaultdict[str, list[float]] = defaultdict(list)

    def note(self, fault: str, detail: str) -> None:
        self.faults[fault] += 1
        wrong = ", ".join(f"{kind}: {n:,}" for kind, (n, _) in self.findings(final=False).items() if n)
        print(
            f"{time.strftime('%H:%M:%SZ', time.gmtime())} {self.faults.total():3} {fault:24} {detail:44} "
            f"{self.traffic.sent:11,} events  {f'WRONG: {wrong}' if wrong else 'exact so far'}",
            file=sys.stderr,
            flush=True,
        )

    def findings(self, *, final: bool) -> dict[str, tuple[int, list]]:
        exits = self.processes.exits
        return self.audit.findings(final=final) | {"workers that failed": (len(exits), exits)}

    def strike(self, faults: int, events: int) -> None:
        self.traffic.start()
        self.audit.start()
        self.processes.await_alert()
        self.senders.start()
        chance = random.Random(f"{self.seed} processes")
        for fault in schedule(chance):
            if self.faults.total() >= faults and self.traffic.sent >= events:
                return
            time.sleep(chance.random() * 2)  # so that faults fall anywhere between checkpoints
            if (waited := getattr(self.processes, fault)()) is not None:
                self.waits[fault].append(waited)
                self.note(fault.replace("_", " "), f"next alert after {waited:.1f} s")

    def settle(self) -> None:
        """Let the senders recover, the floods' windows close and the workers read to the end."""
        audit, wait = self.audit, self.processes.wait
        print("No more faults. Waiting for the last windows to close", file=sys.stderr)
        self.senders.stop.set()
        wait(lambda: not self.senders.is_alive(), "the senders to recover")
        self.traffic.flooding, ended_at = False, time.time()
        wait(lambda: audit.closed_through > ended_at + 3 * WINDOW_S, "the last windows")
        with suppress(TimeoutError):  # the findings say what is missing
            wait(lambda: not audit.unresolved(), "the incidents to end")
        self.traffic.stop.set()
        self.traffic.join()
        if self.traffic.failed:
            raise SystemExit("The brokers did not take every event, so there is no exact answer")
        with suppress(TimeoutError):
            wait(lambda: audit.tallied("counted") + audit.late >= self.traffic.sent, "the last events")

    def summary(self) -> dict[str, object]:
        firing = [alert for alert in self.audit.alerts.values() if alert["state"] == "firing"]
        kills = [wait for fault, waits in self.waits.items() if fault.startswith("kill") for wait in waits]
        waits = {"any kill (target: a median of 10)": kills, **dict(sorted(self.waits.items()))}
        return {
            "seed": self.seed,
            "events": self.traffic.sent,
            "late events": self.audit.late,
            "faults": self.faults.total(),
            "of each kind": dict(sorted(self.faults.items())),
            "floods": Counter(flood.fault or "on time" for flood in self.traffic.floods.values()),
            "alerts marked late": sum(alert.get("late", False) for alert in firing),
            "health incidents": Counter(a["key"]["check"] for a in firing if a["rule"] == "health"),
            "alerts repeated with the same id": self.audit.repeats,
            "seconds to the next alert": {
                fault.replace("_", " "): f"median {statistics.median(each):.1f}, longest {max(each):.1f}"
                for fault, each in waits.items()
                if each
            },
        }


def run(rig: Rig, cluster: LocalCluster, options: argparse.Namespace) -> bool:
    chaos, finished = Run(rig, cluster, options.seed, options.rate), False
    try:
        chaos.strike(options.faults, options.events)
        chaos.settle()
        finished = True
    except TimeoutError as error:
        print(f"Gave up: {error}", file=sys.stderr)
    finally:
        for thread in (chaos.senders, chaos.traffic, chaos.audit):
            thread.stop.set()
    findings = chaos.findings(final=finished)
    print(json.dumps(chaos.summary() | {kind: count for kind, (count, _) in findings.items()}, indent=2))
    wrong = {kind: examples for kind, (count, examples) in findings.items() if count}
    (rig.folder / "wrong.json").write_text(json.dumps(wrong, indent=2))
    (rig.folder / "alerts.json").write_text("\n".join(map(json.dumps, list(chaos.audit.alerts.values()))))
    return finished and not wrong


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--faults", type=int, default=50, help="at least this many")
    parser.add_argument("--events", type=int, default=10_000_000, help="at least this many")
    parser.add_argument("--rate", type=int, default=30_000, help="events a second")
    options = parser.parse_args()
    if options.rate not in RATES:
        parser.error(f"--rate must be from {RATES[0]} to {RATES[-1]}")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    folder = Path(tempfile.mkdtemp(prefix="stream-agents-chaos-"))
    print(f"The workers' logs are in {folder}", file=sys.stderr)
    with LocalCluster() as cluster, closing(Rig(cluster.bootstrap, folder)) as rig:
        if not run(rig, cluster, options):
            sys.exit(f"FAILED. Examples are in {folder / 'wrong.json'}, beside the workers' logs")
    shutil.rmtree(folder)


if __name__ == "__main__":
    main()
