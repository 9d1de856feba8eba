"""The output of `phasoredge replay`. Only an index is held; messages are read as they are looked at."""

import bisect
import re
import threading
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple, TypeVar

from appliance.view.diagram import Diagram
from appliance.view.notices import Notice, state_notices, warning
from appliance.view.reading import (
    MAX_MESSAGE_BYTES,
    Snapshot,
    read_alarms,
    read_event,
    read_losses,
    read_state,
)
from appliance.view.scene import HISTORY_S, MAX_EVENTS, Scene, affordable_states
from drivers.errors import Fault, InputError
from drivers.mqtt.payloads import parse_json
from drivers.text.plain import open_text

MAX_INDEXED = 100_000  # messages of each kind
MAX_HISTORY_STATES = 300
MAX_EVENT_MARKS = 500
MAX_TIME = 1e11
SLACK_S = 1e-3  # a slider's steps are not exact
ADVICE = "expected the JSON lines that phasoredge replay writes with --out FILE.jsonl"

_AS_WRITTEN = re.compile(r'\{"type": ?"(\w+)", ?"time": ?(\d+\.?\d*),.*\}\s*', re.ASCII)
T = TypeVar("T")


class Entry(NamedTuple):
    time: float
    place: int  # for `seek`
    line: int


class Track:
    """Where the messages of one kind are. Past MAX_INDEXED it keeps every second one, then every fourth..."""

    def __init__(self) -> None:
        self.entries: list[Entry] = []
        self.stride, self._seen = 1, 0

    def add(self, entry: Entry) -> None:
        if len(self.entries) == MAX_INDEXED and self._seen % self.stride == 0:
            del self.entries[1::2]
            self.stride *= 2
        if self._seen % self.stride == 0:
            self.entries.append(entry)
        self._seen += 1

    def count_until(self, time: float) -> int:
        return bisect.bisect(self.entries, time + SLACK_S, key=lambda entry: entry.time)

    def last(self, count: int, time: float) -> list[Entry]:
        end = self.count_until(time)
        return self.entries[max(0, end - count) : end]


class ReplayFile:
    def __init__(self, path: Path, on_progress: Callable[[int], None] = lambda characters: None) -> None:
        """Raises InputError for a file that is no replay's."""
        self._path, self._file, self._lock = path, open_text(path), threading.Lock()
        self._tracks = {kind: Track() for kind in ("state", "event", "alarms", "flows")}
        self._notices: list[Notice] = []
        try:
            self.diagram = self._index(on_progress)
        except InputError:
            self.close()
            raise
        self._states = self._tracks["state"]
        self.diagram.stale_after_s *= self._states.stride
        self._history_states = min(MAX_HISTORY_STATES, affordable_states(self.diagram))
        self._state = lru_cache(affordable_states(self.diagram))(self._read_state)
        self._event = lru_cache(2 * MAX_EVENTS)(lambda entry: read_event(self._line(entry)))
        events = sorted({entry.time for entry in self._tracks["event"].entries})
        self._end = max([self._states.entries[-1].time, *events])
        self._span = {
            "start": self._states.entries[0].time,
            "end": self._end,
            "step": self._states.stride / self.diagram.model["publish_hz"],
            "marks": events[:: 1 + len(events) // MAX_EVENT_MARKS],
        }

    def close(self) -> None:
        self._file.close()

    def scene(self, at: float | None) -> Scene:
        at = self._end if at is None else at
        scene = Scene(self.diagram.model["site"], [], self.diagram, replay=self._span)
        faults: list[Notice] = []

        def latest(kind: str, count: int, read: Callable[[Entry], T]) -> list[T]:
            return _readable(read, self._tracks[kind].last(count, at)[::-1], faults)

        for state in _readable(self._state, self._states.last(1, at) or self._states.entries[:1], faults):
            scene.state, scene.stale = state, at - state.time > self.diagram.stale_after_s
            scene.notices += state_notices(self.diagram, state, at - state.time)
        scene.events = latest("event", MAX_EVENTS, self._event)
        scene.alarms = next(iter(latest("alarms", 1, lambda entry: read_alarms(self._line(entry)))), None)
        scene.losses = next(iter(latest("flows", 1, lambda entry: read_losses(self._line(entry)))), None)
        scene.notices += faults[:1] + self._notices
        return scene

    def recent(self, at: float | None) -> Sequence[Snapshot]:
        at = self._end if at is None else at
        first, end = self._states.count_until(at - HISTORY_S), self._states.count_until(at)
        # On multiples of a power of two, so that a moving slider finds most of them read already.
        stride = 1 << ((end - first) // self._history_states).bit_length()
        places = [place for place in range(first, end) if place % stride == 0 or place == end - 1]
        return _readable(self._state, [self._states.entries[place] for place in places], faults=[])

    def _index(self, on_progress: Callable[[int], None]) -> Diagram:
        lines = self._lines(on_progress)
        _, number, text = next(lines, (0, 1, ""))
        try:
            diagram = Diagram(text.encode())
        except ValueError as error:
            raise InputError(
                Fault(self._path, f"line {number}", f"this is no model ({error}); {ADVICE}")
            ) from None
        left_out, first_left_out = 0, 0
        for place, number, line in lines:
            kind, time = _heading(line)
            if kind == "model" and line.strip() != text.strip():
                raise InputError(
                    Fault(self._path, f"line {number}", "another model; open one replay at a time")
                )
            if kind in self._tracks and 0 <= time < MAX_TIME:
                self._tracks[kind].add(Entry(time, place, number))
            elif kind != "model":
                left_out, first_left_out = left_out + 1, first_left_out or number
        if not self._tracks["state"].entries:
            raise InputError(Fault(self._path, "", f"it holds no state; {ADVICE}"))
        if left_out:
            text = f"{left_out:,}, from line {first_left_out:,}: damaged, or of an unknown type."
            self._notices.append(warning("Lines left out", text))
        for kind, track in self._tracks.items():
            track.entries.sort()
            if track.stride > 1:
                self._notices.append(warning("Long file", f"One {kind} message in {track.stride} is shown."))
        return diagram

    def _lines(self, on_progress: Callable[[int], None]) -> Iterator[tuple[int, int, str]]:
        """The place, number and text of each line that is not blank."""
        if not self._file.seekable():
            raise InputError(Fault(self._path, "", "a slider cannot go back in a pipe; save it as a file"))
        number = 0
        while True:
            place, number = self._file.tell(), number + 1
            if not (line := self._file.readline(MAX_MESSAGE_BYTES)):
                return
            if len(line) == MAX_MESSAGE_BYTES:
                cause = f"it is longer than the limit of {MAX_MESSAGE_BYTES:,} characters"
                raise InputError(Fault(self._path, f"line {number}", cause))
            on_progress(len(line))
            if not line.isspace():
                yield place, number, line

    def _line(self, entry: Entry) -> bytes:
        with self._lock:
            self._file.seek(entry.place)
            return self._file.readline(MAX_MESSAGE_BYTES).encode()

    def _read_state(self, entry: Entry) -> Snapshot:
        return read_state(self._line(entry), len(self.diagram.node_bus))


def _heading(line: str) -> tuple[str, float]:
    """A message's type and time: empty and -1 where it has none. Parsing every state would be slow."""
    if found := _AS_WRITTEN.fullmatch(line):
        return found[1], float(found[2])
    try:
        message = parse_json(line.encode(), MAX_MESSAGE_BYTES)
        return str(message["type"]), float(message.get("time", -1))
    except (ValueError, TypeError, KeyError):
        return "", -1


def _readable(read: Callable[[Entry], T], entries: list[Entry], faults: list[Notice]) -> list[T]:
    """What cannot be read is added to `faults`."""
    messages = []
    for entry in entries:
        try:
            messages.append(read(entry))
        except ValueError as error:
            faults.append(warning("Unreadable", f"The message on line {entry.line:,}: {error}."))
    return messages
