"""The main job, as users run it."""

import asyncio
import gzip
import json
import re
import subprocess
import sys
from contextlib import aclosing
from datetime import datetime, timedelta

from aiohttp import web

import stream_agents
from tests import exact
from tests.kafka.harness import QUICK
from tests.system_tools import need
from tests.traffic import FLOOD, TOTAL, burst


def test_two_workers_replay_and_an_exact_count_agree_on_the_nasa_log(rig, shared_data):
    events = []
    with gzip.open(shared_data / "nasa-july.log.gz", "rt", encoding="latin-1") as log:
        for line in log:
            client, stamp = re.match(r"(\S+) \S+ \S+ \[(.*?)\]", line).groups()
            events.append(
                {
                    "ts": datetime.strptime(stamp, "%d/%b/%Y:%H:%M:%S %z").timestamp(),
                    "ip": client,
                    "line": line,
                }
            )
    start = datetime.fromisoformat("1995-07-01T12:00:00-04:00")
    for number in range(9000):
        time = start + timedelta(seconds=number // 50)
        line = f'203.0.113.7 - - [{time:%d/%b/%Y:%H:%M:%S %z}] "GET / HTTP/1.0" 200 1\n'
        events.append({"ts": time.timestamp(), "ip": "203.0.113.7", "line": line})
    events.sort(key=lambda event: event["ts"])
    mixed = rig.folder / "mixed.log"
    mixed.write_text("".join(event["line"] for event in events), encoding="latin-1")

    rules = [
        FLOOD | {"slide": "10s", "above": 16},
        {"name": "crowd", "measure": "distinct", "of": "ip", "window": "1m", "above": 33},
    ]
    rig.configure(rules, format="access-log", time=None)
    rig.create(6)
    rig.worker(), rig.worker()
    rig.wait(lambda: len(rig.owners()) == 2)
    rig.run("produce", rig.path, mixed)
    rig.send(b'h%d - - [01/Jan/1996:00:00:00 +0000] "GET / HTTP/1.0" 200 1' % n for n in range(18))
    rig.wait_for_frontier(events[-1]["ts"] + 3600)

    kcat = [need("kcat"), "-C", "-b", rig.bootstrap, "-t", f"{rig.name}.alerts", "-e", "-q"]
    live = [
        json.loads(line) for line in subprocess.run(kcat, capture_output=True, check=True).stdout.splitlines()
    ]
    replayed = [json.loads(line) for line in rig.run("replay", rig.path, mixed).out.read_text().splitlines()]
    expected = {
        "flood": exact.incidents_above(exact.counts(events, 60, 10, by="ip"), 16, 10),
        "crowd": exact.incidents_above(exact.distinct(events, "ip", 60), 33, 60),
    }
    for rule, incidents in expected.items():
        assert len(incidents) > 3
        assert exact.incidents_of(replayed, rule) == incidents
        # An open window may raise an incident before the slowest partition shows that an earlier window had
        # it.
        from_workers = exact.incidents_of(live, rule)
        assert sorted((key or "", end) for key, _, end in from_workers) == sorted(
            (key or "", end) for key, _, end in incidents
        )
    assert "203.0.113.7" in [key for key, _, _ in expected["flood"]]
    assert rig.read("rejects") == []


def test_topics_are_created_with_their_counts_policies_and_names(rig):
    rig.create(5)
    renamed = f"{rig.name}-pages"
    rig.configure([FLOOD], kafka=QUICK | {"topics": {"alerts": renamed}})
    rig.wait_for_log(rig.worker(), "Took over")
    ours = {
        name: len(t.partitions)
        for name, t in rig.admin.list_topics(timeout=30).topics.items()
        if name.startswith(rig.name)
    }
    single = {f"{rig.name}.{role}": 1 for role in ("windows", "rejects", "progress", "whitelist")}
    wide = {f"{rig.name}.partials": 4, f"{rig.name}.rules-changelog": 4, f"{rig.name}.panes-changelog": 5}
    assert ours == {rig.input: 5, renamed: 1} | single | wide
    compacted = {name.partition(".")[2] for name in ours if rig.settings(name)["cleanup.policy"] == "compact"}
    assert compacted == {"progress", "whitelist", "panes-changelog", "rules-changelog"}


async def test_subscribe_with_a_group_goes_on_where_it_left_off(rig):
    rig.create(1)
    rig.configure([FLOOD])
    rig.worker()
    for number in range(3):
        rig.send(burst(f"203.0.113.{number}", 200 - number, number))

    async def take(count, **options):
        async with aclosing(stream_agents.subscribe(rig.path, from_beginning=True, **options)) as alerts:
            return [(await anext(alerts)).key["ip"][-1] for _ in range(count)]

    assert await take(3) == ["0", "1", "2"]
    assert await take(2, group=f"{rig.name}-reader") == ["0", "1"]
    assert await take(2, group=f"{rig.name}-reader") == ["1", "2"], "the last one was never confirmed"


async def test_alerts_follows_filters_and_forwards_at_least_once(rig):
    received, statuses = asyncio.Queue(), [503, 400]

    async def hook(request):
        status = statuses.pop(0) if statuses else 200
        received.put_nowait((status, (await request.json())["key"]["ip"]))
        return web.Response(status=status)

    app = web.Application()
    app.router.add_post("/hook", hook)
    runner = web.AppRunner(app)
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", 0).start()
    rig.create(1)
    rig.configure([FLOOD, TOTAL | {"above": 1}])
    rig.worker()
    command = (
        "alerts",
        rig.path,
        "--rule",
        "flood",
        "--forward",
        f"http://127.0.0.1:{runner.addresses[0][1]}/hook",
    )
    try:
        follower = rig.start(*command)
        rig.wait_for_log(follower, "Following")
        rig.send(burst("refused", 200, 1) + burst("delivered", 150, 2))
        assert [await received.get() for _ in range(3)] == [
            (503, "refused"),
            (400, "refused"),
            (200, "delivered"),
        ]
        await asyncio.to_thread(rig.wait, lambda: "delivered" in follower.out.read_text())
        rig.stop(follower)
        rig.send(burst("meanwhile", 150, 3))
        rig.start(*command)
        while (delivery := await received.get()) != (200, "meanwhile"):
            assert delivery == (200, "delivered")
    finally:
        await runner.cleanup()


OWN_APP = """
import sys
import stream_agents

config = stream_agents.load_config("config.yaml")
app = stream_agents.create_app(config, topic_partitions=1)
seen = app.Table("seen", default=int)

@app.agent(app.topic(f"{config.name}.alerts", key_serializer="raw", value_serializer="raw"))
async def count_alerts(alerts):
    async for alert in alerts:
        seen["all"] += 1
        with open("seen.txt", "a") as file:
            print(seen["all"], stream_agents.Alert.from_json(alert).key["ip"], file=file)

app.main()
"""


def test_create_app_takes_agents_and_tables_of_the_users_own(rig):
    rig.create(2)
    rig.configure([FLOOD])
    (rig.folder / "own.py").write_text(OWN_APP)
    seen = rig.folder / "seen.txt"
    seen.touch()
    for number, ip in enumerate(["first", "second"], 1):
        process = rig.spawn([sys.executable, "own.py", "worker"], "own")
        rig.send(burst(ip, 150, number))
        rig.wait(lambda ip=ip: ip in seen.read_text())
        rig.stop(process)
    assert seen.read_text().split() == ["1", "first", "2", "second"]
