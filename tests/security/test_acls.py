"""Each command works as a user who has its rows of the table in docs/security.md, and nothing else."""

import json
import re
from pathlib import Path

import pytest
import yaml
from confluent_kafka.admin import AclBinding, AclBindingFilter

from tests.forward.support import alert
from tests.security.support import token
from tests.traffic import FLOOD, burst

PAGE = Path(__file__).parents[2] / "docs" / "security.md"
ROWS = re.findall(r"^\| `(\w+)` \| (Topic|Group) `(\S+)` \| ([\w, ]+) \|", PAGE.read_text(), re.MULTILINE)


@pytest.fixture
def config_for(rig, guarded):
    rig.create(1)
    rig.configure([FLOOD | {"block": "3650d"}], fields={"ip": {"type": "ip"}})

    def config_for(command, without=None):
        user, acls = f"{rig.name}-{command}", []
        for _, kind, pattern, operations in (row for row in ROWS if row[0] == command):
            name = pattern.replace("NAME", rig.name).replace("INPUT", rig.input)
            resource = kind, name.rstrip("*"), "PREFIXED" if name.endswith("*") else "LITERAL"
            acls += [
                AclBinding(*resource, f"User:{user}", "*", operation.replace("Configs", "_Configs"), "ALLOW")
                for operation in operations.split(", ")
                if (pattern, operation) != without
            ]
        for created in rig.admin.create_acls(acls).values():
            created.result()
        theirs = AclBindingFilter("ANY", None, "ANY", f"User:{user}", None, "ANY", "ANY")
        rig.wait(lambda: len(rig.admin.describe_acls(theirs).result()) == len(acls))
        (rig.folder / user).write_text(token(user))
        config, path = yaml.safe_load(rig.path.read_text()), rig.folder / f"{command}.yaml"
        sasl = {"mechanism": "OAUTHBEARER", "token_file": user}
        config["kafka"] |= {"bootstrap": guarded.address("OAUTH"), "sasl": sasl}
        path.write_text(yaml.safe_dump(config))
        return path

    return config_for


def test_the_documented_acls_are_enough(rig, config_for):
    events = rig.folder / "events.json"
    events.write_text("\n".join(map(json.dumps, burst("203.0.113.7", 150, 1))))
    worker = rig.start("worker", config_for("worker"), "--no-web")
    rig.run("produce", config_for("produce"), events)
    rig.wait(rig.alerts)
    follower = rig.start("alerts", config_for("alerts"), "--from-beginning", "--group", f"{rig.name}.forward")
    rig.run("record", config_for("record"), rig.folder / "all.rec", "--from-beginning", "--count", 150)
    assert rig.run("blocklist", config_for("blocklist")).out.read_text() == "203.0.113.7\n"
    rig.run("whitelist", "add", config_for("whitelist"), "ip", "203.0.113.7")
    rig.wait(lambda: "is whitelisted" in follower.out.read_text())
    rig.wait(lambda: any(record.key().startswith(b"follower ") for record in rig.records("progress")))
    rig.wait_for_commit()
    rig.stop(follower)
    rig.stop(worker)
    assert not re.search("(?i)authoriz|acl", rig.logs().replace(str(rig.folder), "")), rig.logs()


@pytest.mark.parametrize(
    "without", [("INPUT", "Read"), ("NAME.*", "Create"), ("NAME.*", "Write"), ("NAME", "Read")]
)
def test_a_worker_names_what_it_is_denied(rig, config_for, without):
    worker = rig.run("worker", config_for("worker", without), "--no-web", code=1)
    last = worker.log.read_text().splitlines()[-1]
    assert re.search("(?i)authoriz|ACL|may not", last)
    assert rig.name in last


def test_a_follower_that_may_not_write_its_position_still_follows(rig, config_for):
    for role in ("alerts", "progress"):
        rig.create(
            1, f"{rig.name}.{role}", **{"cleanup.policy": "compact" if role == "progress" else "delete"}
        )
    config = config_for("alerts", ("NAME.progress", "Write"))
    follower = rig.start("alerts", config, "--group", f"{rig.name}.forward")
    rig.wait_for_log(follower, "Cannot keep a copy of the position")
    rig.send([alert().to_json()], topic=f"{rig.name}.alerts")
    rig.wait(lambda: alert().id in follower.out.read_text())
    rig.stop(follower)
