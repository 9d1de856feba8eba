"""The latest that the broker has delivered, and a bounded past."""

import threading
import time
import zlib
from collections import deque
from collections.abc import Callable, Iterator, Sequence

from appliance.reporting.messages import Alarms, Event
from appliance.reporting.status import Status
from appliance.view.diagram import Diagram
from appliance.view.notices import Notice, duration, fault, state_notices, warning
from appliance.view.reading import (
    Losses,
    Snapshot,
    read_alarms,
    read_event,
    read_losses,
    read_state,
    read_status,
)
from appliance.view.scene import HISTORY_S, MAX_EVENTS, Scene, affordable_states
from drivers.mqtt.message import Message

KINDS = ("model", "state", "status", "event", "alarms", "flows")
SILENT_S = 5.0  # the appliance sends a status every second
COMPLAINT_S = 30.0


class Live:
    """`receive` only holds a message. `digest` reads the newest of each kind, so its pace sets the work."""

    def __init__(
        self, site: str, broker_fault: Callable[[], str | None], clock: Callable[[], float] = time.monotonic
    ) -> None:
        self.topics = [f"phasoredge/{site}/{kind}" for kind in KINDS]
        self.diagram: Diagram | None = None
        self._site, self._broker_fault, self._clock = site, broker_fault, clock
        self._lock = threading.Lock()
        self._unread = {kind: deque[bytes](maxlen=MAX_EVENTS if kind == "event" else 1) for kind in KINDS}
        self._read_at: dict[str, float] = {}
        self._complaint: tuple[float, Notice] | None = None
        self._state: Snapshot | None = None
        self._history: deque[Snapshot] = deque()
        self._status: Status | None = None
        self._events: deque[Event] = deque(maxlen=MAX_EVENTS)
        self._alarms: Alarms | None = None
        self._losses: Losses | None = None

    def receive(self, message: Message) -> None:
        kind = message.topic.rpartition("/")[2]
        # Nothing tells the age of what else a broker has retained, so it must not pass for news.
        if kind in KINDS and (not message.retained or kind in ("model", "status")):
            self._unread[kind].append(message.payload)

    def digest(self) -> None:
        with self._lock:
            for kind, unread in self._unread.items():
                while unread:
                    try:
                        self._take(kind, unread.popleft())
                        self._read_at[kind] = self._clock()
                    except ValueError as error:
                        text = f"A message on {kind} was left out: {error}."
                        self._complaint = self._clock(), warning("Unreadable", text)

    def scene(self, at: float | None) -> Scene:
        with self._lock:
            outage, diagram, state = self._outage(), self.diagram, self._state
            status = self._status if self._status and self._status["online"] and not outage else None
            late = not (diagram and state) or self._age("state") > diagram.stale_after_s
            return Scene(
                self._site,
                list(self._notices(outage)),
                diagram,
                state,
                stale=late or outage is not None,
                status=status,
                events=list(self._events),
                alarms=self._alarms,
                losses=self._losses,
            )

    def recent(self, at: float | None) -> Sequence[Snapshot]:
        with self._lock:
            return list(self._history)

    def _take(self, kind: str, payload: bytes) -> None:
        match kind:
            case "model" if not self.diagram or self.diagram.key != zlib.crc32(payload):
                self.diagram = Diagram(payload)
                self._state = self._alarms = self._losses = None
                self._history = deque(maxlen=affordable_states(self.diagram))
            case "state" if self.diagram:
                self._state = read_state(payload, len(self.diagram.node_bus))
                self._remember(self._state)
            case "status":
                self._status = read_status(payload)
            case "event" if (event := read_event(payload)) not in self._events:  # one may come twice
                self._events.appendleft(event)
            case "alarms":
                self._alarms = read_alarms(payload)
            case "flows":
                self._losses = read_losses(payload)

    def _remember(self, state: Snapshot) -> None:
        """The latest state of each second. A clock that steps back takes the later ones with it."""
        history = self._history
        while history and history[-1].time >= state.time // 1:
            history.pop()
        history.append(state)
        while state.time - history[0].time > HISTORY_S:
            history.popleft()

    def _age(self, kind: str) -> float:
        return self._clock() - self._read_at[kind]

    def _outage(self) -> Notice | None:
        if cause := self._broker_fault():
            return fault("Broker down", cause)
        if self._status is None:
            text = f"The broker is up, but has no status of the site {self._site}. Is phasoredge run started?"
            return fault("No appliance", text)
        if not self._status["online"]:
            return fault("Appliance down", "It has stopped, or has lost its connection to the broker.")
        if (age := self._age("status")) > SILENT_S:
            return fault("Appliance silent", f"It has sent no status for {duration(age)}.")
        return None

    def _notices(self, outage: Notice | None) -> Iterator[Notice]:
        if outage:
            yield outage
        if self.diagram and self._state:
            yield from state_notices(self.diagram, self._state, self._age("state"))
        elif not outage:
            yield warning(
                "Waiting", f"The appliance is up, and has sent no {'state' if self.diagram else 'model'} yet."
            )
        if self._complaint and self._clock() - self._complaint[0] < COMPLAINT_S:
            yield self._complaint[1]
