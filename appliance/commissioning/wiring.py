"""Captures against the model: what is wired otherwise than the site file says, and how to correct it."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from appliance.commissioning import clocks
from appliance.commissioning.comparison import compare
from appliance.commissioning.excerpts import Excerpt
from appliance.commissioning.findings import Finding, Wire
from appliance.commissioning.lines import Replacement, channel_entry, replacements
from appliance.commissioning.naming import MAX_NAMES_SHOWN, match_kinds, match_names, read_wires
from appliance.commissioning.summary import counted
from appliance.common.arrays import Complexes
from appliance.grid.feeder import Element, Feeder, Kind
from appliance.reporting.events import off_load_tap_text
from appliance.site.building import Place
from appliance.site.document import Document
from appliance.site.schema import Site
from drivers.errors import InputError

HOST_CLOCK_S = 2.0


class Report(NamedTuple):
    findings: list[Finding]
    lines: list[Replacement]
    compared: int  # channels

    @property
    def faults(self) -> list[Finding]:
        return [finding for finding in self.findings if finding.is_fault]


def check_wiring(site: Document[Site], feeder: Feeder, excerpts: Mapping[int, Excerpt]) -> Report:
    if not excerpts:
        raise InputError(site.fault(("pmus",), "the captures hold no data frame"))
    return _Check(site, feeder, excerpts).report()


class _Check:
    def __init__(self, site: Document[Site], feeder: Feeder, excerpts: Mapping[int, Excerpt]) -> None:
        self._site, self._feeder, self._excerpts = site, feeder, excerpts
        self._findings: list[Finding] = []
        self._entries: dict[Place, str] = {}
        self._compared = 0

    def report(self) -> Report:
        self._absent_pmus()
        wires = [own for number in range(len(self._site.value.pmus)) if (own := self._wires(number))]
        tracks = self._on_one_clock(wires) if wires else []
        groups = list(clocks.simultaneous(tracks))
        for members, slots in groups:
            if len(groups) > 1:
                idcodes = ", ".join(str(self._site.value.pmus[wires[k][0].pmu].idcode) for k in members)
                cause = f"no other PMU has frames of the same time as PMU {idcodes}, so less can be checked"
                self._findings.append(Finding(("pmus", wires[members[0]][0].pmu), cause, is_fault=False))
            sent = clocks.snapshot([tracks[k] for k in members], slots)
            self._compare(
                [wire for k in members for wire in wires[k]], sent, slots[0] / clocks.SLOTS_A_SECOND
            )
        findings = sorted(self._findings, key=lambda finding: self._site.line(finding.place))
        return Report(findings, list(replacements(self._site, self._entries)), self._compared)

    def _absent_pmus(self) -> None:
        """A capture may lack some PMUs. Beside an unknown station, an absent one is a wrong idcode."""
        pmus = self._site.value.pmus
        absent = [number for number, pmu in enumerate(pmus) if pmu.idcode not in self._excerpts]
        unknown = sorted(self._excerpts.keys() - {pmu.idcode for pmu in pmus})
        for number in absent:
            place, cause = ("pmus", number, "idcode"), f"PMU {pmus[number].idcode} is not in the captures"
            if unknown:
                named = ", ".join(map(str, unknown[:MAX_NAMES_SHOWN]))
                cause += f", and station {named} is not in the site"
            self._findings.append(Finding(place, cause, is_fault=bool(unknown)))
            if len(absent) == len(unknown) == 1:
                self._entries[place] = f"idcode: {unknown[0]}"

    def _wires(self, number: int) -> list[Wire]:
        pmu = self._site.value.pmus[number]
        if not (excerpt := self._excerpts.get(pmu.idcode)):
            return []
        if not excerpt.usable:
            cause = "STAT or the time quality condemns all its frames; `phasoredge probe` shows why"
            self._findings.append(Finding(("pmus", number), cause))
            return []
        written = [Wire(number, name, name, channel) for name, channel in pmu.channels.items()]
        named = match_names(pmu, written, excerpt, self._findings)
        wires = match_kinds(pmu, named, excerpt, self._feeder, self._findings)
        if wires:  # a PMU cannot do without channels
            self._entries |= {wire.key: "" for wire in written if wire.name not in {w.name for w in wires}}
        self._note_changes(wires)
        return wires

    def _on_one_clock(self, wires: list[list[Wire]]) -> list[clocks.Track]:
        tracks = [self._track(own) for own in wires]
        errors = clocks.clock_errors(tracks)
        for own, track, error in zip(wires, tracks, errors, strict=True):
            if error:
                self._findings.append(Finding(("pmus", own[0].pmu), _stamps_cause(error, track)))
        if abs(lead_s := tracks[errors.index(0)].lead_s) > HOST_CLOCK_S:
            cause = (
                f"the time stamps are {abs(lead_s):,.1f} s {'ahead of' if lead_s > 0 else 'behind'} the "
                "clock of the computer that made the capture; one of the two is not on UTC"
            )
            self._findings.append(Finding(("pmus",), cause, is_fault=False))
        return [
            track._replace(slots=track.slots - error) for track, error in zip(tracks, errors, strict=True)
        ]

    def _track(self, wires: list[Wire]) -> clocks.Track:
        pmu = self._site.value.pmus[wires[0].pmu]
        excerpt = self._excerpts[pmu.idcode]
        times = np.array([sample.time for sample in excerpt.usable])
        phasors = np.array(read_wires(pmu, wires, excerpt.usable))
        is_voltage = np.array([wire.kind == "voltage" for wire in wires])
        return clocks.as_track(times, excerpt.rate_hz, phasors, is_voltage, excerpt.lead_s)

    def _compare(self, wires: list[Wire], sent: Complexes, time: float) -> None:
        valued = np.isfinite(sent)
        self._findings += [
            Finding(wires[k].key, "the PMU sends no value for it") for k in np.flatnonzero(~valued)
        ]
        if not valued.any():
            return
        found = compare(
            self._site, self._feeder, [wires[k] for k in np.flatnonzero(valued)], sent[valued], time
        )
        self._compared += len(found.wires)
        self._findings += found.findings
        self._findings += [_position(self._feeder.elements[name], to) for name, to in found.positions.items()]
        self._note_changes(found.wires)

    def _note_changes(self, wires: list[Wire]) -> None:
        for wire in wires:
            if (wire.sent, wire.channel) != (wire.name, self._site.value.pmus[wire.pmu].channels[wire.name]):
                self._entries[wire.key] = channel_entry(wire)


def _stamps_cause(error: int, track: clocks.Track) -> str:
    seconds, frames = abs(error) / clocks.SLOTS_A_SECOND, abs(error) / track.period
    size = (
        f"{seconds:g} s"
        if seconds.is_integer()
        else f"{frames:g} frame{'s' * (frames != 1)} ({seconds:.3f} s)"
    )
    return (
        f"clock offset: its time stamps are {size} {'ahead of' if error > 0 else 'behind'} the other PMUs'; "
        "no line of the site file mends that, so set the device to UTC"
    )


def _position(element: Element, position: float) -> Finding:
    """Only a note: taps and switches move, and `run` follows those that it sees."""
    if element.kind is Kind.TRANSFORMER:
        return Finding(("feeder",), off_load_tap_text(element, position), is_fault=False)
    if element.tap:
        state = f"on tap {position:g}, and on {element.position:g} in the model"
        lines = [f"Edit {element.name} wdg={element.tap.winding + 1} tap={position:g}"]
    else:
        state = "closed, and open in the model" if position else "open, and closed in the model"
        lines = [f"{'Close' if position else 'Open'} {element.name} 1"]
        if position and element.kind is Kind.CAPACITOR:
            lines.append(f"Edit {element.name} states=[1]")
    # The controls act once, and must then be kept from undoing it.
    ending = "; ".join(["Solve", "Set ControlMode=Off", *lines])
    cause = f"{element.name} seems to be {state}; to start there, end the feeder with the lines: {ending}"
    return Finding(("feeder",), cause, is_fault=False)


def report_lines(site: Document[Site], report: Report) -> Iterator[str]:
    for finding in report.findings:
        yield f"{'Fault' if finding.is_fault else 'Note'}: {site.fault(finding.place, finding.cause)}"
    if report.lines:
        yield f"\nTo mend {site.path}, put in these lines, and check again:"
        yield from map(str, report.lines)
    if report.findings:
        yield ""
    verdict = counted(len(report.faults), "wiring fault") if report.faults else "No wiring fault"
    yield f"{verdict}; {counted(report.compared, 'channel')} compared with the model."
