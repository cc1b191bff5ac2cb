"""Faults of the senders: wrong clocks and stalled shippers. They overlap with the faults of processes."""

import random
import threading
from collections.abc import Callable

from benchmarks.chaos.traffic import UNRELIABLE, Traffic

_YEAR_S = 365 * 86_400
_SKEWS_S = {
    "minutes ahead": (90, 1_800),
    "years ahead": (_YEAR_S, 10 * _YEAR_S),
    "minutes behind": (-3_600, -90),
    "years behind": (-10 * _YEAR_S, -_YEAR_S),
    "stalled": (0, 0),
}
_KINDS = [*_SKEWS_S, "stalled"]
_GAP_S = (10, 30)


class SenderFaults(threading.Thread):
    """A new one begins about every 20 s, so two or three senders may be wrong at once."""

    def __init__(self, traffic: Traffic, chance: random.Random, note: Callable[[str, str], None]) -> None:
        super().__init__(daemon=True)
        self.traffic, self.chance, self.note = traffic, chance, note
        self.stop = threading.Event()
        self._endings: list[threading.Timer] = []

    def run(self) -> None:
        while not self.stop.is_set():
            for kind in self.chance.sample(_KINDS, len(_KINDS)):
                self._begin(kind)
                if self.stop.wait(self.chance.uniform(*_GAP_S)):
                    break
        for ending in self._endings:
            ending.join()

    def _begin(self, kind: str) -> None:
        skew_s = round(self.chance.uniform(*_SKEWS_S[kind]))
        lasts_s = self.chance.uniform(15, 50) if kind == "stalled" else self.chance.uniform(6, 30)
        choices = self.chance.sample(UNRELIABLE, len(UNRELIABLE))
        with self.traffic.lock:
            number = next(number for number in choices if not self.traffic.senders[number].fault)
            sender = self.traffic.senders[number]
            sender.fault, sender.skew_s, sender.stalled = kind, skew_s, kind == "stalled"

        def end() -> None:
            with self.traffic.lock:
                sender.fault, sender.skew_s, sender.stalled = None, 0, False

        self._endings.append(threading.Timer(lasts_s, end))
        self._endings[-1].daemon = True
        self._endings[-1].start()
        self.note(
            f"sender {kind}", f"sender {number} for {lasts_s:.0f} s" + f", by {skew_s:+,} s" * bool(skew_s)
        )
