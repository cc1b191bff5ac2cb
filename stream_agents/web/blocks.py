"""The routes that serve the blocklist: as text, and as CrowdSec's local API does to its bouncers."""

from collections.abc import Iterable
from weakref import WeakKeyDictionary

import msgspec
from aiohttp import web

from stream_agents.blocking import addresses
from stream_agents.blocking.blocklist import Blocklist, Listing
from stream_agents.blocking.decisions import Decision, DecisionLog, decision
from stream_agents.blocking.formats import FORMATS
from stream_agents.events.values.addresses import Range
from stream_agents.wall import now_ms


class BlockRoutes:
    def __init__(self, pipeline: str, blocklist: Blocklist) -> None:
        self._pipeline = pipeline
        self._blocklist = blocklist
        self._log = DecisionLog(blocklist.exemptions)
        self._firewall_log = DecisionLog(blocklist.exemptions, split_ranges=True)
        self._last_poll: WeakKeyDictionary[object, tuple[object, int]] = WeakKeyDictionary()
        """For each open connection, who last polled on it, and up to which change they were told."""

    def text(self, request: web.Request) -> web.Response:
        format = request.query.get("format", "plain")
        if format not in FORMATS:
            raise web.HTTPBadRequest(text=f"format must be one of: {', '.join(FORMATS)}\n")
        content = FORMATS[format](self._listing(now_ms()), self._pipeline)
        return web.Response(
            text=content, content_type="application/json" if format == "json" else "text/plain"
        )

    def stream(self, request: web.Request) -> web.Response:
        """Bouncers share one token and may share a host, so each is known only by its open connection."""
        now, agent = now_ms(), request.headers.get("User-Agent", "")
        log = self._firewall_log if agent.startswith("crowdsec-firewall-bouncer") else self._log
        log.update(self._listing(now), now)
        asker = (agent, request.headers.get("X-Forwarded-For"))
        connection = request.transport or request.task  # it has no transport once the bouncer has hung up
        last_asker, serial = self._last_poll.get(connection, (None, 0))
        if asker != last_asker or request.query.get("startup") == "true":
            serial = 0
        if request.method == "GET":
            self._last_poll[connection] = asker, log.serial
        return _json({kind: _wanted(request, each) for kind, each in log.after(serial, now).items()})

    def lookup(self, request: web.Request) -> web.Response:
        """Proxy bouncers ask about one client at a time, and take `null` to mean that it may pass."""
        now = now_ms()
        entries = self._listing(now).entries
        networks: Iterable[Range] = entries
        if asked := next(
            (request.query[name] for name in ("ip", "range", "value") if name in request.query), ""
        ):
            if not (network := addresses.parse(asked)):
                raise web.HTTPBadRequest(text="That is not an address or a CIDR range\n")
            networks = (each for each in addresses.containing(network) if each in entries)
        return _json(_wanted(request, (decision(each, entries[each], now) for each in networks)) or None)

    def _listing(self, now: int) -> Listing:
        if (listing := self._blocklist.at(now)) is None:
            raise web.HTTPServiceUnavailable(
                text="This worker has not read the alerts yet\n", headers={"Retry-After": "2"}
            )
        return listing


def _wanted(request: web.Request, decisions: Iterable[Decision]) -> list[Decision]:
    """Those that pass the bouncer's filters, each of which is a list with commas."""
    scopes, origins, containing, not_containing = (
        [word for word in request.query.get(name, "").lower().split(",") if word]
        for name in ("scopes", "origins", "scenarios_containing", "scenarios_not_containing")
    )
    return [
        each
        for each in decisions
        if (not scopes or each.scope.lower() in scopes)
        and (not origins or each.origin in origins)
        and (not containing or any(word in each.scenario.lower() for word in containing))
        and not any(word in each.scenario.lower() for word in not_containing)
    ]


def _json(body: object) -> web.Response:
    return web.Response(body=msgspec.json.encode(body), content_type="application/json")
