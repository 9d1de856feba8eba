"""The feeder as OpenDSS solves it: the truth, in which the appliance's own power flow has no part."""

from collections.abc import Callable, Sequence
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from appliance.common.arrays import Bools, Complexes, Floats
from appliance.grid.formats.circuit import open_circuit
from appliance.grid.formats.engine import EngineError
from appliance.site.pmus import Channel
from drivers.errors import Fault, InputError, suggestion
from sim_pmu.world.edits import apply_edits, scatter_impedances
from sim_pmu.world.legs import Legs
from sim_pmu.world.supply import Supply
from sim_pmu.world.survey import Survey, survey

DEAD_PU = 0.1
SERVED_PU = 0.7  # below this a load no longer gets its power
DISTURBED = 0.1  # a voltage that changes by more than this share has sagged or swelled
STATIC, TIME_DRIVEN = 0, 2  # OpenDSS's control modes
POSITIVE_SEQUENCE = np.exp(2j * np.pi / 3 * np.arange(3)) / 3

Probe = Callable[[], complex]
"""What an ideal instrument reads after the latest solution, in volts or amperes."""


class Plant:
    """Loads draw constant power. Taps and switches stay where the file leaves them until they are moved.

    Below 0.7 pu and above 1.3 pu, loads turn into impedances. Every change takes effect at the next `solve`.
    Names are OpenDSS's, in lower case. A name that the feeder lacks raises ValueError.
    """

    def __init__(self, path: Path, controls: bool = False, edits: Sequence[str] = ()) -> None:
        """With `controls`, regulators and capacitors go on following their own: see `solve`.

        `edits` are OpenDSS lines that go after the file. A bad one raises EditError.
        """
        self._path, self._controls = path, controls
        self._dss = dss = open_circuit(path)
        apply_edits(dss, edits)
        dss.Text.Command("Set MaxIterations=100 MaxControlIter=100 Tolerance=1e-8")
        self._run_solver()
        dss.Text.Command("Set ControlMode=Off LoadMult=1")
        self.controlled: list[str] = _controlled(dss) if controls else []
        self.nominal_hz = round(dss.Solution.Frequency())
        self.nodes: list[str] = dss.Circuit.AllNodeNames()
        self._node = {name: place for place, name in enumerate(self.nodes)}
        self._base_v = np.array([self._base_of(node) for node in self.nodes])
        self.loads: list[str] = [load.Name() for load in dss.Loads]
        self._load_numbers = [load.Idx() for load in dss.Loads]
        self.legs = Legs(dss, self._node, self._base_v)
        self.nameplate: Complexes = np.array([complex(load.kW(), load.kvar()) for load in dss.Loads], complex)
        dss.Text.Command(f"BatchEdit Load..* model=1 vminpu={SERVED_PU} vmaxpu=1.3")
        self.sources: list[str] = [source.Name() for source in dss.Vsources]
        self._supplies = [Supply(dss, name) for name in self.sources]
        self._fault_names: dict[tuple[str, int, int], str] = {}  # OpenDSS cannot delete one, so they are kept
        self._faults: dict[tuple[str, int, int], float] = {}  # ohms, by bus and two nodes; node 0 is earth
        self._opened: dict[str, set[int]] = {}  # the conductors that `open_line` opened
        dss.Vsources.First()
        self._source_pu, self._reference = dss.Vsources.PU(), self._first_node()
        self._power = np.full_like(self.nameplate, np.nan)
        self.solve(self.nameplate)

    def solve(self, power: Complexes, source_level: float = 1.0, elapsed: float | None = None) -> None:
        """`power` is each load's kW + j kvar; `source_level` multiplies the first source's voltage.

        Given the seconds `elapsed`, controls wait out their delays and move a step at a time.
        Without them they settle at once.
        """
        dss = self._dss
        if self._controls:
            dss.Solution.ControlMode(STATIC if elapsed is None else TIME_DRIVEN)
            hour, seconds = divmod(elapsed or 0.0, 3600)
            dss.Solution.Hour(int(hour))
            dss.Solution.Seconds(seconds)
        for place in np.flatnonzero(power != self._power):
            dss.Loads.Idx(self._load_numbers[place])
            dss.Loads.kW(power[place].real)
            dss.Loads.kvar(power[place].imag)
        self._power = power.copy()
        for supply in self._supplies:
            supply.inject(source_level if supply is self._supplies[0] else 1.0)
        dss.Vsources.First()
        dss.Vsources.PU(self._source_pu * source_level)
        self._run_solver()
        if not dss.Solution.Converged() and self._opened:
            # On an open phase the loads are all there is, so its matrix must hold their present admittances.
            dss.Commands("BatchEdit Load..* model=1\nSolve")
        if not dss.Solution.Converged():
            cause = f"OpenDSS finds no solution with {power.real.sum():.0f} kW of load"
            raise InputError(Fault(self._path, "", cause))
        self._volts: Complexes = np.array(dss.Circuit.AllBusVolts()).view(complex)
        self.leg_volts: Floats = np.abs(self.legs.across(self._volts))
        levels = self.leg_volts / self.legs.base_v
        self.dead: Bools = np.maximum.reduceat(levels, self.legs.first) <= DEAD_PU  # loads, on every leg
        # An open conductor may leave half the voltage, fed back through loads and transformers.
        lowest = np.minimum.reduceat(levels, self.legs.first)
        self.cut_off: Bools = lowest <= (SERVED_PU if self._opened else DEAD_PU)  # loads, on any leg

    @property
    def voltages_pu(self) -> Complexes:
        """With angles measured from node 1 of the source's bus, as in a state."""
        return np.asarray(self._volts / self._base_v * np.exp(-1j * np.angle(self._volts[self._reference])))

    @property
    def drawn(self) -> Complexes:
        """Each load's power, which is none where it is cut off."""
        disturbed = any(abs(supply.factors - 1).max() > DISTURBED for supply in self._supplies)
        if disturbed or self._faults or (self.cut_off != self.dead).any():
            # Some may not hold their power now. Asking each is too slow to do always.
            return np.array([complex(*self._dss.CktElement.TotalPowers()) for _ in self._dss.Loads], complex)
        return np.where(self.dead, 0, self._power)

    def drawn_by_phase(self, load: int) -> Complexes:
        """What flows in on each phase of the load at this place."""
        self._dss.Loads.Idx(self._load_numbers[load])
        return np.array(self._dss.CktElement.Powers()).view(complex)[: self.legs.counts[load]]

    def survey(self) -> Survey:
        across = self.legs.across(self._volts)[self.legs.first]
        single = np.flatnonzero((self.legs.counts == 1) & ~self.dead)
        turned = np.exp(1j * (np.angle(across) - np.angle(self._volts[self._reference])))
        return survey(self._dss, {f"load.{self.loads[place]}": turned[place] for place in single})

    @property
    def controls_acted(self) -> bool:
        """Whether the latest solution may have moved any of `controlled`."""
        return self._controls and self._dss.Solution.ControlIterations() > 1

    def scatter_impedances(self, sigma: float, rng: np.random.Generator) -> None:
        """Multiplies each line's impedance by a factor of its own, with this relative σ."""
        scatter_impedances(self._dss, sigma, rng)

    def set_source(self, factors: ArrayLike = 1.0, source: str | None = None) -> None:
        """Multiplies its open-circuit voltage: one factor, or one a phase. A complex one turns the angle.

        `source` is one of `sources`, by default the first. The factors replace those given before.
        """
        self.supply(source).factors = np.ones(3, complex) * np.asarray(factors)

    def set_source_impedance(
        self, ohms: complex, zero_ohms: complex | None = None, source: str | None = None
    ) -> None:
        """In place of the file's. That of the zero sequence is by default the same."""
        self.supply(source).set_impedance(ohms, ohms if zero_ohms is None else zero_ohms)

    def supply(self, source: str | None) -> Supply:
        name = self.sources[0] if source is None else source.lower().removeprefix("vsource.")
        return self._supplies[self.sources.index(known(name, self.sources, "source"))]

    def short_circuit(self, bus: str, phases: Sequence[int], ohms: float, earth: bool = True) -> None:
        """`ohms` lies between each phase and earth, or else between each pair of phases."""
        if len(set(phases)) < (1 if earth else 2):
            raise ValueError("a short circuit needs a phase and earth, or two phases")
        for phase in phases:
            known(f"{bus}.{phase}", self.nodes, "node")
        pairs = [(phase, 0) for phase in phases] if earth else combinations(sorted(set(phases)), 2)
        for high, low in pairs:
            path = bus.lower(), high, low
            verb = "Edit" if path in self._fault_names else "New"
            name = self._fault_names.setdefault(path, f"Fault.lab_{len(self._fault_names)}")
            ends = f'bus1="{bus}.{high}" bus2="{bus}.{low}"'
            self._dss.Text.Command(f"{verb} {name} phases=1 {ends} r={ohms} enabled=yes")
            self._faults[path] = ohms

    def clear_short_circuits(self) -> None:
        for path in self._faults:
            self._dss.Text.Command(f"Edit {self._fault_names[path]} enabled=no")
        self._faults.clear()

    def fault_current(self, bus: str) -> Complexes:
        """The amperes that flow from nodes 1, 2 and 3 of this bus into its short circuits."""
        amps = np.zeros(3, complex)
        for (at, high, low), ohms in self._faults.items():
            if at == bus.lower():
                across = self.voltage_probe(f"{at}.{high}.{low}" if low else f"{at}.{high}")()
                amps += across / ohms * np.array([(node == high) - (node == low) for node in (1, 2, 3)])
        return amps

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

    def has(self, element: str) -> bool:
        return element.lower() in map(str.lower, self._dss.Circuit.AllElementNames())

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

    def open_line(self, element: str, phases: Sequence[int] = ()) -> None:
        """Any line, switch or not, at its first bus. `phases` are nodes of that bus; by default all."""
        if self._select(element) != "line":
            raise ValueError("expected Line.NAME")
        line = self._dss.CktElement
        nodes = line.NodeOrder()[: line.NumPhases()]
        if lacking := {*phases} - {*nodes}:
            raise ValueError(f"{element} has no phase {min(lacking)}, only {', '.join(map(str, nodes))}")
        for conductor, node in enumerate(nodes, start=1):
            if node in (phases or nodes) and not line.IsOpen(1, conductor):
                line.Open(1, conductor)
                self._opened.setdefault(element.lower(), set()).add(conductor)

    def close_line(self, element: str) -> None:
        """Undoes `open_line`. A switch that was open before stays open."""
        self._select(element)
        for conductor in self._opened.pop(element.lower(), ()):
            self._dss.CktElement.Close(1, conductor)

    def _run_solver(self) -> None:
        try:
            self._dss.Solution.Solve()
        except EngineError as error:  # such as controls that hunt for ever
            cause = f"OpenDSS cannot solve the plant: {' '.join(error.args[1].split())}"
            raise InputError(Fault(self._path, "", cause)) from error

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


def _controlled(dss: Any) -> list[str]:
    regulators = {f"transformer.{control.Transformer().lower()}" for control in dss.RegControls}
    return sorted(regulators | {f"capacitor.{control.Capacitor().lower()}" for control in dss.CapControls})


def known(name: str, names: list[str], what: str) -> str:
    """The name in lower case, if the feeder has it."""
    if name.lower() not in map(str.lower, names):
        raise ValueError(f"the feeder has no {what} {name!r}{suggestion(name, names)}")
    return name.lower()
