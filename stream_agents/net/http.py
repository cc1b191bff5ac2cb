"""Posting to one URL, through the environment's proxy, with failures in plain words.

Any part of a URL may be its secret, the host too. aiohttp's errors quote the URL, so they are never logged or
chained.
"""

import asyncio
import os
import ssl
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple, Self

import aiohttp
from yarl import URL

from stream_agents.net.proxy import proxy_for

RETRY_STATUSES = {408, 423, 425, 429, *range(500, 600)} - {501, 505}
"""The same request may succeed later."""

_LONGEST_BODY = 65_536


class Answer(NamedTuple):
    status: int
    headers: Mapping[str, str]
    body: bytes
    """Its start, if it is long or was cut off."""


class NoAnswer(Exception):
    """The request did not reach the server, or got no reply. `permanent` means that a retry is of no use."""

    def __init__(self, cause: str, *, permanent: bool = False) -> None:
        super().__init__(cause)
        self.permanent = permanent


class Poster:
    """An async context manager. It trusts the system's CAs, and those in `ca_file`."""

    def __init__(self, url: URL, timeout_s: float, ca_file: Path | None = None) -> None:
        self.proxy = proxy_for(url)
        self._url = url
        self._timeout_s = timeout_s
        self._ca_file = ca_file

    async def __aenter__(self) -> Self:
        context = ssl.create_default_context()
        # Python 3.13 would refuse private CAs that curl, browsers and earlier Pythons accept.
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
        if self._ca_file:
            context.load_verify_locations(self._ca_file)
        self._session = aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(ssl=context),
            timeout=aiohttp.ClientTimeout(total=self._timeout_s),
            headers={"User-Agent": "stream-agents"},
        )
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._session.close()

    async def post(self, data: bytes | Mapping[str, str], headers: Mapping[str, str]) -> Answer:
        """A mapping is sent as a form. Raises NoAnswer."""
        proxy = self.proxy and self.proxy.url
        try:
            # A redirect would turn the POST into a GET, whose 200 would pass for success.
            async with self._session.post(
                self._url, data=data, headers=headers, proxy=proxy, allow_redirects=False
            ) as response:
                if not (self.proxy and response.status == 407):
                    return Answer(response.status, response.headers, await _body(response))
                failure = self._proxy_refusal(response.status)
        except (aiohttp.ClientError, OSError, ValueError) as error:
            failure = self._explain(error)
        raise failure

    def _proxy_refusal(self, status: int) -> NoAnswer:
        if status in RETRY_STATUSES:
            return NoAnswer(f"{self.proxy} answers HTTP {status}")
        advice = (
            "check the USER:PASSWORD@ in that variable"
            if status == 407
            else "have it allow this host and port, or put the host in NO_PROXY"
        )
        return NoAnswer(f"{self.proxy} refuses with HTTP {status}; {advice}", permanent=True)

    def _explain(self, error: Exception) -> NoAnswer:
        if isinstance(error, aiohttp.ClientHttpProxyError):
            return self._proxy_refusal(error.status)
        at_proxy = (
            self.proxy
            and isinstance(error, aiohttp.ClientConnectorError)
            and (error.host, error.port) == (self.proxy.url.raw_host, self.proxy.url.port)
        )
        where = f" at {self.proxy}" if at_proxy else f", through {self.proxy}" if self.proxy else ""
        match error:
            case aiohttp.ClientConnectorCertificateError():
                cause = f"the TLS certificate is not trusted{where}; SSL_CERT_FILE can name your own CA"
                return NoAnswer(cause, permanent=True)
            case aiohttp.ClientSSLError():
                cause = "the TLS handshake failed"
            case aiohttp.ClientConnectorDNSError():
                cause = "the host name does not resolve"
            case TimeoutError():
                cause = f"no answer in {self._timeout_s} s"
            case ValueError():
                return NoAnswer(f"the URL's host or credentials are not valid{where}", permanent=True)
            case OSError() if error.errno:
                cause = os.strerror(error.errno)
            case _:
                cause = type(error).__name__
        return NoAnswer(cause + where)


async def _body(response: aiohttp.ClientResponse) -> bytes:
    try:
        return await response.content.readexactly(_LONGEST_BODY)
    except asyncio.IncompleteReadError as short:
        return short.partial
    except (aiohttp.ClientError, TimeoutError):
        return b""  # the status stands without its body
