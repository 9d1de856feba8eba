"""Messages on their way to the broker. Nothing here waits."""

import asyncio
from collections import Counter, deque
from collections.abc import Mapping

import orjson

from drivers.mqtt.connection import BrokerConnection

MAX_SPOOL_BYTES = 64 * 2**20
MAX_SPOOLED_EVENTS = 1000
IN_FLIGHT = 4  # spooled messages sent ahead of their acknowledgements; few, so that fresh states get by
PUMP_S = 0.01


def encode(message: Mapping[str, object]) -> bytes:
    return orjson.dumps(message, option=orjson.OPT_SERIALIZE_NUMPY)


class Outbox:
    """A state goes out on `state` now, or on `backlog` later. An event waits its turn for `event`."""

    def __init__(self, connection: BrokerConnection, prefix: str) -> None:
        self.counts = Counter(states=0, spooled=0, states_dropped=0, events_dropped=0, others_dropped=0)
        self.spool: deque[bytes] = deque()
        self.spool_bytes = 0
        self._connection, self._prefix = connection, prefix
        self._events: deque[bytes] = deque()
        self._unconfirmed: deque[tuple[int, bool, bytes]] = deque()  # its number, and whether it is an event
        self._unconfirmed_bytes = 0
        self._pumping: asyncio.TimerHandle | None = None

    def send_state(self, payload: bytes) -> None:
        if self._publish("state", payload, qos=0):
            self.counts["states"] += 1
        else:
            self.counts["spooled"] += 1
            self.spool.append(payload)
            self.spool_bytes += len(payload)
            self._trim()

    def send_event(self, payload: bytes) -> None:
        if self._events or not self._publish("event", payload, qos=1):
            self._events.append(payload)
            self._trim()

    def send_other(self, topic: str, payload: bytes, retain: bool = False) -> None:
        """Now or never. Retained messages are acknowledged, which also confirms what went before them."""
        if not self._connection.publish(self._prefix + topic, payload, int(retain), retain):
            self.counts["others_dropped"] += 1

    def reconnected(self) -> None:
        """What the old connection never confirmed may have died in a buffer, so it goes again."""
        self._forget_confirmed()
        while self._unconfirmed:
            _, is_event, payload = self._unconfirmed.pop()
            (self._events if is_event else self.spool).appendleft(payload)
            self.spool_bytes += 0 if is_event else len(payload)
        self._unconfirmed_bytes = 0
        self._trim()

    def pump(self) -> None:
        """Sends what has waited, a little at a time, for as long as the broker takes it."""
        if self._pumping:
            self._pumping.cancel()
        while self._events or self.spool:
            if self._connection.unacknowledged >= IN_FLIGHT:
                self._pumping = asyncio.get_running_loop().call_later(PUMP_S, self.pump)
                return
            if self._events and self._publish("event", self._events[0], qos=1):
                self._events.popleft()
            elif not self._events and self._publish("backlog", self.spool[0], qos=1):
                self.spool_bytes -= len(self.spool.popleft())
            else:
                return

    def _publish(self, topic: str, payload: bytes, qos: int) -> bool:
        if taken := self._connection.publish(self._prefix + topic, payload, qos):
            self._unconfirmed.append((self._connection.counts["published"], topic == "event", payload))
            self._unconfirmed_bytes += len(payload)
            self._forget_confirmed()
        return taken

    def _forget_confirmed(self) -> None:
        waiting = self._unconfirmed
        while waiting and (
            waiting[0][0] <= self._connection.confirmed or self._unconfirmed_bytes > MAX_SPOOL_BYTES
        ):
            self._unconfirmed_bytes -= len(waiting.popleft()[2])

    def _trim(self) -> None:
        while self.spool_bytes > MAX_SPOOL_BYTES:
            self.spool_bytes -= len(self.spool.popleft())
            self.counts["states_dropped"] += 1
        while len(self._events) > MAX_SPOOLED_EVENTS:
            self._events.popleft()
            self.counts["events_dropped"] += 1
