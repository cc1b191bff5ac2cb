"""Faust's sticky assignor, mended for a topic that has lost partitions."""

from typing import Any

from faust.assignor.client_assignment import ClientMetadata
from faust.assignor.partition_assignor import PartitionAssignor


class Assignor(PartitionAssignor):
    """Faust lets a member keep what it had, even a partition that a topic made anew no longer has."""

    _cluster: Any

    def _perform_assignment(self, cluster: Any, member_metadata: Any) -> Any:
        self._cluster = cluster
        return super()._perform_assignment(cluster, member_metadata)

    def _get_client_metadata(self, metadata: Any) -> ClientMetadata:  # type: ignore[override]
        member = super()._get_client_metadata(metadata)
        for held in (member.assignment.actives, member.assignment.standbys):
            for topic, partitions in held.items():
                existing = self._cluster.partitions_for_topic(topic) or ()
                held[topic] = [partition for partition in partitions if partition in existing]
        return member
