import asyncio
import contextlib
import signal
import time

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.mqtt import connection as mqtt
from drivers.mqtt.broker import Broker, parse_broker_url
from drivers.mqtt.connection import BrokerConnection
from sim_pmu import broker as lab
from tests.waiting import until


@pytest.fixture
def mosquitto():
    if not lab.find_mosquitto():
        pytest.skip("needs Mosquitto")
    with lab.Broker() as broker:
        yield broker


@contextlib.asynccontextmanager
async def running(url, *arguments, **options):
    connection = BrokerConnection(parse_broker_url(url), *arguments, **options)
    task = asyncio.create_task(connection.run())
    try:
        yield connection
    finally:
        task.cancel()
        with pytest.raises(asyncio.CancelledError):
            await task


def test_it_subscribes_again_after_the_broker_restarts(mosquitto):
    async def scene():
        heard = []
        async with running(mosquitto.url, [f"m/{k}" for k in range(5000)], heard.append) as connection:
            for lives in (1, 2):
                await until(lambda: connection.connected)
                assert connection.publish("m/4999", bytes(3_000_000), qos=1)
                await until(lambda lives=lives: len(heard) == connection.confirmed == lives)
                mosquitto.stop()
                await until(lambda: not connection.connected)
                assert not connection.publish("m/0", b"")
                mosquitto.start()
        assert [(message.topic, len(message.payload)) for message in heard] == [("m/4999", 3_000_000)] * 2

    asyncio.run(scene())


def test_a_frozen_broker_takes_a_bounded_amount_and_is_left(mosquitto, monkeypatch):
    async def scene():
        async with running(mosquitto.url) as connection:
            await until(lambda: connection.connected)
            monkeypatch.setattr(mqtt, "ANSWER_S", 0.3)
            mosquitto._child.process.send_signal(signal.SIGSTOP)
            try:
                taken = sum(connection.publish("big", bytes(2**20), qos=1) for _ in range(100))
                assert 0 < taken < 30
                # The second is a hung connection attempt.
                await until(lambda: connection.counts["failures"] >= 2)
                assert (connection.connected, connection.confirmed) == (False, 0)
            finally:
                mosquitto._child.process.send_signal(signal.SIGCONT)
            monkeypatch.undo()
            await until(lambda: connection.connected)

    asyncio.run(scene())


def test_messages_that_we_are_slow_to_read_do_not_make_the_broker_look_hung(mosquitto, monkeypatch):
    async def scene():
        async with running(mosquitto.url, ["m"], lambda _: time.sleep(0.004)) as connection:
            await until(lambda: connection.connected)
            monkeypatch.setattr(mqtt, "ANSWER_S", 0.4)
            monkeypatch.setattr(mqtt, "STALL_S", 0.1)
            for _ in range(300):
                connection.publish("m", b"")
            connection.publish("status", b"", qos=1)
            await until(lambda: connection.confirmed or connection.counts["failures"])
            assert (connection.counts["received"], connection.counts["failures"]) == (300, 0)

    asyncio.run(scene())


def test_a_muted_topic_is_held_back_and_then_returns(mosquitto):
    async def scene():
        heard = []
        async with running(mosquitto.url, ["loud", "quiet"], heard.append) as connection:
            await until(lambda: connection.connected)
            connection.mute("loud", 0.1)
            connection.publish("loud", b"during")
            connection.publish("quiet", b"during")
            await until(lambda: connection.publish("loud", b"after") and len(heard) > 1)
        assert [message[1:3] for message in heard[:2]] == [("quiet", b"during"), ("loud", b"after")]

    asyncio.run(scene())


@pytest.mark.parametrize(("behind_bytes", "held_back"), [(0, {"m/loud", "m/new"}), (2**30, set())])
def test_a_wildcard_gives_way_to_its_known_topics_only_under_a_backlog(
    mosquitto, monkeypatch, behind_bytes, held_back
):
    monkeypatch.setattr(mqtt, "BEHIND_BYTES", behind_bytes)
    topics = ["m/loud", "m/new", "m/heard", "m/expected", "other/1"]

    async def scene():
        heard = []
        expected = ["m/expected", "m/#"]
        async with running(mosquitto.url, ["m/+", "other/+"], heard.append, expected=expected) as connection:

            async def those_that_arrive(sent):
                heard.clear()
                for topic in sent:
                    connection.publish(topic, b"")
                await until(lambda: heard and heard[-1].topic == sent[-1])
                return {message.topic for message in heard}

            await until(lambda: connection.connected)
            await those_that_arrive(["m/loud", "m/heard"])
            connection.mute("m/loud", 0.1)
            assert await those_that_arrive(topics) == set(topics) - held_back
            await asyncio.sleep(0.1)  # timers run in order, so the muting has ended
            assert await those_that_arrive(topics) == set(topics)

    asyncio.run(scene())


def test_a_clean_end_leaves_the_will_retained(mosquitto):
    async def scene():
        async with running(mosquitto.url, will=("status", b"offline")) as first:
            await until(lambda: first.connected)
            first.publish("status", b"online", retain=True)
        heard = []
        async with running(mosquitto.url, ["status"], heard.append) as second:
            await until(lambda: heard and heard[-1].payload == b"offline")
        assert first.client_id != second.client_id
        assert heard[0].retained
        assert heard[0].arrival == pytest.approx(time.time(), abs=60)

    asyncio.run(scene())


@pytest.mark.parametrize(
    ("url", "broker"),
    [
        ("mqtt://Gateway", Broker("gateway", 1883)),
        ("MQTTS://edge%401@[::1]/", Broker("::1", 8883, True, "edge@1")),
    ],
)
def test_urls(url, broker):
    assert parse_broker_url(url) == broker


@pytest.mark.parametrize(
    "url", ["mqtt://me:hunter2@host", "http://hunter2", "mqtt://me:hunter2", "hunter2:1883"]
)
def test_a_bad_url_is_refused_without_being_repeated(url):
    with pytest.raises(ValueError, match=r"^(?!.*hunter2)"):
        parse_broker_url(url)


@given(st.sampled_from(["", "mqtt://", "mqtts://["]), st.text())
def test_any_text_is_a_broker_or_a_value_error(scheme, rest):
    with contextlib.suppress(ValueError):
        assert 0 < parse_broker_url(scheme + rest).port < 65536


def test_a_password_is_exposed_only_off_this_computer_without_tls():
    hosts = [("gateway", False), ("gateway", True), ("localhost", False), ("127.0.0.1", False)]
    brokers = [Broker(host, 1, encrypted, "me", "hunter2") for host, encrypted in hosts]
    assert [bool(broker.warnings) for broker in brokers] == [True, False, False, False]
    assert "hunter2" not in f"{brokers} {brokers[0]}"
