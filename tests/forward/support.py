import asyncio
import socket

from aiohttp import web
from msgspec.structs import replace

from stream_agents.alerts import Alert, Window

SECRET = "T0ps3cretT0ken"

_FIRING = Alert(
    schema=1,
    id="9f2c41d07be35a10",
    incident="3c77e0a1d94b6f28",
    state="firing",
    pipeline="web",
    rule="flood",
    severity="critical",
    key={"ip": "203.0.113.7"},
    window=Window.from_ms(1_767_607_200_000, 1_767_607_260_000),
    value=1204,
    lower=1204,
    upper=1210,
    trigger="above",
    limit=1000,
    baseline=None,
    message="flood: 203.0.113.7 sent 1,204 events in 1m (limit 1,000)",
)


def alert(**changes):
    return replace(_FIRING, **changes)


def free_port():
    with socket.socket() as sock:
        sock.bind(("127.0.0.1", 0))
        return sock.getsockname()[1]


class Waits(list):
    """Stands in for sleep, and keeps what was asked for."""

    async def __call__(self, seconds):
        self.append(seconds)


class Receiver:
    """Answers from `script` (a status, a response or a handler), and then with 200."""

    def __init__(self):
        self.script = []
        self.requests = []
        self.bodies = []
        self._arrived = asyncio.Condition()

    async def handle(self, request):
        body = await request.json()
        answer = self.script.pop(0) if self.script else 200
        async with self._arrived:
            self.requests.append(request)
            self.bodies.append(body)
            self._arrived.notify_all()
        if isinstance(answer, int):
            return web.Response(status=answer)
        return await answer(request) if callable(answer) else answer

    async def has(self, count):
        async with asyncio.timeout(30), self._arrived:
            await self._arrived.wait_for(lambda: len(self.bodies) >= count)
