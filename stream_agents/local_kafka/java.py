"""Finding Java, and fetching Kafka's jars with Maven."""

import logging
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

from stream_agents.errors import StreamAgentsError

log = logging.getLogger(__name__)


class BrokerError(StreamAgentsError):
    """The local broker could not be fetched or started."""


class MissingToolError(BrokerError):
    """Java or Maven is not installed."""


def kafka_jars(version: str) -> Path:
    """The cached folder of Kafka's jars. It appears by a rename, so it is either whole or absent."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "stream-agents"
    jars = cache / f"kafka-{version}"
    if not jars.is_dir():
        maven = find_tool("mvn")
        log.info("Downloading Apache Kafka %s with Maven, once, into %s", version, jars)
        cache.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=cache, prefix="download-") as work:
            pom = shutil.copy(Path(__file__).with_name("broker.pom.xml"), work)
            options = ("--batch-mode", "--quiet", f"--file={pom}", f"-Dkafka.version={version}")
            run(f"download Kafka {version}", maven, *options, "dependency:copy-dependencies")
            try:
                Path(work, "target", "dependency").rename(jars)
            except OSError:
                if not jars.is_dir():  # otherwise another process finished first
                    raise
    return jars


def find_tool(name: str) -> str:
    if path := shutil.which(name):
        return path
    raise MissingToolError(
        f"A local Kafka broker needs Java 17 or newer and Maven, and `{name}` is not on the PATH. "
        "Install them, or set KAFKA_BOOTSTRAP to a broker that is already running."
    )


def run(purpose: str, *command: str) -> None:
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace")
    output = done.stdout + done.stderr
    # The second is what the stand-in for java on macOS says.
    if "UnsupportedClassVersionError" in output or "Unable to locate a Java Runtime" in output:
        raise MissingToolError("A local Kafka broker needs Java 17 or newer; `java` on the PATH is not that.")
    if done.returncode:
        raise BrokerError(f"Could not {purpose}:\n{tail(output)}")


def tail(output: str) -> str:
    """The end of a Java program's output, without stack frames."""
    return "\n".join([line for line in output.splitlines() if not line.startswith("\t")][-12:])
