import pytest

from stream_agents.config.document import read_document
from stream_agents.errors import ConfigError
from tests.config.support import FULL, config


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_a_file_reads_the_same_however_an_editor_saved_it(load, encoding, newline):
    saved, clean = load(FULL.replace("\n", newline).encode(encoding)), load(FULL)
    assert saved == clean
    assert saved.rules[1].origin == clean.rules[1].origin


def test_scalars_stay_as_typed(load):
    typed = ("no", "1:30", "010", "0x1F", "1.10", "2026-01-05", "True", "1e3")
    rule = f"measure: count, window: 1m, where: {{on: [{', '.join(typed)}, 'null']}}"
    [condition] = load(config(rule)).rules[0].where
    assert (condition.field, condition.one_of) == ("on", (*typed, "null"))


def test_rules_may_share_options_through_anchors(load):
    text = """---
name: t
input: {}
rules:
  - &a {name: a, measure: count, window: 1m, above: 1}
  - {name: b, <<: *a, above: 2}
---
"""
    rules = [(rule.name, rule.window_ms, rule.trigger.limit) for rule in load(text).rules]
    assert rules == [("a", 60_000, 1), ("b", 60_000, 2)]


def test_variables_are_left_alone_unless_asked_for(tmp_path):
    (tmp_path / "a.yaml").write_text("url: /${jndi:x}")
    assert read_document(tmp_path / "a.yaml").entries()["url"].text() == "/${jndi:x}"


BOMB = "a0: &a0 [x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n},' * 10}]\n" for n in range(30))
CHAIN = "a0: &a0 [x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}]\n" for n in range(100))


@pytest.mark.parametrize(
    ("content", "begins"),
    [
        ("# nothing\n", "1: the file is empty"),
        ("- a", "1: the file must be a mapping"),
        ("a: 1\nb: 2\n'a': 3", "3: 'a' is given twice; the first is on line 1"),
        ("a: 1\n---\nb: 2", "3: a second YAML document"),
        ("a:\n\tb: 1", "2: invalid YAML"),
        ("a: 1\nb: \x07", "2: YAML does not allow the character U+0007"),
        ('a: 1\nb: "\\U00110000"', "2: invalid YAML"),
        (b"a: 1\nb: caf\xe9", "2: is not valid UTF-8"),
        ("a: !!python/object:os.system x", "1: YAML tags are not supported"),
        ("[a]: 1", "1: a key must be text"),
        ("a: &a [*a]", "1: this alias has no complete anchor"),
        pytest.param(BOMB, "6: aliases multiply", id="bomb"),
        pytest.param(CHAIN, "64: nesting is deeper than 64", id="chain"),
        pytest.param("[" * 64 + "]" * 64, "1: the file must be a mapping", id="deep"),
        pytest.param("[" * 65 + "]" * 65, "1: nesting is deeper than 64", id="deeper"),
        pytest.param("[" * 100_000, "1: nesting is deeper than 64", id="endless"),
        pytest.param("#" * (2**20 + 1), " is larger than 1 MiB", id="large"),
    ],
)
def test_a_bad_document_is_refused(refusal, content, begins):
    assert refusal(content).startswith(begins)


@pytest.mark.parametrize("name", ["gone.yaml", "."])
def test_a_path_that_cannot_be_read(tmp_path, name):
    with pytest.raises(ConfigError, match="cannot be read"):
        read_document(tmp_path / name)


def test_a_no_break_space_is_named(refusal):
    assert "line 1 has a no-break space" in refusal(config().replace("name: t", "name:\xa0t"))
