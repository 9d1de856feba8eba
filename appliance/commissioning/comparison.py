"""One snapshot against the model: first wiring errors, then the taps, then whatever still does not fit."""

from typing import NamedTuple

import numpy as np

from appliance.commissioning.corrections import correct
from appliance.commissioning.findings import Finding, Wire
from appliance.commissioning.fitting import fit
from appliance.commissioning.predicted_measurements import Group, predictions, widen
from appliance.commissioning.wiring_errors import find_wiring_errors
from appliance.common.arrays import Bools, Complexes, Indices
from appliance.estimation import Observability, Table, Verdict
from appliance.grid.feeder import Feeder, Positions
from appliance.site.document import Document
from appliance.site.schema import Site

MAX_ROUNDS = 4  # each on the positions that the last one found
MISFIT = "no one slip explains what it reads; check its place on the feeder, the model there, and `bias`"
EXPORTING = (
    "power flows against the forecast: either generation that the model lacks is exporting, or the "
    "currents are on other phases; check again while there is no generation"
)
SILENT = "reads nothing; check its fuse and test links, or whether that part of the feeder is switched off"


class Comparison(NamedTuple):
    wires: list[Wire]  # corrected
    findings: list[Finding]
    positions: Positions  # where they are not the model's


def compare(
    site: Document[Site], feeder: Feeder, wires: list[Wire], sent: Complexes, time: float
) -> Comparison:
    """`sent` is by wire, as the devices sent it; 0 where a wire reads nothing."""
    ratios = np.array([wire.channel.ratio for wire in wires])
    readings = sent * ratios * np.exp(1j * np.radians([wire.channel.angle_deg for wire in wires]))
    bound, groups = widen(site, feeder, wires)
    channels, positions = bound.problem.channels, dict[str, float]()
    for rounds_left in reversed(range(MAX_ROUNDS)):
        model = Observability(bound.problem, bound.forecast, time, positions).unread
        predicted = predictions(model, channels.is_voltage)
        written = _slots(groups, {}, len(wires))
        energised = abs(model.table.forecast.expected[written]) > 0
        live = [part for group in groups if (part := _among(group, energised & (readings != 0)))]
        found = find_wiring_errors(live, readings, predicted)
        wiring = fit(live, found.errors, readings * found.rotation, ratios, found.prediction)
        slots = _slots(live, wiring.choices, len(wires))
        verdict = _test(model.table, slots, readings * wiring.corrections)
        if not (verdict.moves and rounds_left):
            break
        positions |= verdict.moves

    corrected_wires, findings = correct(wires, live, wiring)
    unexplained = {
        k for number, group in enumerate(live) if number not in wiring.choices for k in group.wires
    }
    for k, wire in enumerate(wires):
        if not readings[k]:
            if predicted[0].consuming[written[k]] or (energised[k] and wire.channel.voltage):
                findings.append(Finding(wire.key, SILENT))
        elif slots[k] < 0:
            if wire.channel.voltage and abs(readings[k]) > channels.nominal[written[k]] / 2:
                findings.append(
                    Finding(wire.key, "reads a voltage where the model is dead; check its switches")
                )
        elif verdict.set_aside[slots[k]] or (k in unexplained and not verdict.fits):
            findings.append(Finding(wire.key, MISFIT))
    offsets = np.angle(verdict.frame.phasors * verdict.frame.expected.conj())
    backwards = verdict.frame.present & predicted[0].consuming & (abs(offsets) > np.pi / 2)
    findings += [
        Finding(wires[group.wires[0]].key, EXPORTING, is_fault=False)
        for group in live
        if backwards[slots[group.wires]].all()
    ]
    moved = {name: to for name, to in positions.items() if abs(to - feeder.position(name, {})) > 1e-5}
    return Comparison(corrected_wires, findings, moved)


def _among(group: Group, kept: Bools) -> Group | None:
    own = np.flatnonzero(kept[group.wires])
    choices = [tuple(choice[k] for k in own) for choice in group.choices]
    firsts = [choices.index(choice) for choice in dict.fromkeys(choices)]
    wires, slots = [group.wires[k] for k in own], np.ascontiguousarray(group.slots[firsts][:, own])
    return group._replace(wires=wires, choices=[choices[k] for k in firsts], slots=slots) if wires else None


def _slots(groups: list[Group], choices: dict[int, int], count: int) -> Indices:
    """Each wire's slot, or −1 if it is in no group."""
    slots = np.full(count, -1)
    for number, group in enumerate(groups):
        slots[group.wires] = group.slots[choices.get(number, 0)]
    return slots


def _test(table: Table, slots: Indices, corrected: Complexes) -> Verdict:
    """The test that `run` makes against its forecast."""
    phasors = np.zeros(len(table.channels), complex)
    phasors[slots[slots >= 0]] = corrected[slots >= 0]
    return table.test_against_forecast(phasors, phasors != 0)
