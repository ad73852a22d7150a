import ipaddress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from nextprobe.formats.addresses import endpoint, match_key, network_keys, prefix_length

SPELLINGS = {
    "db.example": ["DB.Example.", " db.example:5432", "HTTPS://me:p@ss@DB.example/a?b#c"],
    "10.1.0.5": ["10.1.0.5:22", "10.1.0.5/32", "10.1.0.5/24", "::ffff:10.1.0.5", "tcp://10.1.0.5"],
    "2001:db8::5": ["2001:0DB8:0:0:0:0:0:0005", "[2001:db8::5]:443", "http://[2001:db8:0::5]/"],
    "fe80::1": ["FE80::1%eth0", "[fe80::1%25eth0]:80"],
    "10.1.0.0/24": ["10.1.0.0/255.255.255.0", "::ffff:10.1.0.0/120"],
    "team/service": ["Team/Service"],
    "db:99999": ["DB:99999"],
}


@pytest.mark.parametrize("key", SPELLINGS)
def test_every_spelling_has_one_key(key):
    assert {match_key(text) for text in (key, *SPELLINGS[key])} == {key}


@pytest.mark.parametrize(
    ("text", "parts"),
    [
        ("db", ("db", None, "")),
        ("db:9100", ("db", 9100, "")),
        ("https://Shop.example/", ("shop.example", 443, "")),
        ("http://[::1]:8080/A?b=1#top", ("::1", 8080, "/A?b=1")),
    ],
)
def test_an_endpoint_keeps_its_port_and_path(text, parts):
    assert endpoint(text) == parts


@given(st.ip_addresses(), st.sets(st.integers(0, 128), max_size=5))
def test_networks_agree_with_the_standard_library(address, lengths):
    if getattr(address, "ipv4_mapped", None):
        address = address.ipv4_mapped
    fitting = sorted((n for n in lengths if n < address.max_prefixlen), reverse=True)
    keys = network_keys(match_key(address.exploded), lengths)
    expected = [ipaddress.ip_network((address, n), strict=False) for n in fitting]
    assert list(map(ipaddress.ip_network, keys)) == expected
    assert keys == [match_key(network.exploded) for network in expected]
    assert list(map(prefix_length, keys)) == fitting


def test_a_name_is_no_network_and_lies_in_none():
    assert network_keys("db.example", [0, 24]) == []
    assert {prefix_length(key) for key in ("db", "10.1.0.5", "team/8", "10.0.0.0/40")} == {None}


@pytest.mark.parametrize(
    ("written", "key"),
    [
        ("bücher.example", "xn--bcher-kva.example"),
        ("BÜCHER.example.", "xn--bcher-kva.example"),
        ("https://bu\u0308cher.example:8443/a", "xn--bcher-kva.example"),
        ("XN--BCHER-KVA.example", "xn--bcher-kva.example"),
        ("faß.example", "xn--fa-hia.example"),
        ("例え。テスト", "xn--r8jz45g.xn--zckzah"),
        ("_db.bücher.example", "_db.xn--bcher-kva.example"),
        ("Büro Drucker", "büro drucker"),
    ],
)
def test_an_international_name_is_matched_as_dns_spells_it(written, key):
    assert match_key(written) == key
