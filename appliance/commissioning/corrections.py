"""Wiring errors in words, and the channels' settings that undo them."""

import math
from collections.abc import Iterator

import numpy as np

from appliance.commissioning.findings import Finding, Wire
from appliance.commissioning.fitting import ROOT_3, Wiring
from appliance.commissioning.predicted_measurements import Group
from appliance.common.arrays import Floats

SECONDARY = 8.0  # a larger factor is a whole transformer ratio, not a wrong one
SLIGHT = 0.03  # relative, or radians
OR_ELSEWHERE = "; so slight a gap may also be a wrong bus, or a wrong impedance in the model"
HINTS = {
    1e3: "it may be in thousands, such as kV for V",
    1e-3: "it may be in thousandths",
    **dict.fromkeys(
        (ROOT_3, 1 / ROOT_3), "that is √3: a line-to-line and a line-to-ground ratio may be confused"
    ),
}
NO_MAJORITY = (
    "no majority of the PMUs is sound, so it may be the other phase or the other PMU that is wrong; "
    "confirm one phase and one clock in the field"
)


def correct(wires: list[Wire], groups: list[Group], wiring: Wiring) -> tuple[list[Wire], list[Finding]]:
    corrected, findings, doubted = list(wires), list[Finding](), set[int]()
    for number, choice in wiring.choices.items():
        group = groups[number]
        own, factors = [wires[k] for k in group.wires], wiring.factors[group.wires]
        findings += [*_phases(own, group, choice), *_reversals(own, factors)]
        findings += _ratios(own, abs(factors), wiring.sigmas[group.wires])
        doubted |= {group.pmu} if choice and group.is_voltage else set()
        for k, place in zip(group.wires, group.choices[choice], strict=True):
            if wiring.factors[k] != 1:
                ratio = wires[k].channel.ratio * wiring.factors[k]
                corrected[k] = corrected[k].changed(ratio=float(f"{ratio:.6g}"))
            if choice:
                corrected[k] = corrected[k].changed(**{wires[k].kind: place})
    clocks = {wires[k].pmu: round(math.degrees(wiring.angles[k]), 2) for k in np.flatnonzero(wiring.angles)}
    findings += [_clock(pmu, degrees) for pmu, degrees in clocks.items()]
    for k, wire in enumerate(corrected):
        if wire.pmu in clocks:
            corrected[k] = wire.changed(angle_deg=round(wire.channel.angle_deg + clocks[wire.pmu], 6))
    if 2 * len(doubted | clocks.keys()) >= len({wire.pmu for wire in wires}):
        findings.append(Finding(("pmus",), NO_MAJORITY, is_fault=False))
    return corrected, findings


def _phases(wires: list[Wire], group: Group, choice: int) -> Iterator[Finding]:
    written, true = group.choices[0], group.choices[choice]
    moved = [(wire, place) for wire, old, place in zip(wires, written, true, strict=True) if old != place]
    if not moved:
        return
    if true[0].count(".") != written[0].count("."):
        what = "measured between phases" if true[0].count(".") > 1 else "measured to ground"
    elif set(written) == set(true):
        what = "phases swapped" if len(moved) == 2 else "phases rotated"
    else:
        what = "wrong phase"
    yield Finding(
        moved[0][0].key, f"{what}: " + ", ".join(f"{wire.name} reads {place}" for wire, place in moved)
    )


def _reversals(wires: list[Wire], factors: Floats) -> Iterator[Finding]:
    if flipped := [wire for wire, factor in zip(wires, factors, strict=True) if factor < 0]:
        what = "reversed VT" if flipped[0].channel.voltage else "reversed CT"
        doubt = "" if flipped[0].channel.voltage else ", unless generation that the model lacks is exporting"
        yield Finding(flipped[0].key, f"{what}: the sign of {_names(flipped)} is wrong{doubt}")


def _ratios(wires: list[Wire], factors: Floats, sigmas: Floats) -> Iterator[Finding]:
    for factor in dict.fromkeys(factors[factors != 1].tolist()):
        alike = [wire for wire, own in zip(wires, factors, strict=True) if own == factor]
        size = f"{factor:.4g} times too low" if factor > 1 else f"{1 / factor:.4g} times too high"
        hint = "these may be secondary values; " * (factor > SECONDARY) + "the nameplate has the exact ratio"
        hint = next((text for known, text in HINTS.items() if math.isclose(known, factor)), hint)
        sigma = sigmas[factors == factor][0]
        cause = f"wrong ratio: {_names(alike)} read{'s' * (len(alike) == 1)} {size} (± {100 * sigma:.2g} %)"
        yield Finding(alike[0].key, f"{cause}; {hint}" + OR_ELSEWHERE * (abs(factor - 1) < SLIGHT))


def _clock(pmu: int, degrees: float) -> Finding:
    side = "behind" if degrees > 0 else "ahead of"
    cause = f"clock offset: its angles are {abs(degrees):.2f}° {side} the other PMUs'; check its time source"
    return Finding(("pmus", pmu), cause + OR_ELSEWHERE * (abs(math.radians(degrees)) < SLIGHT))


def _names(wires: list[Wire]) -> str:
    return ", ".join(wire.name for wire in wires)
