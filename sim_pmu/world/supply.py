"""One of a feeder's sources, with a voltage that can differ from phase to phase."""

from typing import Any

import numpy as np

from appliance.common.arrays import Complexes


class Supply:
    """OpenDSS's sources are balanced. A current source across each phase makes up the difference (Norton)."""

    def __init__(self, dss: Any, name: str) -> None:
        """The circuit must be solved, with this source as its file has it."""
        self._dss, self._name = dss, name
        self.factors: Complexes = np.ones(3, complex)
        admittance = self._admittance()
        volts = np.array(dss.CktElement.Voltages()).view(complex).reshape(2, -1)
        amps = np.array(dss.CktElement.Currents()).view(complex)[: len(admittance)]
        self._open_circuit_v = volts[0] - volts[1] - np.linalg.solve(admittance, amps)
        self._injectors: list[str] = []

    def set_impedance(self, positive: complex, zero: complex) -> None:
        z1, z0 = (f"[{ohms.real} {ohms.imag}]" for ohms in (positive, zero))
        self._dss.Text.Command(f"Edit Vsource.{self._name} model=Thevenin Z1={z1} Z2={z1} Z0={z0}")
        self._dss.Solution.BuildYMatrix(2, True)

    def inject(self, level: float) -> None:
        """Before each solution. `level` is the balanced voltage that OpenDSS gives it, over the file's."""
        if not self._injectors:
            if (self.factors == 1).all():
                return
            self._add_injectors()
        change = (self.factors[: len(self._injectors)] - 1) * level * self._open_circuit_v
        for name, amps in zip(self._injectors, self._admittance() @ change, strict=True):
            self._dss.Isource.Name(name)
            self._dss.Isource.Amps(abs(amps))
            self._dss.Isource.AngleDeg(np.angle(amps, deg=True))

    def _admittance(self) -> Complexes:
        """Between its terminals. It becomes the active element."""
        self._dss.Circuit.SetActiveElement(f"Vsource.{self._name}")
        phases = self._dss.CktElement.NumPhases()
        whole = np.array(self._dss.CktElement.YPrim()).view(complex).reshape(2 * phases, -1).T
        return whole[:phases, :phases]

    def _add_injectors(self) -> None:
        dss = self._dss
        dss.Circuit.SetActiveElement(f"Vsource.{self._name}")
        near, far = (bus.split(".")[0] for bus in dss.CktElement.BusNames())
        for high, low in np.reshape(dss.CktElement.NodeOrder(), (2, -1)).T:
            self._injectors.append(name := f"lab_{self._name}_{high}")
            ends = f'bus1="{near}.{high}" bus2="{far}.{low}"'
            dss.Text.Command(f"New Isource.{name} phases=1 {ends} frequency={dss.Solution.Frequency()}")
