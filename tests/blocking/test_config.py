import pytest

from stream_agents import load_config
from stream_agents.config.block import BlockSettings
from tests.blocking.support import FLOOD, HOUR, write_config


def load(folder, **changes):
    rule = {name: value for name, value in (FLOOD | changes).items() if value is not None}
    return load_config(write_config(folder, [rule])).rules[0].block


@pytest.mark.parametrize(
    ("by", "block", "expected"),
    [
        ("ip", "1h", ("ip", HOUR, 16 * HOUR)),
        ("src", {"for": "1h", "max": "3h"}, ("src", HOUR, 3 * HOUR)),
        (["host", "ip"], "1h", ("ip", HOUR, 16 * HOUR)),
        (["path", "client"], "1h", ("client", HOUR, 16 * HOUR)),
        (["dst", "src"], {"field": "src", "for": "1h"}, ("src", HOUR, 16 * HOUR)),
    ],
)
def test_the_field_is_found_where_only_one_can_be_meant(tmp_path, by, block, expected):
    assert load(tmp_path, by=by, block=block) == BlockSettings(*expected)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"by": None}, "only to a rule with 'by'"),
        ({"above": None}, "only to a rule with a trigger"),
        ({"by": ["src", "dst"]}, "which of src and dst"),
        ({"by": "agent"}, "text that the client chooses"),
        ({"block": True}, "must be a duration"),
        ({"block": "0s"}, "longer than 0"),
        ({"block": {"field": "ip"}}, "'for' is missing"),
        ({"block": {"field": "ipp", "for": "1h"}}, "did you mean 'ip'"),
        ({"block": {"feild": "ip", "for": "1h"}}, "did you mean 'field'"),
        ({"block": {"for": "1h", "max": "1m"}}, "at least as long as 'for'"),
    ],
)
def test_refusals_give_the_line_and_the_cause(tmp_path, changes, words):
    with pytest.raises(ValueError, match=rf"config.yaml:\d+: .*{words}"):
        load(tmp_path, **changes)
