"""Results that the release got wrong, and that today's code may therefore give differently.

Any other difference fails. To add a row, say which result changed and why, and make `covers` match that
alone. The right result is tested beside the code that gives it.
"""

from collections.abc import Callable
from typing import NamedTuple


class Difference(NamedTuple):
    """One alert or window result that is not the same in both builds."""

    case: str  # the name of the log in logs.py, or of the rule test
    rule: str
    field: str | None  # None if only one build gives the result at all
    released: dict | None
    today: dict | None
    after_the_log: bool  # its window ends after the last event


class Correction(NamedTuple):
    which: str
    why: str
    covers: Callable[[Difference], bool]


CORRECTIONS = [
    Correction(
        "The wording of an alert's message",
        "It is for people, and the release's docs say that it may change",
        lambda d: d.field == "message",
    ),
    Correction(
        "An incident that is still going at a file's last line stays firing",
        "The release resolved it on windows that reach past the end of the file, where it saw nothing",
        lambda d: d.after_the_log and not d.today and d.released.get("state") == "resolved",
    ),
    Correction(
        "No burst when ordinary traffic returns after an outage",
        "The release learnt the outage's empty windows as the baseline",
        lambda d: d.case == "outage" and not d.today and d.released.get("trigger") == "burst",
    ),
    Correction(
        "A burst rule's baseline, and so its limit, in the windows after an outage",
        "The release gave a baseline of 0 there, for the same reason",
        lambda d: d.case == "web" and d.field in ("baseline", "limit") and d.released.get("baseline") == 0,
    ),
]
