"""`stream-agents demo`"""

import logging
import os
import signal
from contextlib import suppress

import click

from stream_agents.alerts import Alert
from stream_agents.cli import console, values
from stream_agents.cli.signals import run_until_stopped
from stream_agents.demo import run
from stream_agents.local_kafka.broker import MissingToolError, broker_address

_TRAFFIC_MS = 3_600_000


@click.command("demo")
@click.option("--replay", is_flag=True, help="Use no broker: run the same traffic through replay.")
@click.option("--traffic-only", is_flag=True, help="Only send the traffic, to KAFKA_BOOTSTRAP, for an hour.")
@click.option(
    "--duration", type=values.duration, metavar="DURATION", help="Go on for this long. The attacks repeat."
)
@console.json_option
def command(replay: bool, traffic_only: bool, duration: int | None, as_json: bool) -> None:
    """Generated traffic with attacks in it, and the alerts that it raises.

    It runs a Kafka broker of its own, unless KAFKA_BOOTSTRAP names one, and leaves nothing behind.
    """
    if replay and (traffic_only or duration):
        raise click.UsageError("--replay does not go with --traffic-only or --duration")

    def show(alert: Alert) -> None:
        console.show([alert], as_json)

    logging.getLogger("stream_agents.kafka").setLevel(logging.WARNING)
    if traffic_only:
        run_until_stopped(run.run_traffic((duration or _TRAFFIC_MS) / 1000))
        return
    if not replay:
        try:
            _live((duration or 0) / 1000, show)
            return
        except MissingToolError as error:
            console.note(f"{error}\nHere is the same traffic through replay, which needs no broker.")
    run.run_replay(show)


def _live(seconds: float, show: run.Show) -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if not os.environ.get("KAFKA_BOOTSTRAP"):
        console.note("Starting Apache Kafka on loopback")
    with suppress(KeyboardInterrupt), broker_address() as bootstrap:
        run_until_stopped(run.run_live(bootstrap, seconds, show))
