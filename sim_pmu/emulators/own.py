"""Our own emulators, one for each link."""

import asyncio
import os
import socket
import time
import tty
from abc import abstractmethod
from contextlib import suppress
from typing import Any

from drivers.c37118.device import Device
from drivers.c37118.encode import configuration_frame
from drivers.c37118.frame import MAX_FRAME_BYTES
from drivers.c37118.model import Configuration
from drivers.links.server import PmuServer
from drivers.network.hosts import endpoint
from sim_pmu.emulators.base import Emulator

HEADER = "phasoredge lab"
ANNOUNCE_EVERY_S = 1.0


class TcpEmulator(Emulator):
    def __init__(self, configuration: Configuration, host: str, port: int) -> None:
        self.url = f"tcp://{endpoint(host, port)}"
        self._address = host, port
        self._server = PmuServer(configuration, HEADER)

    @property
    def streaming(self) -> bool:
        return self._server.streaming

    async def switch_on(self) -> None:
        await self._server.start(*self._address)

    def send(self, frame: bytes) -> None:
        self._server.send(frame)

    def switch_off(self) -> None:
        self._server.close()


class TcpUdpEmulator(TcpEmulator):
    """Takes commands over TCP, and sends data over UDP to an address set beforehand."""

    def __init__(self, configuration: Configuration, host: str, port: int, client: tuple[str, int]) -> None:
        super().__init__(configuration, host, port)
        self.url = f"tcp+udp://{endpoint(host, port)}?listen={client[1]}"
        self._client = client
        self._socket = _datagram_socket(host, 0)

    def send(self, frame: bytes) -> None:
        if self.streaming:
            _send_datagram(self._socket, frame, self._client)

    def close(self) -> None:
        super().close()
        self._socket.close()


class _Unconnected(Emulator):
    """On a link with no connection to drop. Switched off, it reads its commands and ignores them."""

    def __init__(self, configuration: Configuration, descriptor: int) -> None:
        self._device, self._descriptor = Device(configuration, HEADER), descriptor
        self._on = False

    @abstractmethod
    def _read(self) -> bytes: ...

    @abstractmethod
    def _write(self, frame: bytes) -> None: ...

    @property
    def streaming(self) -> bool:
        return self._device.streaming

    async def switch_on(self) -> None:
        self._on = True
        asyncio.get_running_loop().add_reader(self._descriptor, self._answer)

    def _answer(self) -> None:
        with suppress(BlockingIOError):
            request = self._read()
            for reply in self._device.receive(request, time.time()) if self._on else ():
                self._write(reply)

    def send(self, frame: bytes) -> None:
        if self.streaming:
            self._write(frame)

    def switch_off(self) -> None:
        self._on = self._device.streaming = False

    def close(self) -> None:
        asyncio.get_running_loop().remove_reader(self._descriptor)


class UdpEmulator(_Unconnected):
    """Answers, and streams to, whoever sent the latest command."""

    def __init__(self, configuration: Configuration, host: str, port: int) -> None:
        self.url = f"udp://{endpoint(host, port)}"
        self._socket = _datagram_socket(host, port)
        self._client: Any = None
        super().__init__(configuration, self._socket.fileno())

    def _read(self) -> bytes:
        request, self._client = self._socket.recvfrom(MAX_FRAME_BYTES)
        return request

    def _write(self, frame: bytes) -> None:
        _send_datagram(self._socket, frame, self._client)

    def close(self) -> None:
        super().close()
        self._socket.close()


class SpontaneousEmulator(Emulator):
    """Takes no commands: it sends its data, and now and then its configuration, unasked."""

    def __init__(self, configuration: Configuration, host: str, client: tuple[str, int]) -> None:
        self.url = f"udp-listen://{endpoint(*client)}?from={host}"
        self._configuration, self._client = configuration, client
        self._socket = _datagram_socket(host, 0)
        self._announce_at = 0.0
        self._on = False

    @property
    def streaming(self) -> bool:
        return self._on

    async def switch_on(self) -> None:
        self._on = True

    def send(self, frame: bytes) -> None:
        if not self._on:
            return
        if time.monotonic() >= self._announce_at:
            self._announce_at = time.monotonic() + ANNOUNCE_EVERY_S
            _send_datagram(self._socket, configuration_frame(self._configuration, time.time()), self._client)
        _send_datagram(self._socket, frame, self._client)

    def switch_off(self) -> None:
        self._on = False

    def close(self) -> None:
        self._socket.close()


class SerialEmulator(_Unconnected):
    """At the far end of a pty, which has no baud rate."""

    def __init__(self, configuration: Configuration) -> None:
        self._line, self._port = os.openpty()
        tty.setraw(self._port)
        os.set_blocking(self._line, False)
        self.url = f"serial://{os.ttyname(self._port)}"
        super().__init__(configuration, self._line)

    def _read(self) -> bytes:
        return os.read(self._line, MAX_FRAME_BYTES)

    def _write(self, frame: bytes) -> None:
        with suppress(BlockingIOError):  # nobody reads, so the bytes are lost as on a real line
            os.write(self._line, frame)

    def close(self) -> None:
        super().close()
        os.close(self._line)
        os.close(self._port)


def _datagram_socket(host: str, port: int) -> socket.socket:
    udp = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_DGRAM)
    udp.setblocking(False)
    udp.bind((host, port))
    return udp


def _send_datagram(udp: socket.socket, frame: bytes, address: Any) -> None:
    with suppress(OSError):  # a device never learns that a datagram was lost
        udp.sendto(frame, address)
