"""Through a small proxy on loopback. The receiver is at 127.0.0.2, since 127.0.0.1 is never proxied."""

import asyncio
import os
import traceback
from contextlib import asynccontextmanager, suppress

import pytest
from aiohttp.test_utils import RawTestServer
from yarl import URL

from stream_agents.errors import ConfigError, StreamAgentsError
from stream_agents.forward.forwarder import Forwarder
from stream_agents.net.proxy import proxy_for
from tests.forward.support import SECRET, Receiver, Waits, alert, free_port


@pytest.fixture(autouse=True)
def environment(monkeypatch, certificate):
    for name in list(os.environ):
        if name.lower().endswith("_proxy"):
            monkeypatch.delenv(name)
    monkeypatch.setenv("SSL_CERT_FILE", certificate.file)


class Proxy:
    """Answers with the statuses in `script`, and then passes requests on to the receiver alone."""

    def __init__(self, receiver):
        self.receiver, self.script, self.heads = receiver, [], []

    async def handle(self, reader, writer):
        head = await reader.readuntil(b"\r\n\r\n")
        self.heads.append(head.decode())
        if self.script:
            writer.write(b"HTTP/1.1 %d No\r\nContent-Length: 0\r\n\r\n" % self.script.pop(0))
            return await copy(reader, None, writer)
        answers, onward = await asyncio.open_connection("127.0.0.2", URL(self.receiver.url).port)
        if head.startswith(b"CONNECT"):
            writer.write(b"HTTP/1.1 200 OK\r\n\r\n")
        else:
            onward.write(head)
        await asyncio.gather(copy(reader, onward, onward), copy(answers, writer, writer))
        return None


async def copy(source, sink, closing):
    with suppress(OSError):
        while data := await source.read(65_536):
            if not sink:
                break
            sink.write(data)
    closing.close()


@asynccontextmanager
async def proxied(certificate, scheme="https", proxy_tls=False):
    receiver = Receiver()
    server, proxy = RawTestServer(receiver.handle, host="127.0.0.2"), Proxy(receiver)
    await server.start_server(ssl=certificate.context if scheme == "https" else None)
    receiver.url = f"{scheme}://127.0.0.2:{server.port}/{SECRET}"
    context = certificate.context if proxy_tls else None
    listener = await asyncio.start_server(proxy.handle, "127.0.0.1", 0, ssl=context)
    proxy.address = f"127.0.0.1:{listener.sockets[0].getsockname()[1]}"
    try:
        yield receiver, proxy
    finally:
        listener.close()
        await server.close()


@pytest.mark.parametrize("prefix", ["", "http://", "https://"])
@pytest.mark.parametrize("scheme", ["http", "https"])
async def test_every_spelling_of_the_proxy_is_used(certificate, monkeypatch, scheme, prefix):
    async with proxied(certificate, scheme, prefix == "https://") as (receiver, proxy):
        monkeypatch.setenv(f"{scheme.upper()}_PROXY", f"{prefix}me:p%40ss@{proxy.address}")
        async with Forwarder(receiver.url) as forwarder:
            assert await forwarder.deliver(alert())
    assert "Proxy-Authorization: Basic bWU6cEBzcw==" in proxy.heads[0]
    assert receiver.bodies == [alert().to_dict()]
    assert "Authorization" not in receiver.requests[0].headers


@pytest.mark.parametrize("scheme", ["http", "https"])
@pytest.mark.parametrize("status", [403, 407])
async def test_a_refusal_by_the_proxy_stops_the_forwarder(certificate, monkeypatch, scheme, status):
    async with proxied(certificate, scheme) as (receiver, proxy):
        monkeypatch.setenv(f"{scheme.upper()}_PROXY", f"me:hunter2@{proxy.address}")
        proxy.script = [status]
        async with Forwarder(receiver.url) as forwarder:
            with pytest.raises(StreamAgentsError, match=f"proxy {proxy.address}.*HTTP {status}") as caught:
                await forwarder.deliver(alert())
    shown = "".join(traceback.format_exception(caught.value))
    assert SECRET not in shown
    assert "hunter2" not in shown


async def test_a_proxy_that_cannot_reach_the_receiver_yet_is_tried_again(certificate, monkeypatch, caplog):
    async with proxied(certificate) as (receiver, proxy):
        monkeypatch.setenv("https_proxy", proxy.address)
        proxy.script = [502, 503]
        async with Forwarder(receiver.url, sleep=Waits()) as forwarder:
            assert await forwarder.deliver(alert(), tries=1)
    assert f"the proxy {proxy.address} (https_proxy) answers HTTP 502" in caplog.text


async def test_a_proxy_that_is_down_is_named(monkeypatch, caplog):
    async def give_up(seconds):
        raise InterruptedError

    monkeypatch.setenv("HTTPS_PROXY", address := f"127.0.0.1:{free_port()}")
    async with Forwarder(f"https://127.0.0.2:{free_port()}/", sleep=give_up) as forwarder:
        with pytest.raises(InterruptedError):
            await forwarder.deliver(alert())
    assert f"Connection refused at the proxy {address}" in caplog.text


@pytest.mark.parametrize("entry", ["default", "machine 127.0.0.2", "machine 127.0.0.1"])
async def test_netrc_is_never_used(certificate, monkeypatch, tmp_path, entry):
    (tmp_path / ".netrc").write_text(f"{entry} login me password for-ftp\n")
    monkeypatch.setenv("NETRC", str(tmp_path / ".netrc"))
    async with proxied(certificate) as (receiver, proxy):
        monkeypatch.setenv("HTTPS_PROXY", f"http://{proxy.address}")
        async with Forwarder(receiver.url) as forwarder:
            assert await forwarder.deliver(alert())
    assert "Authorization" not in proxy.heads[0]
    assert "Authorization" not in receiver.requests[0].headers


@pytest.mark.parametrize("value", ["socks5://me:hunter2@h:1080", "http://me:hunter2@h:x", "http://"])
def test_an_unusable_proxy_is_refused_by_name(monkeypatch, value):
    monkeypatch.setenv("HTTPS_PROXY", value)
    with pytest.raises(ConfigError, match="HTTPS_PROXY must be") as caught:
        Forwarder("https://example.org")
    assert "hunter2" not in "".join(traceback.format_exception(caught.value))


@pytest.mark.parametrize(
    ("no_proxy", "host", "direct"),
    [
        ("", "localhost", True),
        ("*", "example.org", True),
        ("a.test, Example.org", "hooks.example.org", True),
        (".example.org", "example.org", True),
        ("*.example.org", "hooks.example.org", True),
        ("example.org", "badexample.org", False),
        ("example.org:443", "example.org", True),
        ("example.org:8443", "example.org", False),
        ("192.0.2.0/24", "192.0.2.7", True),
        ("192.0.2.0/24", "198.51.100.7", False),
        ("2001:db8::443", "[2001:db8::443]", True),
    ],
)
def test_no_proxy(monkeypatch, no_proxy, host, direct):
    monkeypatch.setenv("HTTPS_PROXY", "proxy.test:3128")
    monkeypatch.setenv("NO_PROXY", no_proxy)
    assert (proxy_for(URL(f"https://{host}/")) is None) == direct
