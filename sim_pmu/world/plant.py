"""The feeder as OpenDSS solves it: the truth, in which the appliance's own power flow has no part."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from appliance.common.arrays import Complexes, Floats
from appliance.grid.formats.circuit import open_circuit
from appliance.site.pmus import Channel
from drivers.errors import Fault, InputError, suggestion

DEAD_PU = 0.1
POSITIVE_SEQUENCE = np.exp(2j * np.pi / 3 * np.arange(3)) / 3

Probe = Callable[[], complex]
"""What an ideal instrument reads after the latest solution, in volts or amperes."""


class Plant:
    """Loads draw constant power. Taps and switches stay where the file leaves them until they are moved.

    Names are OpenDSS's, in lower case. A name that the feeder lacks raises ValueError.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._dss = dss = open_circuit(path)
        dss.Text.Command("Set Mode=Snapshot MaxIterations=100 MaxControlIter=100 Tolerance=1e-8")
        dss.Solution.Solve()
        dss.Text.Command("Set ControlMode=Off LoadMult=1")
        self.nominal_hz = round(dss.Solution.Frequency())
        self.nodes: list[str] = dss.Circuit.AllNodeNames()
        self._node = {name: place for place, name in enumerate(self.nodes)}
        self._base_v = np.array([self._base_of(node) for node in self.nodes])
        self.loads: list[str] = [load.Name() for load in dss.Loads]
        self._load_numbers = [load.Idx() for load in dss.Loads]
        self._load_nodes = [self._first_node() for _ in dss.Loads]
        self.nameplate: Complexes = np.array([complex(load.kW(), load.kvar()) for load in dss.Loads], complex)
        dss.Text.Command("BatchEdit Load..* model=1 vminpu=0.7 vmaxpu=1.3")
        dss.Vsources.First()
        self._source_pu, self._reference = dss.Vsources.PU(), self._first_node()
        self._power = np.full_like(self.nameplate, np.nan)
        self.solve(self.nameplate)

    def solve(self, power: Complexes, source_level: float = 1.0) -> None:
        """`power` is each load's kW + j kvar; `source_level` multiplies the source's voltage."""
        dss = self._dss
        for place in np.flatnonzero(power != self._power):
            dss.Loads.Idx(self._load_numbers[place])
            dss.Loads.kW(power[place].real)
            dss.Loads.kvar(power[place].imag)
        self._power = power.copy()
        dss.Vsources.First()
        dss.Vsources.PU(self._source_pu * source_level)
        dss.Solution.Solve()
        if not dss.Solution.Converged():
            cause = f"OpenDSS finds no solution with {power.real.sum():.0f} kW of load"
            raise InputError(Fault(self._path, "", cause))
        self._volts: Complexes = np.array(dss.Circuit.AllBusVolts()).view(complex)

    @property
    def voltages_pu(self) -> Complexes:
        """With angles measured from node 1 of the source's bus, as in a state."""
        return np.asarray(self._volts / self._base_v * np.exp(-1j * np.angle(self._volts[self._reference])))

    @property
    def drawn(self) -> Complexes:
        """Each load's power, which is none where it is cut off."""
        level: Floats = abs(self._volts[self._load_nodes]) / self._base_v[self._load_nodes]
        return np.where(level > DEAD_PU, self._power, 0)

    def probe(self, channel: Channel) -> Probe:
        if channel.voltage and not channel.current:
            return self.voltage_probe(channel.voltage)
        if channel.current and not channel.voltage:
            return self.current_probe(channel.current)
        raise ValueError("give either a voltage or a current")

    def voltage_probe(self, place: str) -> Probe:
        """`bus.node`, `bus.node.node` or `bus.+`."""
        bus, *ends = place.lower().split(".")
        if ends == ["+"]:
            ends, weights = ["1", "2", "3"], POSITIVE_SEQUENCE
        elif len(ends) in (1, 2):
            weights = np.array([1, -1][: len(ends)], complex)
        else:
            raise ValueError(f"{place!r} is not bus.node, bus.node.node or bus.+")
        nodes = [self._node[known(f"{bus}.{end}", self.nodes, "node")] for end in ends]
        return lambda: complex(self._volts[nodes] @ weights)

    def current_probe(self, place: str) -> Probe:
        """`element.conductor` or `element.+`, flowing into terminal 1."""
        element, _, conductor = place.rpartition(".")
        conductors = self.conductors(element)
        if conductor == "+" and conductors >= 3:
            weights = POSITIVE_SEQUENCE
        elif conductor.isdecimal() and 1 <= int(conductor) <= conductors:
            weights = np.eye(int(conductor), dtype=complex)[-1]
        else:
            raise ValueError(f"{element} has conductors 1 to {conductors}, not {conductor!r}")

        def read() -> complex:
            self._dss.Circuit.SetActiveElement(element)
            return complex(np.array(self._dss.CktElement.Currents()).view(complex)[: len(weights)] @ weights)

        return read

    def conductors(self, element: str) -> int:
        self._select(element)
        return int(self._dss.CktElement.NumConductors())

    def position(self, element: str) -> float | bool:
        """A transformer's tap, or whether a line or a capacitor is closed."""
        if (kind := self._select(element)) == "transformer":
            return float(self._dss.Transformers.Tap())
        if kind == "capacitor" and not any(self._dss.Capacitors.States()):
            return False
        return not any(self._dss.CktElement.IsOpen(terminal, 0) for terminal in (1, 2))

    def move(self, element: str, position: float | bool) -> None:
        if (kind := self._select(element)) == "transformer":
            self._dss.Transformers.Tap(position)
        elif position and kind == "capacitor":
            self._dss.Capacitors.Close()  # its steps too, which a control may have switched off
        elif position:
            self._dss.CktElement.Close(1, 0)
            self._dss.CktElement.Close(2, 0)
        else:
            self._dss.CktElement.Open(1, 0)

    def _select(self, element: str) -> str:
        """Makes an element the active one (a transformer at its regulated winding) and gives its class."""
        dss = self._dss
        kind, name = known(element, dss.Circuit.AllElementNames(), "element").split(".", 1)
        if kind == "transformer":
            windings = {control.Transformer().lower(): control.TapWinding() for control in dss.RegControls}
            dss.Transformers.Name(name)
            dss.Transformers.Wdg(windings.get(name, 2))
        elif kind == "capacitor":
            dss.Capacitors.Name(name)
        dss.Circuit.SetActiveElement(element)
        return kind

    def _first_node(self) -> int:
        """Of the active element."""
        bus = self._dss.CktElement.BusNames()[0].split(".")[0].lower()
        return self._node[f"{bus}.{max(self._dss.CktElement.NodeOrder()[0], 1)}"]

    def _base_of(self, node: str) -> float:
        self._dss.Circuit.SetActiveBus(bus := node.split(".")[0])
        if not self._dss.Bus.kVBase():
            cause = "it has no voltage base: add Set VoltageBases and CalcVoltageBases"
            raise InputError(Fault(self._path, f"bus {bus}", cause))
        return float(self._dss.Bus.kVBase() * 1000)


def known(name: str, names: list[str], what: str) -> str:
    """The name in lower case, if the feeder has it."""
    if name.lower() not in map(str.lower, names):
        raise ValueError(f"the feeder has no {what} {name!r}{suggestion(name, names)}")
    return name.lower()
