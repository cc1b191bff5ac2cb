"""Bearer tokens for SASL OAUTHBEARER, from a file or from an OAuth 2 client credentials grant (RFC 6749)."""

import base64
import logging
import re
import time
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

import msgspec
from aiokafka.abc import AbstractTokenProvider
from aiokafka.errors import KafkaConnectionError
from yarl import URL

from stream_agents.config.kafka import ClientCredentials, OAuth
from stream_agents.net.http import RETRY_STATUSES, Answer, NoAnswer, Poster

log = logging.getLogger(__name__)

_TIMEOUT_S = 8
_RETRY_S = 2
_UNSTATED_LIFETIME_S = 60
_TOKEN = re.compile("[!-~]+")


class NoToken(KafkaConnectionError):  # type: ignore[misc]
    """To aiokafka, a connection that failed. `permanent` means that asking again is of no use."""

    def __init__(self, cause: str, *, permanent: bool = False) -> None:
        super().__init__(cause)
        self.permanent = permanent

    def __str__(self) -> str:
        return str(self.args[0])


class _Reply(msgspec.Struct):
    access_token: str = ""
    expires_in: float | None = None
    error: str = ""
    error_description: str = ""


class _Grant(NamedTuple):
    token: str
    renew_at: float
    expires_at: float


class Tokens(AbstractTokenProvider):  # type: ignore[misc]
    """aiokafka asks for a token each time it opens a connection, from any thread."""

    def __init__(self, oauth: OAuth, ca_file: Path | None) -> None:
        self._oauth = oauth
        self._ca_file = ca_file
        self._grant: _Grant | None = None
        self._failing = False

    def extensions(self) -> Mapping[str, str]:
        return dict(self._oauth.extensions)

    def forget(self) -> None:
        """The broker has refused the token."""
        self._grant = None

    async def token(self) -> str:
        source, grant = self._oauth.source, self._grant
        if isinstance(source, Path):
            return _read(source)
        if grant and time.time() < grant.renew_at:
            return grant.token
        if grant and time.time() < grant.expires_at:  # other connections use it while this one asks
            self._grant = grant._replace(renew_at=min(time.time() + _RETRY_S, grant.expires_at))
        try:
            grant = self._grant = await _request(source, self._ca_file)
        except NoToken as error:
            if not grant or time.time() >= grant.expires_at:
                raise
            if not self._failing:
                log.warning("Could not renew the Kafka token, so the old one stays in use: %s", error)
            self._failing = True
        else:
            self._failing = False
        return grant.token


@cache
def tokens(oauth: OAuth, ca_file: Path | None) -> Tokens:
    """All the clients of a process share one token, since identity providers limit or bill their requests."""
    return Tokens(oauth, ca_file)


def _read(file: Path) -> str:
    """Read for each connection, because whatever wrote the file replaces it before the token expires."""
    try:
        data = file.read_bytes()
    except OSError as error:
        raise NoToken(f"cannot read token_file {file}: {error.strerror}") from None
    encoding = "utf-16" if data.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig"
    token = data.decode(encoding, errors="replace").strip()
    if not _TOKEN.fullmatch(token) or token.startswith("{"):
        raise NoToken(f"token_file {file} must hold the token alone, on one line")
    return token


async def _request(client: ClientCredentials, ca_file: Path | None) -> _Grant:
    url, asked_at = URL(client.token_url), time.time()
    form = {"grant_type": "client_credentials"} | ({"scope": client.scope} if client.scope else {})
    pair = f"{quote(client.client_id, safe='')}:{quote(client.client_secret, safe='')}"
    headers = {"Accept": "application/json"}
    basic = {"Authorization": f"Basic {base64.b64encode(pair.encode()).decode()}"}
    try:
        async with Poster(url, _TIMEOUT_S, ca_file) as poster:
            answer = await poster.post(form, headers | basic)
            if answer.status in (400, 401):  # some providers take the credentials in the form alone
                form |= {"client_id": client.client_id, "client_secret": client.client_secret}
                answer = await poster.post(form, headers)
    except NoAnswer as error:
        raise NoToken(f"no token from {url.host}: {error}", permanent=error.permanent) from None
    reply = _Reply()
    with suppress(ValueError):
        reply = msgspec.json.decode(answer.body, type=_Reply, strict=False)  # a number may come as text
    if answer.status != 200 or not _TOKEN.fullmatch(reply.access_token):
        raise _refusal(client, answer, reply)
    lifetime_s = reply.expires_in or _UNSTATED_LIFETIME_S
    return _Grant(reply.access_token, asked_at + lifetime_s / 2, asked_at + lifetime_s)


def _refusal(client: ClientCredentials, answer: Answer, reply: _Reply) -> NoToken:
    said = " ".join(f"{reply.error} {reply.error_description}".replace(client.client_secret, "*").split())
    cause = f"no token from {URL(client.token_url).host}: HTTP {answer.status}"
    cause += f" ({said[:200]})" if said else ""
    if answer.status in RETRY_STATUSES:
        return NoToken(cause)
    if answer.status in (400, 401, 403):
        return NoToken(f"{cause}; check client_id, client_secret and scope", permanent=True)
    return NoToken(f"{cause} and no access_token; check token_url", permanent=True)
