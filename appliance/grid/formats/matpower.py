"""MATPOWER case files, in the columns of MATPOWER's `caseformat`."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from appliance.grid.formats.matlab import Workspace
from appliance.grid.formats.translation import Bus, LineSequence, Origin, Translation, Winding
from drivers.text.plain import read_text

_HZ = 60  # a case states none, and its admittances do not depend on it
_COLUMNS = {
    "bus": "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN",
    "gen": "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN",
    "branch": "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX",
    "dcline": "F_BUS T_BUS DC_STATUS",
}
_LAST_NEEDED = {"bus": "BASE_KV", "gen": "GEN_STATUS", "branch": "BR_STATUS", "dcline": "DC_STATUS"}
_LIMITS = {"QMAX", "QMIN", "RATE_A", "RATE_B", "RATE_C"}  # which may be infinite
_UNBALANCED = {"bus3p", "buslink", "gen3p", "line3p", "load3p", "xfmr3p"}
_PQ, _PV, _REFERENCE, _ISOLATED = 1, 2, 3, 4

Row = dict[str, float]


def read_matpower(path: Path) -> Translation:
    constants = {name: n for names in _COLUMNS.values() for n, name in enumerate(names.split(), start=1)}
    constants |= {"PQ": _PQ, "PV": _PV, "REF": _REFERENCE, "NONE": _ISOLATED}
    workspace = Workspace(path, {"baseMVA", *_COLUMNS, *_UNBALANCED}, constants)
    workspace.run(read_text(path))
    for name in ("bus", "gen", "branch"):
        if name not in workspace.row_places:
            raise ValueError(f"it is no MATPOWER case: it has no mpc.{name} table")
    if unbalanced := [name for name in sorted(_UNBALANCED) if workspace.row_places.get(name)]:
        raise ValueError(f"its three-phase tables are not read: {', '.join(unbalanced)}")
    base_mva = np.ravel(workspace.values.get("baseMVA", 0))
    if base_mva.size != 1 or not 0 < base_mva[0] < math.inf:
        raise ValueError("mpc.baseMVA must be a number above 0")
    return _Case(Translation(path, _HZ), float(base_mva[0])).translate(workspace)


def _rows(workspace: Workspace, table: str) -> Iterator[tuple[str, Row]]:
    names = _COLUMNS[table].split()
    needed = names[: names.index(_LAST_NEEDED[table]) + 1]
    for index, place in enumerate(workspace.row_places.get(table, [])):
        cells = workspace.values[table][index].tolist()
        if len(cells) < len(needed):
            raise ValueError(f"{place}: mpc.{table} has {len(cells)} columns, and needs {len(needed)}")
        yield place, dict(zip(needed, cells, strict=False))


class _Case:
    def __init__(self, translation: Translation, base_mva: float) -> None:
        self._out = translation
        self._base_mva = base_mva
        self._buses: dict[float, tuple[Bus, Row]] = {}
        self._sourced: set[Bus] = set()

    def translate(self, workspace: Workspace) -> Translation:
        steps = {"bus": self._bus, "gen": self._gen, "branch": self._branch, "dcline": self._dcline}
        for table, step in steps.items():
            for place, row in _rows(workspace, table):
                with self._out.row(place):
                    for name, value in row.items():
                        if not math.isfinite(value) and name not in _LIMITS:
                            raise ValueError(f"{name} is {value}")
                    step(place, row)
            self._out.check()
        return self._out

    def _bus(self, place: str, row: Row) -> None:
        name = f"{row['BUS_I']:.0f}"
        if row["BUS_I"] in self._buses:
            raise ValueError(f"bus {name} is listed twice")
        if row["BUS_TYPE"] not in (_PQ, _PV, _REFERENCE, _ISOLATED):
            raise ValueError(f"bus {name} has type {row['BUS_TYPE']:g}; the types are 1 to 4")
        bus = self._out.bus(name, row["BASE_KV"])
        self._buses[row["BUS_I"]] = bus, row
        origin = Origin(place, name, row["BUS_TYPE"] != _ISOLATED)
        if demand := complex(row["PD"], row["QD"]):
            self._out.load(origin, bus, demand)
        self._out.shunt(origin, bus, complex(row["GS"], -row["BS"]))

    def _gen(self, place: str, row: Row) -> None:
        bus, bus_row = self._find(row["GEN_BUS"])
        kind, power = bus_row["BUS_TYPE"], complex(row["PG"], row["QG"])
        origin = Origin(place, bus.name, row["GEN_STATUS"] > 0 and kind != _ISOLATED)
        if kind == _REFERENCE and origin.in_service and bus not in self._sourced:
            self._sourced.add(bus)
            self._out.source(origin, bus, row["VG"], bus_row["VA"])
        elif kind == _PV:
            self._out.regulating_generator(origin, bus, power, row["VG"])
        else:
            self._out.generator(origin, bus, power)

    def _branch(self, place: str, row: Row) -> None:
        (near, near_row), (far, far_row) = self._find(row["F_BUS"]), self._find(row["T_BUS"])
        in_service = row["BR_STATUS"] > 0 and _ISOLATED not in (near_row["BUS_TYPE"], far_row["BUS_TYPE"])
        origin = Origin(place, f"{near.name}-{far.name}", in_service)
        series, tap = complex(row["BR_R"], row["BR_X"]), row["TAP"] or 1
        rating = row["RATE_A"] if 0 < row["RATE_A"] < math.inf else 0
        if near.kv == far.kv and tap == 1 and not row["SHIFT"]:
            base_ohms = near.kv**2 / self._base_mva
            line = LineSequence(series * base_ohms, row["BR_B"] / base_ohms)
            self._out.line(origin, (near, far), line, line, 1e3 * rating / (math.sqrt(3) * near.kv))
            return
        mva = rating or self._base_mva
        windings = Winding(near, near.kv, tap), Winding(far, far.kv)
        self._out.transformer(origin, windings, mva, series * mva / self._base_mva, lag_degrees=row["SHIFT"])
        charging = -0.5j * row["BR_B"] * self._base_mva
        self._out.shunt(origin, near, charging / tap**2)
        self._out.shunt(origin, far, charging)

    def _dcline(self, place: str, row: Row) -> None:
        if row["DC_STATUS"]:
            raise ValueError("a DC line cannot be represented")

    def _find(self, number: float) -> tuple[Bus, Row]:
        if number not in self._buses:
            raise ValueError(f"there is no bus {number:g} in mpc.bus")
        return self._buses[number]
