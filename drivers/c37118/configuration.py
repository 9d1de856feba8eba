"""Reads the bodies of CFG-1, CFG-2 and CFG-3 frames."""

import math
import struct
from typing import Any

from drivers.c37118.frame import HEAD, LAST_FRAGMENT, LOW_24_BITS, WHOLE, FrameError, Kind
from drivers.c37118.model import (
    Analog,
    Component,
    Configuration,
    DigitalWord,
    Format,
    Nameplate,
    Phasor,
    Station,
)

MAX_STATIONS = 1_000
MAX_CHANNELS = 30_000  # in one stream; each digital bit counts
MAX_CONFIGURATION_BYTES = 1 << 20  # of CFG-3 fragments, joined

NAME_BYTES = 16
PHUNIT_STEP = 1e-5
CFG3_CURRENT = 8


def parse_configuration(kind: Kind, idcode: int, body: bytes) -> Configuration:
    """`body` is a frame's, or for CFG-3 what `Fragments` made of one or more. Raises FrameError."""
    reader = _Cfg3Reader(body) if kind is Kind.CFG3 else _Cfg2Reader(body)
    (time_base,) = reader.take("TIME_BASE", "I")
    if not time_base & LOW_24_BITS:
        raise reader.refusal("its TIME_BASE is 0")
    (count,) = reader.take("NUM_PMU", "H")
    if not 0 < count <= MAX_STATIONS:
        raise reader.refusal(f"it has {count} stations, expected 1 to {MAX_STATIONS}")
    stations = tuple(reader.station() for _ in range(count))
    (data_rate,) = reader.take("DATA_RATE", "h")
    if reader.left:
        raise reader.refusal(f"{reader.left} bytes follow its last field")
    if not data_rate:
        raise reader.refusal("its DATA_RATE is 0")
    return Configuration(idcode, stations, data_rate, time_base & LOW_24_BITS)


def decode_text(raw: bytes) -> str:
    """The standard says ASCII or UTF-8; devices also send Latin-1, and litter after a NUL."""
    raw = raw.strip(b"\0 ").partition(b"\0")[0].rstrip(b" ")
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("latin-1")


class Fragments:
    """Joins the frames of one CFG-3, whose cuts may fall anywhere."""

    def __init__(self) -> None:
        self._joined = bytearray()
        self._expected: tuple[int, int] | None = None  # IDCODE and CONT_IDX

    def add(self, idcode: int, body: bytes) -> bytes | None:
        """The whole body once its last fragment is in. A gap drops the set and raises FrameError."""
        index = int.from_bytes(body[:2])
        expected, self._expected = self._expected, None
        if index in (WHOLE, 1):
            self._joined.clear()
        elif expected is None or idcode != expected[0] or index not in (expected[1], LAST_FRAGMENT):
            raise FrameError("a fragment of it is missing")
        self._joined += body[2:]
        if len(self._joined) > MAX_CONFIGURATION_BYTES:
            raise FrameError(f"it is longer than {MAX_CONFIGURATION_BYTES} bytes")
        if index in (WHOLE, LAST_FRAGMENT):
            return bytes(self._joined)
        self._expected = idcode, index + 1
        return None


class _Cfg2Reader:
    """A cursor over a body. CFG-1 has the same layout."""

    _BODY_AT = HEAD.size

    def __init__(self, body: bytes) -> None:
        self._body = body
        self._offset = 0
        self._channels = 0
        self._field, self._field_at = "", 0

    @property
    def left(self) -> int:
        return len(self._body) - self._offset

    def take(self, field: str, codes: str) -> tuple[Any, ...]:
        """`field` is the standard's name."""
        self._field, self._field_at = field, self._BODY_AT + self._offset
        try:
            values = struct.unpack_from(">" + codes, self._body, self._offset)
        except struct.error:
            raise self.refusal("it ends in the middle of a field") from None
        self._offset += struct.calcsize(">" + codes)
        return values

    def refusal(self, cause: str) -> FrameError:
        """Of the field that was taken last."""
        return FrameError(f"{cause} ({self._field}, at offset {self._field_at} of the frame)")

    def station(self) -> Station:
        name = self._name("STN")
        idcode, global_id = self._identity()
        (format_word,) = self.take("FORMAT", "H")
        phasor_count, analog_count, word_count = self.take("PHNMR, ANNMR and DGNMR", "HHH")
        self._channels += phasor_count + analog_count + 16 * word_count
        if self._channels > MAX_CHANNELS:
            raise self.refusal(f"it has more than {MAX_CHANNELS} channels")
        coding = Format(format_word & 0xF)
        phasor_names = _unique(self._names(phasor_count))
        analog_names = _unique(self._names(analog_count))
        bit_names = [self._names(16) for _ in range(word_count)]
        phasors = tuple(self._phasor(each, Format.FLOAT_PHASORS in coding) for each in phasor_names)
        analogs = tuple(self._analog(each) for each in analog_names)
        digitals = tuple(DigitalWord(names, *self.take("DIGUNIT", "HH")) for names in bit_names)
        nameplate = self._nameplate(global_id)
        nominal, change_count = self.take("FNOM and CFGCNT", "HH")
        nominal_hz = 50 if nominal & 1 else 60
        return Station(idcode, name, phasors, nominal_hz, coding, analogs, digitals, change_count, nameplate)

    def _names(self, count: int) -> tuple[str, ...]:
        return tuple(self._name("CHNAM") for _ in range(count))

    def _name(self, field: str) -> str:
        return decode_text(*self.take(field, f"{NAME_BYTES}s"))

    def _identity(self) -> tuple[Any, ...]:
        return *self.take("IDCODE", "H"), b""

    def _phasor(self, name: str, is_float: bool) -> Phasor:
        (unit,) = self.take("PHUNIT", "I")
        return Phasor(name, bool(unit >> 24 & 1), 1.0 if is_float else (unit & LOW_24_BITS) * PHUNIT_STEP)

    def _analog(self, name: str) -> Analog:
        return Analog(name, unit=self.take("ANUNIT", "I")[0])

    def _nameplate(self, global_id: bytes) -> Nameplate | None:
        return None


class _Cfg3Reader(_Cfg2Reader):
    _BODY_AT = HEAD.size + 2  # after CONT_IDX; fragments count as one frame

    def _name(self, field: str) -> str:
        (length,) = self.take(field, "B")
        return decode_text(*self.take(field, f"{length}s"))

    def _identity(self) -> tuple[Any, ...]:
        return self.take("IDCODE and G_PMU_ID", "H16s")

    def _phasor(self, name: str, is_float: bool) -> Phasor:
        modifications, kind, scale, angle = self.take("PHSCALE", "HBxff")
        self._require_finite(name, scale, angle)
        return Phasor(name, bool(kind & CFG3_CURRENT), scale, angle, Component(kind & 7), modifications)

    def _analog(self, name: str) -> Analog:
        scale, offset = self.take("ANSCALE", "ff")
        self._require_finite(name, scale, offset)
        return Analog(name, scale, offset)

    def _nameplate(self, global_id: bytes) -> Nameplate:
        *place, service_class, window, delay = self.take("PMU_LAT to GRP_DLY", "fffcii")
        latitude, longitude, elevation = (value if math.isfinite(value) else math.inf for value in place)
        return Nameplate(global_id, latitude, longitude, elevation, decode_text(service_class), window, delay)

    def _require_finite(self, name: str, *scaling: float) -> None:
        if not all(map(math.isfinite, scaling)):
            raise self.refusal(f"the scaling of {name!r} is not finite")


def _unique(names: tuple[str, ...]) -> list[str]:
    """A blank or repeated name gains its position, as in `VA#4`, so that every channel can be named."""
    unique: dict[str, None] = {}
    for position, name in enumerate(names, 1):
        while not name or name in unique:
            name += f"#{position}"
        unique[name] = None
    return list(unique)
