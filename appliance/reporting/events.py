"""What changed, said once, in words that an operator can act on."""

import cmath
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Literal

from appliance.estimation import (
    Diagnosis,
    Disturbance,
    MissingLoad,
    Origin,
    Outage,
    Rephased,
    Standing,
    Symptom,
)
from appliance.grid.feeder import Element, Kind
from appliance.reporting.messages import Event, Position, Positions

# These tell of normal running. Any other kind calls for someone to look.
ROUTINE = ("pmu_ok", "trusted", "cleared", "tap", "capacitor", "switch")
CALM_S = 5.0  # a suspect is announced as trusted only after this long, so that a flapping one is told once

KNOWN: dict[Origin, Literal["reported", "found", "assumed"]] = {
    Origin.REPORTED: "reported",
    Origin.FOUND: "found",
    Origin.OUTAGE: "found",
    Origin.ASSUMED: "assumed",
}
ADVICE = {
    Symptom.ZERO: "reads zero where the model has it live; check its fuses, and look for an open line",
    Symptom.FROZEN: "repeats the same values; restart the PMU",
    Symptom.REVERSED: "reads the opposite of what flows; check the transformer's polarity",
    Symptom.RATIO: "reads {size:.4g} times what it should; check its ratio",
    Symptom.ANGLE: "is {angle:+.2f}° off the other instruments; check the PMU's clock and the phase order",
    Symptom.WILD: "disagrees with the other instruments (×{size:.3f}, {angle:+.2f}°); check its wiring",
    Symptom.UNDECIDED: "disagrees with another PMU (×{size:.3f}, {angle:+.2f}°); either may be wrong",
}
FLAGGED = "is marked as invalid by the PMU, or its time stamps have stepped; check the PMU and its clock"
IMPLAUSIBLE = "sent a reading that no healthy load or line would give; check its sign, unit and place"


def event(time: float, kind: str, subject: str, text: str) -> Event:
    return Event(type="event", time=time, kind=kind, subject=subject, text=text)


def describe_symptom(found: Diagnosis, just_reported: Sequence[str]) -> str:
    subject = "the PMU's voltage " if found.by_voltages and found.symptom is not Symptom.UNDECIDED else ""
    angle = math.degrees(cmath.phase(found.ratio))
    doubt = f", and the report just made on {', '.join(just_reported)}" if just_reported else ""
    return subject + ADVICE[found.symptom].format(size=abs(found.ratio), angle=angle) + doubt


def operation_event(time: float, element: Element, before: float, after: float, reported: bool) -> Event:
    how = "as reported" if reported else "as the instruments show; no report has come"
    if element.kind is Kind.TRANSFORMER and not reported:
        withdrawn = math.isclose(after, element.position, abs_tol=1e-4)
        return _model_event(time, element.name, off_load_tap_text(element, after), withdrawn)
    if element.tap:
        steps = round((after - before) / element.tap.step)
        return event(
            time, "tap", element.name, f"{element.name} moved {steps:+d} steps to {after:.5f}, {how}"
        )
    if element.kind is Kind.SOURCE:
        return event(time, "supply", element.name, f"The supply is {'back' if after else 'lost'}, {how}")
    kind = "capacitor" if element.kind is Kind.CAPACITOR else "switch"
    return event(time, kind, element.name, f"{element.name} {'closed' if after else 'opened'}, {how}")


def off_load_tap_text(element: Element, position: float) -> str:
    if math.isclose(position, element.position, abs_tol=1e-4):
        return f"{element.name} is on the tap that the model has after all, as the PMUs now show"
    assert element.tap
    change, winding = position / element.position - 1, element.tap.winding + 1
    return (
        f"{element.name} seems to be on another off-load tap: its secondary is {change:+.1%} off the model. "
        f"If it is, end the feeder with: Edit {element.name} wdg={winding} tap={position:.5g}"
    )


def phase_event(time: float, found: Rephased, bus: str) -> Event:
    load, in_file, phase = found
    text = (
        f"{load} seems to hang on phase {phase}, not on phase {in_file}, by its meter's voltage. "
        f"If it does, end the feeder with: Edit {load} bus1={bus}"
    )
    if phase == in_file:
        text = f"{load} is on the phase that the model has after all, as its meter now shows"
    return _model_event(time, load, text, withdrawn=phase == in_file)


def missing_load_event(time: float, found: MissingLoad) -> Event:
    text = (
        f"{found.kw:,.1f} ± {found.sigma_kw:,.1f} kW more is drawn behind {found.element} than meters "
        "and forecasts account for. Look for a customer that the model lacks, or one that has grown"
    )
    if found.withdrawn:
        text = f"The load behind {found.element} that the model lacked has not shown for a day"
    return _model_event(time, found.element, text, found.withdrawn)


def _model_event(time: float, subject: str, text: str, withdrawn: bool) -> Event:
    told = event(time, "model", subject, text)
    told["withdrawn"] = withdrawn
    return told


def outage_event(found: Outage) -> Event:
    section = f"{found.loads} load{'s' * (found.loads != 1)} with about {found.lost_kw:,.0f} kW"
    text = f"Outage of {section} on {_phases(found.phases)}; {found.element} is likeliest to be open"
    if found.restored:
        text = f"The outage behind {found.element} is over, for {section}"
    told = event(found.time, "outage", found.element, text)
    told["phases"], told["lost_kw"], told["restored"] = found.phases, round(found.lost_kw, 1), found.restored
    return told


def positions_message(time: float, standing: Standing) -> Positions:
    positions = [
        Position(element=name, position=at, known=KNOWN[origin]) for name, at, origin in standing.positions
    ]
    return Positions(type="positions", time=time, positions=positions)


def _phases(phases: Sequence[int]) -> str:
    return f"phase{'s' * (len(phases) != 1)} {', '.join(map(str, phases))}"


def disturbance_event(found: Disturbance) -> Event:
    size, origin = (
        f"on {_phases(found.phases)} for {found.duration_s:.3g} s",
        "upstream" if found.upstream else "this feeder",
    )
    text = f"Voltage {found.kind} of {found.depth:.0%} {size}, from {origin}"
    told = event(found.time, found.kind, found.channel, text)
    told["duration_s"], told["depth"] = round(found.duration_s, 3), round(found.depth, 4)
    told["phases"], told["origin"] = found.phases, "upstream" if found.upstream else "feeder"
    if fault := found.short_circuit:
        likeliest, *others = told["buses"] = fault.buses
        told["subject"], told["current_a"] = likeliest, round(fault.current_a, 1)
        told["text"] = f"Short circuit of {fault.current_a:,.0f} A {size}, likeliest at bus {likeliest}"
        told["text"] += f"; else at {', '.join(others)}" * bool(others)
    return told


def restart_event(time: float, site: str, cause: str) -> Event:
    text = f"The estimate starts afresh: {cause}. Check the model against the field"
    return event(time, "restart", site, text)


def noise_event(time: float, idcode: int, noise: float) -> Event:
    text = f"PMU {idcode} is noisier than stated, and is weighed as such; set its noise to {noise:.1g}"
    return event(time, "pmu_noisy", str(idcode), text)


class SuspectEvents:
    def __init__(self) -> None:
        self.announced: dict[str, float] = {}  # when each was last a suspect

    def update(self, time: float, suspects: Mapping[str, str]) -> Iterator[Event]:
        """`suspects` has what is wrong with each."""
        for subject, cause in _by_pmu(
            {name: cause for name, cause in suspects.items() if name not in self.announced}
        ):
            yield event(time, "suspect", subject, f"{subject}: {cause}. Distrusted until it recovers")
        self.announced |= dict.fromkeys(suspects, time)
        calm = {name: "" for name, last in self.announced.items() if abs(time - last) >= CALM_S}
        for subject, _ in _by_pmu(calm):
            yield event(
                time, "trusted", subject, f"{subject}: agrees with the other instruments again, and is in use"
            )
        for name in calm:
            del self.announced[name]


def _by_pmu(causes: Mapping[str, str]) -> list[tuple[str, str]]:
    """A PMU's channels that share a cause make one subject."""
    groups: dict[tuple[str, str], list[str]] = {}
    for name, cause in causes.items():
        idcode = name.partition("/")[0]
        groups.setdefault((idcode if idcode.isdecimal() else name, cause), []).append(name)
    return [(", ".join(names), cause) for (_, cause), names in groups.items()]
