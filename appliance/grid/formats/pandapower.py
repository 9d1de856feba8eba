"""pandapower networks, with each element as `runpp` models it."""

import cmath
import logging
import math
from collections.abc import Callable
from pathlib import Path

from appliance.grid.formats.pandapower_json import Row, read_tables
from appliance.grid.formats.translation import Bus, LineSequence, Origin, Translation, Winding
from drivers.errors import Fault

_SWITCH_ANGLE = math.atan(1 / 2)  # runpp gives a switch's impedance an R/X of 2
_SOLVER_OPTIONS = {"algorithm", "init", "lightsim2grid", "max_iteration", "numba", "tolerance_mva"}
_SIDES = ("hv", "mv", "lv")

log = logging.getLogger(__name__)


def read_pandapower(path: Path) -> Translation:
    settings, tables = read_tables(path)
    out = Translation(path, settings.number("f_hz"))
    _Network(out, {str(row.index): row for row in tables.get("bus_geodata", [])}).translate(tables)
    if controllers := tables.get("controller"):
        log.warning(
            "%s: its %d controllers are not run; taps and powers stay as saved", path, len(controllers)
        )
    saved = settings.cells.get("user_pf_options")
    if isinstance(saved, dict) and (options := sorted(saved.keys() - _SOLVER_OPTIONS)):
        log.warning("%s: its user_pf_options are not applied: %s", path, ", ".join(options))
    return out


class _Network:
    def __init__(self, translation: Translation, geodata: dict[str, Row]) -> None:
        self._out = translation
        self._geodata = geodata
        self._buses: dict[float, Bus] = {}
        self._dead: set[Bus] = set()
        self._branches: dict[tuple[str, float], tuple[str, tuple[Bus, Bus]]] = {}  # as switches name them
        self._arms: dict[tuple[float, Bus], str] = {}  # of three-winding transformers

    def translate(self, tables: dict[str, list[Row]]) -> None:
        elements: dict[str, Callable[[Row], None]] = {
            "ext_grid": self._ext_grid, "line": self._line, "trafo": self._trafo,
            "trafo3w": self._trafo3w, "impedance": self._impedance,
            "shunt": self._shunt, "load": self._load, "storage": self._load, "motor": self._motor,
            "ward": self._ward, "xward": self._xward, "sgen": self._sgen, "gen": self._gen,
            "asymmetric_load": self._asymmetric_load, "asymmetric_sgen": self._asymmetric_sgen,
        }  # fmt: skip
        elements |= {table: _refuse for table in tables if table not in {*elements, "bus", "switch"}}
        for stage in ({"bus": self._bus}, elements, {"switch": self._switch}):
            for table, translate in stage.items():
                for row in tables.get(table, []):
                    with self._out.row(row.place):
                        translate(row)
            self._out.check()  # or what refers to a faulty row would be blamed too

    def _find(self, row: Row, column: str) -> Bus:
        if row.number(column) not in self._buses:
            raise ValueError(f"{column} is {row.number(column):g}, and there is no such bus")
        return self._buses[row.number(column)]

    def _origin(self, row: Row, *buses: Bus) -> Origin:
        return Origin(row.place, row.name, row.flag("in_service", True) and self._dead.isdisjoint(buses))

    def _at_bus(self, row: Row) -> tuple[Origin, Bus]:
        bus = self._find(row, "bus")
        return self._origin(row, bus), bus

    def _bus(self, row: Row) -> None:
        position = self._geodata.get(str(row.index), row).position()
        bus = self._buses[row.index] = self._out.bus(row.name, row.number("vn_kv"), position)
        if not row.flag("in_service", True):
            self._dead.add(bus)

    def _ext_grid(self, row: Row) -> None:
        self._out.source(*self._at_bus(row), row.number("vm_pu"), row.number("va_degree", 0))

    def _line(self, row: Row) -> None:
        ends = self._find(row, "from_bus"), self._find(row, "to_bus")
        origin, km, parallel = self._origin(row, *ends), row.number("length_km"), row.number("parallel", 1)
        positive, zero = (
            LineSequence(
                row.pair(f"r{n}_ohm_per_km", f"x{n}_ohm_per_km") * km / parallel,
                2e-9 * math.pi * self._out.hz * row.number(f"c{n}_nf_per_km", 0) * km * parallel,
            )
            for n in ("", "0" if row.number("x0_ohm_per_km", 0) else "")
        )
        amps = 1e3 * row.number("max_i_ka", 0) * row.number("df", 1) * parallel
        self._branches["l", row.index] = self._out.line(origin, ends, positive, zero, amps), ends
        for bus in ends:
            self._out.shunt(origin, bus, 0.5e-6 * row.number("g_us_per_km", 0) * km * parallel * bus.kv**2)

    def _trafo(self, row: Row) -> None:
        ends = self._find(row, "hv_bus"), self._find(row, "lv_bus")
        high_tap, low_tap = _tap(row, "hv"), _tap(row, "lv")
        windings = (
            Winding(ends[0], row.number("vn_hv_kv"), abs(high_tap), _travel(row, "hv")),
            Winding(ends[1], row.number("vn_lv_kv"), abs(low_tap), _travel(row, "lv")),
        )
        mva, lag = row.number("sn_mva"), row.number("shift_degree", 0)
        if abs(row.number("vkr_percent")) > abs(row.number("vk_percent")):
            raise ValueError("vkr_percent is above vk_percent")
        element = self._out.transformer(
            self._origin(row, *ends),
            windings,
            mva * row.number("parallel", 1),
            _with_magnitude(row.number("vkr_percent"), row.number("vk_percent")) / 100,
            _with_magnitude(row.number("pfe_kw", 0) / (1e3 * mva), abs(row.number("i0_percent", 0)) / 100),
            lag + math.degrees(cmath.phase(high_tap / low_tap)),
        )
        self._branches["t", row.index] = element, ends
        if row.flag("in_service", True):
            self._note_zero_sequence(row, built="Dyn" if round(lag) % 60 else "YNyn")

    def _trafo3w(self, row: Row) -> None:
        """As in runpp: three transformers that meet at a star point."""
        buses = [self._find(row, f"{side}_bus") for side in _SIDES]
        origin = self._origin(row, buses[0])
        if not origin.in_service:
            return
        mva = [row.number(f"sn_{side}_mva") for side in _SIDES]
        between = [  # high and middle, middle and low, low and high; per unit of 1 MVA
            _with_magnitude(row.number(f"vkr_{side}_percent"), row.number(f"vk_{side}_percent"))
            / (100 * min(mva[k], mva[(k + 1) % 3]))
            for k, side in enumerate(_SIDES)
        ]
        idle = _with_magnitude(row.number("pfe_kw", 0) / (1e3 * mva[0]), row.number("i0_percent", 0) / 100)
        star = self._out.bus(f"{row.name}_star", buses[0].kv, buses[0].position)
        for k, (side, bus) in enumerate(zip(_SIDES, buses, strict=True)):
            tap, at_star = _tap(row, side), row.flag("tap_at_star_point")
            inner = Winding(star, row.number("vn_hv_kv"), 1 / abs(tap) if at_star else 1)
            outer = Winding(bus, row.number(f"vn_{side}_kv"))
            if not at_star:
                outer = outer._replace(tap=abs(tap), travel=_travel(row, side))
            element = self._out.transformer(
                self._origin(row, bus)._replace(name=f"{row.name}_{side}"),
                (inner, outer) if k else (outer, inner),
                mva[k],
                (sum(between) / 2 - between[(k + 1) % 3]) * mva[k],
                0 if k else idle,
                row.number(f"shift_{side}_degree", 0) + math.degrees(cmath.phase(tap)) * (-1 if k else 1),
            )
            self._arms[row.index, bus] = element

    def _note_zero_sequence(self, row: Row, built: str) -> None:
        group, vk = row.text("vector_group").rstrip("0123456789") or built, row.number("vk_percent")
        if group.lower() != built.lower() or row.number("vk0_percent", 0) not in (0, vk):
            cause = f"this {group} is built as {built} with vk0 = vk, which matters under unbalanced load"
            log.warning("%s", Fault(self._out.file, row.place, cause))

    def _impedance(self, row: Row) -> None:
        ends = self._find(row, "from_bus"), self._find(row, "to_bus")
        origin, mva, series = self._origin(row, *ends), row.number("sn_mva"), row.pair("rft_pu", "xft_pu")
        if origin.in_service and not cmath.isclose(series, row.pair("rtf_pu", "xtf_pu")):
            raise ValueError("an impedance that differs by direction cannot be represented")
        if ends[0].kv == ends[1].kv:
            line = LineSequence(series * ends[0].kv ** 2 / mva)
            self._out.line(origin, ends, line, line, None)
        else:
            self._out.transformer(
                origin, (Winding(ends[0], ends[0].kv), Winding(ends[1], ends[1].kv)), mva, series
            )
        for bus, end in zip(ends, "ft", strict=True):
            self._out.shunt(
                origin, bus, mva * complex(row.number(f"g{end}_pu", 0), -row.number(f"b{end}_pu", 0))
            )

    def _switch(self, row: Row) -> None:
        bus, kind, closed = self._find(row, "bus"), row.text("et"), row.flag("closed", True)
        if kind == "b":
            ends = bus, self._find(row, "element")
            origin = self._origin(row, *ends)._replace(name=row.text("name") or f"switch_{row.index}")
            element = self._out.switch(origin, ends, cmath.rect(row.number("z_ohm", 0), _SWITCH_ANGLE))
        elif branch := self._branches.get((kind, row.number("element"))):
            element, ends = branch
        elif kind == "t3":
            if (row.number("element"), bus) not in self._arms:
                return  # out of service
            element, ends = self._arms[row.number("element"), bus], (bus, bus)
        else:
            raise ValueError(f"its element {row.number('element'):g} of type {kind!r} is not in the network")
        if bus not in ends:
            raise ValueError(f"bus {bus.name} is at neither end of {element}")
        if not closed:
            self._out.open(self._origin(row), element, bus)

    def _shunt(self, row: Row) -> None:
        origin, bus = self._at_bus(row)
        if row.flag("step_dependency_table"):
            raise ValueError("steps from a characteristic table are not read")
        scale = row.number("step", 1) * (bus.kv / row.number("vn_kv", bus.kv)) ** 2
        self._out.shunt(origin, bus, row.pair("p_mw", "q_mvar") * scale)

    def _load(self, row: Row) -> None:
        shares: list[float] = []
        for part in "pq":  # pandapower 2 has one pair of shares for both
            z, i = (
                row.number(f"const_{n}_{part}_percent", row.number(f"const_{n}_percent", 0)) for n in "zi"
            )
            shares += [z / 100, i / 100, 1 - (z + i) / 100]
        constant_power = shares == [0, 0, 1] * 2
        self._out.load(*self._at_bus(row), _power(row), zip_shares=() if constant_power else tuple(shares))

    def _motor(self, row: Row) -> None:
        mw = row.number("pn_mech_mw") * row.number("loading_percent") / row.number("efficiency_percent")
        mva = _with_magnitude(mw, mw / row.number("cos_phi"))
        self._out.load(*self._at_bus(row), mva * row.number("scaling", 1))

    def _ward(self, row: Row) -> None:
        self._out.load(*self._at_bus(row), row.pair("ps_mw", "qs_mvar"))
        self._out.shunt(*self._at_bus(row), row.pair("pz_mw", "qz_mvar"))

    def _xward(self, row: Row) -> None:
        """A ward, and a held voltage behind an impedance."""
        origin, bus = self._at_bus(row)
        if origin.in_service:
            self._ward(row)
            inner = self._out.bus(f"{row.name}_inner", bus.kv, bus.position)
            line = LineSequence(row.pair("r_ohm", "x_ohm"))
            self._out.line(origin, (bus, inner), line, line, None)
            self._out.regulating_generator(origin, inner, 0, row.number("vm_pu"))

    def _sgen(self, row: Row) -> None:
        self._out.generator(*self._at_bus(row), _power(row))

    def _gen(self, row: Row) -> None:
        if row.flag("slack"):
            self._ext_grid(row)
        else:
            mw = row.number("p_mw") * row.number("scaling", 1)
            self._out.regulating_generator(*self._at_bus(row), mw, row.number("vm_pu"))

    def _asymmetric_load(self, row: Row) -> None:
        self._by_phase(row, self._out.load)

    def _asymmetric_sgen(self, row: Row) -> None:
        self._by_phase(row, self._out.generator)

    def _by_phase(self, row: Row, add: Callable[[Origin, Bus, complex, str], object]) -> None:
        """One element for each phase in use; an idle one keeps all three, as a meter may yet name it."""
        origin, bus = self._at_bus(row)
        nodes = ("1.2", "2.3", "3.1") if row.text("type") == "delta" else ("1", "2", "3")
        used = [phase for phase in "abc" if _power(row, f"_{phase}")] or list("abc")
        for phase in used:
            name = origin.name if len(used) == 1 else f"{origin.name}_{phase}"
            add(origin._replace(name=name), bus, _power(row, f"_{phase}"), nodes["abc".index(phase)])


def _refuse(row: Row) -> None:
    """For tables that we do not know: what stands at a bus would be missed, and costs or groups would not."""
    if row.flag("in_service") and any("bus" in column for column in row.cells):
        raise ValueError("this kind of element cannot be represented; take it out of service")


def _power(row: Row, phase: str = "") -> complex:
    return row.pair(f"p{phase}_mw", f"q{phase}_mvar") * row.number("scaling", 1)


def _with_magnitude(real: float, magnitude: float) -> complex:
    return complex(real, math.copysign(math.sqrt(max(magnitude**2 - real**2, 0)), magnitude))


def _travel(row: Row, side: str) -> tuple[float, float, int] | None:
    given = {"tap_min", "tap_max", "tap_neutral", "tap_step_percent"} <= row.cells.keys()
    if not given or row.text("tap_side") != side:
        return None
    steps, size = round(abs(row.number("tap_max") - row.number("tap_min"))), row.number("tap_step_percent")
    ends = [1 + (row.number(end) - row.number("tap_neutral")) * size / 100 for end in ("tap_min", "tap_max")]
    return (min(ends), max(ends), steps) if steps and size else None


def _tap(row: Row, side: str) -> complex:
    """The factor by which a transformer's tap changers turn the voltage of one side."""
    if row.flag("tap_dependency_table") or row.flag("tap_dependent_impedance"):
        raise ValueError("taps from a characteristic table are not read")
    factor = 1 + 0j
    for tap in ("tap", "tap2"):
        if row.text(f"{tap}_side") != side or not {f"{tap}_pos", f"{tap}_neutral"} <= row.cells.keys():
            continue
        steps = row.number(f"{tap}_pos") - row.number(f"{tap}_neutral")
        size, angle = row.number(f"{tap}_step_percent", 0) / 100, row.number(f"{tap}_step_degree", 0)
        if steps and (row.text(f"{tap}_changer_type") == "Ideal" or row.flag(f"{tap}_phase_shifter")):
            raise ValueError("a phase shifter away from its neutral tap cannot be represented")
        if f"{tap}_changer_type" in row.cells or f"{tap}_phase_shifter" in row.cells:  # else runpp ignores it
            factor *= 1 + cmath.rect(steps * size, math.radians(angle))
    return factor
