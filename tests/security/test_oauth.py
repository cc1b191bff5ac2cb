"""SASL OAUTHBEARER on a real broker, which checks signatures, and ends a session when its token expires."""

import asyncio
import time

import pytest

from stream_agents import load_config
from stream_agents.errors import ConfigError, StreamAgentsError
from stream_agents.kafka import cluster
from tests.security.support import KEY, SECRET, token
from tests.traffic import FLOOD, burst


@pytest.fixture
def configure(rig, guarded):
    def configure(sasl):
        rig.configure([FLOOD], kafka={"bootstrap": guarded.address("OAUTH"), "sasl": sasl})
        return load_config(rig.path).kafka

    return configure


def test_a_worker_outlives_its_tokens(rig, provider, configure):
    provider.lifetime_s = 6
    configure(provider.sasl(scope=["kafka", "read"], extensions={"logicalCluster": "one"}))
    rig.create(1)
    worker = rig.start("--verbose", "worker", rig.path, "--no-web")
    rig.send(burst("203.0.113.7", 150, 1))
    rig.wait(rig.alerts)
    expired_at, issued = time.time() + provider.lifetime_s, len(provider.issued)
    rig.wait(lambda: time.time() > expired_at and len(provider.issued) > issued)
    rig.send(burst("203.0.113.8", 150, 2))
    rig.wait(lambda: len(rig.alerts()) == 2)
    rig.stop(worker)
    assert provider.forms[0] == {"grant_type": "client_credentials", "scope": "kafka read"}
    assert not any(secret in worker.log.read_text() for secret in [SECRET, *provider.issued])


async def test_a_rotated_file_keeps_requests_going_past_the_end_of_the_session(configure, tmp_path):
    file, expired_at = tmp_path / "token", time.time() + 5
    file.write_text(token(lifetime_s=5) + "\r\n", encoding="utf-8-sig")
    async with cluster.admin(configure({"mechanism": "OAUTHBEARER", "token_file": "token"})) as admin:
        await admin.describe_cluster()
        file.write_text(token())
        while time.time() < expired_at + 0.5:
            assert (await admin.describe_cluster())["brokers"]
            await asyncio.sleep(0.05)


async def test_clients_share_a_token_and_keep_it_while_the_provider_is_down(
    provider, configure, monkeypatch, caplog
):
    kafka, now = configure(provider.sasl()), time.time()
    for _ in range(3):
        await cluster.reach(kafka)
    assert len(provider.forms) == 1
    provider.answer = 503, "upgrading"
    monkeypatch.setattr("time.time", lambda: now + 2000)
    await cluster.reach(kafka)
    assert "Could not renew" in caplog.text
    monkeypatch.setattr("time.time", lambda: now + 4000)
    with pytest.raises(cluster.Unreachable, match=r"no token from 127\.0\.0\.1: HTTP 503"):
        await cluster.reach(kafka)


async def test_a_provider_that_wants_the_secret_in_the_form(provider, configure):
    provider.takes_basic = False
    await cluster.reach(configure(provider.sasl()))
    assert len(provider.issued) == 1


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (None, r"HTTP 401 \(invalid_client not \*\); check client_id"),
        ((200, "<html>Sign in</html>"), "check token_url"),
        ((404, ""), "check token_url"),
        ((200, f'{{"access_token": "{token(key=KEY[::-1])}"}}'), "refused the token .*invalid_token"),
        ((200, f'{{"access_token": "{token(lifetime_s=-600)}"}}'), "refused the token .*invalid_token"),
    ],
    ids=["wrong secret", "a web page", "not found", "other issuer", "expired"],
)
async def test_a_refusal_is_named_at_once(provider, configure, answer, words):
    provider.answer = answer
    with pytest.raises(StreamAgentsError, match=words) as caught:
        await cluster.reach(configure(provider.sasl(client_secret="wrong-secret")), patience_ms=15_000)
    assert not isinstance(caught.value, cluster.Unreachable)
    assert "wrong-secret" not in str(caught.value)


async def test_a_file_that_holds_more_than_the_token(configure, tmp_path):
    (tmp_path / "token").write_text(f'{{"access_token":"{token()}"}}')
    with pytest.raises(StreamAgentsError, match="must hold the token alone"):
        await cluster.reach(configure({"mechanism": "OAUTHBEARER", "token_file": "token"}))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"token_url": None}, "needs 'token_url' or 'token_file'"),
        ({"client_id": None}, "'client_id' is missing"),
        ({"client_secret": None}, "needs 'client_secret' or 'client_secret_file'"),
        ({"token_url": "https://app:hunter2@example.org"}, "no user name or password"),
        ({"token_file": "config.yaml"}, "cannot be given with 'token_file'"),
        ({"token_file": "hunter2"}, "token_file does not name a file"),
        ({"username": "app"}, "does not apply to OAUTHBEARER"),
        ({"mechanism": "PLAIN"}, "needs the mechanism OAUTHBEARER"),
        ({"extensions": {"auth": "x"}}, "cannot name an extension"),
    ],
)
def test_options_that_do_not_fit(provider, configure, changes, words):
    with pytest.raises(ConfigError, match=words) as caught:
        configure({name: value for name, value in provider.sasl(**changes).items() if value})
    assert "hunter2" not in str(caught.value)
