"""The two feeders of the robust filter's study, with their loads and what their meters read."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from appliance.common.arrays import Complexes, Floats, Indices
from appliance.estimation import LoadReading, Sensor, TransformerLosses, through_transformer
from appliance.grid.feeder import Feeder, Kind
from appliance.grid.network import Network
from appliance.grid.probes import current_probe, probe_matrix, voltage_probe
from drivers.errors import Fault, InputError
from sim_pmu.studies.feeders import BUNDLED, KW_A_HOME, model_of, true_volts
from sim_pmu.studies.homes import DAY_S, Homes
from sim_pmu.studies.setting import Readings, Setting, fitted_model, flow_sensors, operating_point
from sim_pmu.world.wander import Wander

STEP_S, STAGGER_S = 900.0, 3600.0
VOLTAGE_ERROR, MV_ERROR, LV_ERROR = 0.005 / 3, 0.01 / 3, 0.03 / 3  # an accuracy class is three σ
FLOW_ERRORS = MV_ERROR, MV_ERROR
LEAST_READING = 0.2  # of a meter's usual one: its error shrinks no further
SUBSTATION = TransformerLosses(
    kva=800, no_load_kw=0.96, no_load_kvar=4.8, short_circuit_kw=7.6, short_circuit_kvar=36
)
PLANTS = {"96": 750 / 3490, "33": 600 / 3490}  # wind, then solar: the bus, and the share of all load
METERED_LINES = slice(0, 18, 3)  # in the order of their currents


class Day(NamedTuple):
    setting: Setting
    volts: Complexes
    readings: list[Readings]
    errors: dict[str, tuple[Indices, float]]  # gross ones, by name: which readings, and their factor


def twenty_nodes(homes: Homes, seconds: Floats, rng: np.random.Generator) -> Day:
    """The plant has the transformers. The model has not, so their meters are carried through them."""
    feeder = model_of(BUNDLED / "mv20.dss")
    history, power = (_loads(feeder, half, seconds, rng) for half in homes.halves(rng))
    volts = true_volts(feeder, power, plant=BUNDLED / "mv20-substations.dss")
    sensors = flow_sensors(feeder, ["Line.1_2", "Line.3_4", "Line.13_14"], FLOW_ERRORS)
    sensors.append(Sensor("1.+", "magnitude", (voltage_probe(feeder, "1.+"),), VOLTAGE_ERROR))
    point = operating_point(feeder, feeder.nameplate, fitted_model(feeder.nameplate, history, STEP_S))
    behind = np.char.startswith(feeder.loads, "sub")
    setting = Setting(point, STEP_S, sensors=sensors, meter_errors=[*np.where(behind, LV_ERROR, MV_ERROR)])
    readings = _read(setting, volts, power, rng)
    for each in readings:
        _carry(each, len(sensors) + 2 * np.flatnonzero(behind))
    node_11 = len(sensors) + 2 * feeder.load_index["sub11"] + np.arange(2)
    return Day(setting, volts, readings, {"Load × −10": (node_11, -10), "Flow × 3": (np.arange(2), 3)})


def with_wind_and_solar(path: Path, homes: Homes, seconds: Floats, rng: np.random.Generator) -> Day:
    """Each plant stands behind the meter of a load. Some lines are metered too, phase by phase."""
    feeder = model_of(path)
    hosts, rating = _hosts(feeder), np.zeros(len(feeder.loads))
    rating[hosts] = feeder.nameplate.real.sum() * np.array([*PLANTS.values()])
    history, power = (_loads(feeder, half, seconds, rng) for half in homes.halves(rng))
    model, forecast = fitted_model(feeder.nameplate, history, STEP_S), feeder.nameplate.copy()
    forecast[hosts] -= rating[hosts] * _weather(seconds, rng).mean(axis=0)
    power[:, hosts] -= rating[hosts] * _weather(seconds, rng)
    volts = true_volts(feeder, power)
    lines = _busiest_lines(feeder, volts[0])[METERED_LINES]
    conductors = [f"{line}.{k + 1}" for line in lines for k in range(feeder.elements[line].phases)]
    point = operating_point(replace(feeder, rating_kva=rating), forecast, model)
    setting = Setting(
        point,
        STEP_S,
        sensors=flow_sensors(feeder, conductors, FLOW_ERRORS),
        meter_errors=[LV_ERROR] * len(forecast),
    )
    readings = _read(setting, volts, power, rng)
    wrong = 2 * conductors.index(f"{lines[:2][-1]}.1") + np.arange(2)
    return Day(setting, volts, readings, {"Flow × −3": (wrong, -3)})


def _loads(feeder: Feeder, homes: Homes, seconds: Floats, rng: np.random.Generator) -> Complexes:
    counts, averaged = feeder.nameplate.real / KW_A_HOME, homes.averaged(STEP_S)
    p, q = (averaged.summed(counts, seconds, rng, STAGGER_S) for _ in range(2))
    return np.asarray(p * feeder.nameplate.real + 1j * q * feeder.nameplate.imag)


def _weather(seconds: Floats, rng: np.random.Generator) -> Floats:
    """Step × (wind, sun), over the rating."""
    gusts, clouds = Wander(0.2, 7200, rng), Wander(0.2, 1800, rng)
    daylight = np.maximum(-np.cos(2 * np.pi * seconds / DAY_S), 0)
    shares = [(0.4 + gusts.at(now), 0.75 + clouds.at(now)) for now in seconds]
    return np.asarray(np.clip(shares, 0, 1) * np.column_stack([np.ones(len(seconds)), daylight]))


def _hosts(feeder: Feeder) -> list[int]:
    """The loads at the paper's buses, or on another feeder the two largest."""
    at_bus = {
        feeder.bus_of(node): load for node, load in zip(feeder.legs.ends[:, 0], feeder.legs.load, strict=True)
    }
    if PLANTS.keys() <= at_bus.keys():
        return [at_bus[bus] for bus in PLANTS]
    return [*np.argsort(-feeder.nameplate.real)[: len(PLANTS)]]


def _busiest_lines(feeder: Feeder, volts: Complexes) -> list[str]:
    lines = [branch.name for branch in feeder.branches if branch.kind is Kind.LINE]
    if not lines:
        raise InputError(Fault(feeder.path, "", "has no line to meter"))
    amps = probe_matrix(Network(feeder, {}), [current_probe(feeder, f"{line}.1") for line in lines]) @ volts
    return [lines[place] for place in np.argsort(-abs(amps))]


def _read(setting: Setting, volts: Complexes, power: Complexes, rng: np.random.Generator) -> list[Readings]:
    exact = np.hstack([setting.exact(volts), power.view(float)])
    errors = np.append([sensor.error for sensor in setting.sensors], np.repeat(setting.meter_errors, 2))
    least = np.maximum(LEAST_READING * abs(exact).mean(axis=0), 1.0)
    sigma = errors * np.maximum(abs(exact), least)
    return list(map(Readings, rng.normal(exact, sigma), sigma))


def _carry(readings: Readings, places: Indices) -> None:
    for pair in (slice(place, place + 2) for place in places):
        low = LoadReading("", 0, 0, STEP_S, *readings.values[pair], *readings.sigma[pair])
        high = through_transformer(low, SUBSTATION)
        readings.values[pair], readings.sigma[pair] = (high.p_kw, high.q_kvar), (high.p_sigma, high.q_sigma)
