"""The estimator that ships, through its pipeline: frames and MQTT messages in, `state` messages out."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple
from urllib.parse import quote

import numpy as np
import orjson
import yaml

from appliance.common.arrays import Complexes, Floats
from appliance.estimation import Sensor
from appliance.pipeline import Pipeline
from appliance.reporting.messages import Output
from appliance.site.loading import load_site
from drivers.c37118.model import Configuration, Phasor, Sample, Station, nearest_data_rate
from drivers.mqtt.message import Message
from sim_pmu.studies.setting import Readings, Setting

SHIPPED = "phasoredge"  # its name in the tables
START = 1_800_000_000  # a whole hour, so that every step lies on the grid of ticks
DEFAULT_CYCLE_S = 10.0


class Published(NamedTuple):
    volts: Complexes  # step × node
    power: Complexes  # step × load


def published(setting: Setting, steps: Sequence[Readings]) -> Published:
    """The state that stands at each step, for each step's readings."""
    point, feeder = setting.point, setting.point.space.feeder
    states = [output for output in outputs(setting, steps) if output["type"] == "state"]
    # Each step's last tick is scored.
    ends = START + setting.step_s * np.arange(1, len(steps) + 1) - _tick_s(setting) / 2
    scored = [states[k - 1] for k in np.searchsorted([state["time"] for state in states], ends)]
    vm, va = np.array([(s["vm_pu"], s["va_deg"]) for s in scored], float).swapaxes(0, 1)
    # A state's angles are measured from the source's bus.
    reference = np.angle(point.solve(np.zeros((point.space.size, 1)))[feeder.reference, 0])
    power = np.array([state["p_kw"] + 1j * state["q_kvar"] for state in scored])
    return Published(vm * feeder.base_v * np.exp(1j * (np.radians(va) + reference)), power)


def outputs(setting: Setting, steps: Sequence[Readings]) -> Iterator[Output]:
    pipeline, streams = _pipeline(setting), _streams(setting)
    for step, (values, _) in enumerate(steps):
        now = START + step * setting.step_s
        if streams:
            yield from pipeline.on_samples(now, _samples(streams, now, values))
        for topic, body in _payloads(setting, step, values[2 * len(setting.phasors) :]):
            payload = orjson.dumps({"time": now, **body}, option=orjson.OPT_SERIALIZE_NUMPY)
            yield from pipeline.on_message(Message(now, topic, payload, False))
        pipeline.idle()
    # The last tick waits until the PMUs count as silent.
    yield from pipeline.on_time(now + 3 * setting.step_s)


def _tick_s(setting: Setting) -> float:
    """A meter's or a sensor's reading shows one tick after it came, so such a step gets two ticks."""
    return setting.step_s / (2 if setting.sensors else 1)


def _pipeline(setting: Setting) -> Pipeline:
    space = setting.point.space
    with TemporaryDirectory() as folder:
        model = {key: float(value) for key, value in space.model._asdict().items()}
        for name, document in ("loads.yaml", model), ("site.yaml", _site(setting)):
            Path(folder, name).write_text(yaml.safe_dump(document, sort_keys=False), encoding="utf-8")
        site = load_site(Path(folder, "site.yaml"))
        return Pipeline(site, replace(space.feeder, nameplate=setting.point.forecast))


def _site(setting: Setting) -> dict[str, Any]:
    """What a user would state: the instruments, their errors and rates, and how good the models are."""
    feeder, tick_s = setting.point.space.feeder, _tick_s(setting)
    return {
        "site": "study",
        "feeder": str(feeder.path.absolute()),
        "model_error": {"impedance": 0, "controls": False},
        "estimator": {"rate_hz": 1 / tick_s} | ({"cycle_s": tick_s} if tick_s > DEFAULT_CYCLE_S else {}),
        "publish": {"rate_hz": 1 / tick_s},
        "loads": {"model": "loads.yaml"},
        "pmus": [
            {
                "url": f"tcp://127.0.0.1:{4712 + idcode}",  # never opened
                "idcode": idcode,
                "noise": setting.pmu_noise,
                "bias": 0,
                "channels": {
                    place: {"current" if probe.element else "voltage": place}
                    for place, probe in spot.probes.items()
                },
            }
            for idcode, spot in enumerate(setting.spots)
        ],
        "sensors": [
            {
                "topic": _topic(sensor),
                "voltage" if sensor.quantity == "magnitude" else "power": sensor.name,
                # P and Q share an entry, and with it the larger of their errors.
                "error": max(part.error for part in setting.sensors if part.name == sensor.name),
            }
            for sensor in setting.sensors
            if sensor.quantity != "q_kvar"
        ],
        "meters": [
            {"topic": f"meter/{number}", "load": feeder.loads[number], "error": float(error)}
            for number, error in enumerate(setting.meter_errors)
        ],
    }


def _topic(sensor: Sensor) -> str:
    return f"sensor/{quote(sensor.name)}"  # a place may hold a +, and a topic may not


def _streams(setting: Setting) -> list[Configuration]:
    stations = [
        Station(
            idcode, "study", tuple(Phasor(name, bool(probe.element)) for name, probe in spot.probes.items())
        )
        for idcode, spot in enumerate(setting.spots)
    ]
    rate = nearest_data_rate(1 / setting.step_s)
    return [Configuration(station.idcode, (station,), rate) for station in stations]


def _samples(streams: Sequence[Configuration], now: float, values: Floats) -> list[Sample]:
    phasors = map(complex, values[::2], values[1::2])
    return [
        Sample(stream, station, now, [next(phasors) for _ in station.phasors], station.nominal_hz, 0)
        for stream in streams
        for station in stream.stations
    ]


def _payloads(setting: Setting, step: int, values: Floats) -> Iterator[tuple[str, dict[str, float]]]:
    sensed: dict[str, dict[str, float]] = {}
    for sensor, value in zip(setting.sensors, values, strict=False):
        key = "value" if sensor.quantity == "magnitude" else sensor.quantity
        sensed.setdefault(_topic(sensor), {})[key] = value
    yield from sensed.items()
    if (step + 1) % setting.meter_steps == 0:  # a meter can give a mean only once its interval is over
        interval_s = (setting.meter_steps - 1) * setting.step_s
        for number, (p, q) in enumerate(values[len(setting.sensors) :].reshape(-1, 2)):
            yield f"meter/{number}", {"interval_s": interval_s, "p_kw": p, "q_kvar": q}
