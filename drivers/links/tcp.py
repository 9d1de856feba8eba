"""A TCP connection to a device."""

import asyncio
from typing import cast

from drivers.links.link import READ_BYTES, Receiver


class TcpLink(asyncio.BufferedProtocol):
    """Buffered, because a plain Protocol allocates 256 kB for every read of a 100-byte frame."""

    transport: asyncio.Transport

    def __init__(self, receiver: Receiver) -> None:
        self._receiver = receiver
        self._buffer = memoryview(bytearray(READ_BYTES))
        self._closed = False

    def send(self, frame: bytes) -> None:
        # Commands are repeated until they work, so none need wait for a device that does not read.
        if not self.transport.is_closing() and not self.transport.get_write_buffer_size():
            self.transport.write(frame)

    def close(self) -> None:
        self._closed = True
        self.transport.abort()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)  # asyncio has set TCP_NODELAY

    def get_buffer(self, sizehint: int) -> memoryview:
        return self._buffer

    def buffer_updated(self, nbytes: int) -> None:
        self._receiver.on_bytes(self._buffer[:nbytes].tobytes())

    def connection_lost(self, exc: Exception | None) -> None:
        if not self._closed:
            cause = exc or "the device closed the connection"
            self._receiver.on_lost(exc if isinstance(exc, OSError) else ConnectionError(cause))


async def open_tcp(host: str, port: int, receiver: Receiver) -> TcpLink:
    _, link = await asyncio.get_running_loop().create_connection(lambda: TcpLink(receiver), host, port)
    return link
