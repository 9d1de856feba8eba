"""The lines, transformers, capacitors and sources of a solved OpenDSS circuit."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from appliance.common.arrays import Complexes, Indices
from appliance.grid.feeder import GROUND, CapacitorControl, Control, Element, Kind, Tap
from appliance.grid.formats.translation import TAPPED_ON_FIRST

KINDS = {
    "Vsource": Kind.SOURCE,
    "Line": Kind.LINE,
    "Capacitor": Kind.CAPACITOR,
    "Transformer": Kind.TRANSFORMER,
}
OTHER_CLASSES = ("Reactor", "Autotrans", "Fault", "Gictransformer")
CONTROLS_OFF = -1  # OpenDSS's code for that control mode
CAPACITOR_MODES: dict[int, Literal["current", "voltage", "kvar"]] = {0: "current", 1: "voltage", 2: "kvar"}
LEAST_CHARGING_SIEMENS = 1e-7
USUAL_TAP_STEP = 0.00625
KM_IN_UNIT = (1.0, 1.609344, 0.3048, 1.0, 1e-3, 0.3048e-3, 25.4e-6, 1e-5, 1e-6)  # by OpenDSS's unit code


def read_elements(dss: Any, index: Mapping[str, int]) -> dict[str, Element]:
    """Leaves the circuit with everything closed, since only then does OpenDSS give an admittance."""
    before = dict(_close_everything(dss))
    if before:
        dss.Solution.BuildYMatrix(2, True)
    regulated = dict(_regulated_windings(dss))
    elements = {}
    for name in map(str.capitalize, dss.Circuit.AllElementNames()):
        if name.partition(".")[0] not in (*KINDS, *OTHER_CLASSES):
            continue
        dss.Circuit.SetActiveElement(name)
        if not dss.CktElement.Enabled():
            continue
        try:
            terminals = active_terminals(dss, index)
        except KeyError:  # a disabled switch to a bus that is not part of the feeder
            continue
        element = Element(
            name,
            KINDS.get(name.partition(".")[0], Kind.OTHER),
            dss.CktElement.NumPhases(),
            terminals,
            _active_admittance(dss),
            rated_amps=dss.CktElement.NormalAmps(),
        )
        if name in before:
            element = _as_it_stood(element, before[name])
        if element.kind is Kind.LINE:
            element = _as_line(dss, element)
        elif element.kind is Kind.TRANSFORMER:
            element = _as_transformer(dss, element, regulated)
        elements[name] = element
    for name, control in _controls(dss, elements):
        elements[name] = replace(elements[name], control=control)
    for name, switching in _capacitor_controls(dss, elements):
        elements[name] = replace(elements[name], capacitor_control=switching)
    return elements


def read_source_volts(dss: Any) -> dict[str, Complexes]:
    """Each source's open-circuit voltage, from the voltage and current at its terminals."""
    volts = {}
    for source in dss.Vsources:
        phases = dss.CktElement.NumPhases()
        terminal = np.array(dss.CktElement.Voltages()).view(complex)
        current = np.array(dss.CktElement.Currents()).view(complex)[:phases]
        drop = np.linalg.solve(_active_admittance(dss)[:phases, :phases], current)
        volts[f"Vsource.{source.Name()}"] = terminal[:phases] - terminal[phases:] - drop
    return volts


def active_terminals(dss: Any, index: Mapping[str, int]) -> Indices:
    buses = [bus.partition(".")[0].lower() for bus in dss.CktElement.BusNames()]
    numbers = dss.CktElement.NodeOrder()
    conductors = len(numbers) // len(buses)
    nodes = [index[f"{buses[k // conductors]}.{n}"] if n else GROUND for k, n in enumerate(numbers)]
    return np.array(nodes).reshape(len(buses), conductors)


def _active_admittance(dss: Any) -> Complexes:
    flat = np.array(dss.CktElement.YPrim()).view(complex)
    return flat.reshape(2 * [round(len(flat) ** 0.5)]).T


def _as_it_stood(element: Element, admittance: Complexes | None) -> Element:
    if admittance is None:
        return replace(element, position=0.0)
    if element.kind is Kind.LINE:
        charged = abs(admittance).max() > LEAST_CHARGING_SIEMENS
        return replace(element, position=0.0, open_admittance=admittance if charged else None)
    return replace(element, position=round(float(abs(admittance).sum() / abs(element.admittance).sum()), 9))


def _close_everything(dss: Any) -> Iterator[tuple[str, Complexes | None]]:
    """Close each open line and capacitor, and give what admittance it had left.

    A line that is open on only some phases stays so.
    """
    element = dss.CktElement
    for name in map(str.capitalize, dss.Circuit.AllElementNames()):
        if not name.startswith(("Line.", "Capacitor.")):
            continue
        dss.Circuit.SetActiveElement(name)
        phases = range(1, element.NumPhases() + 1)
        opened = any(element.IsOpen(t, 0) and all(element.IsOpen(t, p) for p in phases) for t in (1, 2))
        if opened := opened or not element.Enabled():
            left = _active_admittance(dss) if element.Enabled() and name.startswith("Line.") else None
            element.Enabled(True)
            element.Close(1, 0)
            element.Close(2, 0)
            yield name, left
        if name.startswith("Capacitor."):
            dss.Capacitors.Name(name.partition(".")[2])
            if not all(steps := dss.Capacitors.States()):
                yield name, _active_admittance(dss) if any(steps) and not opened else None
                dss.Command(f"Edit {name} states=[{' 1' * len(steps)}]")


def _regulated_windings(dss: Any) -> Iterator[tuple[str, int]]:
    """Disabled controls count too: a model often freezes the taps that the field still moves."""
    for name in dss.RegControls.AllNames() if dss.RegControls.Count() else ():
        dss.RegControls.Name(name)
        yield f"Transformer.{dss.RegControls.Transformer().lower()}", dss.RegControls.TapWinding()


def _controls(dss: Any, elements: Mapping[str, Element]) -> Iterator[tuple[str, Control]]:
    """Those that are enabled, and free to move their taps."""
    for control in dss.RegControls if dss.Solution.ControlMode() != CONTROLS_OFF else ():
        name, ratio, phase = (
            f"Transformer.{control.Transformer().lower()}",
            control.PTRatio(),
            dss.Properties.Value("ptphase"),
        )
        if name not in elements or not control.MaxTapChange() or control.ForwardBand() <= 0:
            continue
        ohms = complex(control.ForwardR(), control.ForwardX()) * ratio / control.CTPrimary()
        set_v, band_v, winding = (
            control.ForwardVreg() * ratio,
            control.ForwardBand() * ratio,
            control.Winding(),
        )
        plain = phase.isdigit() and not (
            control.MonitoredBus() or control.IsReversible() or float(dss.Properties.Value("ldc_z"))
        )
        dss.Transformers.Name(control.Transformer())
        dss.Transformers.Wdg(winding)
        phases, sensed = elements[name].phases, None
        if plain:
            start, own = (winding - 1) * elements[name].terminals.shape[1], int(phase) - 1
            other = (own + 1) % phases if dss.Transformers.IsDelta() and phases > 1 else phases
            sensed = start + own, start + other
        yield name, Control(set_v, band_v, ohms, sensed)


def _capacitor_controls(dss: Any, elements: Mapping[str, Element]) -> Iterator[tuple[str, CapacitorControl]]:
    """Those that are enabled."""
    for control in dss.CapControls if dss.Solution.ControlMode() != CONTROLS_OFF else ():
        name, watched = f"Capacitor.{control.Capacitor().lower()}", control.MonitoredObj().capitalize()
        if name not in elements or not dss.CktElement.Enabled():
            continue
        quantity, ratio, conductors = CAPACITOR_MODES.get(control.Mode()), 1.0, list[int]()
        phase = dss.Properties.Value("ptphase" if quantity == "voltage" else "ctphase")
        if watched not in elements or not phase.isdigit() or control.UseVoltOverride():
            quantity = None
        elif quantity == "kvar":
            conductors = [*range(elements[watched].terminals.shape[1])]
        else:
            conductors, ratio = (
                [int(phase) - 1],
                control.PTRatio() if quantity == "voltage" else control.CTRatio(),
            )
        at = [k + (control.MonitoredTerm() - 1) * elements[watched].terminals.shape[1] for k in conductors]
        yield (
            name,
            CapacitorControl(
                quantity, watched, at, control.ONSetting() * ratio, control.OFFSetting() * ratio
            ),
        )


def _as_line(dss: Any, element: Element) -> Element:
    dss.Lines.Name(element.name.partition(".")[2])
    if dss.Lines.IsSwitch() or not element.position:
        return replace(element, kind=Kind.SWITCH)
    return replace(element, length_km=dss.Lines.Length() * KM_IN_UNIT[dss.Lines.Units()])


def _as_transformer(dss: Any, element: Element, regulated: Mapping[str, int]) -> Element:
    transformer = dss.Transformers
    transformer.Name(element.name.partition(".")[2])
    winding = regulated.get(element.name, 1 if dss.Properties.Value("bank") == TAPPED_ON_FIRST else 2)
    transformer.Wdg(winding)
    lowest, highest = transformer.MinTap(), transformer.MaxTap()
    step = (highest - lowest) / max(transformer.NumTaps(), 1) or USUAL_TAP_STEP
    tap = Tap(winding - 1, lowest, highest, step)
    kind = Kind.REGULATOR if element.name in regulated else Kind.TRANSFORMER
    return replace(element, kind=kind, tap=tap, position=transformer.Tap())
