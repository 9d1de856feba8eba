"""What every link has in common."""

import asyncio
import socket
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

READ_BYTES = 1 << 16  # at most, in one call of a receiver


class Receiver(NamedTuple):
    """Called straight from the event loop, with no queue in between."""

    on_bytes: Callable[[bytes], None]
    on_lost: Callable[[OSError], None]
    on_stranger: Callable[[str], None]  # a datagram or a connection from this host was dropped


class Link(Protocol):
    """Opening one raises OSError. After that nothing does: a failure goes to `on_lost`."""

    def send(self, frame: bytes) -> None: ...

    def close(self) -> None:
        """The receiver gets nothing more."""


async def resolve(
    host: str, port: int, family: int = socket.AF_UNSPEC
) -> list[tuple[socket.AddressFamily, Any]]:
    """Socket addresses, IPv4 first: over UDP, nothing tells us that a device has no IPv6."""
    try:  # an address as such must not queue behind a name server that hangs
        found = socket.getaddrinfo(host, port, family, socket.SOCK_DGRAM, flags=socket.AI_NUMERICHOST)
    except socket.gaierror:
        loop = asyncio.get_running_loop()
        found = await loop.getaddrinfo(host, port, family=family, type=socket.SOCK_DGRAM)
    return sorted(((each[0], each[4]) for each in found), key=lambda pair: pair[0] != socket.AF_INET)
