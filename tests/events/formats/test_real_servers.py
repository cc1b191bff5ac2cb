"""Real nginx and HAProxy on loopback, sent untidy requests, and their logs read back."""

import base64
import socket
import subprocess
import time
from contextlib import contextmanager, suppress

import pytest

from stream_agents.config.log_formats.presets import PRESETS
from tests.events.servers import access_log
from tests.events.support import read
from tests.system_tools import need

OTHER = b"192.0.2.66"
TEXTS = [
    b"plain",
    b"a [1",
    b'x" 404 1 "y',
    b"\xff\xe9\\",
    b"- - [01/Jan/2000]",
    b"{a|b} " + OTHER,
    b"z" * 1500,
]


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@contextmanager
def running(command, **options):
    with subprocess.Popen(command, **options) as process:
        try:
            yield
        finally:
            process.terminate()


def send(port, request):
    """The response's status, or None if nothing listens yet."""
    with suppress(ConnectionRefusedError), socket.create_connection(("127.0.0.1", port), 60) as connection:
        connection.sendall(request)
        return connection.makefile("rb").readline().split()[1].decode()
    return None


def exercise(port, log):
    """Each request's path and status, once all are in the log."""
    wait_until(lambda: send(port, b"GET /first HTTP/1.0\r\n\r\n"))
    sent = [("/first", "200")]
    for n, text in enumerate(TEXTS):
        names = (b"User-Agent", b"Referer", b"X-Forwarded-For")
        headers = b"".join(b"%s: %s\r\n" % (name, text) for name in names)
        headers += b"Cookie: id=%s\r\nAuthorization: Basic %s\r\n" % (text, base64.b64encode(text + b":x"))
        query = bytes(byte for byte in text if 32 < byte < 127)
        sent.append((f"/{n}", send(port, b"GET /%d?%s HTTP/1.0\r\nHost: a\r\n%s\r\n" % (n, query, headers))))
    sent.append((None, send(port, b"\x16\x03\x01 x y\r\n\r\n")))
    wait_until(lambda: log.read_bytes().count(b"\n") >= len(sent))
    return sent


def check(tmp_path, log, sent, began, numbers=(), **options):
    found, bad = read(tmp_path, log.read_bytes(), ["ip", "path", "status"], numbers, **options)
    assert bad == []
    assert sorted((row[1:4] for row in found), key=str) == sorted((("127.0.0.1", *r) for r in sent), key=str)
    assert all(began - 1 <= row[0] / 1000 <= time.time() for row in found)
    assert all(0 <= seconds < 60 for row in found for seconds in row[4:])


CUSTOM = (
    '$time_iso8601 $remote_user $remote_addr "$request" $status $request_time "$http_user_agent" $cookie_id'
)
NGINX_FORMATS = {
    "ingress-nginx": ("", PRESETS["ingress-nginx"].lines[0].removesuffix(" ...")),
    "nginx-proxy-manager": ("", PRESETS["nginx-proxy-manager"].lines[0]),
    "default": ("", CUSTOM),
    "json": ("escape=json", CUSTOM),
}


def test_nginx(tmp_path):
    port, began = free_port(), time.time()
    logs = "".join(
        f"log_format {name} {escape} '{text}'; access_log {tmp_path}/{name}.log {name};"
        for name, (escape, text) in NGINX_FORMATS.items()
    )
    folders = "".join(
        f"{kind}_temp_path {tmp_path};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    )
    unset = ("proxy_upstream_name", "proxy_alternative_upstream_name", "req_id", "server")
    (tmp_path / "nginx.conf").write_text(
        f"daemon off; master_process off; pid {tmp_path}/pid; events {{}} http {{ {folders} {logs}"
        + "".join(f"map $host ${name} {{ default a; }}" for name in unset)
        + f"access_log {tmp_path}/combined.log; server {{ listen 127.0.0.1:{port}; return 200; }} }}"
    )
    with running([need("nginx"), "-e", "stderr", "-p", tmp_path, "-c", tmp_path / "nginx.conf"]):
        sent = exercise(port, tmp_path / "combined.log")
    check(tmp_path, tmp_path / "combined.log", sent, began, format="access-log")
    for name, (_, text) in NGINX_FORMATS.items():
        numbers = ["request_time"] * ("$request_time" in text)
        options = access_log(name if name in PRESETS else text)
        check(tmp_path, tmp_path / f"{name}.log", sent, began, numbers, **options)


@pytest.mark.parametrize("header", ["raw", "rfc3164", "rfc5424"])
def test_haproxy(header, tmp_path):
    port, began, log = free_port(), time.time(), tmp_path / "haproxy.log"
    (tmp_path / "haproxy.cfg").write_text(
        f"global\n log stdout format {header} local0\n maxconn 20\n nbthread 1\n"
        f"frontend www\n mode http\n log global\n option httplog\n timeout client 60s\n"
        f" bind 127.0.0.1:{port}\n"
        " capture request header User-Agent len 40\n capture cookie id= len 40\n"
        " http-request return status 200\n"
    )
    command = [need("haproxy"), "-db", "-f", tmp_path / "haproxy.cfg"]
    with log.open("wb") as file, running(command, stdout=file, env={"TZ": "UTC"}):
        sent = exercise(port, log)
    check(tmp_path, log, sent, began, ["request_time"], **access_log("haproxy"))
