"""A real Apache Kafka on free loopback ports, for the demo, the tests and the benchmarks.

`python -m stream_agents.local_kafka.broker` runs one in the foreground and prints its address.
"""

import base64
import logging
import os
import random
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Self

from stream_agents.errors import StreamAgentsError

log = logging.getLogger(__name__)

DEFAULT_VERSION = "4.1.1"
_HOST = "127.0.0.1"
_START_TIMEOUT_S = 120
_STOP_TIMEOUT_S = 30
_JVM_OPTIONS = (
    "-Xmx512m",
    "-XX:+UseSerialGC",
    "-XX:TieredStopAtLevel=1",
    "-XX:-UsePerfData",
    "-Dorg.slf4j.simpleLogger.showDateTime=true",
    "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn",
    "-Dorg.slf4j.simpleLogger.log.kafka.server.KafkaRaftServer=info",  # says when it has started
)
# Becomes the JVM, and leaves behind a reader of our pipe. If the pipe ends with no line in it we have
# died, perhaps by SIGKILL, where no handler of ours could have stopped the broker or removed its data.
_WATCHDOG = 'exec 3<&0; (read -r _ <&3 || { kill -9 $$; rm -rf "$0"; }) & exec "$@"'


class BrokerError(StreamAgentsError):
    """The local broker could not be fetched or started."""


class MissingToolError(BrokerError):
    """Java or Maven is not installed."""


class LocalBroker:
    """One Kafka node in KRaft mode. A restart keeps its data and ports; leaving `with` removes the data.

    `version` defaults to KAFKA_VERSION, then to DEFAULT_VERSION. `settings` override broker.properties.
    `listeners` maps the names of extra listeners to their security protocols, as in {"MUTUAL": "SSL"}.
    `scram_users` maps names to passwords, for both SCRAM-SHA-256 and SCRAM-SHA-512.
    """

    def __init__(
        self,
        version: str | None = None,
        settings: Mapping[str, str] = {},
        listeners: Mapping[str, str] = {},
        scram_users: Mapping[str, str] = {},
    ) -> None:
        self.version = version or os.environ.get("KAFKA_VERSION") or DEFAULT_VERSION
        self._settings = settings
        self._scram_users = scram_users
        self._protocols = {"PLAINTEXT": "PLAINTEXT", "CONTROLLER": "PLAINTEXT", **listeners}
        self._ports = dict(zip(self._protocols, _free_ports(), strict=False))
        self._temporary = tempfile.TemporaryDirectory(prefix="stream-agents-kafka-")
        self.folder = Path(self._temporary.name)
        self._process: subprocess.Popen[bytes] | None = None

    @property
    def bootstrap(self) -> str:
        return self.address("PLAINTEXT")

    def address(self, listener: str) -> str:
        return f"{_HOST}:{self._ports[listener]}"

    @property
    def pid(self) -> int | None:
        """The JVM's process id while it runs."""
        return self._process.pid if self._process and self._process.poll() is None else None

    def start(self) -> None:
        """Return once the broker serves clients. The first use of a version downloads it."""
        if self.pid:
            return
        self.kill()
        java = [_tool("java"), *_JVM_OPTIONS, "-cp", str(_jars(self.version) / "*")]
        properties = self.folder / "server.properties"
        if not (self.folder / "data" / "meta.properties").exists():
            properties.write_text(self._properties(), encoding="utf-8")
            _run("format Kafka's storage", *java, "kafka.tools.StorageTool", *self._format(properties))
        with (self.folder / "broker.log").open("wb") as sink:
            self._process = subprocess.Popen(
                ["/bin/sh", "-c", _WATCHDOG, self.folder, *java, "kafka.Kafka", properties],
                stdin=subprocess.PIPE,
                stdout=sink,
                stderr=sink,
                start_new_session=True,  # Ctrl-C must reach the broker's clients first
            )
        deadline = time.monotonic() + _START_TIMEOUT_S
        while "Kafka Server started" not in self._log():
            if not self.pid or time.monotonic() > deadline:
                self.kill()
                raise BrokerError(f"Kafka {self.version} did not start:\n{_tail(self._log())}")
            time.sleep(0.05)

    def stop(self) -> None:
        """Shut down cleanly."""
        if self._process:
            self._process.terminate()
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(_STOP_TIMEOUT_S)
        self.kill()

    def kill(self) -> None:
        """End at once, as in a crash."""
        if self._process:
            self._process.kill()
            self._process.communicate(b"\n")  # dismisses the watchdog
            self._process = None

    def __enter__(self) -> Self:
        try:
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()
        self._temporary.cleanup()

    def _log(self) -> str:
        return (self.folder / "broker.log").read_text(errors="replace")

    def _properties(self) -> str:
        listeners = {name: f"{name}://{self.address(name)}" for name in self._ports}
        settings = {
            "log.dirs": str(self.folder / "data"),
            "controller.quorum.voters": f"1@{self.address('CONTROLLER')}",
            "listeners": ",".join(listeners.values()),
            "advertised.listeners": ",".join(url for name, url in listeners.items() if name != "CONTROLLER"),
            "listener.security.protocol.map": ",".join(map(":".join, self._protocols.items())),
            **self._settings,
        }
        defaults = Path(__file__).with_name("broker.properties").read_text()
        return defaults + "".join(f"{name}={value}\n" for name, value in settings.items())

    def _format(self, properties: Path) -> list[str]:
        cluster = base64.urlsafe_b64encode(uuid.uuid4().bytes).decode().rstrip("=")
        return ["format", f"--cluster-id={cluster}", f"--config={properties}"] + [
            f"--add-scram=SCRAM-SHA-{bits}=[name={name},password={password}]"
            for name, password in self._scram_users.items()
            for bits in (256, 512)
        ]


@contextmanager
def broker_address() -> Iterator[str]:
    """KAFKA_BOOTSTRAP if it is set, or else the address of a broker that lives as long as the block."""
    if running := os.environ.get("KAFKA_BOOTSTRAP"):
        yield running
    else:
        with LocalBroker() as broker:
            yield broker.bootstrap


def _free_ports() -> Iterator[int]:
    # Below the ephemeral range, or an outgoing connection could take a port while the broker is down.
    for port in random.SystemRandom().sample(range(20_000, 32_000), 1_000):
        with socket.socket() as probe:
            try:
                probe.bind((_HOST, port))
            except OSError:
                continue
        yield port


def _jars(version: str) -> Path:
    """The cached folder of Kafka's jars. It appears by a rename, so it is either whole or absent."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "stream-agents"
    jars = cache / f"kafka-{version}"
    if not jars.is_dir():
        maven = _tool("mvn")
        log.info("Downloading Apache Kafka %s with Maven, once, into %s", version, jars)
        cache.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=cache, prefix="download-") as work:
            pom = shutil.copy(Path(__file__).with_name("broker.pom.xml"), work)
            options = ("--batch-mode", "--quiet", f"--file={pom}", f"-Dkafka.version={version}")
            _run(f"download Kafka {version}", maven, *options, "dependency:copy-dependencies")
            try:
                Path(work, "target", "dependency").rename(jars)
            except OSError:
                if not jars.is_dir():  # otherwise another process finished first
                    raise
    return jars


def _tool(name: str) -> str:
    if path := shutil.which(name):
        return path
    raise MissingToolError(
        f"A local Kafka broker needs Java 17 or newer and Maven, and `{name}` is not on the PATH. "
        "Install them, or set KAFKA_BOOTSTRAP to a broker that is already running."
    )


def _run(purpose: str, *command: str) -> None:
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace")
    output = done.stdout + done.stderr
    # The second is what the stand-in for java on macOS says.
    if "UnsupportedClassVersionError" in output or "Unable to locate a Java Runtime" in output:
        raise MissingToolError("A local Kafka broker needs Java 17 or newer; `java` on the PATH is not that.")
    if done.returncode:
        raise BrokerError(f"Could not {purpose}:\n{_tail(output)}")


def _tail(output: str) -> str:
    """The end of a Java program's output, without stack frames."""
    return "\n".join([line for line in output.splitlines() if not line.startswith("\t")][-12:])


def main() -> None:
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with suppress(KeyboardInterrupt), LocalBroker() as broker:
            print(f"KAFKA_BOOTSTRAP={broker.bootstrap}", flush=True)
            log.info("Apache Kafka %s is running. Ctrl-C stops it and removes its data.", broker.version)
            while broker.pid:
                time.sleep(0.5)
            raise BrokerError(f"Kafka stopped:\n{_tail(broker._log())}")
    except BrokerError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
