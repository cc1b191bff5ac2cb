"""A broker that is away, and a topic that cannot be written."""

import socket

from stream_agents.local_kafka.broker import LocalBroker
from tests.kafka.harness import QUICK, Rig
from tests.kafka.test_recovery import traffic
from tests.traffic import FLOOD, TOTAL, burst


def test_the_broker_is_late_and_then_restarts(tmp_path):
    with LocalBroker() as broker:
        rig = Rig(broker.bootstrap, tmp_path)
        try:
            rig.create(3)
            rig.configure([FLOOD, TOTAL])
            broker.stop()
            worker = rig.worker()
            rig.wait_for_log(worker, "cannot reach Kafka")
            broker.start()
            events = traffic(0, 8)
            rig.send(events[:10_000])
            rig.wait_for_counted(1)
            broker.kill()
            rig.wait_for_log(worker, "Lost Kafka")
            broker.start()
            rig.send(events[10_000:])
            rig.assert_exact(events, until=9 * 60)

            rig.stop(worker)
            rig.configure([FLOOD, TOTAL], kafka=QUICK | {"connect_timeout": "2s"})
            impatient, stopped = rig.worker(), rig.worker()
            rig.wait(lambda: rig.owners() == {impatient.pid, stopped.pid})
            broker.kill()
            stopped.terminate()
            assert stopped.wait(60) in (0, 1)
            assert impatient.wait(60) == 1
            assert "has been out of reach" in impatient.log.read_text().splitlines()[-1]
            assert "Traceback" not in impatient.log.read_text()
        finally:
            rig.close()


def test_a_worker_that_cannot_write_exits_and_one_that_waits_stops_on_sigterm(rig):
    rig.create(1)
    rig.configure([FLOOD])
    rig.stop(rig.ready_worker())
    rig.configure([FLOOD], kafka=QUICK | {"connect_timeout": "2s", "create_topics": False})
    worker = rig.ready_worker()
    alerts = f"{rig.name}.alerts"
    rig.admin.delete_topics([alerts])[alerts].result()
    rig.send(burst("203.0.113.7", 150, 1))
    assert worker.wait(60) == 1
    assert "Traceback" not in worker.log.read_text()
    assert f"{alerts}' has been deleted" in worker.log.read_text().splitlines()[-1]
    rig.configure([FLOOD])
    rig.worker()
    assert rig.wait(rig.alerts)[0]["value"] == 150, "the alert that could not be written is not lost"

    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        rig.configure([FLOOD], kafka={"bootstrap": f"127.0.0.1:{closed.getsockname()[1]}"})
        waiting = rig.worker()
        rig.wait_for_log(waiting, "cannot reach Kafka")
        rig.stop(waiting)
