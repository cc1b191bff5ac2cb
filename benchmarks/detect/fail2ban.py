"""Whom fail2ban's stock sshd jail would ban.

Its own `fail2ban-regex` and sshd filter find the failures. Its server cannot replay an old log, so the jail's
rule is applied here: `maxretry` failures within `findtime`, at their defaults.
"""

import shutil
import subprocess
import tempfile
from collections import defaultdict, deque
from collections.abc import Iterable

from benchmarks.detect.traffic import Event

MAXRETRY, FINDTIME_S = 5, 600


def installed() -> bool:
    return shutil.which("fail2ban-regex") is not None


def first_bans(events: Iterable[Event]) -> dict[str, int]:
    """When each address is first banned. The log is taken as it is, so a ban stops no later guess."""
    with tempfile.NamedTemporaryFile("w", suffix=".log") as log:
        log.writelines(f"{line}\n" for _, line in events)
        log.flush()
        command = ["fail2ban-regex", "--usedns=no", "--out", "<time> <ip>", log.name, "sshd"]
        found = subprocess.run(command, capture_output=True, text=True, check=True, timeout=600).stdout
    failures: defaultdict[str, deque[float]] = defaultdict(lambda: deque(maxlen=MAXRETRY))
    bans: dict[str, int] = {}
    for time, ip in map(str.split, found.splitlines()):
        recent = failures[ip]
        recent.append(float(time))
        if len(recent) == MAXRETRY and recent[-1] - recent[0] <= FINDTIME_S:
            bans.setdefault(ip, int(recent[-1]))
    return bans
