"""Decodes the data frames of one configuration. This is the hot path."""

import struct
from collections import Counter
from math import isfinite

from drivers.c37118.block import Block, block_codes
from drivers.c37118.frame import LOW_24_BITS, MAX_FRAME_BYTES, FrameError
from drivers.c37118.leap import LeapWatch
from drivers.c37118.model import Configuration, Sample
from drivers.c37118.status import DATA_ERROR

_new_tuple = tuple.__new__  # a third of the time of Sample(...)


class DataDecoder:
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
        """Appends a sample for each station. The frame is `frame_bytes` long."""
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
            frequency, rocof = block.frequency_and_rocof(fields)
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
        if soc != self._doubted_soc:  # a sender's habits show as well in one frame a second
            self._doubted_soc = soc
            for block in self._blocks:
                if not fields[block.stat_at] & DATA_ERROR:
                    for doubt in block.doubts(fields):
                        self._counts[doubt] += 1
