"""Australia's NEM12 files of interval data, through nemreader."""

import math
from datetime import timedelta, timezone
from pathlib import Path

from drivers.errors import Fault, InputError, how_to_install
from drivers.text.plain import open_text, read_text
from drivers.text.powers.channels import Channel, Gathered, listed
from drivers.text.powers.hints import Hints, Quantity

MAX_CHARACTERS = 16 * 2**20  # nemreader holds an object for every value

_MARKET_TIME = timezone(timedelta(hours=10))  # all year, in every state
_SUFFIXES: dict[str, tuple[Quantity, int]] = {"E": ("p", 1), "B": ("p", -1), "Q": ("q", 1), "K": ("q", -1)}


def is_nem12(path: Path) -> bool:
    with open_text(path) as stream:
        head = stream.read(200).replace('"', "").lstrip().upper()
    return head.startswith("100,NEM12") or (head.startswith("200,") and "H," in head)


def gather_nem12(path: Path, hints: Hints) -> Gathered:
    """Raises InputError."""
    try:
        from nemreader import NEMFile
    except ImportError:
        raise InputError(Fault(path, "", f"is a NEM12 file; to read it, {how_to_install('nem12')}")) from None
    lines = [line for line in read_text(path, MAX_CHARACTERS).split("\n") if line.strip(", ")]
    try:
        meters = NEMFile(path).parse_nem_file(lines, path.name).readings
    except Exception as error:  # it raises whatever a short or mistyped row leads to
        cause = f"is not sound NEM12: {error.__cause__ or error}"
        raise InputError(Fault(path, "", cause[:200])) from None
    channels, others, days = [], set[str](), 0.0
    for nmi, registers in meters.items():
        for suffix, readings in registers.items():
            days += sum((reading.t_end - reading.t_start) / timedelta(days=1) for reading in readings)
            quantity, sign = _SUFFIXES.get(suffix[:1].upper(), (None, 0))
            if not readings or quantity is None or quantity not in hints.wanted:
                others.add(suffix)
                continue
            channels.append(channel := Channel(nmi, suffix, quantity, readings[0].uom.lower(), sign))
            for reading in readings:
                if reading.uom.lower() != channel.unit:
                    raise InputError(Fault(path, f"{nmi} {suffix}", "its unit changes within the file"))
                null = reading.read_value is None or (reading.quality_method or "").startswith("N")
                channel.lines.append(0)
                channel.times.append(reading.t_end.replace(tzinfo=_MARKET_TIME).timestamp())
                channel.values.append(math.nan if null else reading.read_value)
                channel.intervals.append((reading.t_end - reading.t_start).total_seconds())
    channels = [channel for channel in channels if not all(map(math.isnan, channel.values))]
    if not channels:
        raise InputError(Fault(path, "", "holds no values"))
    account = [f"NEM12, in UTC+10; registers: {listed(sorted({channel.label for channel in channels}))}"]
    account += [f"passed over: {listed(sorted(others))}"] * bool(others)
    short = sum(line.startswith("300,") for line in lines) - round(days)  # which nemreader skips
    return Gathered(channels, "end", account + [f"days with too few values, left out: {short}"] * (short > 0))
