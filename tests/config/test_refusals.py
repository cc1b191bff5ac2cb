import pytest

from tests.config.support import FULL, config

COUNT = "measure: count, window: 1m"


@pytest.mark.parametrize(
    ("rule", "says"),
    [
        (f"{COUNT}, abve: 1", "unknown option 'abve' in a rule; did you mean 'above'?"),
        (f"{COUNT}, threshold: 1", "the nearest is"),
        ("measure: cuont, window: 1m", "did you mean 'count'?"),
        ("measure: count", "'window' is missing"),
        (f"{COUNT}, of: ip", "'of' does not apply to count"),
        (f"{COUNT}, q: 0.5", "'q' applies only to measure quantile"),
        ("measure: sum, window: 1m", "needs 'of'"),
        ("measure: quantile, of: x, window: 1m", "needs 'q'"),
        ("measure: quantile, of: x, q: 99, window: 1m", "from 0 to 1"),
        ("measure: distinct, of: x, by: x, window: 1m", "also in 'by'"),
        ("measure: novelty, of: x, window: 1m, above: 80", "never above"),
        (f"{COUNT}, share_above: 0.5", "needs 'by'"),
        (f"{COUNT}, by: x, share_above: 20", "less than 1"),
        (f"{COUNT}, by: [x, x]", "twice"),
        (f"{COUNT}, top: 5", "only to a rule with 'by'"),
        (f"{COUNT}, resolve_after: 1m", "only to a rule with a trigger"),
        (f"{COUNT}, above: 5, below: 1", "'below' is a second trigger beside 'above'"),
        (f"{COUNT}, below: 0", "use below: 1"),
        (f"{COUNT}, above: 010", "plain number"),
        (f"{COUNT}, above: 1:30", "plain number"),
        (f"{COUNT}, above: .nan", "plain number"),
        (f"{COUNT}, above: 1e999", "plain number"),
        (f"{COUNT}, above: 1,000", "no comma in a number"),
        (f"{COUNT}, above: ", "has no value"),
        (f"{COUNT}, above: 1, severity: very bad", "one short word"),
        (f"{COUNT}, whitelist: maybe", "true or false"),
        ("measure: count, window: 60", "a duration such as"),
        ("measure: count, window: 1M", "a duration such as"),
        ("measure: count, window: 0s", "longer than 0"),
        ("measure: count, window: 0.5ms", "whole milliseconds"),
        ("measure: count, window: 99999d", "at most"),
        (f"{COUNT}, slide: 7s", "7s does not divide 1m"),
        (f"{COUNT}, slide: 2m", "2m does not divide 1m"),
        ("measure: count, window: 3601s, slide: 1s", "3,601 panes"),
        (f"{COUNT}, burst: {{factor: 3, baseline: 30s}}", "at least as long as the window"),
        (f"{COUNT}, burst: {{factor: 3, baseline: 3601m}}", "baseline / slide is 3,601"),
        (f"{COUNT}, burst: {{factor: 1, baseline: 5m}}", "more than 1"),
        (f"{COUNT}, burst: {{factor: 3}}", "'baseline' is missing"),
        (f"{COUNT}, where: {{x: {{prefx: a}}}}", "did you mean 'prefix'?"),
        (f"{COUNT}, where: {{x: {{matches: '(?=a)'}}}}", "not a valid RE2 pattern"),
        (f"{COUNT}, where: {{x: {{above: 5, below: 5}}}}", "both above"),
        (f"{COUNT}, where: {{x: {{listed_in: gone.txt}}}}", "no file 'gone.txt'"),
        (f"{COUNT}, where: {{x: {{not: 10.0.0.0/33}}}}", "CIDR"),
        (f"{COUNT}, where: {{x: []}}", "empty list"),
        (f"{COUNT}, where: {{x: {{}}}}", "needs a value"),
        (f"{COUNT}, where: {{x: null}}", "has no value"),
    ],
)
def test_rules(refusal, rule, says):
    message = refusal(config(rule=rule))
    assert message.startswith("4: ")
    assert says in message


@pytest.mark.parametrize(
    ("source", "says"),
    [
        ("format: access_log", "did you mean 'access-log'?"),
        ("pattern: '(?P<a>.)'", "applies only to format regex"),
        ("delimiter: ';'", "applies only to format csv"),
        ("format: csv, delimiter: '||'", "one character"),
        ("format: regex", "needs 'pattern'"),
        ("format: regex, pattern: '(.)'", "named group"),
        (r"format: regex, pattern: '(?P<a>.)\1'", "RE2"),
        ("format: regex, pattern: '(?P<time>.)', time: tme", "did you mean 'time'?"),
        ("format: text, time: t", "does not apply to format text"),
        ("timezone: UTC", "needs 'time'"),
        ("time: t, timezone: Berlin", "did you mean 'Europe/Berlin'?"),
        ("time: t, timezone: localtime", "unknown timezone"),
        ("time: t, time_format: yyyy-MM-dd", "strptime"),
        ("time: t, time_format: '%Y %Q'", "strptime"),
        ("encoding: base64", "text encoding"),
        ("topics: [a b]", "fit for a Kafka topic"),
        ("topics: [a, a]", "twice"),
        ("fields: {p: {type: path, prefix: {v4: 8}}}", "only to a field of type ip"),
        ("fields: {p: {type: ip, prefix: {v4: 33}}}", "from 0 to 32"),
        ("fields: {p: {type: ip, trusted_proxies: [proxy]}}", "CIDR"),
        ("time: '${NO_SUCH_VARIABLE}'", "NO_SUCH_VARIABLE, which is not set"),
        ("time: '${A:x}'", "write ${VAR} or"),
        ("time: ${A}", "in quotes"),
    ],
)
def test_input(refusal, source, says):
    message = refusal(config(source=source))
    assert message.startswith("2: ")
    assert says in message


@pytest.mark.parametrize(
    ("more", "says"),
    [
        (f"  - {{name: r, {COUNT}}}", "already a rule named 'r'"),
        ("whitlist: []", "did you mean 'whitelist'?"),
        ("whitelist: [{field: ip}]", "needs 'values' or 'file'"),
        ("whitelist: [{field: ip, file: gone.txt}]", "no file"),
        ("whitelist: [{field: ip, values: [a], confirm: false}]", "only to an entry with 'file'"),
        ("whitelist: [{field: x, values: [10.0.0/8]}]", "CIDR"),
        ("whitelist: [{field: x, values: ['2001:db8::/129']}]", "CIDR"),
        ("whitelist: [{field: ip, values: [10.0.0.256]}]", "CIDR"),
        ("whitelist: [{field: ip, values: [10.0.0.*]}]", "CIDR"),
        ("whitelist: [{field: ip, values: [10.0.0.1/8]}]", "did you mean 10.0.0.0/8 or 10.0.0.1?"),
        ("kafka: {bootstrap: 'PLAINTEXT://a:1'}", "HOST:PORT"),
        ("kafka: {bootstrap: 'a:65536'}", "HOST:PORT"),
        ("kafka: {topics: {alert: a}}", "did you mean 'alerts'?"),
        ("kafka: {topics: {alerts: log}}", "the alerts topic is also an input topic"),
        ("kafka: {topics: {alerts: t.windows}}", "the alerts topic is also the windows topic"),
        ("kafka: {tls: {key_file: list.txt}}", "needs 'cert_file'"),
        ("kafka: {sasl: {mechanism: SCRAM-SHA256, username: u}}", "did you mean 'SCRAM-SHA-256'?"),
        ("kafka: {sasl: {mechanism: PLAIN, username: u}}", "needs 'password' or"),
        ("kafka: {sasl: {mechanism: PLAIN, username: u, password: p, password_file: list.txt}}", "with"),
    ],
)
def test_other_sections(refusal, more, says):
    message = refusal(config(source="format: access-log, topics: log", more=more))
    assert message.startswith("5: ")
    assert says in message


@pytest.mark.parametrize("name", ["my web", "wéb", "..", "x" * 201])
def test_a_name_must_suit_a_topic(refusal, name):
    assert refusal(config(name=name)).startswith("1: name must be fit for a Kafka topic")


def test_a_pipeline_may_not_read_its_own_alerts(refusal):
    assert refusal(config(source="topics: t.alerts")).startswith("1: the alerts topic is also an input")


def test_an_option_in_a_block_is_reported_at_its_own_line(refusal):
    line = FULL.splitlines().index("    where:") + 1
    assert refusal(FULL.replace("where:", "were:")).startswith(f"{line}: unknown option 'were'")
