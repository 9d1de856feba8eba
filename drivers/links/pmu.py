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
from drivers.links.address import UDP_PORT, Scheme, parse_url
from drivers.links.foreign import SAMPLE_BYTES, name_foreign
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
        self.other_sender = ""  # the last host whose datagram or connection was dropped
        self._on_samples = on_samples
        self._on_bytes = on_bytes
        self._link: Link | None = None
        self._loss: OSError | None = None
        self._woken = asyncio.Event()
        self._unread = b""  # the start of what came, while no frame has
        self._warned_of: set[str] = set()

    @property
    def configuration(self) -> Configuration | None:
        return self.client.configuration

    async def run(self) -> None:
        """Until cancelled."""
        backoff = Backoff()
        while True:
            began, frames, links = time.monotonic(), self.counts["data_frames"], self.counts["links_opened"]
            try:
                await self.run_once()
            except OSError as error:
                self._report(self._explain_failure(error))
            if self.address.scheme is Scheme.TCP_LISTEN and self.counts["links_opened"] > links:
                continue  # the device sets the pace, and must find the port open
            if self.counts["data_frames"] > frames and time.monotonic() - began > SILENCE_S:
                backoff.reset()
            await asyncio.sleep(backoff.next_delay())

    async def run_once(self) -> None:
        """The life of one link. It ends in OSError, or by being cancelled."""
        self._loss = None
        if self.address.scheme is Scheme.TCP_LISTEN and not self.problem:
            self.problem = f"waiting for {self.address.sender} to connect to TCP port {self.address.port}"
        link = await open_link(self.address, Receiver(self._receive, self._lose, self._note_stranger))
        self._link, self._unread = link, b""
        self.counts["links_opened"] += 1
        self.client.open(time.monotonic())
        try:
            while True:
                await self._wait(self._attend(time.monotonic()))
        finally:
            self.client.close(hung_up=self._loss is not None)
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
        elif not self.connected and len(self._unread) < SAMPLE_BYTES:
            self._unread += chunk[:SAMPLE_BYTES]
        if self._on_bytes:  # second, so that recording adds nothing to a state's latency
            self._on_bytes(arrival, chunk)
        if self.client.state is not state:
            self._woken.set()

    def _lose(self, error: OSError) -> None:
        self._loss = error
        self._woken.set()

    def _note_stranger(self, host: str) -> None:
        self.other_sender = host
        is_tcp = self.address.scheme is Scheme.TCP_LISTEN
        self.counts["stranger_connections" if is_tcp else "stranger_datagrams"] += 1
        if is_tcp and not self._link:
            self.problem = f"waiting for {self.address.sender} to connect, but {host} did and was refused"
            self._warn_of_errors()

    def what_came(self) -> str:
        """Names what the device sent in place of data that can be read; empty if that is not known."""
        if self.counts["data_frames"]:
            return ""
        if self.counts["capability_frames"] and not self.configuration:
            return "only CFG-1 came, which says what the device could send; set it to send CFG-2"
        if self.counts["unsupported_frames"]:
            return "frames of the 2024 edition came; set the device to the 2011 edition"
        return name_foreign(self._unread)

    def _explain_failure(self, error: OSError) -> str:
        came = self.what_came() if error is self._loss else ""
        return f"{reason(error)}: {came}" if came else reason(error)

    def _explain_silence(self) -> str:
        decoder, silence = self.client.decoder, f"no data for {self.client.silence_s:g} s"
        if came := self.what_came():
            return f"{silence}: {came}"
        if self.configuration:
            answers_only = self.counts["configuration_frames"] and not self.counts["data_frames"]
            return (
                f"{silence}, though the device answers. {self.where_data_goes()}" if answers_only else silence
            )
        if decoder.refusal:
            return f"{silence}: the configuration was refused, as {decoder.refusal}"
        if decoder.other_idcode is not None:
            return f"{silence} from stream {self.client.idcode}, but stream {decoder.other_idcode} is there"
        if self.address.takes_commands:
            return f"{silence}, and no configuration: is {self.client.idcode} the stream's IDCODE?"
        if self.counts["unconfigured_frames"]:
            return "data is arriving, but no configuration to read it by has come or was saved"
        return silence

    def where_data_goes(self) -> str:
        """Advice for a device that gives its configuration, and no data."""
        if port := self.address.listen_port:
            return f"Set it to send its data to UDP port {port} here, and open that port"
        if self.address.scheme is Scheme.TCP:
            return f"If it sends its data to a UDP port, usually {UDP_PORT}, use tcp+udp:// with ?listen=PORT"
        return "Check that its data output is on, and where it is sent"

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
