"""Devices on real sockets and ptys, and a connection that keeps what it hears."""

import asyncio
import contextlib
import functools
import socket
import time

from drivers.c37118.device import Device
from drivers.links.pmu import PmuConnection
from drivers.links.server import PmuServer
from tests.drivers.c37118.examples import PLAIN

HOST = "127.0.0.1"


def in_loop(test):
    """Runs an async test, and fails it if a callback raised."""

    @functools.wraps(test)
    def run(*args, **kwargs):
        failures = []
        with asyncio.Runner() as runner:
            runner.get_loop().set_exception_handler(lambda _, context: failures.append(context))
            runner.run(test(*args, **kwargs))
        assert not failures

    return run


def free_port(kind=socket.SOCK_DGRAM):
    with socket.socket(type=kind) as spare:
        spare.bind((HOST, 0))
        return spare.getsockname()[1]


def send_datagram(data, port, sender=HOST):
    with socket.socket(type=socket.SOCK_DGRAM) as udp:
        udp.bind((sender, 0))
        udp.sendto(data, (HOST, port))


class Listener(PmuConnection):
    def __init__(self, url, idcode, saved):
        self.samples, self.chunks = [], []
        super().__init__(url, idcode, self._keep, lambda *chunk: self.chunks.append(chunk), saved)

    def _keep(self, arrival, samples):
        self.arrival = arrival
        self.samples += samples


@contextlib.asynccontextmanager
async def connection(url, idcode=7, saved=()):
    listener = Listener(url, idcode, saved)
    running = asyncio.create_task(listener.run())
    try:
        yield listener
    finally:
        running.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await running


@contextlib.asynccontextmanager
async def tcp_pmu(configuration=PLAIN, port=0, **options):
    server = PmuServer(configuration, **options)
    await server.start(HOST, port)
    with contextlib.closing(server):
        yield server
    await asyncio.sleep(0)  # lets the transports close their sockets


class UdpPmu(asyncio.DatagramProtocol):
    """Replies to the sender, or to a port that is set in it. May lose the first commands."""

    def __init__(self, reply_port=None, lose=0):
        self.device, self._reply_port, self._lose = Device(PLAIN), reply_port, lose

    async def __aenter__(self):
        loop = asyncio.get_running_loop()
        self._transport, _ = await loop.create_datagram_endpoint(lambda: self, (HOST, 0))
        self.port = self._transport.get_extra_info("sockname")[1]
        return self

    async def __aexit__(self, *_):
        self._transport.close()

    def datagram_received(self, data, sender):
        self.client_port = self._reply_port or sender[1]
        self._lose -= 1
        for reply in self.device.receive(data, time.time()) if self._lose < 0 else []:
            send_datagram(reply, self.client_port)
