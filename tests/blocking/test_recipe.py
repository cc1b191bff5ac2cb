"""The manual's recipe, with real nginx, rsyslog, Kafka and a worker, all on loopback."""

import http.client
import re
import shlex
import socket
import time
from collections import Counter
from contextlib import closing, suppress
from pathlib import Path

import pytest

from tests.kafka.harness import Rig
from tests.system_tools import need

MANUAL = (Path(__file__).parents[2] / "docs" / "blocking.md").read_text()
FLOODER, CALM = "127.0.0.66", "127.0.0.77"
LIMIT = 100


def free_port(kind):
    with socket.socket(type=kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Site:
    def __init__(self, rig):
        self.rig = rig
        self.port = free_port(socket.SOCK_STREAM)
        self.answers = {FLOODER: Counter(), CALM: Counter()}
        self._calm_at = 0
        nginx = f"{need('nginx')} -e stderr -p {rig.folder} -c nginx.conf"
        self._ours = {
            "127.0.0.1:9092": rig.bootstrap,
            "5140": str(free_port(socket.SOCK_DGRAM)),
            "/etc/nginx": str(rig.folder),
            "name: shop": f"name: {rig.name}",
            "[access-log]": f"[{rig.input}]",
            'topic="access-log"': f'topic="{rig.input}"',
            "nginx -s": f"{nginx} -s",
        }
        self._nginx = shlex.split(nginx)

    def from_manual(self, language):
        text = re.search(rf"```{language}\n(.*?)```", MANUAL, re.DOTALL)[1]
        return re.sub("|".join(map(re.escape, self._ours)), lambda found: self._ours[found[0]], text)

    def start(self):
        rig, folder = self.rig, self.rig.folder
        need("rsyslog-kafka")
        rig.create(2)
        (folder / "shop.yaml").write_text(self.from_manual("yaml"))
        (folder / "rsyslog.conf").write_text(self.from_manual("rsyslog"))
        (folder / "blocklist.conf").write_text("# not written yet\n")
        paths = "".join(
            f"{kind}_temp_path tmp;" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
        )
        server = f"server {{ listen 127.0.0.1:{self.port}; location / {{ empty_gif; }} }}"
        http = f"http {{ {paths} {self.from_manual('nginx')} {server} }}"
        (folder / "nginx.conf").write_text(f"daemon off; pid nginx.pid; events {{}} {http}")
        rig.spawn([need("rsyslogd"), "-n", "-i", "NONE", "-f", folder / "rsyslog.conf"], "rsyslog")
        self.nginx = rig.spawn(self._nginx, "nginx")
        rig.wait((folder / "nginx.pid").exists)
        worker, follower = (shlex.split(line)[1:] for line in self.from_manual("sh").splitlines())
        rig.start(*worker, "--no-web")
        rig.start(*follower)
        rig.wait(
            lambda: self.stay_calm() or (rig.total("counted") and not (folder / "blocklist.conf").read_text())
        )

    def ask(self, client):
        with closing(http.client.HTTPConnection("127.0.0.1", self.port, 30, (client, 0))) as connection:
            connection.request("GET", "/")
            status = connection.getresponse().status
        self.answers[client][status] += 1
        return status

    def stay_calm(self):
        """Five requests a second at most."""
        if time.monotonic() - self._calm_at > 0.2:
            self._calm_at = time.monotonic()
            self.ask(CALM)


@pytest.fixture
def site(bootstrap, tmp_path):
    site = Site(Rig(bootstrap, tmp_path))
    try:
        site.start()
        yield site
    finally:
        with suppress(AttributeError):  # a killed nginx would leave its workers behind
            site.nginx.terminate()
            site.nginx.wait()
        site.rig.close()


def test_a_flooder_is_refused_and_stays_refused_while_a_calm_client_never_is(site):
    rig, times = site.rig, []
    while len(times) < 10_000 and site.ask(FLOODER) == 200:
        times.append(time.monotonic())
        site.stay_calm()
        time.sleep(0.005)
    assert site.answers[FLOODER][403] == 1, rig.logs()
    now = time.monotonic()
    print(
        f"Refused {now - times[LIMIT]:.2f}s after it passed the limit, {now - times[0]:.2f}s after it began"
    )

    def flooding(condition):
        return lambda: (site.ask(FLOODER), site.stay_calm()) and condition()

    # nginx's old workers may serve a last request as they stop.
    rig.wait(flooding(lambda: site.answers[FLOODER][403] > 20))
    served = site.answers[FLOODER][200]
    rig.wait(flooding(lambda: rig.alerts("resolved")))
    refused = site.answers[FLOODER][403]
    rig.wait(flooding(lambda: site.answers[FLOODER][403] > refused + 30))
    assert site.answers[FLOODER][200] == served
    assert [(alert["state"], alert["key"]["ip"]) for alert in rig.alerts()] == [
        ("firing", FLOODER),
        ("resolved", FLOODER),
    ]

    rig.run("whitelist", "add", "shop.yaml", "ip", FLOODER)
    rig.wait(flooding(lambda: site.answers[FLOODER][200] > served))
    assert list(site.answers[CALM]) == [200]
