"""From a feeder's file to a Feeder. OpenDSS reads the file and works out each element's admittance."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from appliance.common.arrays import Complexes
from appliance.grid.cross_check import doubts
from appliance.grid.feeder import GROUND, Feeder, Kind
from appliance.grid.formats.circuit import open_circuit
from appliance.grid.formats.engine import CONTROLS_UNSETTLED, EngineError
from appliance.grid.network import Network
from appliance.grid.read_elements import read_elements, read_source_volts
from appliance.grid.read_loads import read_loads
from drivers.errors import Fault, InputError

UNMODELLED = ("vccs", "upfc", "vsconverter", "gicline", "gicsource", "windgen")
UNEARTHED_PU = 3  # the zero sequence that a generator's rated current would raise, where nothing is earthed

log = logging.getLogger(__name__)


def load_feeder(path: Path) -> Feeder:
    """Logs a warning for what is doubtful, such as a power flow that differs from OpenDSS's."""
    dss = open_circuit(path)
    _refuse_unmodelled(dss, path)
    settle(dss, path)
    volts = np.array(dss.Circuit.AllBusVolts()).view(complex)
    if not volts.any():
        cause = "OpenDSS solves it to 0 V everywhere; check the source's basekv, pu and frequency"
        raise InputError(Fault(path, "", cause))
    network = _without_false_earths(Network(_read_feeder(dss, path, volts), {}))
    for doubt in doubts(network, volts):
        log.warning("%s: %s", path, doubt)
    return network.feeder


def _read_feeder(dss: Any, path: Path, volts: Complexes) -> Feeder:
    nodes = dss.Circuit.AllNodeNames()
    index = {name: place for place, name in enumerate(nodes)}
    base_v, coordinates = _read_buses(dss)
    source_volts = read_source_volts(dss)
    loads = read_loads(dss, index, volts)
    if loads is None:
        raise InputError(Fault(path, "", "the feeder has no load, so there is nothing to estimate"))
    nominal_hz = dss.Solution.Frequency()
    elements = read_elements(dss, index)
    source = next(element for element in elements.values() if element.kind is Kind.SOURCE)
    return Feeder(
        path=path,
        nodes=nodes,
        base_v=np.array([base_v[node.rpartition(".")[0]] for node in nodes]),
        nominal_hz=nominal_hz,
        reference=int(source.terminals[0, 0]),
        elements=elements,
        source_volts=source_volts,
        loads=loads.names,
        nameplate=loads.nameplate,
        rating_kva=loads.rating_kva,
        legs=loads.legs,
        shapes=loads.shapes,
        coordinates=coordinates,
        earthed=loads.earthed,
    )


def _without_false_earths(network: Network) -> Network:
    """An earthed-star generator behind a delta winding has no return path, so its legs go between phases."""
    feeder, legs = network.feeder, network.feeder.legs
    starred = (feeder.rating_kva > 0) & (np.bincount(legs.load, legs.ends[:, 1] == GROUND) == 3)
    if not starred.any():
        return network
    amps = 1e3 * feeder.over_legs(feeder.rating_kva * starred + 0j) / legs.rated_v * network.live_legs
    try:
        raised = feeder.across_legs @ network.factors.solve(feeder.across_legs.T @ amps)
    except np.linalg.LinAlgError:  # the cross-check tells of it
        return network
    floating = np.flatnonzero(starred & (abs(raised / legs.rated_v)[feeder.first_leg[:-1]] > UNEARTHED_PU))
    if not len(floating):
        return network
    ends, rated_v = legs.ends.copy(), legs.rated_v.copy()
    own = feeder.first_leg[floating, None] + np.arange(3)
    ends[own, 1] = ends[np.roll(own, -1, axis=1), 0]
    rated_v[own] *= np.sqrt(3)
    return Network(replace(feeder, legs=replace(legs, ends=ends, rated_v=rated_v)), {})


def _refuse_unmodelled(dss: Any, path: Path) -> None:
    faults = []
    for name in dss.Circuit.AllElementNames():
        if name.partition(".")[0].lower() in UNMODELLED:
            dss.Circuit.SetActiveElement(name)
            if dss.CktElement.Enabled():
                cause = "this kind of element cannot be estimated; disable it, or model it as a Generator"
                faults.append(Fault(path, name, cause))
    if faults:
        raise InputError(*faults)


def settle(dss: Any, path: Path) -> None:
    """Solve once, so that taps and capacitors start where the feeder's own controls would put them."""
    try:
        # The mode is Snapshot already. Setting it again would reset the controls, and close what they guard.
        dss.Commands("Set MaxIterations=200 MaxControlIter=200\nSolve")
    except EngineError as error:
        if error.args[0] != CONTROLS_UNSETTLED:
            raise InputError(Fault(path, "", f"OpenDSS cannot solve the feeder: {error.args[-1]}")) from error
        log.warning("%s: its controls never settle, so taps and capacitors start where they stopped", path)
        dss.Solution.SolveNoControl()
    if not dss.Solution.Converged():
        raise InputError(Fault(path, "", "the feeder's power flow does not converge in OpenDSS"))


def _read_buses(dss: Any) -> tuple[dict[str, float], dict[str, tuple[float, float]]]:
    base_v, coordinates = {}, {}
    for place, name in enumerate(dss.Circuit.AllBusNames()):
        dss.Circuit.SetActiveBusi(place)
        base_v[name] = 1e3 * dss.Bus.kVBase()
        if dss.Bus.Coorddefined():
            coordinates[name] = (dss.Bus.X(), dss.Bus.Y())
    return base_v, coordinates
