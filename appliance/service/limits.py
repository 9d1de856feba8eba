"""What the service leaves undone so that it keeps up: floods of messages, and stale ticks."""

import logging
import math
from collections import Counter
from collections.abc import Callable, Iterable

from drivers.mqtt.message import Message
from drivers.mqtt.payloads import MAX_PAYLOAD_BYTES

WINDOW_S = 10.0
MESSAGES_A_TOPIC = 200  # in a window
MESSAGES_A_METER = 10  # more, for each meter that the site puts on the topic
MAX_UNLISTED = 20_000  # messages in a window, over a family of topics that the site does not list
MAX_TOPIC_CHARACTERS = 1024
REMIND_EVERY = 500  # messages of a flood that goes on

MAX_LAG_S = 0.25  # beyond `wait_ms`
SETTLE_S = 1.0  # a lag that skipping does not cure in this time is the link's or a clock's, not ours
DRIFT = 1e-3  # between a PMU's clock and the host's, at most

log = logging.getLogger(__name__)


class MessageGate:
    """Each topic has an allowance of its own, so a flood on one takes nothing from another."""

    def __init__(self, listed: Iterable[str], prefix: str, on_flood: Callable[[str, float], object]) -> None:
        """`listed` has a topic once for each meter or sensor on it; `prefix` starts the site's own topics.

        `on_flood` hears of a topic that has used up its allowance, and of the seconds until it has more;
        and again now and then, for as long as the flood goes on.
        """
        self.counts = Counter(messages_too_large=0, messages_too_frequent=0, floods=0)
        self._meters = Counter(topic.lower() for topic in listed)
        self._prefix, self._on_flood = prefix, on_flood
        self._window_began = -math.inf
        self._offered = Counter[str]()
        self._unlisted = Counter[str]()  # by family: `set`, `forecast`, and the rest

    def admits(self, message: Message) -> bool:
        topic = message.topic
        if len(message.payload) > MAX_PAYLOAD_BYTES or len(topic) > MAX_TOPIC_CHARACTERS:
            self.counts["messages_too_large"] += 1
            return False
        if not 0 <= message.arrival - self._window_began < WINDOW_S:
            self._window_began = message.arrival
            self._offered.clear()
            self._unlisted.clear()
        meters = self._meters[topic.lower()]
        family = topic.split("/")[2] if topic.startswith(self._prefix) else ""
        allowance = MESSAGES_A_TOPIC + MESSAGES_A_METER * meters
        if self._offered[topic] < allowance and not meters:
            if self._unlisted[family] >= MAX_UNLISTED:
                self.counts["messages_too_frequent"] += 1
                return False
            self._unlisted[family] += 1
        self._offered[topic] += 1
        if (excess := self._offered[topic] - allowance) >= 0:
            self._note_flood(message, allowance, excess)
        return excess <= 0

    def _note_flood(self, message: Message, allowance: int, excess: int) -> None:
        if excess:
            self.counts["messages_too_frequent"] += 1
        else:
            self.counts["floods"] += 1
            log.warning(
                "%r has had %d messages within %g s; more are dropped", message.topic, allowance, WINDOW_S
            )
        if excess % REMIND_EVERY == 0:
            self._on_flood(message.topic, self._window_began + WINDOW_S - message.arrival)


class Pace:
    """Tells a link's frames that have queued up, from those that come with its usual delay."""

    def __init__(self, wait_s: float) -> None:
        self._max_lag_s = MAX_LAG_S + wait_s
        self._usual_delay_s = math.inf
        self._fresh_at = -math.inf  # when a fresh frame last came
        self._stale_since = math.inf
        self._newest = -math.inf

    def fresh_from(self, arrival: float, newest: float) -> float:
        """The oldest stamp still worth estimating, given the newest one that just arrived."""
        if newest < self._newest - self._max_lag_s:  # a queue keeps its order, so the PMU's clock has stepped
            self._usual_delay_s = math.inf
        self._newest, delay_s = newest, arrival - newest
        usual_s = self._usual_delay_s + DRIFT * abs(arrival - self._fresh_at)
        if delay_s > usual_s + self._max_lag_s:
            self._stale_since = min(self._stale_since, arrival)
            if arrival < self._stale_since + SETTLE_S:
                return math.inf
            usual_s = delay_s
        self._usual_delay_s = delay_s if delay_s < usual_s else usual_s
        self._fresh_at, self._stale_since = arrival, math.inf
        return arrival - self._usual_delay_s - self._max_lag_s
