"""A worker's HTTP server. It is read-only, and none of Faust's routes are on it."""

import os
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager

import msgspec
from aiohttp import web

from stream_agents import text
from stream_agents.blocking.blocklist import Blocklist
from stream_agents.wall import now_ms
from stream_agents.web import access, page
from stream_agents.web.access import Address
from stream_agents.web.blocks import BlockRoutes
from stream_agents.web.history import History
from stream_agents.web.live import LiveState
from stream_agents.web.metrics import CONTENT_TYPE, Metrics
from stream_agents.web.worker import Feed, Worker

_PROBES = ("/healthz", "/readyz")


@asynccontextmanager
async def serve(
    address: Address | None,
    worker: Worker,
    feed: Feed,
    history: History,
    metrics: Metrics,
    blocklist: Blocklist,
) -> AsyncIterator[str]:
    """Gives its URL. With no `address` it takes the default one, or a free port beside it."""
    token = os.environ.get(access.TOKEN_VARIABLE, "").strip() or None
    wanted = address or access.DEFAULT_ADDRESS
    live = LiveState(worker, feed, history, blocklist)
    blocks = BlockRoutes(worker.plan.config.name, blocklist)

    def state(request: web.Request) -> web.Response:
        body = msgspec.json.encode(live.since(request.query.get("after", ""), now_ms()))
        return _response(body, "application/json")

    def readiness(request: web.Request) -> web.Response:
        # The reasons name brokers and topics, so they are for those who may see the dashboard.
        trusted = _refusal(request, token, wanted.host) is None
        return _probe(worker.ready, "ready", worker.stalls if trusted else [])

    routes: dict[str, Callable[[web.Request], web.Response]] = {
        "/": lambda _: _response(page.render(), "text/html; charset=utf-8"),
        "/state.json": state,
        "/metrics": lambda _: _response(metrics.render(), CONTENT_TYPE),
        "/blocklist": blocks.text,
        "/v1/decisions": blocks.lookup,
        "/v1/decisions/stream": blocks.stream,
        "/healthz": lambda _: _probe(worker.healthy, "healthy"),
        "/readyz": readiness,
    }

    async def answer(request: web.Request) -> web.Response:
        if request.path not in _PROBES and (refusal := _refusal(request, token, wanted.host)) is not None:
            raise refusal
        return routes[request.path](request)

    app = web.Application()
    app.add_routes(web.get(path, answer) for path in routes)
    app.on_response_prepare.append(_harden)
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.5)
    with access.listen(wanted, token, any_port=address is None) as listener:
        await runner.setup()
        try:
            await web.SockSite(runner, listener).start()
            yield f"http://{Address(wanted.host, listener.getsockname()[1])}/"
        finally:
            await runner.cleanup()


def _response(body: bytes, content_type: str) -> web.Response:
    return web.Response(body=body, headers={"Content-Type": content_type})


def _probe(holds: bool, word: str, reasons: Sequence[str] = ()) -> web.Response:
    lines = [word] if holds else [f"not {word}", *(text.printable(reason, 1000) for reason in reasons)]
    return web.Response(status=200 if holds else 503, text="\n".join(lines) + "\n")


def _refusal(request: web.Request, token: str | None, own_name: str) -> web.HTTPException | None:
    if token and not access.has_token(request.headers, token):
        return web.HTTPUnauthorized(
            text=f"Give {access.TOKEN_VARIABLE} as a bearer token, X-Api-Key or any user's password.\n",
            headers={"WWW-Authenticate": 'Basic realm="stream-agents", charset="UTF-8"'},
        )
    if not token and not access.is_own_host(request.headers.get("Host", ""), own_name):
        return web.HTTPForbidden(
            text=f"Use localhost or an IP address. For another name, set {access.TOKEN_VARIABLE}.\n"
        )
    return None


async def _harden(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(
        {
            "Content-Security-Policy": f"{page.policy(live=True)}; frame-ancestors 'none'",
            "X-Content-Type-Options": "nosniff",
            "Cross-Origin-Resource-Policy": "same-origin",
            "Referrer-Policy": "no-referrer",
            "Cache-Control": "no-store",
            "Server": "stream-agents",
        }
    )
