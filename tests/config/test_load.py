import random
import re
import traceback

import pytest

from stream_agents.config.input import Condition, DerivedField, InputConfig, WhitelistEntry
from stream_agents.config.kafka import KafkaConfig, Sasl, Tls
from stream_agents.config.model import Config, Rule
from stream_agents.config.triggers import Burst
from stream_agents.errors import ConfigError
from tests.config.support import FULL, config


def test_every_option_reaches_its_field(load, tmp_path):
    file = tmp_path / "list.txt"
    loaded = load(FULL)
    assert (loaded.name, loaded.seed) == ("web", 42)
    assert loaded.kafka == KafkaConfig(
        bootstrap=("a:1", "[::1]:2", "c:9092"),
        tls=Tls(file, file, file, "k"),
        sasl=Sasl("SCRAM-SHA-512", "u", "192.0.2.1"),
        create_topics=False,
        replication_factor=3,
        topics={"alerts": "pager"},
        start="latest",
        session_timeout_ms=6_000,
        connect_timeout_ms=90_000,
        checkpoint_ms=500,
    )
    assert loaded.input == InputConfig(
        topics=("one", "two"),
        format="csv",
        columns=("ts", "addr", "url"),
        delimiter="\t",
        decimal=",",
        encoding="cp1252",
        unwrap="message",
        time="ts",
        time_format="%d.%m. %H:%M",
        timezone="Europe/Berlin",
        year=2025,
        lateness_ms=0,
        idle_ms=90_000,
        fields={
            "ip": DerivedField("addr", "ip", ("10.0.0.0/8",), 32, 64),
            "url": DerivedField("url", "path"),
            "städte": DerivedField("city"),
        },
    )
    assert loaded.whitelist == (
        WhitelistEntry("ip", file=file, confirm=False, error=1e-6),
        WhitelistEntry("ip", values=("198.51.100.0/24", "monitor.example.org")),
    )
    not_v0 = Condition("url", one_of=("/api/v0",))
    assert loaded.rules[0] == Rule(
        name="slow",
        measure="quantile",
        of="ms",
        q=0.99,
        by=("ip", "url"),
        where=(
            Condition("status", one_of=("404",)),
            Condition("url", prefix=("/api",), matches=r"v\d", negated=not_v0, listed_in=file),
            Condition("ms", above=0, below=1000),
        ),
        whitelist=False,
        window_ms=3_600_000,
        slide_ms=1_000,
        sketch="t-digest",
        error=0.01,
        max_keys=50,
        top=3,
        trigger=Burst(limit=2.5, baseline_ms=3_600_000, relearn_ms=21_600_000, min=7),
        min_events=20,
        for_ms=120_000,
        resolve_after_ms=86_400_000,
        max_incidents=5,
        severity="P1",
        samples=2,
    )
    assert repr(loaded.rules[1].trigger.limit) == "1000"


def test_the_least_config(load):
    assert load(config()) == Config("t", InputConfig(), (Rule("r", "count", 60_000, 60_000),))


def test_a_section_may_be_commented_out(load):
    assert load(config(more="kafka:\n  # start: latest\nwhitelist:")) == load(config())


def test_the_input_knows_where_each_field_is_named(load):
    origins, lines = load(FULL).input.field_origins, FULL.splitlines()
    assert origins.keys() == {"ts", "ip", "addr", "url", "städte", "city", "ms", "status"}
    assert origins["ts"].endswith(f":{lines.index('  time: ts') + 1}")
    assert origins["city"].endswith(f":{lines.index('    städte: city') + 1}")
    assert origins["status"].endswith(f":{lines.index('    where:') + 1}")


def test_a_rule_knows_its_lines(load, tmp_path):
    rule, lines = load(FULL).rules[0], FULL.splitlines()
    assert rule.origin == f"{tmp_path / 'c.yaml'}:{lines.index('  - name: slow') + 1}"
    assert rule.option_origins["where"].endswith(f":{lines.index('    where:') + 1}")


@pytest.mark.parametrize(("typed", "tls"), [("true", Tls()), ("false", None), ("{}", Tls())])
def test_tls_may_be_a_switch(load, typed, tls):
    assert load(config(more=f"kafka: {{tls: {typed}}}")).kafka.tls == tls


def test_a_text_seed_always_hashes_to_the_same_number(load):
    # The first eight bytes of the SHA-256 test vector for "abc".
    assert load(config(more="seed: abc")).seed == 0xBA7816BF8F01CFEA
    assert load(config(more=f"seed: {2**64}")).seed < 2**64


@pytest.mark.parametrize(
    ("typed", "value"),
    [
        ("${SET}", "a: [b] # ${EMPTY}"),
        ("${UNSET:-x:1}", "x:1"),
        ("${EMPTY:-x}", "x"),
        ("<${EMPTY}${UNSET:-}>", "<>"),
        ("$${SET}", "${SET}"),
        ("$SET$$", "$SET$$"),
    ],
)
def test_variables_are_expanded_once_and_after_parsing(load, monkeypatch, typed, value):
    monkeypatch.setenv("SET", "a: [b] # ${EMPTY}")
    monkeypatch.setenv("EMPTY", "")
    monkeypatch.delenv("UNSET", raising=False)
    assert load(config(source=f"time: '{typed}'")).input.time == value


def test_no_message_shows_what_came_from_the_environment(load, monkeypatch):
    monkeypatch.setenv("S", "(hunter2 /@")
    values = list(re.finditer(r"(?<=: )[^\s{\[][^,}\n]*|(?<=\[)[^\]:]+(?=\])", FULL))
    refused = 0
    for value in values:
        try:
            load(FULL[: value.start()] + '"${S}"' + FULL[value.end() :])
        except ConfigError:
            refused += 1
            assert "hunter2" not in traceback.format_exc()
    assert refused > 40


@pytest.mark.parametrize(
    "kafka",
    [
        "sasl: {mechanism: PLAIN, username: u, password:hunter2}",
        "sasl: {mechanism: PLAIN, username: u, password: a,hunter2}",
        "sasl: {mechanism: PLAIN, username: u, password: *hunter2}",
        "sasl: {mechanism: PLAIN, username: u, password: !hunter2 }",
        "sasl: {mechanism: PLAIN, username: u, password: !hunter2!x }",
        "sasl: {mechanism: PLAIN, username: u, password: [hunter2]}",
        "sasl: {mechanism: PLAIN, username: u, password: 'hunter2}",
        "sasl: {mechanism: PLAIN, username: u, password: 'hunter2${'}",
        "sasl: {mechanism: PLAIN, username: u, pasword: hunter2}",
        "sasl: {mechanism: PLAIN, username: u, password_file: hunter2}",
        "sasl: u:hunter2",
        "bootstrap: 'u:hunter2@host:1'",
    ],
)
def test_no_message_shows_a_mistyped_password(load, kafka):
    with pytest.raises(ConfigError) as caught:
        load(config(more=f"kafka:\n  {kafka}"))
    assert "hunter2" not in "".join(traceback.format_exception(caught.value))


def test_no_repr_shows_a_secret(load):
    more = """seed: 987654321
kafka:
  sasl: {mechanism: PLAIN, username: u, password: hunter2}
  tls: {cert_file: list.txt, key_password: hunter2}"""
    assert not re.search("hunter2|987654321", repr(load(config(more=more))))


def test_no_edit_gives_anything_but_a_config_or_an_error_with_a_line(load):
    rng = random.Random(5)
    tokens = re.findall(r"[\w./%-]+|\s+|.", FULL)
    odd = [
        "[]",
        "{}",
        "''",
        "~",
        "-1",
        "1e99",
        "9" * 5000,
        "&a ",
        "*a",
        "<<",
        "? ",
        "\t",
        "\0",
        "%",
        "${",
        "²",
    ]
    odd += [r'"\ud800"', r'"\U00110000"', r'"\0"', "[[a]]", "{a: b}", "\n---\n", "!!", "|", "rot13"]
    messages = []
    for _ in range(600):
        edited = list(tokens)
        edited[rng.randrange(len(edited))] = rng.choice(rng.choice([odd, tokens]))
        try:
            load("".join(edited))
        except ConfigError as error:
            messages.append(str(error))
    assert len(messages) > 300
    assert [message for message in messages if not re.match(r".*c\.yaml:\d+: \S", message)] == []
