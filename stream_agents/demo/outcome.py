"""Checking that the demo showed what its attacks should bring about, and nothing else."""

import logging

from stream_agents.alerts import Alert
from stream_agents.demo import traffic
from stream_agents.errors import StreamAgentsError

log = logging.getLogger(__name__)

_BLOCK = f"a block of {traffic.FLOODER}"
_SIGNATURE = "the botnet's signature"


class Outcome:
    def __init__(self) -> None:
        alerts = [f"{attack.rule} {state}" for attack in traffic.ATTACKS for state in ("firing", "resolved")]
        self._awaited = dict.fromkeys([*alerts, _BLOCK, _SIGNATURE])

    @property
    def complete(self) -> bool:
        return not self._awaited

    def take(self, alert: Alert) -> None:
        if (alert.rule, alert.key) not in [(attack.rule, attack.key) for attack in traffic.ATTACKS]:
            raise StreamAgentsError(f"the demo raised an alert that no attack explains: {alert.message}")
        self._awaited.pop(f"{alert.rule} {alert.state}", None)
        if alert.signature and alert.signature.match == traffic.BOTNET:
            self._awaited.pop(_SIGNATURE, None)

    def take_block(self, address: str) -> None:
        if address != traffic.FLOODER:
            raise StreamAgentsError(f"the demo blocked {address}, which did not flood")
        self._awaited.pop(_BLOCK, None)

    def check(self) -> None:
        if self._awaited:
            raise StreamAgentsError(f"these did not come: {', '.join(self._awaited)}")
        log.info("Each attack fired and resolved. %s, which is whitelisted, raised nothing", traffic.PARTNER)
