"""What aiokafka's clients cannot be asked to do. It takes their private names."""

from collections import Counter
from collections.abc import Collection
from typing import Any

from aiokafka import AIOKafkaProducer
from aiokafka.client import AIOKafkaClient
from aiokafka.conn import CloseReason
from aiokafka.errors import CoordinatorNotAvailableError

REQUEST_HEADER_BYTES = 1024
"""More than the headers of a request, or of one partition's part of it, take."""

_MISHANDLED = {9: {14, 15, 16}, 11: {7, 27}, 12: {7, 14}, 14: {7, 14}}
"""Error codes that a moving coordinator gives and aiokafka does not retry, by API key.

It takes a refused OffsetFetch (9) for a group with no offsets, and gives up on JoinGroup (11), Heartbeat (12)
and SyncGroup (14).
"""


def bear_coordinator_moves(client: AIOKafkaClient) -> None:
    """On those codes, make the consumer look for the coordinator again and retry."""
    send = client.send

    async def checked(broker: int, request: Any, **options: Any) -> Any:
        response = await send(broker, request, **options)
        if getattr(response, "error_code", 0) in _MISHANDLED.get(request.API_KEY, ()):
            raise CoordinatorNotAvailableError
        return response

    client.send = checked


def limit_requests(producer: AIOKafkaProducer, most_bytes: int) -> None:
    """aiokafka limits each record, but puts a batch for every partition of a broker into one request."""
    accumulator = producer._message_accumulator
    drain = accumulator.drain_by_nodes

    def drain_what_fits(ignore_nodes: Any, muted_partitions: Collection[Any] = ()) -> Any:
        sizes: Counter[int] = Counter()
        later = set(muted_partitions)
        heads = [(tp, batches[0]) for tp, batches in accumulator._batches.items() if tp not in later]
        for tp, batch in sorted(heads, key=lambda head: head[1]._ctime):
            leader = producer.client.cluster.leader_for_partition(tp)
            size = batch._builder.size() + REQUEST_HEADER_BYTES
            if sizes[leader] and sizes[leader] + size > most_bytes:
                later.add(tp)
            else:
                sizes[leader] += size
        return drain(ignore_nodes, later)

    accumulator.drain_by_nodes = drain_what_fits


def hang_up(client: AIOKafkaClient, brokers: Collection[int]) -> None:
    """Fail the requests that wait at these brokers, so that they go to the new leaders without a timeout."""
    known = client.cluster._brokers
    client.cluster._brokers = {node: known[node] for node in known if node not in brokers} or known
    for (node, _), connection in list(client._conns.items()):
        if node in brokers:
            connection.close(reason=CloseReason.CONNECTION_BROKEN)
    client.force_metadata_update()
