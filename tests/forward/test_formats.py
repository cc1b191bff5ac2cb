import json
import random

import pytest
from yarl import URL

from stream_agents.alerts import Share, Signature
from stream_agents.errors import ConfigError
from stream_agents.forward import alertmanager, slack
from stream_agents.forward.forwarder import Forwarder
from stream_agents.forward.text import inert
from tests.forward.support import alert


@pytest.mark.parametrize(
    ("url", "format"),
    [
        ("https://hooks.slack.com/services/T/B/x", "slack"),
        ("https://hooks.slack.com.example.org/x", "json"),
        ("http://am.example.org:9093", "alertmanager"),
        ("https://example.org/am/api/v2/alerts/", "alertmanager"),
        ("http://example.org:9093/hook", "json"),
        ("http://[::1]:8080/alerts", "json"),
    ],
)
def test_the_format_is_inferred_from_the_url(url, format):
    assert Forwarder(url).format == format
    assert Forwarder(url, "json").format == "json"


def test_an_unknown_format_is_refused():
    with pytest.raises(ConfigError, match="json, slack, alertmanager"):
        Forwarder("http://example.org", "teams")


@pytest.mark.parametrize("path", ["/am", "/am/", "/am/api/v2/alerts", "/am/api/v2/alerts/"])
def test_the_api_path_is_added_once(path):
    assert str(alertmanager.address(URL(f"http://h{path}?t=1"))) == "http://h/am/api/v2/alerts?t=1"


@pytest.mark.parametrize("text", ["2001:db8::/64", "/a_b/é?x=1&y=[2]", "ann@example.org", "日本 語"])
def test_ordinary_keys_stay_as_they_are(text):
    assert inert(text) == text


def for_alertmanager(sent):
    return alertmanager.payload(sent, sent.window.end)


@pytest.mark.parametrize("payload", [slack.payload, for_alertmanager])
@pytest.mark.parametrize(
    ("key", "active"),
    [
        ("<!channel>", "<"),
        ("<@U123>", "@U"),
        ("@here", "@here"),
        ("_@here", "@here"),
        ("https://example.org", "://"),
        ("[pay](//example.org)", "]("),
        ("` *b* `", "` *"),
        ("\x1b[2J", "\\u001b"),
        ("\x9b2J", "\\u009b"),
        ("a\u202eb", "a\\u202e"),
        ("a\n# b", "a\\n#"),
    ],
)
def test_keys_cannot_become_mentions_markup_links_or_escapes(payload, key, active):
    assert active in json.dumps(key)
    sent = alert(key={"path": key}, message=f"flood: {key} sent 5", signature=signature(agent=key))
    assert active not in json.dumps(payload(sent))


def signature(**match):
    return Signature(match, Share(0.86, 0.8, 0.9), Share(0.012, 0.01, 0.02))


def test_a_signature_and_lateness_are_shown():
    sent = alert(signature=signature(path="/login", agent="curl/8"), late=True, upper=None)
    words = 'path="/login", agent="curl/8": 86% of events, usually 1.2%'
    message, second, _ = slack.payload(sent)["blocks"]
    assert message["text"]["text"].startswith("[FIRING] web (critical, late) flood")
    assert second["text"]["text"] == for_alertmanager(sent)["annotations"]["signature"] == words


async def test_slack_gets_plain_text_blocks(receiver):
    async with Forwarder(receiver.url, "slack") as forwarder:
        assert await forwarder.deliver(alert(message="flood: /a&lt; sent 5", samples=["private"]))
    [body] = receiver.bodies
    section, context = body["blocks"]
    assert body["text"] == "[FIRING] web (critical) `flood: /a&amp;lt; sent 5`"
    assert section["text"] == {"type": "plain_text", "text": body["text"].replace("`", ""), "emoji": False}
    assert context["elements"][0]["text"].startswith("2026-01-05 10:00:00 to 2026-01-05 10:01:00 UTC")
    assert "private" not in json.dumps(body)


def test_a_long_key_fits_slack_and_leaves_the_numbers():
    text = slack.payload(alert(message="&" * 5000 + " sent 5"))["blocks"][0]["text"]["text"]
    assert len(text) <= 3000
    assert text.endswith(" sent 5")


def test_different_keys_never_share_labels():
    rng = random.Random(1)
    pieces = ["\\", "x3c", "<", "n", "\n", "@", "x40", ":", "//", "a"]
    keys = {"".join(rng.choices(pieces, k=rng.randint(1, 4))) for _ in range(5000)}
    assert len({for_alertmanager(alert(key={"k": key}))["labels"]["key_k"] for key in keys}) == len(keys)
