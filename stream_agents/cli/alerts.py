"""`stream-agents alerts`"""

from contextlib import aclosing, nullcontext

import click

from stream_agents.alerts import HEALTH, Alert
from stream_agents.api import load_config
from stream_agents.cli import console
from stream_agents.cli.signals import run_until_stopped
from stream_agents.config.model import Config
from stream_agents.config.node import suggest
from stream_agents.forward.formats import FORMATS
from stream_agents.forward.forwarder import Forwarder
from stream_agents.forward.outbox import Outbox


@click.command("alerts")
@console.config_argument
@click.option("--from-beginning", is_flag=True, help="Start with the oldest alert on the topic.")
@click.option(
    "--rule",
    "rules",
    multiple=True,
    help="Only this rule's alerts, or `health`. May be given more than once.",
)
@click.option(
    "--group", help="Keep the position under this name, and go on from it. With --forward: NAME.forward."
)
@click.option(
    "--forward", "url", metavar="URL", envvar="STREAM_AGENTS_FORWARD", help="Deliver each alert here."
)
@click.option(
    "--format", type=click.Choice(list(FORMATS)), help="What the URL expects. Told from it by default."
)
@console.json_option
def command(
    config_path: str,
    from_beginning: bool,
    rules: tuple[str, ...],
    group: str | None,
    url: str | None,
    format: str | None,
    as_json: bool,
) -> None:
    """Follow the alert topic, and forward it if asked."""
    config = load_config(config_path)
    names = [rule.name for rule in config.rules] + [HEALTH]
    for rule in rules:
        if rule not in names:
            raise click.BadParameter(
                f"there is no rule {rule!r}; {suggest(rule, names)}", param_hint="--rule"
            )
    if format and not url:
        raise click.UsageError("--format needs --forward")
    forwarder = Forwarder(url, format) if url else None
    group = group or (f"{config.name}.forward" if url else None)
    run_until_stopped(_follow(config, from_beginning, rules, group, forwarder, as_json))


async def _follow(
    config: Config,
    from_beginning: bool,
    rules: tuple[str, ...],
    group: str | None,
    forwarder: Forwarder | None,
    as_json: bool,
) -> None:
    from stream_agents.kafka.clients.subscription import follow_alerts

    def wanted(alert: Alert) -> bool:
        return not rules or alert.rule in rules

    def show(alert: Alert) -> None:
        console.show([alert], as_json)

    earlier = forwarder.remember if forwarder and forwarder.needs_history else None
    outbox = Outbox(forwarder, show) if forwarder else None
    alerts = follow_alerts(
        config,
        from_beginning=from_beginning,
        group=group,
        earlier=earlier,
        wanted=wanted,
        unfinished=lambda alert_id: outbox is not None and outbox.holds(alert_id),
    )
    async with forwarder or nullcontext(), aclosing(alerts):
        if outbox:
            await outbox.run(alerts)
        else:
            async for alert in alerts:
                show(alert)
