import pytest
from hypothesis import given
from hypothesis import strategies as st

from nextprobe.formats.ports import accept_scan, compare_ports, parse_ports
from nextprobe.problems import InvalidInput

port_sets = st.sets(
    st.builds(
        "{}/{}".format, st.sampled_from([0, 1, 22, 23, 65535]), st.sampled_from(["tcp", "udp"])
    )
)


def text(ports):
    return parse_ports(list(ports))


@pytest.mark.parametrize(
    ("value", "canonical"),
    [
        ([443, "22", "53/UDP", 22], "22/tcp,53/udp,443/tcp"),
        ("80-82; 22 9/sctp", "9/sctp,22/tcp,80/tcp,81/tcp,82/tcp"),
        ("1-100,101-65535,0/udp", "0/udp,1-65535/tcp"),
        ([], ""),
    ],
)
def test_a_set_has_one_spelling(value, canonical):
    assert parse_ports(value) == parse_ports(canonical) == canonical


@pytest.mark.parametrize("value", [65536, -1, "ssh", "9-3", "22/icmp", [True], [1.5], None, 2**40])
def test_what_is_no_port_is_refused(value):
    with pytest.raises(InvalidInput, match="is not a port"):
        parse_ports(value)


@given(port_sets, port_sets, port_sets)
def test_comparing_and_accepting_agree_with_plain_sets(expected, found, others):
    scanned = found | others
    texts = text(expected), text(found), text(scanned)
    changes = compare_ports(*texts)
    assert changes == (text(found - expected), text((expected & scanned) - found))
    assert bool(changes) == (found != expected & scanned)
    assert accept_scan(*texts) == text((expected - scanned) | found)


def test_a_change_is_described_in_words():
    changes = compare_ports("22/tcp", "23/tcp", "1-1024/tcp")
    assert str(changes) == "unexpected open ports: 23/tcp; expected but not open: 22/tcp"
