"""What a survey found, in words."""

import cmath
import math
from collections import Counter
from collections.abc import Iterator
from statistics import median

from appliance.probe.survey import Survey, Timing
from drivers.c37118.error_counters import ERROR_COUNTERS
from drivers.c37118.model import Component, Configuration, Format, Nameplate, Sample, Station
from drivers.c37118.status import stat_in_words, time_quality_in_words
from drivers.text.plain import quoted

_QUARTER_HOUR_S = 900
_WIDEST_ZONE_S = 14 * 3600
_GPS_AHEAD_S, _TAI_AHEAD_S = 18, 37
_MOST_STATS = 4


def describe(survey: Survey, configuration: Configuration) -> Iterator[str]:
    decoder = survey.connection.client.decoder
    edition = "CFG-3" if configuration.stations[0].nameplate else "CFG-2"
    yield _row("Stream", f"IDCODE {configuration.idcode}, {edition}, time base {configuration.time_base:,}")
    if decoder.header:
        yield _row("Header", quoted(decoder.header))
    yield _row("Rate", f"{_rate(configuration.rate_hz)} declared; {_measured_rate(survey.timing)}")
    if survey.latest:
        yield _row("Clock", "; ".join(time_quality_in_words(survey.latest[0].time_quality)))
        yield _row("Offset", _offset(survey.timing))
    is_current = bool(survey.latest) and survey.latest[0].configuration is configuration
    for position, station in enumerate(configuration.stations):
        yield ""
        yield from _station(station)
        if is_current:
            yield from _stats(survey.stats[position])
        yield from _channels(survey.latest[position] if is_current else _no_values(configuration, station))


def warnings(survey: Survey) -> Iterator[str]:
    counts = survey.connection.counts
    counted = [f"{counts[name]:,} {text}" for name, text in ERROR_COUNTERS.items() if counts[name]]
    return (_row("Warning", text) for text in (*counted, *_oddities(survey)))


def _oddities(survey: Survey) -> Iterator[str]:
    stamps = survey.timing.stamps
    if (repeats := len(stamps) - len(set(stamps))) > 1:
        yield f"{repeats / len(stamps):.0%} of the frames repeat a time stamp; check the device's clock"
    for idcode, stations in Counter(sample.station.idcode for sample in survey.latest).items():
        if stations > 1:
            yield f"{stations} stations have IDCODE {idcode}; keep one entry, whose `station` chooses by name"
    for position, sample in enumerate(survey.latest):
        if 0 < (blanks := survey.blanks[position]) < len(stamps):
            yield (
                f"station {sample.station.idcode} is blank in {blanks / len(stamps):.0%} of the frames, "
                "as when a concentrator pads a slower PMU"
            )
        if sample.measured and not sample.valid:
            yield (
                f"station {sample.station.idcode} has no good time, so its frames would not be used; "
                "if it is the site's only PMU, `gps: false` uses them"
            )


def _row(label: str, text: str) -> str:
    return f"{label:<11} {text}"


def _rate(hz: float) -> str:
    return f"{hz:.4g} frames/s" if hz >= 0.95 else f"a frame every {1 / hz:.4g} s"


def _measured_rate(timing: Timing) -> str:
    """By the stamps, which show lost frames, and by this host's clock, which shows a wrong pace."""
    frames = len(timing.stamps)
    if frames < 2:
        return "too few frames to measure"
    stamped, arrived = max(timing.stamps) - min(timing.stamps), timing.arrivals[-1] - timing.arrivals[0]
    by_stamps = _rate((frames - 1) / stamped) + " by their stamps" if stamped else "their stamps stand still"
    by_arrival = _rate((frames - 1) / arrived) + " by arrival" if arrived > 0 else "all arrived at once"
    return f"measured over {frames} frames: {by_stamps}, {by_arrival}"


def _offset(timing: Timing) -> str:
    ahead_s = median(stamp - arrival for stamp, arrival in zip(timing.stamps, timing.arrivals, strict=True))
    size = f"{abs(ahead_s) * 1000:.1f} ms" if abs(ahead_s) < 1 else f"{abs(ahead_s):,.1f} s"
    side = "ahead of" if ahead_s > 0 else "behind"
    return f"stamps are {size} {side} this host's clock on arrival{_likely_cause(ahead_s)}"


def _likely_cause(ahead_s: float) -> str:
    zone_s = round(ahead_s / _QUARTER_HOUR_S) * _QUARTER_HOUR_S
    if 0 < abs(zone_s) <= _WIDEST_ZONE_S and abs(ahead_s - zone_s) < 2:
        return f"; the device may be on local time (UTC{zone_s / 3600:+g}), not UTC"
    if scale := {_GPS_AHEAD_S: "GPS time", _TAI_AHEAD_S: "TAI"}.get(round(ahead_s)):
        return f"; the device may be on {scale}, not UTC"
    return "; one of the two clocks is wrong" if abs(ahead_s) > 2 else ""


def _station(station: Station) -> Iterator[str]:
    width = "float" if Format.FLOAT_PHASORS in station.format else "16-bit"
    form = "polar" if Format.POLAR in station.format else "rectangular"
    yield _row(
        "Station", f"IDCODE {station.idcode}, {quoted(station.name)}, {station.nominal_hz} Hz, {width} {form}"
    )
    if station.nameplate:
        yield _row("  Nameplate", _nameplate(station.nameplate))


def _nameplate(plate: Nameplate) -> str:
    text = (
        f"class {quoted(plate.service_class)}, window {plate.window_us} µs, delay {plate.group_delay_us} µs"
    )
    if math.isfinite(plate.latitude_deg + plate.longitude_deg):
        text += f", at {plate.latitude_deg:.5f}, {plate.longitude_deg:.5f}"
    return text


def _stats(seen: Counter[int]) -> Iterator[str]:
    for stat, frames in seen.most_common(_MOST_STATS):
        share = f" ({frames} of {seen.total()} frames)" if len(seen) > 1 else ""
        yield _row("  STAT", f"0x{stat:04X}: {'; '.join(stat_in_words(stat))}{share}")


def _channels(sample: Sample) -> Iterator[str]:
    station = sample.station
    yield _row("  Frequency", _number(sample.frequency_hz, ".3f", " Hz"))
    names = [phasor.name for phasor in station.phasors] + [analog.name for analog in station.analogs]
    width = max((len(repr(name)) for name in names), default=0)
    for phasor, value in zip(station.phasors, sample.phasors, strict=True):
        magnitude = _number(abs(value), ",.2f", " A" if phasor.is_current else " V")
        angle = "" if cmath.isnan(value) else f" at {math.degrees(cmath.phase(value)):7.2f}°"
        component = "" if phasor.component is Component.UNKNOWN else f"  {_spoken(phasor.component)}"
        yield _row("  Phasor", f"{phasor.name!r:<{width}} {magnitude:>14}{angle}{component}")
    for analog, reading in zip(station.analogs, sample.analogs, strict=True):
        yield _row("  Analog", f"{analog.name!r:<{width}} {_number(reading, ',.6g', ''):>14}")
    for word, bits in zip(station.digitals, sample.digitals, strict=False):
        raised = [
            repr(name) for bit, name in enumerate(word.names) if name and (bits & word.valid) >> bit & 1
        ]
        yield _row("  Digital", f"0x{bits:04X}" + (f", set: {', '.join(raised)}" if raised else ""))


def _no_values(configuration: Configuration, station: Station) -> Sample:
    phasors, analogs = [complex(math.nan)] * len(station.phasors), (math.nan,) * len(station.analogs)
    return Sample(configuration, station, math.nan, phasors, math.nan, analogs=analogs)


def _spoken(component: Component) -> str:
    if component >= Component.PHASE_A:
        return f"phase {component.name[-1]}"
    return component.name.replace("_", " ").lower()


def _number(value: float, style: str, unit: str) -> str:
    return "absent" if math.isnan(value) else f"{value:{style}}{unit}"
