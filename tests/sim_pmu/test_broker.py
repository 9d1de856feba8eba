import asyncio
import socket

import aiomqtt
import pytest

from sim_pmu.broker import Broker, find_mosquitto


async def echo(port):
    async with asyncio.timeout(30), aiomqtt.Client("127.0.0.1", port) as client:
        await client.subscribe("echo")
        await client.publish("echo", b"hello")
        return (await anext(client.messages)).payload


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def test_mosquitto_comes_back_on_its_port():
    if not find_mosquitto():
        pytest.skip("needs Mosquitto")
    with Broker() as broker:
        broker.stop()
        assert not listening(broker.port)
        broker.start()
        broker.wait_until_listening()
        assert asyncio.run(echo(broker.port)) == b"hello"
    assert not listening(broker.port)


def test_the_embedded_broker_carries_messages():
    with Broker(embedded=True) as broker:
        assert broker.name == "amqtt"
        assert asyncio.run(echo(broker.port)) == b"hello"
    assert not listening(broker.port)
