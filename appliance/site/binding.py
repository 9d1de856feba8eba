"""Ties a site file to its feeder: names become places, and all that fit nothing are reported at once."""

from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

import numpy as np

from appliance.estimation import (
    Channels,
    FopcSettings,
    LoadStatistics,
    Parameters,
    Pools,
    Problem,
    Sensor,
    Settings,
    StateSpace,
    TransformerLosses,
    choose_method,
    nominal_reading,
)
from appliance.grid.feeder import Feeder
from appliance.grid.opendss_flow import OpenDssFlow
from appliance.grid.powerflow import FixedPoint
from appliance.grid.probes import (
    Probe,
    UnknownPlaceError,
    current_probe,
    find_load,
    power_probes,
    voltage_probe,
)
from appliance.site.building import Place
from appliance.site.document import Document, in_file_order, read_document
from appliance.site.estimator import Estimator
from appliance.site.forecasts import LoadForecast, read_forecast
from appliance.site.loads import LoadModel
from appliance.site.meter_reader import meter_reader
from appliance.site.schema import Site
from drivers.errors import Fault, InputError
from drivers.meters.reader import MeterReader

T = TypeVar("T")


class Bound(NamedTuple):
    problem: Problem
    forecast: LoadForecast
    meters: MeterReader
    sensors: list[tuple[Sensor, ...]]  # for each entry of the site file: a magnitude, or P and Q
    transformers: dict[int, TransformerLosses]  # by load
    load_model: LoadModel


def bind(site: Document[Site], feeder: Feeder) -> Bound:
    """Raises InputError."""
    binder, loads = _Binder(site, feeder), site.value.loads
    channels, sensors = binder.channels(), list(binder.sensors())
    transformers = {
        binder.find(("loads", "transformers", name), find_load, name): transformer
        for name, transformer in loads.transformers.items()
    }
    meters = binder.read(lambda: meter_reader(site, feeder.loads))
    forecast = binder.read(lambda: read_forecast(loads, feeder, site.value.tables.forecast))
    model = binder.read(lambda: read_document(loads.model, LoadModel).value if loads.model else LoadModel())
    if binder.faults or meters is None or forecast is None or model is None:
        raise InputError(*in_file_order(binder.faults))

    settings, space = (
        site.value.estimator,
        StateSpace(feeder, forecast.typical, load_statistics(model), channels.bias),
    )
    method = choose_method(estimator_settings(settings), space.size, len(feeder.nodes), len(channels))
    make_flow = OpenDssFlow if settings.power_flow == "opendss" and method.reads("power_flow") else FixedPoint
    doubt, pools = (
        site.value.model_error,
        Pools.of(feeder, {feeder.load_index[load.lower()] for _, load in meters.places}),
    )
    parameters = Parameters.of(feeder, doubt.impedance, doubt.controls) if method.doubts_model else None
    space = StateSpace(
        feeder, forecast.typical, space.model, channels.bias, parameters, channels.drifts, pools.biases
    )
    problem = Problem(
        space, channels, [sensor for parts in sensors for sensor in parts], method, make_flow, pools
    )
    placed = {k: TransformerLosses(**dict(entry)) for k, entry in transformers.items() if k is not None}
    return Bound(problem, forecast, meters, sensors, placed, model)


def load_statistics(model: LoadModel) -> LoadStatistics:
    return LoadStatistics(**model.model_dump(exclude={"version"}))


def estimator_settings(section: Estimator) -> Settings:
    keys = section.model_dump(exclude={"rate_hz", "wait_ms", "fopc"})
    return Settings(**keys, fopc=FopcSettings(**dict(section.fopc)))


class _Binder:
    def __init__(self, site: Document[Site], feeder: Feeder) -> None:
        self._site, self._feeder = site, feeder
        self.faults: list[Fault] = []

    def find(self, place: Place, finder: Callable[[Feeder, str], T], text: str) -> T | None:
        try:
            return finder(self._feeder, text)
        except UnknownPlaceError as error:
            self.faults.append(self._site.fault(place, str(error)))
            return None

    def read(self, reader: Callable[[], T]) -> T | None:
        try:
            return reader()
        except InputError as error:
            self.faults += error.faults
            return None

    def channels(self) -> Channels:
        names, probes, numbers, pmus = [], [], [], self._site.value.pmus
        for number, pmu in enumerate(pmus):
            for name, channel in pmu.channels.items():
                if probe := self._probe(("pmus", number, "channels", name), channel.voltage, channel.current):
                    names.append(f"{pmu.idcode}/{name}")
                    probes.append(probe)
                    numbers.append(number)
        noise, bias = np.array([pmus[k].noise for k in numbers]), np.array([pmus[k].bias for k in numbers])
        nominal = np.array([nominal_reading(self._feeder, probe) for probe in probes])
        return Channels(names, probes, np.array(numbers, int), noise, bias, nominal)

    def sensors(self) -> Iterator[tuple[Sensor, ...]]:
        for number, entry in enumerate(self._site.value.sensors):
            if not entry.power:
                if probe := self._probe(("sensors", number), entry.voltage, entry.current):
                    yield (Sensor(entry.topic, "magnitude", (probe,), entry.error),)
            elif probes := self.find(("sensors", number, "power"), power_probes, entry.power):
                yield (
                    Sensor(entry.topic, "p_kw", probes, entry.error),
                    Sensor(entry.topic, "q_kvar", probes, entry.error),
                )

    def _probe(self, place: Place, voltage: str | None, current: str | None) -> Probe | None:
        if voltage:
            return self.find((*place, "voltage"), voltage_probe, voltage)
        return self.find((*place, "current"), current_probe, current or "")
