"""UDP to and from one device. Links may share a local port: each gets only its own sender."""

import asyncio
import contextlib
import ipaddress
import socket
import struct
from typing import Any, ClassVar, NamedTuple

from drivers.links.link import READ_BYTES, Receiver, resolve


class _Local(NamedTuple):
    family: socket.AddressFamily
    host: str  # an address of this machine, or a multicast group
    port: int
    interface: str = ""


class UdpLink:
    def __init__(self, local: _Local, senders: set[str], device: Any, receiver: Receiver) -> None:
        self.senders = senders
        self.receiver = receiver
        self._device = device  # a socket address; None where the link only listens
        self._port = _Port.at(local)
        self._port.links.append(self)
        self.socket = self._port.socket

    def send(self, frame: bytes) -> None:
        if self._device:
            with contextlib.suppress(OSError):  # as good as lost on the way: it is sent again
                self.socket.sendto(frame, self._device)

    def close(self) -> None:
        self._port.links.remove(self)
        if not self._port.links:
            self._port.close()


async def open_udp(host: str, port: int, listen_port: int, receiver: Receiver) -> UdpLink:
    """Replies are accepted from any port of the device, since many use one that is set in them."""
    family, device = (await resolve(host, port))[0]
    with socket.socket(family, socket.SOCK_DGRAM) as route:
        route.connect(device)  # sends nothing; finds the local address that faces the device
        local = _Local(family, route.getsockname()[0], listen_port)
    return UdpLink(local, {device[0]}, device, receiver)


async def listen_udp(host: str, port: int, sender: str, interface: str, receiver: Receiver) -> UdpLink:
    family, bound = (await resolve(host, port))[0]
    senders = {address[0] for _, address in await resolve(sender, port, family)}
    return UdpLink(_Local(family, bound[0], port, interface), senders, None, receiver)


class _Port:
    """A bound socket and the links that listen on it."""

    _bound: ClassVar[dict[tuple[asyncio.AbstractEventLoop, _Local], "_Port"]] = {}

    @classmethod
    def at(cls, local: _Local) -> "_Port":
        return cls._bound.get((asyncio.get_running_loop(), local)) or cls(local)

    def __init__(self, local: _Local) -> None:
        self.links: list[UdpLink] = []
        self.socket = _bind(local)
        self._loop = asyncio.get_running_loop()
        self._key = self._loop, local._replace(port=self.socket.getsockname()[1])
        self._bound[self._key] = self
        self._loop.add_reader(self.socket, self._read)

    def close(self) -> None:
        del self._bound[self._key]
        self._loop.remove_reader(self.socket)
        self.socket.close()

    def _read(self) -> None:
        try:
            datagram, (host, *_) = self.socket.recvfrom(READ_BYTES)
        except OSError:  # a bad checksum, or the bounce of a command: silence will tell
            return
        addressed = [link for link in self.links if host in link.senders]
        for link in addressed:
            link.receiver.on_bytes(datagram)
        if not addressed:
            for link in self.links:
                link.receiver.on_stranger(host)


def _bind(local: _Local) -> socket.socket:
    index = socket.if_nametoindex(local.interface) if local.interface else 0
    with contextlib.ExitStack() as on_failure:
        udp = on_failure.enter_context(socket.socket(local.family, socket.SOCK_DGRAM))
        udp.setblocking(False)
        if (address := ipaddress.ip_address(local.host)).is_multicast:
            # Only here: on a unicast port, a second process would take the data from the first.
            udp.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            _join(udp, address.packed, index)
        udp.bind((local.host, local.port) if address.version == 4 else (local.host, local.port, 0, index))
        on_failure.pop_all()
    return udp


def _join(udp: socket.socket, group: bytes, interface_index: int) -> None:
    if udp.family == socket.AF_INET:
        request = struct.pack("4s4xi", group, interface_index)  # ip_mreqn
        udp.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, request)
    else:
        udp.setsockopt(
            socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP, struct.pack("16sI", group, interface_index)
        )
