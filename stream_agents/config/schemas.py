"""Where the schemas of a binary input come from: `input.schema`, `input.message` and `input.registry`."""

from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from yarl import URL

from stream_agents.config.kafka import Tls
from stream_agents.config.node import Node, Readers
from stream_agents.config.read_security import read_tls, secret, secret_file

BUILT_IN_SCHEMAS = {"goflow2": Path(__file__).with_name("goflow2.proto")}


@dataclass(frozen=True)
class RegistryConfig:
    url: str
    """With no credentials and no slash at the end."""
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: Tls | None = None


def read_schema(node: Node) -> Path:
    return BUILT_IN_SCHEMAS.get(node.text()) or node.path()


def read_registry(node: Node) -> RegistryConfig:
    """A mapping, or the URL alone."""
    readers: Readers = {
        "url": _url,
        "username": Node.text,
        "password": Node.text,
        "password_file": secret_file,
        "tls": read_tls,
    }
    in_full = isinstance(node.value, dict)
    values: dict[str, Any] = node.read(readers, required=("url",)) if in_full else {"url": _url(node)}
    url: URL = values["url"]
    username, password = url.user, url.password
    if "username" in values:
        username, password = values["username"], secret(node, values, "password")
    elif in_full:
        node.refuse(("password", "password_file"), "needs 'username'")
    if values.get("tls") and url.scheme != "https":
        node.refuse(("tls",), "needs a url that begins with https://")
    return RegistryConfig(str(url.with_user(None)).rstrip("/"), username, password, values.get("tls"))


def check_schema_options(node: Node, format: str) -> None:
    """`node` is the `input` section."""
    options = node.entries()
    if format in ("avro", "protobuf", "otlp"):
        node.refuse(("encoding", "unwrap"), f"applies only to text, and this input is {format}")
    if format == "otlp":
        node.refuse(("records",), "does not apply to otlp, in which each log record is an event already")
    if "schema" in options:
        node.refuse(("registry",), "cannot be given with 'schema'; it takes the place of a schema file")
    elif format == "protobuf" and "registry" not in options:
        raise options["format"].error("format protobuf needs 'schema' or 'registry'")


def _url(node: Node) -> URL:
    text = node.text().strip()
    with suppress(ValueError):
        url = URL(text)
        if url.scheme in ("http", "https") and url.host and url.port and not (url.query or url.fragment):
            return url
    # Not quoted, since it may hold a password.
    raise node.error("the registry's url must be http(s)://HOST[:PORT][/PATH]")
