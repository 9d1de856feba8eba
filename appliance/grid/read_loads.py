"""The loads, generators, PV systems and storage of a solved OpenDSS circuit."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from appliance.common.arrays import Complexes, Floats
from appliance.grid.feeder import Legs, Shape
from appliance.grid.read_elements import active_terminals

Zip = tuple[float, float, float]

# By OpenDSS's load model: the powers of the voltage that P and Q follow.
EXPONENTS = {1: (0, 0), 2: (2, 2), 3: (0, 2), 5: (1, 1), 6: (0, 0), 7: (0, 2)}
EXPONENTIAL_MODEL, ZIP_MODEL = 4, 8


class Loads(NamedTuple):
    names: list[str]
    nameplate: Complexes
    rating_kva: Floats
    legs: Legs
    shapes: dict[int, Shape]


class _Load(NamedTuple):
    name: str
    nameplate: complex
    rating_kva: float
    kv: float
    delta: bool
    zips: tuple[Zip, Zip]
    limits_pu: tuple[float, float]
    shape: str


def read_loads(dss: Any, index: Mapping[str, int]) -> Loads:
    loads: list[_Load] = []
    legs = []
    for load in _each_load(dss):
        conductors, phases = active_terminals(dss, index)[0], dss.CktElement.NumPhases()
        rated_v = 1e3 * load.kv / (1 if load.delta or phases == 1 else np.sqrt(3))
        for phase in range(phases):
            back = conductors[(phase + 1) % len(conductors)] if load.delta else conductors[-1]
            legs.append((len(loads), (conductors[phase], back), rated_v, *load.zips, *load.limits_pu))
        loads.append(load)
    owner, ends, volts, zip_p, zip_q, lowest, highest = (np.array([leg[k] for leg in legs]) for k in range(7))
    return Loads(
        [load.name for load in loads],
        np.array([load.nameplate for load in loads], complex),
        np.array([load.rating_kva for load in loads]),
        Legs(owner, ends, volts, zip_p.T, zip_q.T, lowest, highest),
        _read_shapes(dss, loads),
    )


def _each_load(dss: Any) -> Iterator[_Load]:
    """Each is OpenDSS's active element while it is yielded."""
    multiplier = dss.Solution.LoadMult()
    for load in dss.Loads:
        nameplate = complex(load.kW(), load.kvar()) * (1 if load.Status() else multiplier)
        limits = (load.Vminpu(), load.Vmaxpu())
        shape = load.Yearly() or load.Daily()
        yield _Load(load.Name(), nameplate, 0.0, load.kV(), load.IsDelta(), _zips(load), limits, shape)
    for sources in (dss.Generators, dss.PVsystems, dss.Storages):
        for _ in sources:
            setting = dss.Properties.Value
            yield _Load(
                dss.CktElement.Name(),
                complex(*dss.CktElement.TotalPowers()[:2]),
                float(setting("kVA")),
                float(setting("kV")),
                setting("conn").lower() in ("delta", "ll"),
                (_as_zip(0), _as_zip(0)),
                (float(setting("Vminpu")), float(setting("Vmaxpu"))),
                setting("yearly") or setting("daily"),
            )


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


def _read_shapes(dss: Any, loads: list[_Load]) -> dict[int, Shape]:
    shapes: dict[str, tuple[Shape, bool]] = {}
    for name in {load.shape for load in loads} - {""}:
        dss.LoadShape.Name(name)
        values, step_s = np.array(dss.LoadShape.PMult()), dss.LoadShape.SInterval()
        if not step_s:  # uneven steps
            hours, step_s = np.array(dss.LoadShape.TimeArray()), 900.0
            values = np.interp(np.arange(0, hours[-1], step_s / 3600), hours, values)
        shapes[name] = Shape(step_s, values), dss.LoadShape.UseActual()
    by_load = {}
    for place, load in enumerate(loads):
        if load.shape:
            shape, in_kw = shapes[load.shape]
            per_value = abs(load.nameplate.real) if in_kw and load.nameplate.real else 1
            by_load[place] = shape._replace(values=shape.values / per_value) if per_value != 1 else shape
    return by_load
