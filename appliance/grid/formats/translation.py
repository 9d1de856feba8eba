"""Writes a balanced network, as pandapower and MATPOWER describe one, in OpenDSS commands."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from appliance.grid.formats.statements import MAX_FAULTS, Statement
from drivers.errors import Fault, InputError

_CONSTANT_POWER = "vminpu=0.3 vmaxpu=2"  # OpenDSS turns to constant impedance outside these
_LEAST_PER_UNIT = 1e-7  # on 1 MVA: what stands for no impedance, in a switch or behind a source
_LEAST_OHMS = 1e-6

# A transformer's `bank`, which marks its tap changer's side without making a regulator of it.
TAPPED_ON_FIRST = "tapped_on_winding_1"

# Degrees by which the low side lags: the high side's connection, and the order of the low side's phases.
_WINDINGS = {
    0: ("conns=[wye wye]", "1.2.3"),
    120: ("conns=[wye wye]", "3.1.2"),
    240: ("conns=[wye wye]", "2.3.1"),
    30: ("conns=[delta wye] leadlag=lag", "1.2.3"),
    150: ("conns=[delta wye] leadlag=lag", "3.1.2"),
    270: ("conns=[delta wye] leadlag=lag", "2.3.1"),
    330: ("conns=[delta wye] leadlag=lead", "1.2.3"),
    90: ("conns=[delta wye] leadlag=lead", "3.1.2"),
    210: ("conns=[delta wye] leadlag=lead", "2.3.1"),
}


class Origin(NamedTuple):
    """The row of the file that an element comes from."""

    place: str
    name: str
    in_service: bool = True


class Bus(NamedTuple):
    name: str
    kv: float  # between phases
    position: tuple[float, float] | None


class Winding(NamedTuple):
    bus: Bus
    kv: float
    tap: float = 1.0
    travel: tuple[float, float, int] | None = None  # of a tap changer: lowest, highest, and steps between


class LineSequence(NamedTuple):
    """A line's positive or zero sequence, for its whole length."""

    ohms: complex
    siemens: float = 0.0  # of charging


class HeldVoltage(NamedTuple):
    generator: str
    bus: Bus
    per_unit: float
    place: str


class Translation:
    """Powers are in MVA for all three phases. A ValueError says what has no counterpart in OpenDSS."""

    def __init__(self, file: Path, hz: float) -> None:
        self.file = file
        self.buses: list[Bus] = []
        self.held: list[HeldVoltage] = []
        self.hz = hz
        self._first_bus: dict[str, Bus] = {}  # of each branch
        self._faults: list[Fault] = []
        self._sources: list[Statement] = []
        self._elements: list[Statement] = []
        self._names: dict[str, set[str]] = defaultdict(set, Vsource={"source"})

    def statements(self) -> list[Statement]:
        self.check()
        if not self._sources:
            raise ValueError("it has no source: no external grid or reference bus is in service")
        frequency = Statement(self.file, "", f"Set DefaultBaseFrequency={self.hz}")
        return [frequency, *self._sources, *self._elements]

    @contextmanager
    def row(self, place: str) -> Iterator[None]:
        """Notes what is wrong with a row and goes on, so that a file's faults are told together."""
        try:
            yield
        except ValueError as error:
            self._faults.append(Fault(self.file, place, str(error)))
        except ArithmeticError:
            self._faults.append(Fault(self.file, place, "one of its ratings is zero or out of range"))

    def check(self) -> None:
        if self._faults:
            raise InputError(*self._faults[:MAX_FAULTS])

    def bus(self, name: str, kv: float, position: tuple[float, float] | None = None) -> Bus:
        if not kv > 0:
            raise ValueError(f"its rated voltage is {kv:g} kV; readings in volts need the real one")
        self.buses.append(Bus(self._name("Bus", name), kv, position))
        return self.buses[-1]

    def source(self, origin: Origin, bus: Bus, per_unit: float, degrees: float) -> None:
        """An ideal one, as in the power flow of both tools."""
        if not origin.in_service:
            return
        element = f"Vsource.{self._name('Vsource', origin.name)}" if self._sources else "Circuit.feeder"
        ohms = _least_ohms(bus)
        text = f"New {element} bus1={bus.name} basekv={bus.kv} pu={per_unit} angle={degrees}"
        self._sources.append(Statement(self.file, origin.place, f"{text} r1=0 x1={ohms} r0=0 x0={ohms}"))

    def line(
        self,
        origin: Origin,
        ends: tuple[Bus, Bus],
        positive: LineSequence,
        zero: LineSequence,
        amps: float | None,
    ) -> str:
        if not math.isclose(ends[0].kv, ends[1].kv):
            raise ValueError(f"it joins a bus of {ends[0].kv:g} kV to one of {ends[1].kv:g} kV")
        text = f"bus1={ends[0].name} bus2={ends[1].name}"
        for n, (ohms, siemens) in ((1, positive), (0, zero)):
            ohms = ohms if abs(ohms) > _least_ohms(ends[0]) else _least_ohms(ends[0])
            text += f" r{n}={ohms.real} x{n}={ohms.imag} c{n}={1e9 * siemens / (2 * math.pi * self.hz)}"
        return self._branch(
            "Line", origin, ends[0], f"{text} length=1 normamps={amps or 0} emergamps={amps or 0}"
        )

    def switch(self, origin: Origin, ends: tuple[Bus, Bus], ohms: complex) -> str:
        ohms = ohms or _least_ohms(ends[0])
        series = f"r1={ohms.real} x1={ohms.imag} r0={ohms.real} x0={ohms.imag} c1=0 c0=0 length=1"
        ratings = "normamps=0 emergamps=0"
        return self._branch(
            "Line", origin, ends[0], f"bus1={ends[0].name} bus2={ends[1].name} switch=yes {series} {ratings}"
        )

    def transformer(
        self,
        origin: Origin,
        windings: tuple[Winding, Winding],
        mva: float,
        series: complex,
        magnetising: complex = 0,
        lag_degrees: float = 0,
    ) -> str:
        """`series` is an impedance and `magnetising` the power drawn at no load, per unit of `mva`."""
        high, low = sorted(windings, key=lambda winding: -winding.kv)
        lag = lag_degrees if high is windings[0] else -lag_degrees
        if abs(lag - round(lag)) > 1e-3 or round(lag) % 360 not in _WINDINGS:
            raise ValueError(
                f"no wye-wye or delta-wye transformer shifts the phase by {lag_degrees:g} degrees"
            )
        connections, order = _WINDINGS[round(lag) % 360]
        changer = f" bank={TAPPED_ON_FIRST}" if high.travel and not low.travel else ""
        for number, winding in enumerate((high, low), start=1):
            if winding.travel:
                changer += " wdg={} mintap={} maxtap={} numtaps={}".format(number, *winding.travel)
        return self._branch(
            "Transformer",
            origin,
            high.bus,
            f"buses=[{high.bus.name} {low.bus.name}.{order}] {connections} kvs=[{high.kv} {low.kv}]"
            f" kvas=[{1e3 * mva} {1e3 * mva}] taps=[{high.tap} {low.tap}] normhkva={1e3 * mva}"
            f" %loadloss={100 * series.real} xhl={100 * (series.imag or _LEAST_PER_UNIT)}"
            f" %noloadloss={100 * magnetising.real} %imag={100 * magnetising.imag} ppm_antifloat=0.01"
            + changer,
        )

    def open(self, origin: Origin, element: str, at: Bus) -> None:
        terminal = 1 if self._first_bus[element] == at else 2
        self._elements.append(Statement(self.file, origin.place, f"Open {element} {terminal}"))

    def load(
        self, origin: Origin, bus: Bus, mva: complex, nodes: str = "", zip_shares: tuple[float, ...] = ()
    ) -> None:
        """`zip_shares` are those of constant impedance, current and power: three for P, three for Q."""
        model = f"model=8 zipv=[{' '.join(map(str, zip_shares))} 0]" if zip_shares else "model=1"
        self._new("Load", origin, f"{_draw(bus, mva, nodes)} {model} {_CONSTANT_POWER} vlowpu=0.2")

    def generator(self, origin: Origin, bus: Bus, mva: complex, nodes: str = "") -> str:
        return self._new("Generator", origin, f"{_draw(bus, mva, nodes)} model=1 {_CONSTANT_POWER}")

    def regulating_generator(self, origin: Origin, bus: Bus, mva: complex, per_unit: float) -> None:
        generator = self.generator(origin, bus, mva)
        if origin.in_service and all(held.bus != bus for held in self.held):
            self.held.append(HeldVoltage(generator, bus, per_unit, origin.place))

    def shunt(self, origin: Origin, bus: Bus, mva: complex) -> None:
        """A constant impedance that draws `mva` at the bus's rated voltage."""
        if mva.real:
            self._new("Reactor", origin, f"bus1={bus.name} r={bus.kv**2 / mva.real} x=0")
        if mva.imag:
            kind = "Reactor" if mva.imag > 0 else "Capacitor"
            self._new(kind, origin, f"bus1={bus.name} kv={bus.kv} kvar={1e3 * abs(mva.imag)}")

    def _branch(self, kind: str, origin: Origin, first: Bus, properties: str) -> str:
        element = self._new(kind, origin, properties)
        self._first_bus[element] = first
        return element

    def _new(self, kind: str, origin: Origin, properties: str) -> str:
        element = f"{kind}.{self._name(kind, origin.name)}"
        text = f"New {element} {properties}" + ("" if origin.in_service else " enabled=no")
        self._elements.append(Statement(self.file, origin.place, text))
        return element

    def _name(self, kind: str, wanted: str) -> str:
        """Load R1 becomes load_r1, and a second of that name load_r1_2."""
        name = stem = re.sub(r"[^\w-]+", "_", wanted.lower()).strip("_") or kind.lower()
        taken = self._names[kind]
        count = 1
        while name in taken:
            count += 1
            name = f"{stem}_{count}"
        taken.add(name)
        return name


def _least_ohms(bus: Bus) -> float:
    return max(_LEAST_PER_UNIT * bus.kv**2, _LEAST_OHMS)


def _draw(bus: Bus, mva: complex, nodes: str) -> str:
    """On all three phases, or between `nodes`: "1" is phase a to ground, and "1.2" phase a to phase b."""
    kv = bus.kv / math.sqrt(3) if len(nodes) == 1 else bus.kv
    where = f"bus1={bus.name}.{nodes} phases=1" if nodes else f"bus1={bus.name}"
    connection = "delta" if "." in nodes else "wye"
    return f"{where} conn={connection} kv={kv} kw={1e3 * mva.real} kvar={1e3 * mva.imag}"
