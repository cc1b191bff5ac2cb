"""One URL to post to, and what its answers mean.

Any part of a webhook URL may be its secret, the host too. aiohttp's errors quote the URL, so they are never
logged or chained, and a receiver's answer is shown only with the URL's words taken out.
"""

import asyncio
import json
import logging
import os
import random
import re
from collections.abc import Awaitable, Callable
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from urllib.parse import unquote

import aiohttp
from yarl import URL

from stream_agents.errors import ConfigError, StreamAgentsError
from stream_agents.forward.text import inert

log = logging.getLogger(__name__)

Sleep = Callable[[float], Awaitable[None]]

_TIMEOUT_S = 15
_FIRST_BACKOFF_S = 1.0
_MAX_BACKOFF_S = 60.0
_MAX_RETRY_AFTER_S = 3_600.0
_ABOUT_THE_ALERT = {400, 409, 413, 422}
_PASSING = {408, 423, 425, 429, *range(500, 600)} - {501, 505}


def parse_url(text: str) -> URL:
    try:
        # Taken as it is written, since re-encoding would break a signed URL.
        url = URL(text.strip(), encoded=True)
        if url.scheme in ("http", "https") and url.host and url.port and re.fullmatch("[!-~]+", text.strip()):
            return url
    except ValueError:
        pass
    raise ConfigError("the URL to forward to must be http(s)://HOST[:PORT]/..., in ASCII and with no spaces")


class Endpoint:
    def __init__(self, url: URL, sleep: Sleep) -> None:
        self._url = url
        self._sleep = sleep
        words = set(re.findall(r"[^\W_]{3,}", f"{url} {unquote(str(url))}"))
        self._secrets = re.compile("|".join(sorted(words, key=len, reverse=True)), re.IGNORECASE)
        self._session = aiohttp.ClientSession(
            timeout=aiohttp.ClientTimeout(total=_TIMEOUT_S),
            headers={"Content-Type": "application/json", "User-Agent": "stream-agents"},
            trust_env=url.host not in ("localhost", "127.0.0.1", "::1"),  # a proxy's loopback is not ours
        )

    async def close(self) -> None:
        await self._session.close()

    async def post(self, payload: Callable[[], object]) -> str | None:
        """Try until there is a verdict: None for accepted, or why this payload is refused for good.

        The payload is built for each try, as it may hold the time. Raises when no payload could succeed.
        """
        backoff_s = _FIRST_BACKOFF_S
        while True:
            status, reason, asked_s = await self._try(json.dumps(payload()).encode())
            if status is not None and status not in _PASSING:
                break
            wait_s = max(asked_s, backoff_s * random.uniform(0.5, 1))
            log.warning("Forwarding failed: %s. Trying again in %.1f s", reason, wait_s)
            await self._sleep(wait_s)
            backoff_s = min(2 * backoff_s, _MAX_BACKOFF_S)
        if 200 <= status < 300:
            return None
        if status in _ABOUT_THE_ALERT:
            return reason
        advice = "give the URL that it redirects to" if status < 400 else "check the URL and its credentials"
        raise StreamAgentsError(f"cannot forward alerts: the receiver answers {reason}; {advice}")

    async def _try(self, body: bytes) -> tuple[int | None, str, float]:
        """The status if there was an answer, the outcome in words, and the wait that was asked for."""
        try:
            # A redirect would turn the POST into a GET, whose 200 would pass for a delivery.
            async with self._session.post(self._url, data=body, allow_redirects=False) as response:
                reason = f"HTTP {response.status}{await self._excerpt(response)}"
                return response.status, reason, _retry_after_s(response.headers.get("Retry-After", ""))
        except aiohttp.ClientConnectorCertificateError:
            problem = "the receiver's TLS certificate is not trusted; SSL_CERT_FILE can name your own CA"
        except aiohttp.ClientSSLError:
            return None, "the TLS handshake failed", 0
        except aiohttp.ClientConnectorDNSError:
            return None, "the host name does not resolve", 0
        except TimeoutError:
            return None, f"no answer in {_TIMEOUT_S} s", 0
        except ValueError:
            problem = "the URL's host or credentials are not valid"
        except (aiohttp.ClientError, OSError) as error:
            number = getattr(error, "errno", None)
            return None, os.strerror(number) if number else type(error).__name__, 0
        raise StreamAgentsError(f"cannot forward alerts: {problem}")

    async def _excerpt(self, response: aiohttp.ClientResponse) -> str:
        try:
            data = await response.content.readexactly(4_096)
        except asyncio.IncompleteReadError as short:
            data = short.partial
        except (aiohttp.ClientError, TimeoutError):
            return ""  # the status stands without its body
        text = " ".join(self._secrets.sub("*", data.decode(errors="replace"))[:200].split())
        return f" ({inert(text)})" if text else ""


def _retry_after_s(header: str) -> float:
    if re.fullmatch(r"[0-9]+(\.[0-9]+)?", header):
        return min(float(header), _MAX_RETRY_AFTER_S)
    try:
        when = parsedate_to_datetime(header)
    except (ValueError, OverflowError):
        return 0
    wait = when.replace(tzinfo=when.tzinfo or UTC) - datetime.now(UTC)
    return min(wait.total_seconds(), _MAX_RETRY_AFTER_S)
