"""Which proxy the environment names for a URL.

aiohttp's `trust_env` is not used: it sends passwords from ~/.netrc that were never meant for us, and it
silently goes direct when the proxy's URL is https://.
"""

import ipaddress
import os
from contextlib import suppress
from typing import NamedTuple

from yarl import URL

from stream_agents.errors import ConfigError

_THIS_MACHINE = ("localhost", "127.0.0.1", "::1")
"""Never proxied, since a proxy would connect to its own loopback."""


class Proxy(NamedTuple):
    variable: str
    url: URL

    def __str__(self) -> str:
        """Without its password."""
        return f"the proxy {self.url.host}:{self.url.port} ({self.variable})"


def proxy_for(url: URL) -> Proxy | None:
    variable, value = _setting(f"{url.scheme}_proxy")
    exceptions = _setting("no_proxy")[1].lower().replace(",", " ").split()
    if not value or url.host in _THIS_MACHINE or any(_covers(entry, url) for entry in exceptions):
        return None
    with suppress(ValueError):
        proxy = URL(value if "://" in value else f"http://{value}")
        if proxy.scheme in ("http", "https") and proxy.host and proxy.port:
            return Proxy(variable, proxy)
    # Not quoted, since it may hold a password.
    raise ConfigError(f"{variable} must be [http(s)://][USER:PASSWORD@]HOST[:PORT]; SOCKS is not supported")


def _setting(lower_name: str) -> tuple[str, str]:
    """As in curl, the lower-case variable wins, even when it is empty."""
    name = lower_name if lower_name in os.environ else lower_name.upper()
    return name, os.environ.get(name, "").strip()


def _covers(entry: str, url: URL) -> bool:
    """An entry of NO_PROXY is `*`, an address or range, or a domain with its subdomains; with any port."""
    host = (url.host or "").lower().rstrip(".")
    name = entry.removesuffix(f":{url.port}").strip("[]")
    for spelling in (entry, name):  # the end of an IPv6 address may look like a port
        with suppress(ValueError):
            if ipaddress.ip_address(host) in ipaddress.ip_network(spelling, strict=False):
                return True
    return entry == "*" or f".{host}".endswith("." + name.lstrip("*.").rstrip("."))
