"""OpenDSS itself as the ensemble's power flow: slower than our own, and proof that any can stand there."""

from typing import Any

import numpy as np

from appliance.common.arrays import Complexes
from appliance.grid.feeder import GROUND, Element, Feeder, Kind
from appliance.grid.formats.circuit import open_circuit
from appliance.grid.loading import settle
from appliance.grid.network import Network
from appliance.grid.powerflow import Cases, NoSolutionError, nominal_sources


class OpenDssFlow:
    """Each leg becomes a load of its own, and each source one a phase, so that both can be unbalanced."""

    def __init__(self, network: Network) -> None:
        self._network, feeder = network, network.feeder
        self._dss = dss = open_circuit(feeder.path)
        settle(dss, feeder.path)
        replaced = ("load.", "generator.", "pvsystem.", "storage.", "indmach012.", "isource.")
        commands = [
            f"Disable {name}" for name in dss.Circuit.AllElementNames() if name.lower().startswith(replaced)
        ]
        commands += [_leg_command(feeder, leg) for leg in range(len(feeder.legs))]
        commands += [
            f'New Reactor.phasoredge{node} phases=1 bus1="{feeder.nodes[node]}" r=1e-6 x=0'
            for node in feeder.earthed
        ]
        dss.Commands(
            "\n".join([*commands, "Set ControlMode=Off LoadMult=1 Year=0 Tolerance=1e-9 MaxIterations=200"])
        )
        for element in feeder.elements.values():
            _move(dss, element, network.position(element.name))
        for name, position in network.positions.items():
            if not position and name not in feeder.elements and (whole := feeder.part_of(name)):
                broken = feeder.conductor_named(name)
                dss.Command(f"Open {whole.name} 1 {broken[1] + 1 if broken else 0}")
        self._sources = list(self._add_source_currents())

    def solve(self, cases: Cases, near: Complexes | None = None) -> Complexes:
        return np.stack(
            [self._solve(*case) for case in zip(cases.demand.T, cases.source.T, strict=True)], axis=1
        )

    def _add_source_currents(self) -> list[int]:
        """A source's voltage is changed by a current into its nodes, which is the same thing (Norton)."""
        nodes = np.flatnonzero(self._network.source_amps.any(axis=1)).tolist()
        for node in nodes:
            self._dss.Command(
                f'New Isource.change{node} phases=1 bus1="{self._network.feeder.nodes[node]}" amps=0'
            )
        return nodes

    def _solve(self, demand: Complexes, source: Complexes) -> Complexes:
        dss, network = self._dss, self._network
        for load, power in zip(dss.Loads, demand.tolist(), strict=True):
            load.kW(power.real or 1e-9)
            load.kvar(power.imag)
        amps = network.source_amps[self._sources] @ (source - nominal_sources(network.feeder))
        for node, current in zip(self._sources, amps, strict=True):
            dss.Isource.Name(f"change{node}")
            dss.Isource.Amps(abs(current))
            dss.Isource.AngleDeg(np.angle(current, deg=True))
        dss.Solution.Solve()
        if not dss.Solution.Converged():
            raise NoSolutionError("OpenDSS's power flow does not converge")
        volts = dict(
            zip(dss.Circuit.AllNodeNames(), np.array(dss.Circuit.AllBusVolts()).view(complex), strict=True)
        )
        return np.asarray([volts.get(node, 0) for node in network.feeder.nodes] * network.live)


def _leg_command(feeder: Feeder, leg: int) -> str:
    legs = feeder.legs
    first, second = legs.ends[leg]
    bus = f"{feeder.nodes[first]}.{0 if second == GROUND else feeder.nodes[second].rpartition('.')[2]}"
    zips = " ".join(map(str, [*legs.zip_p[:, leg], *legs.zip_q[:, leg], 0]))
    limits = f"vminpu={legs.lowest_pu[leg]} vmaxpu={legs.highest_pu[leg]} vlowpu={legs.floor_pu[leg]}"
    model = f"kv={legs.rated_v[leg] / 1e3} model=8 zipv=[{zips}]"
    return f'New Load.phasoredge{leg} phases=1 bus1="{bus}" {model} {limits}'


def _move(dss: Any, element: Element, position: float) -> None:
    """From where the file and its controls have left it."""
    if position == element.position:
        return
    if element.tap:
        dss.Command(f"Edit {element.name} wdg={element.tap.winding + 1} tap={position}")
        return
    dss.Command(f"Enable {element.name}")
    if element.kind is Kind.CAPACITOR and position:
        dss.Capacitors.Name(element.name.partition(".")[2])
        dss.Capacitors.Close()  # its steps too, which the command leaves off
    else:
        dss.Commands([f"{'Close' if position else 'Open'} {element.name} {end}" for end in (1, 2)])
