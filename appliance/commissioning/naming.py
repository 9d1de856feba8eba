"""Holds the site's channels against the configuration frames: their names, and volts against amperes."""

from collections.abc import Iterator, Sequence
from difflib import SequenceMatcher

from appliance.alignment.source import Source
from appliance.commissioning.excerpts import Excerpt
from appliance.commissioning.findings import Finding, Wire
from appliance.estimation import nominal_reading
from appliance.grid.feeder import GROUND, Feeder
from appliance.grid.probes import current_probe, voltage_probe
from appliance.site.pmus import Pmu
from drivers.c37118.model import Phasor, Sample
from drivers.text.plain import quoted

ALIKE = 0.55  # difflib's ratio for two spellings of one name
MAX_NAMES_SHOWN = 12
NEAR_NOMINAL = 0.2


def read_wires(pmu: Pmu, wires: list[Wire], samples: list[Sample]) -> list[list[complex]]:
    """Frame × wire, as the device sent them."""
    source = _source(pmu, wires, samples[0])
    return [source.read(sample) for sample in samples]


def match_names(pmu: Pmu, wires: list[Wire], excerpt: Excerpt, findings: list[Finding]) -> list[Wire]:
    """The wires that the station sends, under their own names or others. Adds to `findings`."""
    phasors = excerpt.station.phasors
    source = _source(pmu, wires, excerpt.usable[0])
    missing = [wire for wire in wires if wire.name in source.missing]
    renamed = dict(_pairs(missing, phasors, source.spare))
    for wire in missing:
        names = ", ".join(quoted(phasor.name) for phasor in phasors[:MAX_NAMES_SHOWN]) or "no phasor"
        hint = f"it may be {quoted(renamed[wire.name])}" if wire.name in renamed else f"it sends {names}"
        findings.append(Finding(wire.key, f"the PMU sends no channel of this name; {hint}"))
    return [
        wire._replace(sent=renamed.get(wire.name, wire.name))
        for wire in wires
        if wire not in missing or wire.name in renamed
    ]


def match_kinds(
    pmu: Pmu, wires: list[Wire], excerpt: Excerpt, feeder: Feeder, findings: list[Finding]
) -> list[Wire]:
    """With voltages and currents as the station has them. Adds to `findings`.

    Some devices mark all their phasors alike, so there the mark counts only if the reading bears it out.
    """
    phasors, sample = excerpt.station.phasors, excerpt.usable[0]
    marked = sample._replace(phasors=[complex(phasor.is_current) for phasor in phasors])
    marks, values = read_wires(pmu, wires, [marked, sample])
    tells_apart, matched = len({phasor.is_current for phasor in phasors}) > 1, []
    for wire, mark, value in zip(wires, marks, values, strict=True):
        kind, nodes = "current" if mark else "voltage", _nodes(wire, feeder)
        nominal = nominal_reading(feeder, voltage_probe(feeder, wire.channel.voltage or nodes))
        like_volts = abs(abs(value * wire.channel.ratio) / nominal - 1) < NEAR_NOMINAL
        if kind != wire.kind and (tells_apart or like_volts != bool(mark)):
            findings.append(
                Finding(wire.key, f"the PMU sends a {kind}, and the site file makes it a {wire.kind}")
            )
            if not (place := _conductor(nodes, wires, feeder) if mark else nodes):
                continue
            wire = wire.changed(**{wire.kind: None, kind: place})
        matched.append(wire)
    return matched


def _source(pmu: Pmu, wires: list[Wire], sample: Sample) -> Source:
    """The aligner's own way of finding channels."""
    source = Source(pmu.model_copy(update={"channels": {wire.sent: wire.channel for wire in wires}}), 0, 1)
    source.configure(sample)
    return source


def _pairs(missing: list[Wire], phasors: Sequence[Phasor], spare: list[str]) -> Iterator[tuple[str, str]]:
    """A spare phasor of its kind for each wire: by likeness, or if as many are left over, in order."""
    for is_current in (False, True):
        names = [wire.name for wire in missing if bool(wire.channel.current) == is_current]
        of_kind = [phasor.name for phasor in phasors if phasor.is_current == is_current]
        sent = [name for name in of_kind if name in spare]
        scored = [(SequenceMatcher(None, a.lower(), b.lower()).ratio(), a, b) for a in names for b in sent]
        for likeness, name, other in sorted(scored, key=lambda entry: -entry[0]):
            if likeness > ALIKE and name in names and other in sent:
                names.remove(name)
                sent.remove(other)
                yield name, other
        # Beside three phases, a lone spare may be a neutral or a sequence.
        if len(names) == len(sent) and (len(sent) > 1 or len(of_kind) <= 3):
            yield from zip(names, sent, strict=True)


def _nodes(wire: Wire, feeder: Feeder) -> str:
    """The node that the wire's first conductor stands at."""
    probe = (voltage_probe if wire.channel.voltage else current_probe)(feeder, wire.place)
    used = probe.nodes[(probe.weights != 0) & (probe.nodes != GROUND)]
    return feeder.nodes[int(used[0] if len(used) else probe.nodes.max())]


def _conductor(node: str, wires: list[Wire], feeder: Feeder) -> str | None:
    """One that leaves the node: of an element that the PMU measures already, if there is one."""
    own = [current_probe(feeder, wire.place).element for wire in wires if wire.channel.current]
    for element in filter(None, [*own, *feeder.branches]):
        if (index := feeder.node_index[node]) in (nodes := element.terminals[0].tolist()):
            return f"{element.name}.{nodes.index(index) + 1}"
    return None
