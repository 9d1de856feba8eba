"""Opens the link that an address names."""

import asyncio
import contextlib

from drivers.c37118.splitter import FrameSplitter
from drivers.links.address import Address, Scheme
from drivers.links.link import Link, Receiver
from drivers.links.tcp import open_tcp
from drivers.links.tcp_listen import accept_tcp
from drivers.links.udp import listen_udp, open_udp

OPEN_TIMEOUT_S = 4.0  # long enough for the third SYN


async def open_link(address: Address, receiver: Receiver) -> Link:
    """Raises OSError, of which TimeoutError is a kind."""
    async with asyncio.timeout(None if address.scheme is Scheme.TCP_LISTEN else OPEN_TIMEOUT_S):
        match address.scheme:
            case Scheme.TCP:
                return await open_tcp(address.host, address.port, receiver)
            case Scheme.UDP:
                return await open_udp(address.host, address.port, address.listen_port, receiver)
            case Scheme.TCP_UDP:
                return await _open_tcp_udp(address, receiver)
            case Scheme.TCP_LISTEN:
                return await accept_tcp(address.host, address.port, address.sender, receiver)
            case Scheme.UDP_LISTEN:
                return await listen_udp(
                    address.host, address.port, address.sender, address.interface, receiver
                )
            case Scheme.SERIAL:
                from drivers.links.serial_port import SerialLink  # few sites need pyserial loaded

                return SerialLink(address.device, address.baud, receiver)


class _TcpUdpLink:
    def __init__(self, commands: Link, data: Link) -> None:
        self._commands = commands
        self._data = data

    def send(self, frame: bytes) -> None:
        self._commands.send(frame)

    def close(self) -> None:
        self._commands.close()
        self._data.close()


async def _open_tcp_udp(address: Address, receiver: Receiver) -> Link:
    splitter = FrameSplitter()

    def pass_whole_frames(chunk: bytes) -> None:
        """Or a datagram could land between two pieces of a long configuration frame."""
        if frames := splitter.feed(chunk):
            receiver.on_bytes(b"".join(frames))

    with contextlib.ExitStack() as on_failure:
        data = await open_udp(address.host, address.port, address.listen_port, receiver)
        on_failure.callback(data.close)
        commands = await open_tcp(address.host, address.port, receiver._replace(on_bytes=pass_whole_frames))
        on_failure.pop_all()
    return _TcpUdpLink(commands, data)
