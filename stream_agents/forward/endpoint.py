"""One URL to post to, and what its answers mean.

Any part of a webhook URL may be its secret, so a receiver's answer is shown with the URL's words taken out.
"""

import json
import logging
import random
import re
from collections.abc import Awaitable, Callable
from datetime import UTC, datetime, timedelta
from email.utils import parsedate_to_datetime
from urllib.parse import unquote

from yarl import URL

from stream_agents.errors import ConfigError, StreamAgentsError
from stream_agents.forward.text import inert
from stream_agents.net.http import RETRY_STATUSES, Answer, NoAnswer, Poster

log = logging.getLogger(__name__)

Sleep = Callable[[float], Awaitable[None]]

_TIMEOUT_S = 15
_MAX_BACKOFF_S = 60.0
_MAX_RETRY_AFTER_S = 3_600.0
_ABOUT_THE_ALERT = {400, 409, 413, 422}


class ServerError(StreamAgentsError):
    """The receiver answers 5xx. Either it is down, or it cannot cope with this payload."""


def parse_url(text: str) -> URL:
    try:
        # Taken as it is written, since re-encoding would break a signed URL.
        url = URL(text.strip(), encoded=True)
        if url.scheme in ("http", "https") and url.host and url.port and re.fullmatch("[!-~]+", text.strip()):
            return url
    except ValueError:
        pass
    raise ConfigError("the URL to forward to must be http(s)://HOST[:PORT]/..., in ASCII and with no spaces")


def backoff_s(failures: int) -> float:
    """Up to 1 s after the first failure, and twice as long after each further one."""
    return min(2.0 ** min(failures - 1, 10), _MAX_BACKOFF_S) * random.uniform(0.5, 1)


class Endpoint:
    """Post within `async with endpoint.poster`."""

    def __init__(self, url: URL, sleep: Sleep) -> None:
        self.poster = Poster(url, _TIMEOUT_S)
        self.clock_offset = timedelta()
        """How far the receiver's clock is ahead of ours, by the Date header of its last success."""
        self._sleep = sleep
        words = set(re.findall(r"[^\W_]{3,}", f"{url} {unquote(str(url))}"))
        self._secrets = re.compile("|".join(sorted(words, key=len, reverse=True)), re.IGNORECASE)

    async def post(self, payload: Callable[[], object], tries: int | None = None) -> str | None:
        """Try until there is a verdict: None for accepted, or why this payload is refused for good.

        The payload is built for each try, as it may hold the time. Raises ServerError once `tries` answers
        have been 5xx, and StreamAgentsError when no payload could succeed.
        """
        failures = server_errors = 0
        while True:
            try:
                body = json.dumps(payload()).encode()
                answer = await self.poster.post(body, {"Content-Type": "application/json"})
            except NoAnswer as failure:
                if failure.permanent:
                    reason = str(failure)
                    break
                reason, asked_s = str(failure), 0.0
            else:
                if answer.status not in RETRY_STATUSES:
                    return self._verdict(answer)
                reason, asked_s = self._describe(answer), _retry_after_s(answer)
                server_errors += answer.status >= 500 and asked_s <= 0
                if server_errors == tries:
                    raise ServerError(reason)
            failures += 1
            wait_s = max(asked_s, backoff_s(failures))
            log.warning("Forwarding failed: %s. Trying again in %.1f s", reason, wait_s)
            await self._sleep(wait_s)
        raise StreamAgentsError(f"cannot forward alerts: {reason}")

    def _verdict(self, answer: Answer) -> str | None:
        if 200 <= answer.status < 300:
            if when := _date(answer.headers.get("Date", "")):
                self.clock_offset = when - datetime.now(UTC)
            return None
        if answer.status in _ABOUT_THE_ALERT:
            return self._describe(answer)
        who = f"the receiver or {self.poster.proxy}" if self.poster.proxy else "the receiver"
        redirect = answer.status < 400
        advice = "give the URL that it redirects to" if redirect else "check the URL and its credentials"
        raise StreamAgentsError(f"cannot forward alerts: {who} answers {self._describe(answer)}; {advice}")

    def _describe(self, answer: Answer) -> str:
        said = " ".join(self._secrets.sub("*", answer.body[:4_096].decode(errors="replace"))[:200].split())
        return f"HTTP {answer.status} ({inert(said)})" if said else f"HTTP {answer.status}"


def _retry_after_s(answer: Answer) -> float:
    header = answer.headers.get("Retry-After", "")
    if re.fullmatch(r"[0-9]+(\.[0-9]+)?", header):
        return min(float(header), _MAX_RETRY_AFTER_S)
    when = _date(header)
    return min((when - datetime.now(UTC)).total_seconds(), _MAX_RETRY_AFTER_S) if when else 0


def _date(header: str) -> datetime | None:
    try:
        when = parsedate_to_datetime(header)
    except (ValueError, OverflowError):
        return None
    return when.replace(tzinfo=when.tzinfo or UTC)
