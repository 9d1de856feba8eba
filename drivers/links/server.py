"""A PMU that clients reach over TCP."""

import asyncio
import time
from collections import Counter
from typing import cast

from drivers.c37118.device import Device
from drivers.c37118.model import Configuration

MAX_CLIENTS = 32
MAX_UNSENT_BYTES = 4 << 20  # to one client; past it the client is dropped, so it delays no other


class PmuServer:
    """Each client has a `Device` of its own. `configuration` may be replaced at any time."""

    def __init__(self, configuration: Configuration, header: str = "", knows_cfg3: bool = True) -> None:
        self.configuration = configuration
        self.header = header
        self.knows_cfg3 = knows_cfg3
        self.port = 0
        self.counts: Counter[str] = Counter()
        self.sessions: set[_Session] = set()
        self._listener: asyncio.Server | None = None

    @property
    def streaming(self) -> bool:
        """Whether any client has asked for data."""
        return any(session.device.streaming for session in self.sessions)

    async def start(self, host: str = "127.0.0.1", port: int = 0) -> None:
        """Port 0 takes a free one, which `self.port` then holds. May be called again after `close`."""
        self._listener = await asyncio.get_running_loop().create_server(lambda: _Session(self), host, port)
        self.port = self._listener.sockets[0].getsockname()[1]

    def send(self, frame: bytes) -> None:
        """To every client that has asked for data. Never blocks."""
        for session in self.sessions:
            if session.device.streaming:
                session.write(frame)

    def close(self) -> None:
        if self._listener:
            self._listener.close()
        for session in self.sessions:
            session.transport.abort()


class _Session(asyncio.Protocol):
    transport: asyncio.Transport

    def __init__(self, server: PmuServer) -> None:
        self._server = server
        self.device = Device(server.configuration, server.header, server.knows_cfg3)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)  # asyncio has set TCP_NODELAY
        if len(self._server.sessions) < MAX_CLIENTS:
            self._server.sessions.add(self)
        else:
            self._server.counts["refused_clients"] += 1
            self.transport.abort()

    def data_received(self, data: bytes) -> None:
        self.device.configuration = self._server.configuration
        for reply in self.device.receive(data, time.time()):
            self.write(reply)

    def connection_lost(self, exc: Exception | None) -> None:
        self._server.sessions.discard(self)

    def write(self, frame: bytes) -> None:
        if self.transport.is_closing():
            return
        self.transport.write(frame)
        if self.transport.get_write_buffer_size() > MAX_UNSENT_BYTES:
            self._server.counts["slow_clients"] += 1
            self.transport.abort()
