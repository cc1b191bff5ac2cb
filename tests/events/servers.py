"""One request as each server would log it, with that server's own escaping."""

import csv
import io
import json
from datetime import UTC, datetime
from typing import NamedTuple
from urllib.parse import quote

from stream_agents.config.input import DerivedField
from tests.events.support import T0

CLIENT = "203.0.113.7"


class Request(NamedTuple):
    """Invalid bytes are surrogates."""

    ip: str = CLIENT
    ms: int = T0
    user: str = "ann"
    url: str = "/a?b=1"
    referer: str = "http://example.com/"
    agent: str = "Agent/1 (x; y)"
    forwarded_for: str = "192.0.2.99"

    def at(self, form):
        return datetime.fromtimestamp(self.ms / 1000, UTC).strftime(form)

    @property
    def local(self):
        return self.at("%d/%b/%Y:%H:%M:%S +0000")

    @property
    def iso(self):
        return self.at("%Y-%m-%dT%H:%M:%S.000Z")

    def escaped(self, escape):
        return self._replace(**{name: escape(getattr(self, name)) for name in CLIENT_FIELDS})


CLIENT_FIELDS = ("user", "url", "referer", "agent", "forwarded_for")


def encoded(text):
    return text.encode(errors="surrogateescape")


def by_nginx(text):
    return "".join(chr(b) if 32 <= b < 127 and b not in b'"\\' else f"\\x{b:02X}" for b in encoded(text))


def by_apache(text):
    named = {34: '\\"', 92: "\\\\", 8: "\\b", 9: "\\t", 10: "\\n", 11: "\\v", 13: "\\r"}
    return "".join(named.get(b) or (chr(b) if 32 <= b < 127 else f"\\x{b:02x}") for b in encoded(text))


def by_haproxy(text):
    return "".join(chr(b) if 32 <= b < 127 and b not in b'"#{|}' else f"#{b:02X}" for b in encoded(text))


def unescaped(r):
    """Such a server still refuses a line break in a header, and a space in a URL."""
    r = r.escaped(lambda text: text.replace("\n", "").replace("\r", ""))
    return r._replace(url=r.url.replace(" ", "%20"))


def combined(r):
    return f'{r.ip} - {r.user} [{r.local}] "GET {r.url} HTTP/1.1" 200 512 "{r.referer}" "{r.agent}"'


def nginx(r):
    r = r.escaped(lambda text: by_nginx(text) or "-")
    return f'{combined(r)} "{r.forwarded_for}"'


def apache(r):
    r = r.escaped(by_apache)
    return "www.example.com:443 " + combined(r._replace(user=r.user or '""'))


def ingress_nginx(r):
    upstreams = "192.0.2.5:80, 192.0.2.6:80 0, 59 0.001, 2.499 502, 200"
    return f"{combined(r.escaped(by_nginx))} 89 2.500 [default-web-80] [] {upstreams} ab12"


def proxy_manager(r):
    r = r.escaped(by_nginx)
    return (
        f'[{r.local}] - 200 200 - GET https shop.example "{r.url}" [Client {r.ip}] [Length 512] [Gzip -] '
        f'[Sent-to app] "{r.agent}" "{r.referer}"'
    )


def haproxy(r):
    r = r.escaped(by_haproxy)
    return (
        f"{r.at('%b %e %T')} lb1 haproxy[812]: {r.ip}:40000 [{r.at('%d/%b/%Y:%T')}.000] www~ app/s1 "
        f'0/0/1/5/2500 200 512 - - ---- 1/1/0/0/0 0/0 {{{r.agent}|{r.referer}}} "GET {r.url} HTTP/1.1"'
    )[:1024]


def _envoy(r, details):
    return (
        f'[{r.iso}] "GET {r.url} HTTP/1.1" 200 - {details}0 512 2500 4 "{r.forwarded_for},{r.ip}" '
        f'"{r.agent}" "req-1" "shop.example" "192.0.2.80:8080"'
    )


def envoy(r):
    return _envoy(unescaped(r), "")


def istio(r):
    start = _envoy(unescaped(r), 'via_upstream - "-" ')
    return f"{start} outbound|80||web 10.0.0.3:5000 10.0.0.3:8080 {r.ip}:40000 - default"


def traefik(r):
    """A user name with a colon, which Basic authentication forbids, can make a line read two ways."""
    r = unescaped(r._replace(user=r.user.replace(":", "")))
    return f'{combined(r)} 17 "web@docker" "http://10.0.0.3:80" 2500ms'


def alb(r):
    r = r.escaped(by_apache)
    return (
        f"https {r.iso} app/lb/1 {r.ip}:40000 192.0.2.5:80 0.001 2.500 0.000 200 200 90 512 "
        f'"GET https://shop.example:443{r.url} HTTP/1.1" "{r.agent}" ECDHE-RSA-AES128-GCM-SHA256 TLSv1.2 '
        f'arn:aws:x "Root=1-2" "shop.example" "arn:aws:y" 0 {r.iso} "forward" "-" "-" "192.0.2.5:80" "200"'
    )


def s3(r):
    r = unescaped(r)
    return (
        f"{'ab12' * 16} my-bucket [{r.local}] {r.ip} - REQ1 REST.GET.OBJECT {quote(encoded(r.url))} "
        f'"GET {r.url} HTTP/1.1" 200 - 512 512 2500 6 "{r.referer}" "{r.agent}" - aG9zdA== SigV4'
    )


def agent_first(r):
    return f"{r.iso} {by_nginx(r.agent)} {r.ip} 200 {by_nginx(r.url).replace(' ', '+')}"


def _fields(r):
    return {"ts": r.iso, "user": r.user, "agent": r.agent, "url": r.url, "ip": r.ip, "status": "200"}


def as_json(r):
    return json.dumps(_fields(r) | {"referer": r.referer, "via": r.forwarded_for})


def _json_by(escape):
    return lambda r: "{" + ",".join(f'"{k}":"{escape(v)}"' for k, v in _fields(r).items()) + "}"


def logfmt(r):
    return " ".join(f"{key}={json.dumps(value)}" for key, value in _fields(r).items())


def as_csv(r):
    text = io.StringIO()
    csv.writer(text).writerow(_fields(r._replace(url=r.url.replace("\n", ""))).values())
    return text.getvalue().removesuffix("\r\n")


def iis(r):
    r = r.escaped(lambda text: "".join("+" if char <= " " else char for char in text) or "-")
    return f"{r.at('%Y-%m-%d %T')} {r.url} {r.user} {r.ip} {r.agent} {r.referer} 200"


def in_container(write):
    def wrapped(r):
        line = write(r)
        parts = [line[at : at + 16384] for at in range(0, len(line), 16384)]
        flags = "P" * (len(parts) - 1) + "F"
        return "\n".join(f"{r.iso} stdout {flag} {part}" for flag, part in zip(flags, parts, strict=True))

    return wrapped


def access_log(log_format=None):
    return {"format": "access-log", "log_format": log_format}


_NAMED = {"fields": {"ip": DerivedField("ip", "ip"), "path": DerivedField("url", "path")}}
IIS_COLUMNS = ("date", "time", "url", "user", "ip", "agent", "referer", "status")

SERVERS = {
    "nginx": (nginx, access_log()),
    "apache": (apache, access_log()),
    "nginx through syslog": (lambda r: f"<190>1 {r.iso} web1 nginx - - - {nginx(r)}", access_log()),
    "nginx in a container": (in_container(nginx), access_log()),
    "nginx through a shipper": (lambda r: json.dumps({"log": nginx(r)}), access_log() | {"unwrap": "log"}),
    "apache's string": (
        apache,
        access_log(r"%v:%p %h %l %u %t \"%r\" %>s %O \"%{Referer}i\" \"%{User-Agent}i\""),
    ),
    "agent first": (agent_first, access_log("$time_iso8601 $http_user_agent $remote_addr $status $uri")),
    "ingress-nginx": (ingress_nginx, access_log("ingress-nginx")),
    "nginx-proxy-manager": (proxy_manager, access_log("nginx-proxy-manager")),
    "haproxy": (haproxy, access_log("haproxy")),
    "envoy": (in_container(envoy), access_log("envoy")),
    "istio": (istio, access_log("envoy")),
    "traefik": (traefik, access_log("traefik")),
    "alb": (alb, access_log("alb")),
    "s3": (s3, access_log("s3")),
    "json": (as_json, _NAMED),
    "json by nginx": (_json_by(by_nginx), _NAMED),
    "json by apache": (_json_by(by_apache), _NAMED),
    "json in a container": (in_container(as_json), _NAMED),
    "records": (lambda r: f'{{"Records":[{_json_by(by_nginx)(r)}]}}', _NAMED | {"records": "Records"}),
    "logfmt": (logfmt, _NAMED | {"format": "logfmt", "time": "ts"}),
    "csv": (as_csv, _NAMED | {"format": "csv", "columns": tuple(_fields(Request()))}),
    "iis": (
        iis,
        _NAMED
        | {
            "format": "csv",
            "delimiter": " ",
            "columns": IIS_COLUMNS,
            "time": "date",
            "joined_time": ("time",),
        },
    ),
}
"""For each, how it writes a request, and the input options that read it."""
