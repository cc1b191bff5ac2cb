"""TLS, mutual TLS and SASL on a real broker, and the one line that each mistake gets."""

import socket
import ssl
import subprocess

import pytest

from stream_agents import load_config
from stream_agents.errors import StreamAgentsError
from stream_agents.kafka import cluster
from stream_agents.local_kafka.broker import LocalBroker
from tests.kafka.harness import QUICK
from tests.system_tools import need
from tests.traffic import FLOOD, burst

PASSWORD = "correct-horse-41"


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keys")

    def openssl(arguments):
        subprocess.run([need("openssl"), *arguments.split()], cwd=folder, check=True, capture_output=True)

    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -days 2"
    signed = "-CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE"
    openssl(f"{request} -nodes -subj /CN=ca -keyout ca.key -out ca.pem -addext keyUsage=keyCertSign")
    openssl("req -new -x509 -key ca.key -subj /CN=ca -out plain-ca.pem")
    openssl(
        f"{request} {signed} -nodes -subj /CN=broker -keyout b.key -out b.pem -addext "
        "subjectAltName=IP:127.0.0.1"
    )
    openssl(
        f"{request} {signed} -passout pass:{PASSWORD} -subj /CN=client -keyout client.key -out client.pem"
    )
    (folder / "broker.pem").write_text((folder / "b.key").read_text() + (folder / "b.pem").read_text())
    (folder / "password").write_text(PASSWORD + "\n")
    return folder


@pytest.fixture(scope="module")
def broker(keys):
    login = "org.apache.kafka.common.security"
    plain = f'{login}.plain.PlainLoginModule required user_app="{PASSWORD}";'
    settings = {
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": str(keys / "broker.pem"),
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": str(keys / "ca.pem"),
        "listener.name.mutual.ssl.client.auth": "required",
        "listener.name.plain.sasl.enabled.mechanisms": "PLAIN",
        "listener.name.plain.plain.sasl.jaas.config": plain,
        "listener.name.scram.sasl.enabled.mechanisms": "SCRAM-SHA-256,SCRAM-SHA-512",
        "listener.name.scram.scram-sha-256.sasl.jaas.config": f"{login}.scram.ScramLoginModule required;",
        "listener.name.scram.scram-sha-512.sasl.jaas.config": f"{login}.scram.ScramLoginModule required;",
    }
    listeners = {"TLS": "SSL", "MUTUAL": "SSL", "PLAIN": "SASL_PLAINTEXT", "SCRAM": "SASL_SSL"}
    with LocalBroker(settings=settings, listeners=listeners, scram_users={"app": PASSWORD}) as broker:
        yield broker


@pytest.fixture
def bootstrap(broker):
    return broker.bootstrap


def security(listener, keys, mechanism="SCRAM-SHA-256"):
    tls = {"ca_file": str(keys / "ca.pem")}
    client = {
        "cert_file": str(keys / "client.pem"),
        "key_file": str(keys / "client.key"),
        "key_password": "${SECRET}",
    }
    return {
        "TLS": {"tls": tls},
        "MUTUAL": {"tls": tls | client},
        "PLAIN": {"sasl": {"mechanism": "PLAIN", "username": "app", "password": "${SECRET}"}},
        "SCRAM": {
            "tls": tls,
            "sasl": {"mechanism": mechanism, "username": "app", "password_file": str(keys / "password")},
        },
    }[listener]


@pytest.mark.parametrize(
    ("listener", "mechanism"),
    [("TLS", ""), ("MUTUAL", ""), ("PLAIN", ""), ("SCRAM", "SCRAM-SHA-256"), ("SCRAM", "SCRAM-SHA-512")],
)
def test_alerts_flow_and_no_secret_is_logged(rig, broker, keys, monkeypatch, listener, mechanism):
    monkeypatch.setenv("SECRET", PASSWORD)
    rig.create(1)
    rig.configure(
        [FLOOD], kafka=QUICK | security(listener, keys, mechanism) | {"bootstrap": broker.address(listener)}
    )
    worker = rig.start("--verbose", "worker", rig.path, "--no-web")
    rig.send(burst("203.0.113.7", 150, 1))
    assert rig.wait(rig.alerts)[0]["key"] == {"ip": "203.0.113.7"}
    rig.stop(worker)
    assert PASSWORD not in worker.log.read_text()


def refusal(rig, kafka, code=1):
    rig.configure([FLOOD], kafka={"connect_timeout": "1s"} | kafka)
    lines = rig.run("worker", rig.path, "--no-web", code=code).log.read_text().splitlines()
    assert "Events are read by" in lines[0]
    assert len(lines) <= 3, lines
    assert "wrong-secret" not in "".join(lines)
    return lines[-1]


@pytest.mark.parametrize(
    ("listener", "given", "words"),
    [
        ("PLAIN", "PLAIN", "check the user name or password"),
        ("SCRAM", "TLS", "kafka.sasl"),
        ("MUTUAL", "TLS", "kafka.tls"),
        ("TLS", None, "kafka.tls"),
    ],
)
def test_a_refused_client_says_why_in_one_line(rig, broker, keys, monkeypatch, listener, given, words):
    monkeypatch.setenv("SECRET", "wrong-secret")
    assert words in refusal(
        rig, (security(given, keys) if given else {}) | {"bootstrap": broker.address(listener)}
    )


def test_a_wrong_scram_password_an_unknown_authority_and_a_wrong_key_password(rig, broker, keys, monkeypatch):
    monkeypatch.setenv("SECRET", "wrong-secret")
    sasl = {"mechanism": "SCRAM-SHA-512", "username": "app", "password": "${SECRET}"}
    scram = security("TLS", keys) | {"sasl": sasl, "bootstrap": broker.address("SCRAM")}
    assert "check the user name or password" in refusal(rig, scram)
    assert "is not trusted" in refusal(rig, {"tls": True, "bootstrap": broker.address("TLS")})
    assert "key_password" in refusal(
        rig, security("MUTUAL", keys) | {"bootstrap": broker.address("MUTUAL")}, code=2
    )


async def test_a_ca_from_plain_openssl_needs_an_option_on_python_3_13(rig, broker, keys, monkeypatch):
    def as_in_3_13(create=ssl.create_default_context, **options):
        context = create(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    async def reach(**tls):
        rig.configure([FLOOD], kafka={"bootstrap": broker.address("TLS"), "tls": tls})
        await cluster.reach(load_config(rig.path).kafka)

    monkeypatch.setattr(ssl, "create_default_context", as_in_3_13)
    with pytest.raises(StreamAgentsError, match=r"set `strict: false` in kafka\.tls"):
        await reach(ca_file=str(keys / "plain-ca.pem"))
    await reach(ca_file=str(keys / "plain-ca.pem"), strict=False)
    with pytest.raises(StreamAgentsError, match=r"is not trusted .*: check kafka\.tls"):
        await reach(strict=False)


def test_an_unreachable_broker_and_missing_topics(rig):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        assert "connection refused" in refusal(rig, {"bootstrap": f"127.0.0.1:{closed.getsockname()[1]}"})
    assert f"the input topic '{rig.input}' does not exist" in refusal(rig, {})
    rig.create(1)
    assert f"missing: {rig.name}.alerts" in refusal(rig, {"create_topics": False})
    assert "cannot create the topic" in refusal(rig, {"replication_factor": 3})
