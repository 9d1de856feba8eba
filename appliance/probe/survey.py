"""Listens to a PMU for a few seconds."""

import asyncio
import contextlib
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from appliance.alignment.cadence import is_blank
from drivers.c37118.client import SILENCE_S
from drivers.c37118.frame import Command
from drivers.c37118.model import Configuration, Sample
from drivers.c37118.stream import StreamDecoder
from drivers.links.pmu import PmuConnection

FIRST_GUESS_IDCODE = 1
_LOOK_S = 0.05
_LONGEST_EXTRA_S = 120.0


@dataclass
class Timing:
    """The stamps of a stream's data frames against their arrivals."""

    stamps: list[float] = field(default_factory=list)
    arrivals: list[float] = field(default_factory=list)


class Survey:
    """What one connection received."""

    def __init__(
        self, url: str, idcode: int, saved: Sequence[Configuration], keep: Callable[[bytes], object] | None
    ) -> None:
        self.connection = PmuConnection(url, idcode, self._on_samples, self._on_bytes, saved)
        self.failure: OSError | None = None
        self.bytes_received = 0
        self.timing = Timing()
        self.latest: list[Sample] = []  # each station's last, passing over padding
        self.stats: list[Counter[int]] = []  # one a station
        self.blanks = Counter[int]()  # by the station's position
        self.all_streams = StreamDecoder()  # every stream on the link, until ours sends data
        self._first_arrival = 0.0
        self._keep = keep

    async def listen(self, seconds: float, until_other_stream: bool) -> None:
        began = time.time()
        link = asyncio.create_task(self._connect())
        try:
            while not link.done() and not self._has_enough(began, seconds):
                if until_other_stream and self.other_idcode is not None:
                    break
                await asyncio.wait([link], timeout=_LOOK_S)
        finally:
            link.cancel()
            with contextlib.suppress(asyncio.CancelledError):
                await link

    @property
    def other_idcode(self) -> int | None:
        """The stream that was received in place of the one asked for."""
        return None if self.latest else self.connection.client.decoder.other_idcode

    def _has_enough(self, began: float, seconds: float) -> bool:
        """`seconds` count from the first frame. A rate takes two frames, so a slow stream gets longer."""
        if len(self.timing.stamps) >= 2:
            return time.time() > self._first_arrival + seconds
        configuration = self.connection.configuration
        two_periods_s = min(2 / configuration.rate_hz, _LONGEST_EXTRA_S) if configuration else 0
        return time.time() > began + max(seconds, SILENCE_S) + two_periods_s

    async def _connect(self) -> None:
        client = self.connection.client
        for is_last in (False, True):
            try:
                await self.connection.run_once()
            except OSError as error:
                if is_last or not (client.hung_up_on_cfg3 or client.skips_data_off):
                    self.failure = error
                    return

    def _on_bytes(self, arrival: float, chunk: bytes) -> None:
        self.bytes_received += len(chunk)
        if not self.latest:
            self.all_streams.feed(chunk)
        if self._keep:
            self._keep(chunk)

    def _on_samples(self, arrival: float, samples: list[Sample]) -> None:
        if not self.latest:
            self._first_arrival = arrival
            self.connection.send(Command.SEND_HEADER)  # shown if it comes, and never waited for
        configuration = samples[-1].configuration
        width = len(configuration.stations)
        if not self.latest or self.latest[0].configuration is not configuration:
            self.timing, self.stats = Timing(), [Counter() for _ in range(width)]
            self.latest, self.blanks = samples[-width:], Counter()
        current = [sample for sample in samples if sample.configuration is configuration]
        for position, seen in enumerate(self.stats):
            seen.update(sample.stat for sample in current[position::width])
        self.timing.stamps += [sample.time for sample in current[::width]]
        self.timing.arrivals += [arrival] * (len(current) // width)
        for index, sample in enumerate(current):
            if is_blank(sample):
                self.blanks[index % width] += 1
            else:
                self.latest[index % width] = sample


async def survey(
    url: str,
    idcode: int | None,
    seconds: float,
    saved: Sequence[Configuration] = (),
    keep: Callable[[bytes], object] | None = None,
) -> Survey:
    """With no IDCODE, guesses one, and follows the device if it speaks as another."""
    guess = saved[0].idcode if saved else FIRST_GUESS_IDCODE
    result = Survey(url, guess if idcode is None else idcode, saved, keep)
    await result.listen(seconds, until_other_stream=idcode is None)
    if idcode is None and result.other_idcode is not None:
        # What the first try received may be the only configuration frame for a minute.
        result = Survey(url, result.other_idcode, [*saved, *result.all_streams.configurations.values()], keep)
        await result.listen(seconds, until_other_stream=False)
    return result
