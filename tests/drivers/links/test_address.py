import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.links.address import Address, Scheme, parse_url


@pytest.mark.parametrize(
    ("url", "address"),
    [
        ("tcp://pmu-1:4000", Address(Scheme.TCP, "pmu-1", 4000)),
        (" TCP://[::1]/?CFG=3 ", Address(Scheme.TCP, "::1", 4712, wants_cfg3=True)),
        ("udp://192.0.2.1", Address(Scheme.UDP, "192.0.2.1", 4713)),
        ("udp://192.0.2.1:9?listen=10", Address(Scheme.UDP, "192.0.2.1", 9, 10)),
        ("tcp+udp://192.0.2.1", Address(Scheme.TCP_UDP, "192.0.2.1", 4712, 4713)),
        ("udp-listen://127.0.0.1:9", Address(Scheme.UDP_LISTEN, "127.0.0.1", 9, 9, "127.0.0.1")),
        (
            "udp-listen://239.1.2.3:9?from=192.0.2.1&interface=eth1",
            Address(Scheme.UDP_LISTEN, "239.1.2.3", 9, 9, "192.0.2.1", "eth1"),
        ),
        ("serial:///dev/ttyS0?baud=9600", Address(Scheme.SERIAL, device="/dev/ttyS0", baud=9600)),
    ],
)
def test_urls(url, address):
    assert parse_url(url) == address


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("192.0.2.1:4712", "such as tcp://"),
        ("tpc://pmu", "unknown scheme 'tpc'.*did you mean 'tcp'"),
        ("tcp://:4712", "host is missing"),
        ("tcp://a..b", "neither a host name"),
        ("tcp://a b", "neither a host name"),
        ("tcp://pmu:70000", "port is '70000'"),
        ("tcp://pmu:", "port is ''"),
        ("tcp://2001:db8::1", "in brackets"),
        ("tcp://me:secret@pmu", "no user name"),
        ("tcp://pmu:1/7", "unexpected '/7'"),
        ("tcp://pmu?cfg=1", "expected 2 or 3"),
        ("tcp://pmu?cfg=2&cfg=3", "twice"),
        ("tcp+udp://pmu?lisen=1", "did you mean 'listen'"),
        ("udp-listen://0.0.0.0:4713", "add .from="),
        ("udp-listen://239.1.2.3?from=192.0.2.1&interface=a%00", "not a network interface"),
        ("serial://dev/ttyS0", "three slashes"),
        ("serial:///dev/ttyS0?baud=fast", "baud is 'fast'"),
    ],
)
def test_a_bad_url_names_its_cause(url, cause):
    with pytest.raises(ValueError, match=cause):
        parse_url(url)


@given(st.sampled_from(Scheme), st.text("ab1.:/?&=[]%@#é \0") | st.text())
def test_any_text_gives_an_address_or_a_value_error(scheme, rest):
    try:
        address = parse_url(f"{scheme}://{rest}")
    except ValueError as error:
        assert str(error)
    else:
        assert address.device or (address.host and 0 < address.port < 65536)
