"""`stream-agents worker`"""

import asyncio
import gc
import logging
import os

import click

from stream_agents.api import load_config
from stream_agents.cli import console
from stream_agents.cli.signals import stop_event
from stream_agents.config.model import Config
from stream_agents.errors import StreamAgentsError

log = logging.getLogger(__name__)


@click.command("worker")
@console.config_argument
@click.option("--no-web", is_flag=True, help="Serve no dashboard, metrics or health checks.")
def command(config_path: str, no_web: bool) -> None:
    """Run a Faust worker. Start more to scale out."""
    config = load_config(config_path)
    console.log_with_timestamps()
    code = 0
    try:
        asyncio.new_event_loop().run_until_complete(_work(config))
        log.info("Stopped")
    except StreamAgentsError as error:
        console.show_error(error)
        code = error.exit_code
    except Exception:
        log.exception("The worker cannot go on")
        code = 1
    # With the broker gone, Faust's consumer thread would keep the process alive.
    os._exit(code)


async def _work(config: Config) -> None:
    from stream_agents.kafka.app import WorkerApp
    from stream_agents.kafka.run import run_worker

    stop = stop_event()
    app = WorkerApp(config)
    gc.freeze()
    await run_worker(app, stop)
