import asyncio
import signal

from appliance.service import outbox as module
from appliance.service.outbox import Outbox
from drivers.mqtt.broker import parse_broker_url
from drivers.mqtt.connection import BrokerConnection
from tests.waiting import until


def test_what_a_dead_broker_swallowed_and_what_waited_go_out_later(mosquitto, monkeypatch):
    monkeypatch.setattr(module, "MAX_SPOOL_BYTES", 20)

    def on_connect():
        outbox.reconnected()
        outbox.pump()

    async def scene():
        running = asyncio.create_task(connection.run())
        await until(lambda: connection.connected)
        outbox.send_state(b"ok")
        outbox.send_other("status", b"up", retain=True)
        await until(lambda: len(heard) == 2 and not connection.unacknowledged)
        mosquitto._child.process.send_signal(signal.SIGSTOP)
        outbox.send_event(b"tap")
        for k in range(12):
            if k == 6:
                mosquitto._child.process.kill()
                await until(lambda: not connection.connected)
            outbox.send_state(b"%02d" % k)
        mosquitto.start()
        await until(lambda: len(heard) == 13)
        running.cancel()

    heard = []
    connection = BrokerConnection(parse_broker_url(mosquitto.url), ["#"], heard.append, on_connect)
    outbox = Outbox(connection, "")
    asyncio.run(scene())
    later = [("event", b"tap"), *(("backlog", b"%02d" % k) for k in range(2, 12))]
    assert [(message.topic, message.payload) for message in heard[2:]] == later
    assert (outbox.counts["states_dropped"], outbox.spool_bytes) == (2, 0)
