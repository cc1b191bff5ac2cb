"""The `kafka` section."""

import re

from stream_agents.config.kafka import TOPIC_ROLES, KafkaConfig, Sasl, Tls
from stream_agents.config.node import Node, Readers, with_ms
from stream_agents.errors import ConfigError

_BROKER = re.compile(r"(\[[0-9A-Fa-f:.]+\]|[\w.-]+)(?::([0-9]{1,5}))?")
_MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512")


def read_kafka(node: Node) -> KafkaConfig:
    readers: Readers = {
        "bootstrap": _bootstrap,
        "tls": _tls,
        "sasl": _sasl,
        "create_topics": Node.boolean,
        "replication_factor": lambda n: n.integer(1, 32_767),
        "topics": lambda n: n.read(dict.fromkeys(TOPIC_ROLES, topic_name)),
        "start": lambda n: n.choice(("earliest", "latest")),
        "session_timeout": Node.positive_duration,
        "connect_timeout": Node.positive_duration,
        "checkpoint": Node.positive_duration,
    }
    return KafkaConfig(**with_ms(node.read(readers), "session_timeout", "connect_timeout", "checkpoint"))


def topic_name(node: Node, longest: int = 249) -> str:
    return node.matching(
        rf"(?!\.\.?$)[A-Za-z0-9._-]{{1,{longest}}}",
        f"fit for a Kafka topic: up to {longest} ASCII letters, digits, '.', '_' and '-'",
    )


def _bootstrap(node: Node) -> tuple[str, ...]:
    brokers = []
    for address in ",".join(node.texts()).split(","):
        match = _BROKER.fullmatch(address.strip())
        if not match or not 0 < int(match[2] or 9092) < 65_536:
            # Not quoted, since a URL may hold a password.
            raise node.error("bootstrap must be HOST:PORT, or several with commas between, with no scheme")
        brokers.append(f"{match[1]}:{match[2] or 9092}")
    return tuple(brokers)


def _tls(node: Node) -> Tls | None:
    if not isinstance(node.value, dict):
        return Tls() if node.boolean() else None
    readers: Readers = {
        "ca_file": Node.path,
        "cert_file": Node.path,
        "key_file": Node.path,
        "key_password": Node.text,
    }
    values = node.read(readers)
    if "cert_file" not in values:
        node.refuse(("key_file", "key_password"), "needs 'cert_file'")
    return Tls(**values)


def _sasl(node: Node) -> Sasl:
    readers: Readers = {
        "mechanism": lambda n: n.choice(_MECHANISMS),
        "username": Node.text,
        "password": Node.text,
        "password_file": _password_file,
    }
    values = node.read(readers, required=("mechanism", "username"))
    if "password" in values:
        node.refuse(("password_file",), "cannot be given with 'password'")
    elif "password_file" in values:
        values["password"] = values.pop("password_file")
    else:
        raise node.error("sasl needs 'password' or 'password_file'")
    return Sasl(**values)


def _password_file(node: Node) -> str:
    try:
        with node.path().open(encoding="utf-8-sig") as file:
            password = file.read(65_536).rstrip("\n")
    except ConfigError:
        # Not quoted, since the password itself may have been put here.
        raise node.error("password_file does not name a file") from None
    except OSError as error:
        raise node.error(f"password_file cannot be read: {error.strerror}") from None
    except UnicodeDecodeError:
        raise node.error("password_file is not UTF-8") from None
    if not password or "\n" in password:
        raise node.error("password_file must hold the password alone, on one line")
    return password
