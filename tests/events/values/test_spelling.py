"""`normalize` and `lowercase`."""

import pytest

from stream_agents import load_config, replay
from stream_agents.config.input import DerivedField
from stream_agents.engine.plan import Plan
from tests.events.servers import Request, nginx
from tests.events.support import column, decoder


@pytest.mark.parametrize(
    ("url", "path"),
    [
        ("//xmlrpc.php", "/xmlrpc.php"), ("/a//b///", "/a/b/"), ("/a/./b/../c", "/a/c"), ("/../../a", "/a"),
        ("/a/..", "/"), ("/a/.", "/a/"), ("/%61%2Fb", "/a/b"), ("/a/%2e%2E/b", "/b"), ("/%2561", "/%61"),
        ("/a%3Fb?c", "/a?b"), ("/100%", "/100%"), ("/caf%C3%A9", "/café"), ("/caf\\xC3\\xA9", "/café"),
        ("/%ff", "/\\xFF"), ("http://a.example//b", "/b"), ("/.well-known/a+b", "/.well-known/a+b"),
        ("*", "*"),
    ],
)  # fmt: skip
def test_a_path_is_normalized_as_a_server_does(url, path):
    reader = decoder(["path"], fields={"path": DerivedField("url", "path", normalize=True)})
    assert column(reader.objects([{"ts": 1, "url": url}]), "path") == [path]


def config(folder, fields, rule="by: path", more=""):
    (folder / "config.yaml").write_text(
        f"name: a\ninput: {{format: access-log, fields: {{{fields}}}{more}}}\n"
        f"rules: [{{name: r, measure: count, window: 1m, above: 2, {rule}}}]\n"
    )
    return load_config(folder / "config.yaml")


@pytest.mark.parametrize("test", ["/Admin/a", "{prefix: /ADMIN}", "{listed_in: paths.txt}"])
def test_values_in_the_config_are_spelt_as_the_field_is(test, tmp_path):
    (tmp_path / "paths.txt").write_text("/Admin/%61\n")
    lines = [nginx(Request(url=url)).encode() for url in ("/admin/a", "//ADMIN/a?x", "/%41dmin/A", "/b")]
    fields = "path: {from: url, type: path, normalize: true, lowercase: true}"
    alert, *_ = replay(config(tmp_path, fields, f"where: {{path: {test}}}"), lines)
    assert alert.value == 3


def test_lowercase_alone_keeps_what_the_format_makes_of_a_field():
    fields = {"path": DerivedField("path", lowercase=True), "who": DerivedField("user", lowercase=True)}
    events = decoder(fields, format="access-log", fields=fields).objects(
        [nginx(Request(user="ANN", url="/A?b"))]
    )
    assert (column(events, "path"), column(events, "who")) == (["/a"], ["ann"])


def test_each_option_makes_another_question_only_when_it_is_set(tmp_path):
    def question(options="", more=""):
        [id] = Plan(config(tmp_path, f"path: {{from: url, type: path{options}}}", more=more)).questions
        return id

    assert question() == question(", normalize: false, lowercase: false")
    ids = [
        question(),
        question(", normalize: true"),
        question(", lowercase: true"),
        question(more=", weight: bytes"),
    ]
    assert len(set(ids)) == 4
