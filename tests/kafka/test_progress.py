"""What goes on the progress topic must be readable by the first release, whose workers may share it."""

import json
from pathlib import Path

import msgspec

from stream_agents import load_config
from stream_agents.engine.plan import Plan
from stream_agents.engine.status import HealthState, HealthStatus, RuleStatus, ShardStatus, SourceStatus
from stream_agents.kafka.worker.peers import Peers
from stream_agents.kafka.worker.progress import Board

TESTS = Path(__file__).parents[1]


def plan():
    return Plan(load_config(TESTS / "engine" / "golden" / "config.yaml"))


def test_new_statuses_pass_for_the_status_of_an_unknown_rule():
    board, health = Board(plan()), HealthStatus("host:1", 5, HealthState(), [])
    for record in (board.record(health), Peers(plan(), "host:1").record("logs:0")):
        assert msgspec.json.decode(record.value, type=SourceStatus | ShardStatus | RuleStatus).rule == ""
        board.take(record.value)
    assert (board.health, board.rules) == (health, {})


def test_a_stored_announcement_of_other_rules_is_understood():
    value = json.dumps(json.loads((TESTS / "kafka" / "golden" / "rules-1.json").read_text())).encode()
    peers = Peers(plan(), "host:1")
    for _ in range(3):
        assert not list(peers.find())
        peers.take(b"rules logs:0", value)
    (stall,) = peers.find()
    assert "host:2" in stall.reason
    assert "elsewhere" in stall.reason
