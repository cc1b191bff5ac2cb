"""A real schema registry on loopback, and a gateway before it such as a company would run."""

import base64
import socket
import ssl
import subprocess
import tarfile
import tempfile
import threading
import time
import urllib.request
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.error import HTTPError

from tests.system_tools import CACHE, need

VERSION = "2.3.1.Final"
DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def _jar():
    folder = CACHE / f"apicurio-{VERSION}"
    if not folder.is_dir():
        CACHE.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=CACHE, prefix="download-") as work:
            goal = "org.apache.maven.plugins:maven-dependency-plugin:3.6.1:copy"
            artifact = f"-Dartifact=io.apicurio:apicurio-registry-app:{VERSION}:tar.gz:all"
            command = [need("mvn"), "--batch-mode", "--quiet", goal, artifact, f"-DoutputDirectory={work}"]
            subprocess.run(command, cwd=work, check=True)
            with tarfile.open(next(Path(work).glob("*.tar.gz"))) as archive:
                archive.extractall(Path(work, "files"), filter="data")
            with suppress(OSError):  # another test run finished first
                Path(work, "files").rename(folder)
    return next(folder.glob("*-runner.jar"))


@contextmanager
def apicurio(folder):
    """The URL of its Confluent-compatible API."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    java = [need("java"), "-Xmx300m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1"]
    options = ["-Dquarkus.http.host=127.0.0.1", f"-Dquarkus.http.port={port}"]
    url, log = f"http://127.0.0.1:{port}/apis/ccompat/v6", folder / "apicurio.log"
    with log.open("wb") as sink:
        process = subprocess.Popen([*java, *options, "-jar", _jar()], cwd=folder, stdout=sink, stderr=sink)
    try:
        deadline = time.monotonic() + 180
        while True:
            with suppress(OSError), DIRECT.open(f"{url}/subjects", timeout=30):
                break
            assert process.poll() is None, log.read_text()[-3000:]
            assert time.monotonic() < deadline, log.read_text()[-3000:]
            time.sleep(0.2)
        yield url
    finally:
        process.kill()
        process.wait()


class Gateway(ThreadingHTTPServer):
    """Passes requests on to the registry and notes them.

    Set `status` to answer with it instead, or `hang` to answer nothing. Apicurio has no GUIDs, so `guids`
    maps each to an id.
    """

    def __init__(self, upstream, *, password=None, certificate=None):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.upstream, self.password = upstream, password
        self.requests, self.guids, self.status, self.hang = [], {}, None, False
        if certificate:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(certificate)
            self.socket = context.wrap_socket(self.socket, server_side=True)
        self.url = f"http{'s' if certificate else ''}://127.0.0.1:{self.server_port}"

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=[0.02]).start()
        return self

    def __exit__(self, *_):
        self.hang = False
        self.shutdown()
        self.server_close()

    def handle_error(self, *_):
        """A client that has given up waiting is expected."""


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        gateway, path = self.server, self.path
        gateway.requests.append(path)
        while gateway.hang:
            time.sleep(0.02)
        wanted = "Basic " + base64.b64encode(f"reader:{gateway.password}".encode()).decode()
        status, body = gateway.status, b"<html>No</html>"
        if gateway.password and self.headers["Authorization"] != wanted:
            status = 401
        if (guid := path.removeprefix("/schemas/guids/")) in gateway.guids:
            path = f"/schemas/ids/{gateway.guids[guid]}"
        if not status:
            try:
                response = DIRECT.open(gateway.upstream + path, timeout=30)
            except HTTPError as error:
                response = error
            with response:
                status, body = response.status, response.read()
        self.send_response(status)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass
