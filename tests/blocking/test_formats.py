import json
import subprocess

import pytest

from tests.blocking.support import BAD, Site, own_network
from tests.system_tools import need

ENTRIES = ["192.0.2.1", "203.0.113.0/24", BAD, "2001:db8::/64", "2001:db8::1"]


@pytest.fixture
def site(tmp_path):
    """Its list has ENTRIES at minute 1, and is empty at minute 60."""
    site = Site(tmp_path)
    for key in reversed(ENTRIES):
        site.incident(0, 1, key, rule="network" if "/" in key else "flood", message="a\nb")
    return site


def run(*command):
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


@pytest.mark.parametrize("minute", [1, 60])
def test_nginx_accepts_it(site, tmp_path, minute):
    (tmp_path / "list.conf").write_text(site.text(minute, "nginx"))
    paths = "".join(f"{kind}_temp_path tmp;" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
    (tmp_path / "nginx.conf").write_text(
        f"pid pid; events {{}} http {{ access_log off; {paths} include list.conf; }}"
    )
    run(need("nginx"), "-t", "-q", "-e", "stderr", "-p", tmp_path, "-c", "nginx.conf")
    assert site.text(1, "nginx").splitlines() == [f"deny {entry};" for entry in ENTRIES]


def test_nftables_accepts_it_and_each_list_replaces_the_last(site, tmp_path):
    full, empty = tmp_path / "full.nft", tmp_path / "empty.nft"
    full.write_text(site.text(1, "nftables"))
    empty.write_text(site.text(60, "nftables"))
    script = (
        'nft=$1; shift; for f; do "$nft" -c -f "$f" && "$nft" -f "$f" && "$nft" -j list ruleset || exit; done'
    )
    output = run(*own_network(), "sh", "-c", script, "sh", need("nft"), full, full, empty)
    first, again, last = (json.loads(line)["nftables"] for line in output.splitlines())
    v4, v6 = {"prefix": {"addr": "203.0.113.0", "len": 24}}, {"prefix": {"addr": "2001:db8::", "len": 64}}
    for ruleset, expected in (
        (first, [["192.0.2.1", v4], [v6]]),
        (again, [["192.0.2.1", v4], [v6]]),
        (last, [[], []]),
    ):
        assert [each["set"].get("elem", []) for each in ruleset if "set" in each] == expected
        assert sum("rule" in each for each in ruleset) == 2


def test_json_gives_each_entry_with_its_alert(site):
    site.publish("firing", "again", 2, "192.0.2.1")
    entries = json.loads(site.text(2, "json"))
    assert [entry["address"] for entry in entries] == site.listed(2) == ENTRIES
    assert (entries[0]["offence"], entries[0]["until"], entries[0]["incident"]) == (2, None, "again")
    assert entries[2] == {
        "address": BAD,
        "rule": "flood",
        "offence": 1,
        "since": "2026-01-05T10:00:00Z",
        "until": "2026-01-05T10:11:00Z",
        "incident": f"{BAD} 0",
        "message": "a\\nb",
    }
