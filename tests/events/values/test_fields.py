import ipaddress
import random

import pytest

from stream_agents.config.input import DerivedField
from stream_agents.errors import ConfigError
from stream_agents.events.values.addresses import plain_v4
from tests.events.support import column, decoder


def derived(values, type="ip", **options):
    reader = decoder(["f"], fields={"f": DerivedField("v", type, **options)})
    return column(reader.objects([{"ts": 1, "v": value} for value in values]), "f")


@pytest.mark.parametrize(
    ("expected", "forms"),
    [
        (
            "203.0.113.7",
            ["::ffff:203.0.113.7", "::FFFF:cb00:7107", "203.0.113.7:443", "[::ffff:203.0.113.7]:80"],
        ),
        (
            "203.0.113.7",
            [" 203.0.113.7 ", "203.000.113.007", ["203.0.113.7"], "203.0.113.7\n", "-, 203.0.113.7"],
        ),
        ("2001:db8::1", ["2001:DB8::1", "2001:0db8:0:0:0:0:0:0001", "[2001:db8::1]", "[2001:db8::1]:443"]),
        ("fe80::1", ["fe80::1%eth0"]),
        ("host.example.net", ["Host.Example.NET"]),
    ],
)
def test_an_address_has_one_spelling(expected, forms):
    assert derived([*forms, expected]) == [expected] * (len(forms) + 1)


def test_plain_addresses_are_exactly_those_that_ipaddress_accepts():
    rng = random.Random(3)
    octets = ["0", "1", "9", "10", "99", "100", "255", "25", "7", "200"] * 4
    octets += ["256", "999", "00", "01", "010", "1000", "0001", "", "a", "1\n", "é", "/", ":", "1" * 257]
    values = [
        rng.choice("......:").join(rng.choices(octets, k=rng.choice([1, 3, 4, 4, 4, 5])))
        for _ in range(20_000)
    ]

    def number(value):
        try:
            return int(ipaddress.IPv4Address(value))
        except ValueError:
            return None

    expected = list(map(number, values))
    numbers, plain = plain_v4(values)
    assert plain.tolist() == [n is not None for n in expected]
    assert numbers.tolist() == [n for n in expected if n is not None]
    assert len(numbers) > 1000


@pytest.mark.parametrize(("v4", "v6"), [(24, 64), (0, 0), (31, 127), (13, 45)])
def test_prefix_agrees_with_ipaddress(v4, v6):
    rng = random.Random(4)
    addresses = [ipaddress.ip_address(rng.randbytes(rng.choice([4, 16]))) for _ in range(500)]
    addresses.append(ipaddress.ip_address("2001:db8::"))
    expected = [str(ipaddress.ip_network((a, v4 if a.version == 4 else v6), strict=False)) for a in addresses]
    found = derived([a.exploded for a in addresses] + ["host", None], prefix_v4=v4, prefix_v6=v6)
    assert found == [*expected, "host", None]


def test_a_thousand_addresses_of_one_network_are_one_key():
    assert set(derived([f"2001:db8:1:2::{n:x}" for n in range(1000)], prefix_v6=64)) == {"2001:db8:1:2::/64"}


@pytest.mark.parametrize(
    ("header", "client"),
    [
        ("192.0.2.1, 203.0.113.9, 10.0.0.2", "203.0.113.9"),
        (["192.0.2.1", "203.0.113.9:5000,::ffff:10.0.0.2"], "203.0.113.9"),
        ("10.0.0.9, 10.0.0.2", "10.0.0.9"),
        ("192.0.2.1, unknown, 10.0.0.2", "unknown"),
        ("192.0.2.1, 2001:db8::9, fd00::1", "2001:db8::9"),
        ("192.0.2.1, a00::1", "a00::1"),
        (",", None),
    ],
)
def test_trusted_proxies_are_read_from_the_right(header, client):
    assert derived([header], trusted_proxies=("10.0.0.0/8", "fd00::1")) == [client]


def test_with_no_trusted_proxy_the_last_hop_is_the_client():
    assert derived(["192.0.2.1, 203.0.113.9"]) == ["203.0.113.9"]


def test_path_drops_query_fragment_and_host():
    expected = {
        "/a?x=1": "/a",
        "/a#top": "/a",
        "/a?" + "q" * 2000: "/a",
        "https://example.com/a?x=/b": "/a",
        "http://example.com?x": "/",
        "/go/http://example.com/": "/go/http://example.com/",
        "?x": None,
    }
    assert derived(expected, "path") == list(expected.values())
    assert [derived([url], "path")[0] for url in expected] == list(expected.values())


def test_a_field_can_be_derived_from_another():
    fields = {"ip": DerivedField("xff", "ip", ("10.0.0.0/8",)), "net": DerivedField("ip", "ip", prefix_v4=24)}
    events = decoder(["net"], fields=fields).objects([{"ts": 1, "xff": "203.0.113.9, 10.0.0.2"}])
    assert column(events, "net") == ["203.0.113.0/24"]
    with pytest.raises(ConfigError, match="derived from each other"):
        decoder(["a"], fields={"a": DerivedField("b"), "b": DerivedField("a")})
