"""Three local brokers as one cluster, for tests of failover."""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Self

from stream_agents.local_kafka.broker import LocalBroker

_REPLICATED = {
    "default.replication.factor": "3",
    "offsets.topic.replication.factor": "3",
    "transaction.state.log.replication.factor": "3",
    "min.insync.replicas": "2",
    "transaction.state.log.min.isr": "2",
}


class LocalCluster:
    """Every topic has three replicas, and a write needs two. Each broker is a controller too.

    So the cluster works while any one of `brokers` is killed or frozen. `settings` go to all three.
    """

    def __init__(self, settings: Mapping[str, str] = {}) -> None:
        self.brokers = [LocalBroker(settings={**_REPLICATED, **settings}) for _ in range(3)]
        for broker in self.brokers:
            broker.join(self.brokers)

    @property
    def bootstrap(self) -> str:
        return ",".join(broker.bootstrap for broker in self.brokers)

    def broker(self, node_id: int) -> LocalBroker:
        return self.brokers[node_id - 1]

    def __enter__(self) -> Self:
        try:
            with ThreadPoolExecutor() as pool:  # none finishes starting until a second one votes
                list(pool.map(LocalBroker.launch, self.brokers))
            for broker in self.brokers:
                broker.wait_until_started()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        for broker in self.brokers:
            broker.__exit__()
