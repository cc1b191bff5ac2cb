"""The container files, as far as they can be tested with no container engine."""

import json
import os
import re
import socket
import subprocess
import sys
import time
import tomllib
from contextlib import ExitStack
from pathlib import Path

import yaml
from confluent_kafka.admin import AdminClient

from stream_agents.local_kafka.broker import DEFAULT_VERSION, LocalBroker

ROOT = Path(__file__).parents[1]
BIN = Path(sys.executable).parent
DOCKER = ROOT / "docker"
DOCKERFILE = (DOCKER / "Dockerfile").read_text()
SERVICES = yaml.safe_load((DOCKER / "compose.yaml").read_text())["services"]


def test_the_files_pass_their_linters():
    subprocess.run([BIN / "hadolint", DOCKER / "Dockerfile"], check=True)
    schema = "--builtin-schema=vendor.compose-spec"
    subprocess.run([BIN / "check-jsonschema", schema, DOCKER / "compose.yaml"], check=True)


def test_the_build_is_given_what_the_package_needs():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    needed = {
        "pyproject.toml",
        "stream_agents",
        "configs",
        project["readme"],
        *project.get("license-files", ()),
    }
    copied = {
        name for line in re.findall(r"^COPY (?!--)(.*)", DOCKERFILE, re.M) for name in line.split()[:-1]
    }
    let_in = set(re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.M))
    assert needed == copied == let_in


def test_the_broker_is_the_version_that_the_tests_use():
    assert SERVICES["kafka"]["image"] == f"apache/kafka:{DEFAULT_VERSION}"


def broker_settings():
    """The service's environment as the image turns it into properties, less the addresses."""
    environment = SERVICES["kafka"]["environment"]
    return {
        name.removeprefix("KAFKA_").lower().replace("_", "."): value
        for name, value in environment.items()
        if not re.search(r":\d", value)
    }


def free_address():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return f"127.0.0.1:{server.getsockname()[1]}"


def healthy(address):
    _, *arguments = json.loads(re.search(r"^HEALTHCHECK .*\n +CMD (.*)", DOCKERFILE, re.M)[1])
    arguments = [argument.replace("127.0.0.1:6066", address) for argument in arguments]
    return subprocess.run([sys.executable, *arguments], capture_output=True).returncode == 0


def test_the_services_commands_raise_an_alert_outside_containers():
    (program,) = json.loads(re.search(r"^ENTRYPOINT (.*)", DOCKERFILE, re.M)[1])
    addresses = {name: free_address() for name in ("worker-1", "worker-2")}
    assert not healthy(addresses["worker-1"])

    with LocalBroker(settings=broker_settings()) as broker, ExitStack() as stack:
        admin, running = AdminClient({"bootstrap.servers": broker.bootstrap, "log_level": 2}), []

        def start(name):
            service = SERVICES[name]
            source, target, _ = service["volumes"][0].split(":")
            command = [word.replace(target, str(DOCKER / source)) for word in service["command"]]
            command = [addresses[name] if word == "0.0.0.0:6066" else word for word in command]
            values = {"KAFKA_BOOTSTRAP": broker.bootstrap, "STREAM_AGENTS_TOKEN": "a-token-for-this-test"}
            environment = os.environ | {key: values[key] for key in service["environment"]}
            process = subprocess.Popen([BIN / program, *command], env=environment, stdout=subprocess.PIPE)
            running.append(stack.enter_context(process))
            stack.callback(process.kill)
            return process

        def wait_until(condition):
            while not condition():
                assert [process.poll() for process in running] == [None] * len(running)
                time.sleep(0.1)

        start("traffic")
        # Compose restarts a command that starts before its topic is there.
        wait_until(lambda: "demo.requests" in admin.list_topics(timeout=30).topics)
        for name in addresses:
            start(name)
        wait_until(lambda: all(map(healthy, addresses.values())))
        wait_until(lambda: "demo.alerts" in admin.list_topics(timeout=30).topics)
        alert = next(each for each in map(json.loads, start("alerts").stdout) if each["rule"] == "flood")

        assert (alert["state"], alert["key"]) == ("firing", {"ip": "203.0.113.7"})
        assert len(running) == len(SERVICES) - 1
        assert all(map(healthy, addresses.values()))
