"""One stream of one PMU or concentrator, over a link that heals itself."""

import asyncio
import contextlib
import logging
import os
import time
from collections import Counter
from collections.abc import Callable, Iterable

from drivers.c37118.client import SILENCE_S, Client
from drivers.c37118.encode import command_frame
from drivers.c37118.error_counters import ERROR_COUNTERS
from drivers.c37118.frame import Command
from drivers.c37118.model import Configuration, Sample
from drivers.links.address import parse_url
from drivers.links.link import Link, Receiver
from drivers.links.opening import open_link
from drivers.network.backoff import Backoff

log = logging.getLogger(__name__)

_LISTENER_PATIENCE_S = 1.0  # between looks at a silent stream that cannot be asked for anything


class PmuConnection:
    """`idcode` is the stream's. The callbacks run straight from the link's, with the arrival time."""

    def __init__(
        self,
        url: str,
        idcode: int,
        on_samples: Callable[[float, list[Sample]], None],
        on_bytes: Callable[[float, bytes], None] | None = None,
        saved: Iterable[Configuration] = (),
    ) -> None:
        self.url = url
        self.address = parse_url(url)
        self.client = Client(idcode, saved, self.address.takes_commands, self.address.wants_cfg3)
        self.counts: Counter[str] = self.client.decoder.counts
        self.connected = False  # samples are arriving
        self.problem = ""  # why not
        self.sent: Counter[Command] = Counter()
        self.other_sender = ""  # the last host whose datagram was dropped
        self._on_samples = on_samples
        self._on_bytes = on_bytes
        self._link: Link | None = None
        self._loss: OSError | None = None
        self._woken = asyncio.Event()
        self._warned_of: set[str] = set()

    @property
    def configuration(self) -> Configuration | None:
        return self.client.configuration

    async def run(self) -> None:
        """Until cancelled."""
        backoff = Backoff()
        while True:
            began, frames = time.monotonic(), self.counts["data_frames"]
            try:
                await self.run_once()
            except OSError as error:
                self._report(reason(error))
            if self.counts["data_frames"] > frames and time.monotonic() - began > SILENCE_S:
                backoff.reset()
            await asyncio.sleep(backoff.next_delay())

    async def run_once(self) -> None:
        """The life of one link. It ends in OSError, or by being cancelled."""
        self._loss = None
        link = await open_link(self.address, Receiver(self._receive, self._lose, self._note_stranger))
        self._link = link
        self.counts["links_opened"] += 1
        self.client.open(time.monotonic())
        try:
            while True:
                await self._wait(self._attend(time.monotonic()))
        finally:
            self.client.close()
            self._flush()
            link.close()
            self._link, self.connected = None, False

    def send(self, command: Command) -> None:
        if self._link and self.address.takes_commands:
            self.sent[command] += 1
            self._link.send(command_frame(self.client.idcode, command, time.time()))

    def _attend(self, now: float) -> float:
        """Does what is due, and returns how long until more is."""
        self._warn_of_errors()
        if self._loss:
            raise self._loss
        if self.client.is_silent(now):
            silence = TimeoutError(self._explain_silence())
            if self.address.takes_commands:
                raise silence
            self._report(str(silence))  # but stay, or we might miss an unrequested configuration
            return _LISTENER_PATIENCE_S
        self.client.on_time(now)
        self._flush()
        return self.client.deadline - now

    async def _wait(self, seconds: float) -> None:
        self._woken.clear()
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(min(seconds, SILENCE_S)):
                await self._woken.wait()

    def _flush(self) -> None:
        while self.client.outbox:
            self.send(self.client.outbox.pop(0))

    def _receive(self, chunk: bytes) -> None:
        arrival, state = time.time(), self.client.state
        if samples := self.client.receive(chunk, time.monotonic()):
            if not self.connected:
                self.connected, self.problem = True, ""
                log.info("%s: stream %d is sending", self.url, self.client.idcode)
            self._on_samples(arrival, samples)
        if self._on_bytes:  # second, so that recording adds nothing to a state's latency
            self._on_bytes(arrival, chunk)
        if self.client.state is not state:
            self._woken.set()

    def _lose(self, error: OSError) -> None:
        self._loss = error
        self._woken.set()

    def _note_stranger(self, host: str) -> None:
        self.other_sender = host
        self.counts["stranger_datagrams"] += 1

    def _explain_silence(self) -> str:
        decoder, silence = self.client.decoder, f"no data for {self.client.silence_s:g} s"
        if self.configuration:
            return silence
        if decoder.refusal:
            return f"{silence}: the configuration was refused, as {decoder.refusal}"
        if decoder.other_idcode is not None:
            return f"{silence} from stream {self.client.idcode}, but stream {decoder.other_idcode} is there"
        if self.address.takes_commands:
            return f"{silence}, and no configuration: is {self.client.idcode} the stream's IDCODE?"
        if self.counts["unconfigured_frames"]:
            return "data is arriving, but no configuration to read it by has come or was saved"
        return silence

    def _report(self, problem: str) -> None:
        if problem != self.problem:
            log.warning("%s: %s", self.url, problem)
        self.connected, self.problem = False, problem

    def _warn_of_errors(self) -> None:
        for name in sorted((self.counts.keys() & ERROR_COUNTERS.keys()) - self._warned_of):
            self._warned_of.add(name)
            log.warning("%s: counting %s", self.url, ERROR_COUNTERS[name])


def reason(error: OSError) -> str:
    """Why a link failed, without the numbers and addresses that the libraries add."""
    if error.errno and error.errno > 0:
        return os.strerror(error.errno).lower()
    return error.strerror or str(error) or "no answer to the connection attempt"
