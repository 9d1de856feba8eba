"""A COMTRADE record of phasors (IEEE C37.111) as a table. The `comtrade` package reads it, in pieces."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone
from itertools import islice
from pathlib import Path
from typing import Any

from drivers.captures.archives.names import is_angular
from drivers.errors import Fault, InputError
from drivers.text.headings import column_of
from drivers.text.plain import read_text
from drivers.text.sheets import MAX_LINE_CHARACTERS, Record
from drivers.text.tables import Table

MAX_CONFIGURATION_BYTES = 4 << 20
PIECE_VALUES = 100_000

_SECTION = re.compile(rb"--- *file type: *(\w+)[^\n]*\n", re.IGNORECASE)  # of a .cff file
_VALUE_BYTES = {"ASCII": 0, "BINARY": 2, "BINARY32": 4, "FLOAT32": 4}
_PARTS = {"m": "magnitude", "a": "angle", "r": "real", "i": "imaginary"}  # the end of a channel's phase
_OFFSET = re.compile(r"([+-]?)(\d\d?)(?:h(\d\d)?)?", re.IGNORECASE)


@dataclass(frozen=True)
class ComtradeTable(Table):
    text: str  # the configuration
    cfg: Any  # as the package has read it
    data: Path
    data_at: int

    @property
    def declared_samples(self) -> int:
        return int(self.cfg.sample_rates[-1][1])

    @property
    def idcode(self) -> int | None:
        device = self.cfg.rec_dev_id
        return int(device) if device.isdecimal() and int(device) <= 0xFFFF else None

    def records(self) -> Iterator[Record]:
        """A sample's number stands for its line."""
        import comtrade

        start, number = _start(self.cfg), 0
        ratios, stats = list(map(_ratio, self.cfg.analog_channels)), _stat_bits(self.cfg).values()
        for piece, count in self._pieces(self.declared_samples):
            record = comtrade.Comtrade(ignore_warnings=True, use_numpy_arrays=True, use_double_precision=True)
            with _faults(self.data, f"samples {number + 1} to {number + count}"):
                record.read(self.text, piece)
                times = [start + timedelta(seconds=offset) for offset in record.time[:count]]
            columns = [values[:count] * ratio for values, ratio in zip(record.analog, ratios, strict=True)]
            columns += [sum(record.status[at][:count] << bit for bit, at in bits.items()) for bits in stats]
            for row in zip(times, *(column.tolist() for column in columns), strict=True):
                yield Record(number := number + 1, list(map(str, row)))

    def _pieces(self, left: int) -> Iterator[tuple[bytes, int]]:
        """Whole samples, and how many. The package alone would hold the whole record in memory."""
        cfg, value_bytes = self.cfg, _VALUE_BYTES[self.cfg.ft.upper()]
        row_bytes = 8 + value_bytes * cfg.analog_count + 2 * math.ceil(cfg.status_count / 16)
        with self.data.open("rb") as file:
            file.seek(self.data_at)
            lines = (
                line.strip(b"\x1a \r\n") for line in iter(lambda: file.readline(MAX_LINE_CHARACTERS), b"")
            )
            while rows := min(left, 1 + PIECE_VALUES // (cfg.analog_count + cfg.status_count)):
                if value_bytes:
                    piece = file.read(rows * row_bytes)
                    count = len(piece) // row_bytes
                else:
                    texts = [_gaps_marked(line, cfg) for line in islice(filter(None, lines), rows)]
                    piece, count = b"\n".join(texts), len(texts)
                if not count:
                    return
                yield piece, count
                left -= count


def open_comtrade(path: Path) -> ComtradeTable:
    """`path` is a .cfg file with its .dat beside it, or a .cff file that holds both."""
    import comtrade  # it loads pandas, if that is there

    text, data, data_at = _parts(path)
    cfg = comtrade.Cfg(ignore_warnings=True)
    with _faults(path, ""):
        cfg.read(text)
        start = _start(cfg)
    if cfg.ft.upper() not in _VALUE_BYTES:
        raise InputError(Fault(path, "", f"its data type is {cfg.ft!r}, expected {', '.join(_VALUE_BYTES)}"))
    channels = cfg.analog_channels
    if not any(is_angular(channel.uu.lower()) or _part(channel) for channel in channels):
        rate = f" at {cfg.sample_rates[0][0]:g} samples/s" if cfg.sample_rates[0][0] else ""
        cause = f"a COMTRADE record of waveforms{rate}, not of phasors: no channel is an angle"
        raise InputError(Fault(path, "", f"{cause}; export the device's synchrophasor record"))
    names = Counter(channel.name for channel in channels)
    headings = ["time", *(_heading(channel, names[channel.name]) for channel in channels), *_stat_bits(cfg)]
    columns = tuple(map(column_of, range(len(headings)), headings))
    return ComtradeTable(path, ",", columns, (), 0, 0, (str(start),), text, cfg, data, data_at)


def beside(path: Path, suffix: str) -> Path | None:
    """A record's other file."""
    return next(filter(Path.is_file, (path.with_suffix(suffix), path.with_suffix(suffix.upper()))), None)


def _parts(path: Path) -> tuple[str, Path, int]:
    """The configuration, and where the data begins."""
    with path.open("rb") as file:
        head = file.read(MAX_CONFIGURATION_BYTES)
    sections = {found[1].upper(): found.end() for found in _SECTION.finditer(head)}
    if b"CFG" in sections and b"DAT" in sections:
        text = _SECTION.split(head[sections[b"CFG"] :], maxsplit=1)[0].decode(errors="replace")
        return text, path, sections[b"DAT"]
    if not (data := beside(path, ".dat")):
        raise InputError(Fault(path, "", f"its data file, {path.stem}.dat, is not beside it"))
    return read_text(path, MAX_CONFIGURATION_BYTES), data, 0


@contextmanager
def _faults(path: Path, place: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # the package passes on whatever its conversions raise
        cause = "a sample has too few values" if isinstance(error, IndexError) and place else error
        raise InputError(Fault(path, place, f"cannot be read as COMTRADE: {cause}")) from None


def _gaps_marked(line: bytes, cfg: Any) -> bytes:
    """The 2013 edition leaves a missing value empty, which the package takes only from that of 1991."""
    cells = [cell.strip() for cell in line.split(b",")]
    values = slice(2, 2 + cfg.analog_count)
    cells[values] = [cell or b"nan" for cell in cells[values]]
    return b",".join(cells)


def _start(cfg: Any) -> datetime:
    """With a zone only from the 2013 edition on."""
    start: datetime = cfg.start_timestamp
    if start.year == 1:
        raise ValueError("its first sample has no date")
    if start.year < 100:
        start = start.replace(year=start.year + (2000 if start.year < 70 else 1900))
    # The package keeps the time code to itself, and as the number 0 where there is none.
    if isinstance(code := cfg._time_code, str) and (parts := _OFFSET.fullmatch(code)):
        offset = timedelta(hours=int(parts[2]), minutes=int(parts[3] or 0))
        return start.replace(tzinfo=timezone(-offset if parts[1] == "-" else offset))
    return start


def _part(channel: Any) -> str:
    return _PARTS.get(channel.ph[1:], "")


def _heading(channel: Any, namesakes: int) -> str:
    """A phasor's halves usually share a name, and differ in the phase field: `Am` and `Aa`."""
    phase = channel.ph[:1] if namesakes > 2 else ""
    part = _part(channel) if namesakes > 1 else ""
    return " ".join(filter(None, (channel.name, phase, part, channel.uu and f"[{channel.uu}]")))


def _ratio(channel: Any) -> float:
    """To primary values."""
    is_secondary = channel.pors.upper() == "S" and channel.primary > 0 and channel.secondary > 0
    is_electrical = re.fullmatch(r"[km]?[va](rms)?|volts?|amps?", channel.uu, re.IGNORECASE)
    return float(channel.primary / channel.secondary) if is_secondary and is_electrical else 1.0


def _stat_bits(cfg: Any) -> dict[str, dict[int, int]]:
    """For each station's STAT, the status channel of each bit. Their phases are `S0` to `SF`."""
    stats: dict[str, dict[int, int]] = {}
    for at, channel in enumerate(cfg.status_channels):
        if re.fullmatch(r"S[0-9A-F]", channel.ph):
            station = channel.name.partition(":")[0] if ":" in channel.name else cfg.station_name
            stats.setdefault(f"{station}:STAT", {})[int(channel.ph[1], 16)] = at
    return stats
