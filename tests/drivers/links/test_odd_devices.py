"""Devices that connect outward, hang up, or send something else."""

import asyncio
import contextlib
import socket
import struct

import pytest

from drivers.c37118 import client
from drivers.c37118.device import Device
from drivers.c37118.encode import configuration_frame
from drivers.c37118.frame import Command, Kind
from drivers.links.address import parse_url
from drivers.links.foreign import name_foreign
from tests.drivers.c37118.examples import PLAIN, frame, frames
from tests.drivers.links.peers import HOST, connection, free_port, in_loop, tcp_pmu
from tests.waiting import until

SEL = b"".join(b"\xa5\x46\x20" + bytes([count]) * 29 for count in range(4))
IEEE_1344 = b"".join(struct.pack(">IHH", 3_989_000_000, 24 * count, 20) + bytes(12) for count in range(5))


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(client, "SILENCE_S", 0.3)


async def play_pmu(reader, writer, hates_data_off=False):
    device = Device(PLAIN)
    with contextlib.closing(writer), contextlib.suppress(ConnectionError, asyncio.CancelledError):
        while chunk := await reader.read(1000):
            if hates_data_off and int.from_bytes(chunk[14:16]) == Command.DATA_OFF:
                await reader.read(1000)
                return
            writer.write(b"".join(device.receive(chunk, 0)) + frame() * device.streaming)


async def dial(port, sender=HOST):
    while True:
        with contextlib.suppress(ConnectionRefusedError):
            return await asyncio.open_connection(HOST, port, local_addr=(sender, 0))
        await asyncio.sleep(0.005)


@in_loop
async def test_a_listening_link_takes_its_sender_only_and_again_after_a_loss():
    port = free_port(socket.SOCK_STREAM)
    async with connection(f"tcp-listen://{HOST}:{port}?from=127.0.0.2") as link:
        await play_pmu(*await dial(port, "127.0.0.3"))
        assert (link.counts["stranger_connections"], link.counts["links_opened"]) == (1, 0)
        assert "127.0.0.3 did and was refused" in link.problem
        for _ in range(2):
            pmu = asyncio.create_task(play_pmu(*await dial(port, "127.0.0.2")))
            await until(lambda: link.connected)
            pmu.cancel()
            await until(lambda: not link.connected)
    assert link.counts["links_opened"] == 2
    socket.create_server((HOST, port)).close()  # the port is free again


@in_loop
async def test_listening_links_share_a_port():
    port = free_port(socket.SOCK_STREAM)
    url = f"tcp-listen://{HOST}:{port}?from=127.0.0."
    async with connection(f"{url}2") as first, connection(f"{url}3") as second:
        pmu = asyncio.create_task(play_pmu(*await dial(port, "127.0.0.3")))
        await until(lambda: second.connected)
        pmu.cancel()
    assert first.problem == f"waiting for 127.0.0.2 to connect to TCP port {port}"


def test_a_listening_link_needs_its_sender_named():
    with pytest.raises(ValueError, match="from="):
        parse_url("tcp-listen://0.0.0.0")


@in_loop
async def test_data_off_is_left_out_for_a_device_that_hangs_up_after_it():
    server = await asyncio.start_server(lambda *ends: play_pmu(*ends, hates_data_off=True), HOST, 0)
    with contextlib.closing(server):
        async with connection(f"tcp://{HOST}:{server.sockets[0].getsockname()[1]}") as link:
            await until(lambda: link.samples)
    assert link.client.skips_data_off


@pytest.mark.parametrize("scheme", ["tcp", "tcp+udp"])
@in_loop
async def test_a_device_that_only_answers_gets_the_udp_port_named(scheme, impatient):
    port = free_port()
    query, named = (f"?listen={port}", f"UDP port {port}") if scheme == "tcp+udp" else ("", "usually 4713")
    async with tcp_pmu() as pmu, connection(f"{scheme}://{HOST}:{pmu.port}{query}") as link:
        await until(lambda: named in link.problem)
    assert "though the device answers" in link.problem


@pytest.mark.parametrize(
    ("name", "data"),
    {
        "wrong CRCs": b"".join(each[:-2] + b"\0\0" for each in frames(3))[5:],
        "hex text": frame().hex(" ").encode(),
        "SEL Fast Message": SEL[7:],
        "IEEE 1344": IEEE_1344[3:],
        "only CFG-1": configuration_frame(PLAIN, 0, Kind.CFG1) + frame(),
    }.items(),
    ids=lambda value: value if isinstance(value, str) else "",
)
@in_loop
async def test_what_came_in_place_of_frames_is_named(name, data, impatient):
    async def send(reader, writer):
        with contextlib.closing(writer), contextlib.suppress(ConnectionError, asyncio.CancelledError):
            writer.write(data)
            await reader.read()

    server = await asyncio.start_server(send, HOST, 0)
    with contextlib.closing(server):
        async with connection(f"tcp://{HOST}:{server.sockets[0].getsockname()[1]}") as link:
            await until(lambda: name in link.problem)
    assert not link.samples


@pytest.mark.parametrize(
    "data", [b"", bytes(500), b"\xff" * 9000, bytes(range(256)) * 9, b"".join(frames(9))], ids=len
)
def test_other_bytes_get_no_name(data):
    assert name_foreign(data) == ""
