"""Which address is at fault when a cluster cannot be used.

A client is given bootstrap addresses, but then talks to the addresses that the brokers advertise.
"""

import asyncio
from dataclasses import replace

from stream_agents.config.kafka import KafkaConfig
from stream_agents.errors import StreamAgentsError
from stream_agents.kafka import cluster


async def explain(kafka: KafkaConfig) -> str | None:
    """Why the cluster, or one of its brokers, cannot be reached. None if all answer."""
    try:
        await cluster.reach(kafka)
        async with cluster.admin(kafka) as admin:
            brokers = sorted(admin._client.cluster.brokers())  # as the bootstrap address gave them
    except StreamAgentsError as error:
        return str(error)
    causes = await asyncio.gather(*(probe(kafka, each.nodeId, each.host, each.port) for each in brokers))
    return next(filter(None, causes), None)


async def probe(kafka: KafkaConfig, broker: int, host: str, port: int) -> str | None:
    """Why this broker cannot be reached at the address that it advertises. None if it can."""
    address = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
    try:
        await cluster.reach(replace(kafka, bootstrap=(address,)))
    except cluster.Unreachable as error:
        cause = str(error).removeprefix(f"cannot reach Kafka at {address}: ")
        hint = "" if address in kafka.bootstrap else ". It gives that address in its advertised.listeners"
        return f"cannot reach broker {broker} at {address}: {cause}{hint}"
    except StreamAgentsError as error:
        return str(error)
    return None
