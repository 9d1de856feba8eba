"""The `pmus:` block of a site file, from a stream's configuration."""

import re
from collections.abc import Iterator
from pathlib import Path

from appliance.site.writing import in_quotes
from drivers.c37118.model import Component, Configuration, Phasor

_NODES = {
    Component.PHASE_A: "1",
    Component.PHASE_B: "2",
    Component.PHASE_C: "3",
    Component.POSITIVE_SEQUENCE: "+",
}
_LETTERS = {"A": "1", "B": "2", "C": "3"}
# V1 and I1 are left out: they mean the positive sequence on some devices and phase 1 on others.
_PHASE = re.compile(
    r"(?<![A-Z])(?:[VUIC]_?|PHASE ?)(?:(AB|BC|CA|[ABC])|L([123]))(?:N|[XYZWST]?L?PM)?(?![A-Z])"
)
_POSITIVE = re.compile(r"(?<![A-Z])(?:[VUI]_?)?POS|[VI]1[XYZWST]?L?PM|[VUI]\+")


def site_block(url: str, configuration: Configuration, capture: Path | None) -> Iterator[str]:
    yield "# For the site file. Put the feeder's names for BUS and Line.NAME, and check each phase."
    yield "pmus:"
    for station in configuration.stations:
        if not station.phasors:
            continue
        yield f"  - url: {in_quotes(url)}"
        yield f"    idcode: {station.idcode}"
        if sum(other.idcode == station.idcode for other in configuration.stations) > 1:
            yield f"    station: {in_quotes(station.name)}"
        if station.idcode != configuration.idcode:
            yield f"    stream_idcode: {configuration.idcode}"
        if capture:
            yield f"    configuration: {in_quotes(str(capture.resolve()))}"
        yield "    channels:"
        yield from (f"      {_channel(phasor)}" for phasor in station.phasors)


def _channel(phasor: Phasor) -> str:
    place = "current: Line.NAME" if phasor.is_current else "voltage: BUS"
    if phasor.component in (Component.ZERO_SEQUENCE, Component.NEGATIVE_SEQUENCE):
        return f"# {in_quotes(phasor.name)}: only phases and the positive sequence are used"
    return f"{in_quotes(phasor.name)}: {{{place}.{_nodes(phasor)}}}"


def _nodes(phasor: Phasor) -> str:
    """From CFG-3's component, or else from the name; a word to replace where neither tells."""
    name = phasor.name.upper()
    if match := _PHASE.search(name):
        between_phases = match[1] and len(match[1]) == 2
        if between_phases:
            return "PHASE" if phasor.is_current else ".".join(_LETTERS[letter] for letter in match[1])
        return _NODES.get(phasor.component) or match[2] or _LETTERS[match[1]]
    return _NODES.get(phasor.component) or ("+" if _POSITIVE.search(name) else "PHASE")
