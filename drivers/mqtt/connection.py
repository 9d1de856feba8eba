"""One broker connection that heals itself.

aiomqtt connects, subscribes and keeps the connection alive. Its `publish` and `messages` each cost a few
turns of the event loop, so both go straight through the paho client that it wraps.
"""

import asyncio
import contextlib
import fcntl
import logging
import secrets
import socket
import ssl
import sys
import termios
import time
from collections import Counter, deque
from collections.abc import Callable, Iterable, Sequence

import aiomqtt
import paho.mqtt.client as paho

from drivers.mqtt.broker import Broker
from drivers.mqtt.message import Message
from drivers.mqtt.subscriptions import Subscriptions
from drivers.network.backoff import Backoff

KEEPALIVE_S = 5
ANSWER_S = 4.0  # a broker that takes longer to answer is taken for hung, and the connection is made anew
STALL_S = 1.0  # with an acknowledgement overdue by this, `publish` takes nothing more
FAREWELL_S = 1.0
MAX_UNSENT_BYTES = 4 * 2**20
MAX_UNACKNOWLEDGED = 1000
TOPICS_A_REQUEST = 200
BEHIND_BYTES = 32 * 1024  # with this much unread in the socket, a flood is delaying the other topics

log = logging.getLogger(__name__)


class BrokerConnection:
    """`await run()` until cancelled. Everything, the callbacks too, happens on the event loop's thread.

    `will` is a topic and a payload, retained when the connection ends for any reason. `on_connect` runs
    after each connection, once the subscriptions stand. `expected` are topics that the wildcards may bring.
    """

    def __init__(
        self,
        broker: Broker,
        topics: Sequence[str] = (),
        on_message: Callable[[Message], None] | None = None,
        on_connect: Callable[[], None] | None = None,
        will: tuple[str, bytes] | None = None,
        client_id: str | None = None,
        expected: Iterable[str] = (),
    ) -> None:
        self.broker = broker
        self.client_id = client_id or f"phasoredge-{secrets.token_hex(6)}"  # 23 bytes: any broker takes it
        self.counts = Counter(connections=0, failures=0, received=0, published=0)
        self.fault: str | None = None  # why there is no connection
        self.confirmed = 0  # the broker has surely got this many of the messages counted as published
        self._topics, self._on_message, self._on_connect, self._will = topics, on_message, on_connect, will
        self._subscriptions = Subscriptions(topics, expected)
        self._subscribed: set[str] = set()
        self._wire: paho.Client | None = None
        self._unsent_bytes = 0
        self._unread_at = 0.0
        self._unacknowledged: deque[tuple[paho.MQTTMessageInfo, float, int]] = deque()  # when, and which

    @property
    def connected(self) -> bool:
        return self._wire is not None and self._wire.socket() is not None

    @property
    def unacknowledged(self) -> int:
        waiting = self._unacknowledged
        while waiting and waiting[0][0].is_published():
            self.confirmed = waiting.popleft()[2]
        return len(waiting)

    def publish(self, topic: str, payload: bytes, qos: int = 0, retain: bool = False) -> bool:
        """Write to the socket now, and never wait. False if the broker is away or is not keeping up."""
        wire = self._wire
        if wire is None or self._overdue_s() > STALL_S or len(self._unacknowledged) >= MAX_UNACKNOWLEDGED:
            return False
        if not wire.want_write():
            self._unsent_bytes = 0
        elif self._unsent_bytes > MAX_UNSENT_BYTES:
            return False
        receipt = wire.publish(topic, payload, qos, retain)
        if receipt.rc:
            return False
        self.counts["published"] += 1
        if qos:
            self._unacknowledged.append((receipt, time.monotonic(), self.counts["published"]))
        if wire.want_write():
            self._unsent_bytes += len(payload)
            _write_when_possible(wire)
        return True

    def mute(self, topic: str, seconds: float) -> None:
        """Has the broker hold back a topic for a while.

        Under a wildcard that also holds back the topics that we do not know of, so it takes a backlog.
        """
        subscriptions = self._subscriptions
        if self._wire is None or topic in subscriptions.muted:
            return
        if _unread_bytes(self._wire) >= BEHIND_BYTES or not subscriptions.wildcards_over(topic):
            subscriptions.muted.add(topic)
            self._resubscribe()
            asyncio.get_running_loop().call_later(seconds, self._unmute, topic)

    async def run(self) -> None:
        backoff, task = Backoff(), asyncio.current_task()
        while True:
            began = time.monotonic()
            try:
                await self._session()
            except (aiomqtt.MqttError, OSError) as error:
                self._note_failure(error)
            if task and task.cancelling():  # aiomqtt's time-outs can swallow a cancellation
                raise asyncio.CancelledError
            if time.monotonic() > began + 2 * ANSWER_S:
                backoff.reset()
            await asyncio.sleep(backoff.next_delay())

    async def _session(self) -> None:
        client = self._new_client()
        wire = client._client
        wire.on_message = self._receive
        wire.on_publish = None  # paho would build MQTT 5 properties for each call, which is slow
        wire.disable_logger()  # it would be called for each packet
        wire.connect_timeout = ANSWER_S
        try:
            await client.__aenter__()
            wire.on_socket_register_write = None  # without it, paho writes at once
            await self._subscribe(client)
            wire.on_subscribe = wire.on_unsubscribe = None  # aiomqtt knows nothing of `mute`
            self._wire, self.fault = wire, None
            self.counts["connections"] += 1
            log.info("Connected to the broker at %s", self.broker)
            if self._on_connect:
                self._on_connect()
            await self._watch(client)
        except asyncio.CancelledError:
            await self._say_farewell(wire)
            raise
        finally:
            self._wire = None
            self._unacknowledged.clear()
            wire._sock_close()  # aiomqtt leaves the socket open when a broker does not answer
            if not client._disconnected.cancel():
                client._disconnected.exception()  # or asyncio logs it as never retrieved

    def _new_client(self) -> aiomqtt.Client:
        broker = self.broker
        return aiomqtt.Client(
            broker.host,
            broker.port,
            username=broker.username,
            password=broker.password,
            identifier=self.client_id,
            will=aiomqtt.Will(*self._will, qos=1, retain=True) if self._will else None,
            timeout=ANSWER_S,
            keepalive=KEEPALIVE_S,
            tls_context=(broker.certificates or ssl.create_default_context()) if broker.encrypted else None,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )

    async def _subscribe(self, client: aiomqtt.Client) -> None:
        self._subscriptions.muted.clear()
        self._subscribed = set(self._topics)
        # QoS 1 would add nothing in a clean session, and a burst would overflow the broker's queue for it.
        for topics in _in_requests(list(self._topics)):
            answers = await client.subscribe([(topic, 0) for topic in topics])
            for topic, answer in zip(topics, answers, strict=False):
                if getattr(answer, "is_failure", False):
                    log.warning("The broker refuses a subscription to %r; check its access list", topic)

    def _unmute(self, topic: str) -> None:
        self._subscriptions.muted.discard(topic)
        self._resubscribe()

    def _resubscribe(self) -> None:
        """The new ones first, so that no message falls between."""
        if (wire := self._wire) is None:
            return
        before, self._subscribed = self._subscribed, self._subscriptions.wanted()
        for topics in _in_requests(list(self._subscribed - before)):
            wire.subscribe([(topic, 0) for topic in topics])
        for topics in _in_requests(list(before - self._subscribed)):
            wire.unsubscribe(topics)
        _write_when_possible(wire)

    async def _watch(self, client: aiomqtt.Client) -> None:
        task = asyncio.current_task()
        while not client._disconnected.done() and self.connected:
            if task and task.cancelling():
                raise asyncio.CancelledError
            if self._overdue_s() > ANSWER_S:
                raise TimeoutError("it has stopped answering")
            await asyncio.wait([client._disconnected], timeout=STALL_S / 2)
        raise ConnectionError("the connection was lost")

    async def _say_farewell(self, wire: paho.Client) -> None:
        """A broker sends no will after a clean disconnection, so it goes out as a message first."""
        if self._wire is None or (self._will and not self.publish(*self._will, qos=1, retain=True)):
            return
        self._wire = None
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(FAREWELL_S):
                while wire.socket() and (self.unacknowledged or wire.want_write()):
                    await asyncio.sleep(0.005)
            wire.disconnect()

    def _overdue_s(self) -> float:
        """An acknowledgement may be queued behind messages that we have yet to read, which excuses it."""
        if not self.unacknowledged:
            return 0.0
        now = time.monotonic()
        if now > self._unacknowledged[0][1] + STALL_S and self._wire and _unread_bytes(self._wire):
            self._unread_at = now
        return now - max(self._unacknowledged[0][1], self._unread_at)

    def _receive(self, _wire: paho.Client, _userdata: object, message: paho.MQTTMessage) -> None:
        self.counts["received"] += 1
        self._subscriptions.learn(topic := message.topic)
        if self._on_message:
            self._on_message(Message(time.time(), topic, bytes(message.payload), message.retain))

    def _note_failure(self, error: Exception) -> None:
        self.counts["failures"] += 1
        if str(error) != self.fault:
            log.warning("No broker at %s: %s; trying again", self.broker, error)
        self.fault = str(error)


def _in_requests(topics: list[str]) -> list[list[str]]:
    return [topics[first : first + TOPICS_A_REQUEST] for first in range(0, len(topics), TOPICS_A_REQUEST)]


def _unread_bytes(wire: paho.Client) -> int:
    sock = wire.socket()
    return (
        int.from_bytes(fcntl.ioctl(sock.fileno(), termios.FIONREAD, bytes(4)), sys.byteorder) if sock else 0
    )


def _write_when_possible(wire: paho.Client) -> None:
    """paho has aiomqtt take the writer off again once all is sent."""
    if sock := wire.socket():
        asyncio.get_running_loop().add_writer(sock.fileno(), wire.loop_write)
