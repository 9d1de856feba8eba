"""Writes every kind of frame."""

import cmath
import math
import struct
from collections.abc import Iterator, Sequence

from drivers.c37118.block import HZ_PER_COUNT, HZ_S_PER_COUNT, RADIANS_PER_COUNT, block_codes, phasor_gains
from drivers.c37118.configuration import CFG3_CURRENT, NAME_BYTES, PHUNIT_STEP
from drivers.c37118.frame import (
    ABSENT_INTEGER,
    LAST_FRAGMENT,
    LOW_24_BITS,
    MAX_FRAME_BYTES,
    MIN_FRAME_BYTES,
    WHOLE,
    FrameError,
    Kind,
    seal,
)
from drivers.c37118.model import Configuration, Format, Nameplate, Phasor, Sample, Station

_LARGEST_FLOAT = 3.4e38


def command_frame(idcode: int, command: int, time: float = 0.0, extension: bytes = b"") -> bytes:
    # Whole seconds, since a client may not know the TIME_BASE yet.
    return seal(Kind.COMMAND, idcode, command.to_bytes(2) + extension, int(time))


def header_frame(idcode: int, text: str, time: float = 0.0) -> bytes:
    return seal(Kind.HEADER, idcode, text.encode("ascii", "replace"), int(time))


def configuration_frame(configuration: Configuration, time: float = 0.0, kind: Kind = Kind.CFG2) -> bytes:
    """CFG-1 and CFG-2 cut names to 16 bytes, and leave out what only CFG-3 can say."""
    return b"".join(configuration_frames(configuration, time, kind))


def configuration_frames(
    configuration: Configuration, time: float, kind: Kind, max_frame_bytes: int = MAX_FRAME_BYTES
) -> list[bytes]:
    """One frame, or the fragments of a CFG-3 that is longer than `max_frame_bytes`."""
    write_station = _cfg3_station if kind is Kind.CFG3 else _cfg2_station
    body = struct.pack(">IH", configuration.time_base, len(configuration.stations))
    body += b"".join(part for station in configuration.stations for part in write_station(station))
    body += struct.pack(">h", configuration.data_rate)
    bodies = _fragments(body, max_frame_bytes - MIN_FRAME_BYTES - 2) if kind is Kind.CFG3 else [body]
    return [seal(kind, configuration.idcode, each, time, configuration.time_base) for each in bodies]


def data_frame(samples: Sequence[Sample]) -> bytes:
    """One sample a station, in order; the first gives the time. A value that overflows goes as absent."""
    first = samples[0]
    configuration = first.configuration
    body = b"".join(
        struct.pack(">" + block_codes(station), *_block_fields(station, sample))
        for station, sample in zip(configuration.stations, samples, strict=True)
    )
    time_base = configuration.time_base
    return seal(Kind.DATA, configuration.idcode, body, first.time, time_base, first.time_quality)


def _fragments(body: bytes, room: int) -> list[bytes]:
    pieces = [body[start : start + room] for start in range(0, len(body), room)]
    indices = [*range(1, len(pieces)), LAST_FRAGMENT] if len(pieces) > 1 else [WHOLE]
    return [index.to_bytes(2) + piece for index, piece in zip(indices, pieces, strict=True)]


def _cfg2_station(station: Station) -> Iterator[bytes]:
    yield _cut(station.name, NAME_BYTES).ljust(NAME_BYTES)
    yield struct.pack(">H", station.idcode) + _shape(station)
    yield from (_cut(name, NAME_BYTES).ljust(NAME_BYTES) for name in _channel_names(station))
    yield from (struct.pack(">I", _phunit(phasor)) for phasor in station.phasors)
    yield from (struct.pack(">I", analog.unit) for analog in station.analogs)
    yield from (struct.pack(">HH", word.normal, word.valid) for word in station.digitals)
    yield struct.pack(">HH", station.nominal_hz == 50, station.change_count)


def _cfg3_station(station: Station) -> Iterator[bytes]:
    plate = station.nameplate or Nameplate()
    yield _counted(station.name)
    yield struct.pack(">H16s", station.idcode, plate.global_id) + _shape(station)
    yield from map(_counted, _channel_names(station))
    for phasor in station.phasors:
        kind = CFG3_CURRENT * phasor.is_current | phasor.component
        yield struct.pack(">HBxff", phasor.modifications, kind, phasor.scale, phasor.angle_rad)
    yield from (struct.pack(">ff", analog.scale, analog.offset) for analog in station.analogs)
    yield from (struct.pack(">HH", word.normal, word.valid) for word in station.digitals)
    yield struct.pack(">fff", plate.latitude_deg, plate.longitude_deg, plate.elevation_m)
    yield struct.pack(">1sii", plate.service_class.encode(), plate.window_us, plate.group_delay_us)
    yield struct.pack(">HH", station.nominal_hz == 50, station.change_count)


def _shape(station: Station) -> bytes:
    counts = len(station.phasors), len(station.analogs), len(station.digitals)
    return struct.pack(">4H", station.format, *counts)


def _channel_names(station: Station) -> Iterator[str]:
    yield from (phasor.name for phasor in station.phasors)
    yield from (analog.name for analog in station.analogs)
    for word in station.digitals:
        yield from (*word.names, *[""] * 16)[:16]


def _phunit(phasor: Phasor) -> int:
    factor = round(phasor.scale / PHUNIT_STEP)
    if not 0 <= factor <= LOW_24_BITS:
        raise FrameError(f"the scale of {phasor.name!r}, {phasor.scale:g}, fits only in CFG-3")
    return phasor.is_current << 24 | factor


def _cut(name: str, most_bytes: int) -> bytes:
    return name.encode()[:most_bytes].decode(errors="ignore").encode()  # between characters


def _counted(name: str) -> bytes:
    raw = _cut(name, 255)
    return bytes([len(raw)]) + raw


def _block_fields(station: Station, sample: Sample) -> Iterator[float]:
    coding = station.format
    yield sample.stat
    for value, gain in zip(sample.phasors, phasor_gains(station), strict=True):
        yield from _phasor_fields(complex(value) / gain, coding)
    if Format.FLOAT_FREQUENCY in coding:
        yield from (_float(sample.frequency_hz), _float(sample.rocof_hz_s))
    else:
        yield _integer((sample.frequency_hz - station.nominal_hz) / HZ_PER_COUNT)
        yield _integer(sample.rocof_hz_s / HZ_S_PER_COUNT)
    write = _float if Format.FLOAT_ANALOGS in coding else _integer
    for reading, analog in zip(sample.analogs, station.analogs, strict=True):
        yield write((reading - analog.offset) / (analog.scale or 1.0))
    yield from sample.digitals


def _phasor_fields(value: complex, coding: Format) -> tuple[float, float]:
    first, second = cmath.polar(value) if Format.POLAR in coding else (value.real, value.imag)
    if Format.FLOAT_PHASORS in coding:
        return _float(first), _float(second)
    if Format.POLAR not in coding:
        return _integer(first), _integer(second)
    if first < 0xFFFF + 0.5:
        return round(first), _integer(second / RADIANS_PER_COUNT)
    return 0, ABSENT_INTEGER


def _float(value: float) -> float:
    return value if abs(value) <= _LARGEST_FLOAT else math.nan


def _integer(value: float) -> int:
    return round(value) if abs(value) < 0x7FFF + 0.5 else ABSENT_INTEGER
