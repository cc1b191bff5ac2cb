"""A receiver that answers 5xx: to one alert, to all for a while, or at random."""

import asyncio
import random

import pytest
from aiohttp import web

from stream_agents.forward.forwarder import Forwarder
from stream_agents.forward.outbox import Outbox
from tests.forward.support import Waits, alert


@pytest.fixture(autouse=True)
def no_waiting(monkeypatch):
    monkeypatch.setattr("stream_agents.forward.outbox._PAUSE_S", 0)
    monkeypatch.setattr("stream_agents.forward.outbox.backoff_s", lambda failures: 0.002)


async def forward(receiver, names, fails):
    """A name's letter is its key. Returns the names that the receiver took, and those that were done."""
    taken, done, finished = [], [], asyncio.Event()

    async def answer(request):
        name = (await request.json())["id"]
        if fails(name):
            return web.Response(status=500)
        taken.append(name)
        return web.Response()

    async def alerts():
        for name in names:
            yield alert(id=name, key={"ip": name[0]})
        await asyncio.Event().wait()

    def note(alert):
        done.append(alert.id)
        if len(done) == len(names):
            finished.set()

    receiver.script = [answer] * 5_000
    async with Forwarder(receiver.url, sleep=Waits()) as forwarder, asyncio.timeout(60):
        running = asyncio.create_task(Outbox(forwarder, note).run(alerts()))
        await finished.wait()
        running.cancel()
    return taken, done


async def test_alerts_that_always_fail_are_overtaken_and_then_skipped_aloud(receiver, caplog):
    taken, done = await forward(receiver, ["x1", "y1", "x2", "a1", "b1", "a2"], {"x1", "y1"}.__contains__)
    assert [name for name in taken if name != "x2"] == ["a1", "b1", "a2"]
    assert done.index("x1") < done.index("x2"), "one key's alerts stay in order"
    assert "x2" in taken
    errors = sorted(record.message[:16] for record in caplog.records if record.levelname == "ERROR")
    assert errors == ["Skipped alert x1", "Skipped alert y1"]


@pytest.mark.parametrize("requests", [3, 200, 201, 202])
async def test_an_outage_loses_nothing_and_moves_one_alert_at_most(receiver, requests):
    names = [f"{key}{number}" for number in (1, 2) for key in "abcdef"]
    taken, _ = await forward(receiver, names, lambda name: len(receiver.bodies) <= requests)
    assert sorted(taken) == sorted(names)
    assert taken[1:] == [name for name in names if name != taken[0]]
    assert taken[0].endswith("1")


async def test_a_receiver_that_fails_at_random_gets_everything(receiver):
    chance, names = random.Random(1), [f"{key}{number:02}" for number in range(40) for key in "abcde"]
    taken, _ = await forward(receiver, names, lambda name: chance.random() < 0.55)
    assert sorted(taken, key=lambda name: name[0]) == sorted(names)
