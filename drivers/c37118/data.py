"""Decodes the data frames of one configuration. This is the hot path."""

import struct
from collections import Counter
from collections.abc import Iterator
from itertools import chain, repeat
from math import isfinite
from operator import add

from drivers.c37118.block import Block, Fields, block_codes
from drivers.c37118.frame import LOW_24_BITS, MAX_FRAME_BYTES, FrameError
from drivers.c37118.leap import LeapWatch
from drivers.c37118.model import Configuration, Sample
from drivers.c37118.status import DATA_ERROR

_new_tuple = tuple.__new__  # quicker than Sample(...), which is a Python function


class DataDecoder:
    """Its frames must be `frame_bytes` long. It makes a sample for each station of each."""

    def __init__(self, configuration: Configuration, counts: Counter[str]) -> None:
        self.configuration = configuration
        self._counts = counts
        self._layout = struct.Struct(">6xII" + "".join(map(block_codes, configuration.stations)) + "2x")
        self.frame_bytes = self._layout.size
        if self.frame_bytes > MAX_FRAME_BYTES:
            raise FrameError(f"its data frames would be {self.frame_bytes} bytes long")
        self._blocks: list[Block] = []
        start = 2  # after SOC and FRACSEC
        for station in configuration.stations:
            self._blocks.append(Block(station, start))
            start = self._blocks[-1].digitals_at.stop
        self._leap = LeapWatch(1 / configuration.rate_hz)
        self._doubted_soc = -1

    def decode(self, frame: bytes, samples: list[Sample]) -> None:
        configuration = self.configuration
        fields = self._layout.unpack(frame)
        soc, quality = fields[0], fields[1] >> 24
        fraction_s = (fields[1] & LOW_24_BITS) / configuration.time_base
        if fraction_s > 1:
            self._counts["bad_time_frames"] += 1
            return
        in_leap_second = self._leap.is_added(soc, fraction_s, quality)
        all_finite = isfinite(sum(fields))
        for block in self._blocks:
            station = block.station
            frequency, rocof = block.frequency_and_rocof(fields, all_finite)
            values = (
                configuration,
                station,
                soc + fraction_s,
                block.phasors(fields, all_finite),
                frequency,
                fields[block.stat_at],
                quality,
                rocof,
                block.analogs(fields) if station.analogs else (),
                fields[block.digitals_at],
                in_leap_second,
            )
            samples.append(_new_tuple(Sample, values))
        if soc != self._doubted_soc:
            self._doubt(fields)

    def decode_run(self, frames: list[bytes], samples: list[Sample]) -> None:
        """The same as `decode` on each frame, and quicker for many."""
        from drivers.c37118.columns import Columns  # numpy takes longer to load than a short capture

        columns = Columns(frames)
        socs, fractions, qualities = columns.stamps(self.configuration.time_base)
        if max(fractions) > 1:
            for frame in frames:
                self.decode(frame, samples)
            return
        times = list(map(add, socs, fractions))
        leaps = list(map(self._leap.is_added, socs, fractions, qualities))

        def samples_of(block: Block) -> Iterator[Sample]:
            stat, phasors, frequency, rocof, analogs, digitals = columns.block(block)
            source = repeat(self.configuration), repeat(block.station)
            values = times, phasors, frequency, stat, qualities, rocof, analogs, digitals, leaps
            return map(_new_tuple, repeat(Sample), zip(*source, *values, strict=False))

        samples += chain.from_iterable(zip(*map(samples_of, self._blocks), strict=True))
        for soc, frame in zip(socs, frames, strict=True):
            if soc != self._doubted_soc:
                self._doubt(self._layout.unpack(frame))

    def _doubt(self, fields: Fields) -> None:
        """A sender's habits show well enough in one frame a second."""
        self._doubted_soc = fields[0]
        for block in self._blocks:
            if not fields[block.stat_at] & DATA_ERROR:
                for doubt in block.doubts(fields):
                    self._counts[doubt] += 1
