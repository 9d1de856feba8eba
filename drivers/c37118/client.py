"""A client's side of the dialogue with one stream. It is told the time, and never reads a clock."""

import math
from collections.abc import Iterable
from enum import Enum, auto

from drivers.c37118.frame import Command
from drivers.c37118.model import Configuration, Sample
from drivers.c37118.status import CONFIGURATION_CHANGE, FILLER
from drivers.c37118.stream import StreamDecoder

SILENCE_S = 5.0
SILENT_PERIODS = 3  # a slow stream may miss this many frames, if that takes longer


class State(Enum):
    CLOSED = auto()
    LISTENING = auto()  # to a stream that takes no commands
    QUIETING = auto()  # a pause after "data off": some devices drop a command that follows another
    ASKING_CFG3 = auto()  # with CFG-2 to fall back on
    ASKING = auto()
    STARTING = auto()
    STREAMING = auto()
    REFRESHING = auto()  # streaming, and asking for a configuration that may have changed
    RESTING = auto()  # just refreshed; this limits how often we ask
    OVERDUE = auto()  # resting, with another refresh owed


class Event(Enum):
    TIMEOUT = auto()
    CONFIGURATION = auto()
    DATA = auto()
    CHANGE = auto()


_OPENING = (State.QUIETING, State.ASKING_CFG3, State.ASKING)
ASK = Command.SEND_CFG2  # stands for whichever configuration the device is to be asked for

# A pair that is not listed changes nothing. No command is acknowledged, so each is sent until it works.
TRANSITIONS: dict[tuple[State, Event], tuple[State, Command | None]] = {
    (State.QUIETING, Event.TIMEOUT): (State.ASKING, ASK),
    (State.ASKING_CFG3, Event.TIMEOUT): (State.ASKING, ASK),
    (State.ASKING_CFG3, Event.CONFIGURATION): (State.STARTING, Command.DATA_ON),
    (State.ASKING, Event.TIMEOUT): (State.ASKING, ASK),
    (State.ASKING, Event.CONFIGURATION): (State.STARTING, Command.DATA_ON),
    (State.STARTING, Event.TIMEOUT): (State.STARTING, Command.DATA_ON),
    (State.STARTING, Event.DATA): (State.STREAMING, None),
    (State.STARTING, Event.CHANGE): (State.REFRESHING, ASK),
    (State.STREAMING, Event.CHANGE): (State.REFRESHING, ASK),
    (State.REFRESHING, Event.TIMEOUT): (State.REFRESHING, ASK),
    (State.REFRESHING, Event.CONFIGURATION): (State.RESTING, None),
    (State.RESTING, Event.TIMEOUT): (State.STREAMING, None),
    (State.RESTING, Event.CHANGE): (State.OVERDUE, None),
    (State.OVERDUE, Event.TIMEOUT): (State.REFRESHING, ASK),
}
TIMEOUT_S = {
    State.QUIETING: 0.1,
    State.ASKING_CFG3: 2.0,
    State.ASKING: 1.0,
    State.STARTING: 1.0,
    State.REFRESHING: 1.0,
    State.RESTING: 0.5,
    State.OVERDUE: 0.5,
}


class Client:
    """Outlives its links: `open` and `close` bracket each one. Send what appears in `outbox`."""

    def __init__(
        self,
        idcode: int,
        saved: Iterable[Configuration] = (),
        takes_commands: bool = True,
        wants_cfg3: bool = False,
    ) -> None:
        self.idcode = idcode
        self.decoder = StreamDecoder(saved, only=idcode)
        self.state = State.CLOSED
        self.outbox: list[Command] = []
        self._takes_commands = takes_commands
        self._wants_cfg3 = wants_cfg3
        self._request = Command.SEND_CFG2
        self._knows_cfg3 = False
        self.hung_up_on_cfg3 = False
        self.skips_data_off = False  # some devices hang up on a command that soon follows it
        self._timeout_at = math.inf
        self._heard_at = 0.0
        self._changing: set[int] = set()  # the positions of the stations whose STAT says so

    @property
    def configuration(self) -> Configuration | None:
        return self.decoder.configurations.get(self.idcode)

    @property
    def silence_s(self) -> float:
        """How long the stream may go without a sample before its link counts as dead."""
        if self.configuration is None or self.state in _OPENING:
            return SILENCE_S
        return max(SILENCE_S, SILENT_PERIODS / self.configuration.rate_hz)

    @property
    def deadline(self) -> float:
        """When to call `on_time` and `is_silent` next."""
        return min(self._timeout_at, self._heard_at + self.silence_s)

    def is_silent(self, now: float) -> bool:
        return now >= self._heard_at + self.silence_s

    def open(self, now: float) -> None:
        self._heard_at = now
        self._changing.clear()
        use_cfg3 = self._wants_cfg3 and not self.hung_up_on_cfg3
        self._request = Command.SEND_CFG3 if use_cfg3 else Command.SEND_CFG2
        if not self._takes_commands:
            self._enter(State.LISTENING, None, now)
        elif self.skips_data_off:
            self._enter(State.ASKING, ASK, now)
        else:
            self._enter(State.QUIETING, Command.DATA_OFF, now)

    def close(self, hung_up: bool = False) -> None:
        if hung_up and self.state in _OPENING:  # try each way in turn, and keep the one that works
            self.skips_data_off = not self.skips_data_off
        self.hung_up_on_cfg3 = self.state is State.ASKING_CFG3
        self.decoder.finish()
        # A device that sends over UDP or a serial line would otherwise go on for ever.
        self._enter(State.CLOSED, Command.DATA_OFF if self._takes_commands else None, 0.0)

    def on_time(self, now: float) -> None:
        if now >= self._timeout_at:
            if self.state is State.ASKING_CFG3:
                self._request = Command.SEND_CFG2
            self._happen(Event.TIMEOUT, now)

    def receive(self, chunk: bytes, now: float) -> list[Sample]:
        counts = self.decoder.counts
        configurations, misfits = counts.get("configuration_frames"), counts.get("wrong_size_frames")
        samples = self.decoder.feed(chunk)
        if counts.get("configuration_frames") != configurations:
            self._on_configuration(now)
        if samples:
            self._heard_at = now
            if self.state is State.STARTING:
                self._happen(Event.DATA, now)
        if self._change_flag_moved(samples) or counts.get("wrong_size_frames") != misfits:
            self._happen(Event.CHANGE, now)
            if self.state is State.LISTENING:
                counts["unfollowed_changes"] += 1
        return samples

    def _on_configuration(self, now: float) -> None:
        if self.state in (State.ASKING_CFG3, State.ASKING):
            self._heard_at = now
            if self.configuration and self.configuration.stations[0].nameplate:
                self._knows_cfg3 = True  # so never fall back: that would change its scaling and names
            elif self._wants_cfg3:
                self._request = Command.SEND_CFG2
                self.decoder.counts["cfg3_fallbacks"] += 1
        self._happen(Event.CONFIGURATION, now)

    def _change_flag_moved(self, samples: list[Sample]) -> bool:
        """Devices raise the flag either before a change or after it, so both edges count."""
        moved = False
        for index, sample in enumerate(samples):
            raised = bool(sample.stat & CONFIGURATION_CHANGE)
            if (raised or self._changing) and sample.stat != FILLER:
                position = index % len(sample.configuration.stations)
                if raised != (position in self._changing):
                    self._changing ^= {position}
                    moved = True
        return moved

    def _happen(self, event: Event, now: float) -> None:
        if transition := TRANSITIONS.get((self.state, event)):
            self._enter(*transition, now)

    def _enter(self, state: State, command: Command | None, now: float) -> None:
        if state is State.ASKING and self._request is Command.SEND_CFG3 and not self._knows_cfg3:
            state = State.ASKING_CFG3
        self.state = state
        self._timeout_at = now + TIMEOUT_S.get(state, math.inf)
        if command:
            self.outbox.append(self._request if command is ASK else command)
