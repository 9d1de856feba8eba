"""A PMU's URL, taken apart and checked."""

from dataclasses import dataclass
from enum import StrEnum
from urllib.parse import SplitResult, parse_qsl, unquote, urlsplit

from drivers.errors import suggestion
from drivers.network.hosts import is_loopback

TCP_PORT, UDP_PORT = 4712, 4713
DEFAULT_BAUD = 115_200
MAX_BAUD = 12_000_000


class Scheme(StrEnum):
    TCP = "tcp"
    UDP = "udp"
    TCP_UDP = "tcp+udp"
    TCP_LISTEN = "tcp-listen"
    UDP_LISTEN = "udp-listen"
    SERIAL = "serial"


_OPTIONS = {
    Scheme.TCP: ("cfg",),
    Scheme.UDP: ("cfg", "listen"),
    Scheme.TCP_UDP: ("cfg", "listen"),
    Scheme.TCP_LISTEN: ("cfg", "from"),
    Scheme.UDP_LISTEN: ("from", "interface"),
    Scheme.SERIAL: ("cfg", "baud"),
}


@dataclass(frozen=True, slots=True)
class Address:
    scheme: Scheme
    host: str = ""  # the device; for a link that listens, a local address or a multicast group
    port: int = 0
    listen_port: int = 0  # where UDP data arrives; 0 is any free port
    sender: str = ""  # the only host that a listening link accepts
    interface: str = ""  # the network interface on which to join a group
    device: str = ""  # a serial port's path
    baud: int = DEFAULT_BAUD
    wants_cfg3: bool = False

    @property
    def takes_commands(self) -> bool:
        return self.scheme is not Scheme.UDP_LISTEN


def parse_url(url: str) -> Address:
    """Raises ValueError, whose text is the cause."""
    scheme = _scheme(url.strip())
    parts = urlsplit(url.strip())
    options = _options(parts.query, scheme)
    if options.get("cfg", "2") not in ("2", "3"):
        raise ValueError(f"cfg is {options['cfg']!r}, expected 2 or 3")
    wants_cfg3 = options.get("cfg") == "3"
    if scheme is Scheme.SERIAL:
        device = unquote(parts.path)
        if parts.netloc or not device or "\0" in device:
            raise ValueError("expected a device's full path, as in serial:///dev/ttyS0 (three slashes)")
        baud = _number("baud", options.get("baud", str(DEFAULT_BAUD)), MAX_BAUD)
        return Address(scheme, device=device, baud=baud, wants_cfg3=wants_cfg3)
    host, port = _endpoint(parts, TCP_PORT if scheme.startswith("tcp") else UDP_PORT)
    if scheme is Scheme.TCP_LISTEN:
        return Address(
            scheme, host, port, sender=_sender(host, options.get("from", "")), wants_cfg3=wants_cfg3
        )
    if scheme is Scheme.UDP_LISTEN:
        sender = _sender(host, options.get("from", ""))
        if not (interface := options.get("interface", "")).isprintable():
            raise ValueError(f"{interface!r} is not a network interface")
        return Address(scheme, host, port, port, sender, interface)
    usual_listen_port = UDP_PORT if scheme is Scheme.TCP_UDP else 0
    listen_port = _number("listen", options["listen"], 65535) if "listen" in options else usual_listen_port
    return Address(scheme, host, port, listen_port, wants_cfg3=wants_cfg3)


def _scheme(url: str) -> Scheme:
    name, separator, _ = url.partition("://")
    if not separator:
        raise ValueError("expected a URL such as tcp://192.0.2.10:4712")
    try:
        return Scheme(name.lower())
    except ValueError:
        hint = suggestion(name, [scheme.value for scheme in Scheme])
        raise ValueError(f"unknown scheme {name!r}, expected one of {', '.join(Scheme)}{hint}") from None


def _options(query: str, scheme: Scheme) -> dict[str, str]:
    options: dict[str, str] = {}
    for name, value in parse_qsl(query, keep_blank_values=True):
        if name.lower() not in (valid := _OPTIONS[scheme]):
            hint = suggestion(name, valid)
            raise ValueError(f"unknown option {name!r}: {scheme}:// takes {' and '.join(valid)}{hint}")
        if name.lower() in options:
            raise ValueError(f"the option {name!r} is given twice")
        options[name.lower()] = value
    return options


def _endpoint(parts: SplitResult, usual_port: int) -> tuple[str, int]:
    if "@" in parts.netloc:
        raise ValueError("C37.118.2 has no user name or password")
    if parts.path.strip("/"):
        raise ValueError(f"unexpected {parts.path!r} after the port; options follow a '?'")
    after_host = parts.netloc.rpartition("]")[2]
    if after_host.count(":") > 1:
        raise ValueError("an IPv6 address goes in brackets, as in tcp://[2001:db8::1]:4712")
    _, colon, port = after_host.partition(":")
    return _host(parts.hostname or ""), _number("the port", port, 65535) if colon else usual_port


def _host(name: str) -> str:
    if not name:
        raise ValueError("the host is missing")
    try:
        if name.isprintable() and b" " not in name.encode("idna"):
            return name
    except UnicodeError:
        pass
    raise ValueError(f"{name!r} is neither a host name nor an address")


def _sender(host: str, sender: str) -> str:
    """Only this machine can reach a loopback address, so there the sender may go unsaid."""
    if sender:
        return _host(sender.strip("[]"))
    if not is_loopback(host):
        raise ValueError("add ?from= and the PMU's address: data is accepted from that sender only")
    return host


def _number(name: str, text: str, most: int) -> int:
    if not (text.isascii() and text.isdigit() and len(text) < 10 and 0 < int(text) <= most):
        raise ValueError(f"{name} is {text!r}, expected a whole number from 1 to {most}")
    return int(text)
