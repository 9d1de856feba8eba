"""What `Block` does for one frame, done for a long run of frames at once."""

from collections.abc import Iterable
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.c37118.block import HZ_PER_COUNT, HZ_S_PER_COUNT, RADIANS_PER_COUNT, Block
from drivers.c37118.frame import ABSENT_INTEGER, HEAD, LOW_24_BITS
from drivers.samples import ABSENT_PHASOR

_Floats = NDArray[np.float64]


class BlockColumns(NamedTuple):
    """Each has an item for every frame."""

    stat: list[int]
    phasors: list[list[complex]]
    frequency_hz: list[float]
    rocof_hz_s: list[float]
    analogs: Iterable[tuple[float, ...]]
    digitals: Iterable[tuple[int, ...]]


class Columns:
    """Reads frames of one layout from left to right: `stamps`, then each station's `block`."""

    def __init__(self, frames: list[bytes]) -> None:
        self._bytes = np.frombuffer(b"".join(frames), np.uint8).reshape(len(frames), -1)
        self._offset = HEAD.size - 8

    def stamps(self, time_base: int) -> tuple[list[int], list[float], list[int]]:
        """SOC, the fraction in seconds, and the time quality."""
        soc, fracsec = self._take(">u4", 2).T
        return soc.tolist(), ((fracsec & LOW_24_BITS) / time_base).tolist(), (fracsec >> 24).tolist()

    def block(self, block: Block) -> BlockColumns:
        station = block.station
        with np.errstate(invalid="ignore"):  # NaN is how absent values come
            stat = self._take(">u2", 1)[:, 0]
            phasors = self._phasors(block)
            frequency, rocof = self._values(block.float_frequency, 2).T
            if not block.float_frequency:
                frequency, rocof = station.nominal_hz + frequency * HZ_PER_COUNT, rocof * HZ_S_PER_COUNT
            analogs = self._values(block.float_analogs, len(station.analogs))
            analogs *= [analog.scale or 1.0 for analog in station.analogs]
            analogs += [analog.offset for analog in station.analogs]
            digitals = self._take(">u2", len(station.digitals))
        return BlockColumns(
            stat.tolist(),
            phasors.tolist(),
            frequency.tolist(),
            rocof.tolist(),
            _rows(analogs),
            _rows(digitals),
        )

    def _phasors(self, block: Block) -> NDArray[np.complex128]:
        if block.is_polar and not block.float_phasors:
            counts = self._take(">i2", 2 * len(block.gains))
            firsts = counts[:, ::2].astype(np.uint16).astype(float)
            seconds = _present(counts[:, 1::2], is_float=False) * RADIANS_PER_COUNT
        else:
            pairs = self._values(block.float_phasors, 2 * len(block.gains))
            firsts, seconds = pairs[:, ::2], pairs[:, 1::2]
        if block.is_polar:
            firsts, seconds = firsts * np.cos(seconds), firsts * np.sin(seconds)
        return np.where(np.isnan(firsts + seconds), ABSENT_PHASOR, (firsts + 1j * seconds) * block.gains)

    def _values(self, is_float: bool, count: int) -> _Floats:
        return _present(self._take(">f4" if is_float else ">i2", count), is_float)

    def _take(self, code: str, count: int) -> NDArray[Any]:
        start, self._offset = self._offset, self._offset + count * np.dtype(code).itemsize
        return self._bytes[:, start : self._offset].copy().view(code)


def _present(sent: NDArray[Any], is_float: bool) -> _Floats:
    return np.where(np.isfinite(sent) if is_float else sent != ABSENT_INTEGER, sent.astype(float), np.nan)


def _rows(table: NDArray[Any]) -> Iterable[tuple[Any, ...]]:
    return zip(*table.T.tolist(), strict=True) if table.size else repeat((), len(table))
