"""Three brokers, one of which freezes."""

from confluent_kafka.admin import AdminClient

from stream_agents.local_kafka.cluster import LocalCluster
from tests.kafka.harness import Rig
from tests.traffic import FLOOD, TOTAL, burst


def test_a_frozen_coordinator_and_then_too_few_in_sync_replicas(tmp_path):
    with LocalCluster({"broker.session.timeout.ms": "4000"}) as cluster:
        rig = Rig(cluster.bootstrap, tmp_path)
        try:
            rig.create(3)
            rig.configure([FLOOD, TOTAL], kafka={"checkpoint": "1s"})
            worker = rig.ready_worker()
            rig.send(events := burst("203.0.113.7", 60, 1))
            rig.wait_for_counted(60)

            group = rig.admin.describe_consumer_groups([rig.name])[rig.name].result()
            coordinator = cluster.broker(group.coordinator.id)
            rig.alter(f"{rig.name}.alerts", {"min.insync.replicas": "3"})
            coordinator.freeze()
            # The test's producer would wait a minute for the frozen broker.
            rig.client["bootstrap.servers"] = cluster.broker(group.coordinator.id % 3 + 1).bootstrap
            admin = AdminClient(rig.client)
            rig.wait(lambda: len(admin.list_topics(timeout=30).brokers) == 2)
            rig.renew_producer()
            rig.send(more := burst("203.0.113.7", 60, 2))
            rig.wait_for_log(worker, f"Cannot write to {rig.name}.alerts:0")
            assert rig.readiness(worker) == 503
            assert "NOT_ENOUGH_REPLICAS" in worker.log.read_text()
            assert "2 in-sync replicas of 3" in worker.log.read_text()

            coordinator.thaw()
            rig.assert_exact(events + more, until=120)
            rig.wait(lambda: rig.readiness(worker) == 200)
            assert "Writing works again" in worker.log.read_text()
        finally:
            rig.close()
