import errno
import socket
import struct
from dataclasses import replace

import pytest

from drivers.c37118 import client
from drivers.c37118.encode import configuration_frame
from drivers.links.address import parse_url
from drivers.links.link import Receiver
from drivers.links.opening import open_link
from tests.drivers.c37118.examples import PLAIN, frame, frames
from tests.drivers.links.peers import HOST, UdpPmu, connection, free_port, in_loop, send_datagram, tcp_pmu
from tests.waiting import until

OTHER_HOST = "127.0.0.2"


@in_loop
async def test_commands_are_repeated_and_the_stream_is_stopped_at_the_end():
    async with UdpPmu(lose=2) as pmu:
        async with connection(f"udp://{HOST}:{pmu.port}") as link:
            await until(lambda: pmu.device.streaming)
            send_datagram(frame(), pmu.client_port, OTHER_HOST)
            send_datagram(b"", pmu.client_port)
            send_datagram(b"".join(frames(3)), pmu.client_port)
            await until(lambda: link.samples and link.other_sender == OTHER_HOST)
        assert len(link.samples) == 3
        await until(lambda: not pmu.device.streaming)


@in_loop
async def test_replies_to_a_port_that_is_set_in_the_device():
    port = free_port()
    async with UdpPmu(port) as pmu, connection(f"udp://{HOST}:{pmu.port}?listen={port}") as link:
        await until(lambda: pmu.device.streaming)
    assert link.configuration == PLAIN


@in_loop
async def test_commands_over_tcp_and_data_over_udp_even_within_a_tcp_frame():
    port, announcement = free_port(), configuration_frame(PLAIN)
    async with tcp_pmu() as pmu, connection(f"tcp+udp://{HOST}:{pmu.port}?listen={port}") as link:
        await until(lambda: pmu.streaming)
        pmu.send(frame() + announcement[:30])
        await until(lambda: link.samples)
        send_datagram(frame(), port)
        await until(lambda: len(link.samples) == 2)
        pmu.send(announcement[30:])
        await until(lambda: link.counts["configuration_frames"] >= 2)
        assert not link.counts["skipped_bytes"]


@in_loop
async def test_a_refused_tcp_link_frees_its_udp_port():
    port = free_port()
    address = parse_url(f"tcp+udp://{HOST}:{free_port(socket.SOCK_STREAM)}?listen={port}")
    with pytest.raises(ConnectionRefusedError):
        await open_link(address, Receiver(None, None, None))
    with socket.socket(type=socket.SOCK_DGRAM) as udp:
        udp.bind((HOST, port))


@in_loop
async def test_a_listener_waits_through_silence_for_an_unrequested_configuration(monkeypatch):
    monkeypatch.setattr(client, "SILENCE_S", 0.2)
    port = free_port()
    async with connection(f"udp-listen://{HOST}:{port}") as link:
        await until(
            lambda: "no configuration" in link.problem, meanwhile=lambda: send_datagram(frame(), port)
        )
        send_datagram(configuration_frame(PLAIN), port)
        await until(lambda: link.connected, meanwhile=lambda: send_datagram(frame(), port))
    assert link.counts["links_opened"] == 1
    assert not link.sent


@in_loop
async def test_pmus_with_saved_configurations_share_a_port_and_none_can_speak_for_another():
    port, other = free_port(), replace(PLAIN, idcode=8)
    async with (
        connection(f"udp-listen://{HOST}:{port}?from={HOST}", 7, [PLAIN]) as first,
        connection(f"udp-listen://{HOST}:{port}?from={OTHER_HOST}", 8, [other]) as second,
    ):
        await until(lambda: first.counts["links_opened"] and second.counts["links_opened"])
        send_datagram(frame(stat=1) + frame(other, stat=1), port, "127.0.0.3")
        send_datagram(frame(stat=2) + frame(other, stat=2), port, HOST)
        send_datagram(frame(stat=3) + frame(other, stat=3), port, OTHER_HOST)
        await until(lambda: first.samples and second.samples and first.other_sender)
    assert [[sample.stat for sample in link.samples] for link in (first, second)] == [[2], [3]]
    assert first.counts["stranger_datagrams"] == 1


@in_loop
async def test_a_port_that_another_program_holds_is_taken_once_it_is_free():
    with socket.socket(type=socket.SOCK_DGRAM) as holder:
        holder.bind((HOST, 0))
        port = holder.getsockname()[1]
        async with connection(f"udp-listen://{HOST}:{port}", saved=[PLAIN]) as link:
            await until(lambda: link.problem == "address already in use")
            holder.close()
            await until(lambda: link.samples, meanwhile=lambda: send_datagram(frame(), port))


@in_loop
async def test_a_group_is_joined_on_the_named_interface():
    address = parse_url(f"udp-listen://239.255.37.118:{free_port()}?from={HOST}&interface=lo")
    link = await open_link(address, Receiver(None, None, None))
    membership = struct.pack("4s4xi", socket.inet_aton(address.host), socket.if_nametoindex("lo"))
    with pytest.raises(OSError) as second_join:
        link.socket.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, membership)
    assert second_join.value.errno == errno.EADDRINUSE
    assert link.socket.getsockname() == (address.host, address.port)
    link.close()
