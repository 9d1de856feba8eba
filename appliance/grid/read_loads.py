"""The loads, motors, generators, PV systems and storage of a solved OpenDSS circuit."""

import logging
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from appliance.common.arrays import Complexes, Floats
from appliance.grid.feeder import GROUND, Legs, Shape
from appliance.grid.powerflow import leg_admittance
from appliance.grid.read_elements import active_terminals
from appliance.grid.read_shapes import ShapeReader

Zip = tuple[float, float, float]

# By OpenDSS's load model: the powers of the voltage that P and Q follow.
EXPONENTS = {1: (0, 0), 2: (2, 2), 3: (0, 2), 5: (1, 1), 6: (0, 0), 7: (0, 2)}
EXPONENTIAL_MODEL, ZIP_MODEL = 4, 8
OUTER_EXPONENTS = {3: (0, 0), 4: (0, 0), 6: (0, 2)}  # where they are others past the voltage limits
FIXED_Q_MODELS = (6, 7)  # below their limit, they stay the impedance that they are there
CONSTANT_POWER = (0.0, 0.0, 1.0), (0.0, 0.0, 1.0)
SOLID_OHMS = 0.01
USUAL_LIMITS_PU = 0.7, 1.3  # for elements that have none of their own

log = logging.getLogger(__name__)


class Loads(NamedTuple):
    names: list[str]
    nameplate: Complexes
    rating_kva: Floats
    legs: Legs
    shapes: dict[int, Shape]
    earthed: tuple[int, ...]


class _Load(NamedTuple):
    name: str
    kv: float
    delta: bool
    limits_pu: tuple[float, float]
    nameplate: complex = 0
    drawn: complex | None = None  # in OpenDSS's solution, where the nameplate has to follow from that
    rating_kva: float = 0.0
    zips: tuple[Zip, Zip] = CONSTANT_POWER
    outer: tuple[Zip, Zip] = CONSTANT_POWER
    floor_pu: float = 0.0
    shape: str = ""


def read_loads(dss: Any, index: Mapping[str, int], volts: Complexes) -> Loads | None:
    """`volts` is OpenDSS's solution. None if there is no load."""
    loads: list[_Load] = []
    elements, rows, earthed, through_ohms = [], [], set(), []
    for load in _each_load(dss):
        terminals, phases = active_terminals(dss, index), dss.CktElement.NumPhases()
        conductors = terminals[0]
        rated_v = 1e3 * load.kv / (1 if load.delta or phases == 1 else np.sqrt(3))
        for phase in range(phases):
            if load.delta:
                back = conductors[(phase + 1) % len(conductors)]
            else:
                back = terminals[-1, phase] if len(terminals) > 1 else np.append(conductors, GROUND)[phases]
            model = *load.zips, *load.limits_pu, *load.outer, load.floor_pu
            rows.append((len(loads), (conductors[phase], back), rated_v, *model))
        loads.append(load)
        elements.append(name := dss.CktElement.Name())
        star = name.startswith("Load.") and not load.delta and back != GROUND
        if star and (ohms := float(dss.Properties.Value("Rneut"))) >= 0:
            if abs(complex(ohms, float(dss.Properties.Value("Xneut")))) <= SOLID_OHMS:
                earthed.add(int(back))
            else:
                through_ohms.append(name)
    if not loads:
        return None
    if through_ohms:
        cause = f"an Rneut over {SOLID_OHMS} ohms is not modelled; earth the neutral with a Reactor"
        log.warning("%s: %s (%d such loads)", through_ohms[0], cause, len(through_ohms))
    owner, ends, *columns = map(np.array, zip(*rows, strict=True))
    legs = Legs(owner, ends, *(column.T for column in columns))
    nameplate, reader = _nameplates(loads, legs, volts), ShapeReader(dss)
    shapes = {
        place: shape
        for place, load in enumerate(loads)
        if load.shape and (shape := reader.of(elements[place], load.shape, nameplate[place]))
    }
    rating_kva = np.array([load.rating_kva for load in loads])
    return Loads([load.name for load in loads], nameplate, rating_kva, legs, shapes, tuple(sorted(earthed)))


def _nameplates(loads: list[_Load], legs: Legs, volts: Complexes) -> Complexes:
    """At rated voltage. What OpenDSS found drawn already has the voltage's effect in it."""
    first, second = np.append(volts, 0)[legs.ends].T
    across = abs(first - second)[:, None]
    by_leg = (leg_admittance(legs, np.full(across.shape, 1 + 1j), across).conj() * across**2)[:, 0]
    p, q = (np.bincount(legs.load, part * legs.share) for part in (by_leg.real, by_leg.imag))
    return np.array(
        [
            load.nameplate
            if load.drawn is None or min(abs(p[k]), abs(q[k])) < 1e-3
            else complex(load.drawn.real / p[k], load.drawn.imag / q[k])
            for k, load in enumerate(loads)
        ],
        complex,
    )


def _each_load(dss: Any) -> Iterator[_Load]:
    """Each is OpenDSS's active element while it is yielded."""
    multiplier, grown, setting = dss.Solution.LoadMult(), dss.Solution.Year(), dss.Properties.Value
    for load in dss.Loads:
        model, zips, lowest, floor = load.Model(), _zips(load), load.Vminpu(), float(setting("Vlowpu"))
        p, q = OUTER_EXPONENTS.get(model, (0, 0))
        yield _Load(
            load.Name(),
            load.kV(),
            load.IsDelta(),
            (lowest, load.Vmaxpu()),
            nameplate=complex(load.kW(), load.kvar()) * (1 if load.Status() else multiplier),
            drawn=_drawn(dss) if grown else None,
            zips=zips,
            outer=(_as_zip(p), _as_zip(q)) if model in OUTER_EXPONENTS else zips,
            floor_pu=floor if floor < lowest and model not in FIXED_Q_MODELS else 0.0,
            shape=load.Yearly() or load.Daily(),
        )
    for sources in (dss.Generators, dss.PVsystems, dss.Storages):
        for _ in sources:
            yield _Load(
                dss.CktElement.Name(),
                float(setting("kV")),
                setting("conn").lower() in ("delta", "ll"),
                (float(setting("Vminpu")), float(setting("Vmaxpu"))),
                drawn=_drawn(dss),
                rating_kva=float(setting("kVA")),
                shape=setting("yearly") or setting("daily"),
            )
    for name in _enabled(dss, "IndMach012"):  # it passes no zero sequence, however it is wound
        delta = dss.CktElement.NumPhases() == 3
        yield _Load(name, float(setting("kV")), delta, USUAL_LIMITS_PU, drawn=_drawn(dss))
    for name in _enabled(dss, "Isource"):
        drawn, phases = _drawn(dss), dss.CktElement.NumPhases()
        dss.Circuit.SetActiveBus(dss.CktElement.BusNames()[0].partition(".")[0])
        kv = dss.Bus.kVBase() * (1 if phases == 1 else np.sqrt(3))
        yield _Load(name, kv, False, USUAL_LIMITS_PU, drawn=drawn, rating_kva=abs(drawn))


def _enabled(dss: Any, kind: str) -> Iterator[str]:
    dss.Basic.SetActiveClass(kind)
    for name in dss.ActiveClass.AllNames() if dss.ActiveClass.Count() else ():
        dss.Circuit.SetActiveElement(f"{kind}.{name}")
        if dss.CktElement.Enabled():
            yield dss.CktElement.Name()


def _drawn(dss: Any) -> complex:
    return complex(np.array(dss.CktElement.TotalPowers()).view(complex).sum())


def _zips(load: Any) -> tuple[Zip, Zip]:
    if load.Model() == ZIP_MODEL:
        zp, ip, pp, zq, iq, pq = load.ZipV()[:6]
        return (zp, ip, pp), (zq, iq, pq)
    if load.Model() == EXPONENTIAL_MODEL:
        return _as_zip(load.CVRwatts()), _as_zip(load.CVRvars())
    p, q = EXPONENTS[load.Model()]
    return _as_zip(p), _as_zip(q)


def _as_zip(exponent: float) -> Zip:
    """The parabola that follows u**exponent around u = 1. It is exact for 0, 1 and 2."""
    impedance = exponent * (exponent - 1) / 2
    return impedance, exponent - 2 * impedance, 1 - exponent + impedance
