"""Estimated voltages as C37.118 frames, so that a concentrator sees PMUs where none are installed."""

import math

import numpy as np

from appliance.reporting.messages import Model, State
from appliance.site.service import VirtualPmus
from drivers.c37118.encode import data_frame
from drivers.c37118.model import Component, Configuration, Format, Phasor, Sample, Station, nearest_data_rate
from drivers.c37118.status import DEVICE_ERROR, MODIFIED, UNSYNCHRONISED

HEADER = "phasoredge: voltages estimated from a feeder model, not measured"
PSEUDO_PHASOR = 1 << 10  # CFG-3's flag for a phasor that is built from others
MAX_PMU_AGE_S = 1.0  # without PMU data, the angles soon lose their tie to UTC
FORMAT = Format.POLAR | Format.FLOAT_PHASORS  # FREQ stays an integer, since pyPMU refuses 60.0 as a float
MAX_ROCOF_HZ_S = 327.0  # what DFREQ can hold
PHASES = {"1": ("VA", Component.PHASE_A), "2": ("VB", Component.PHASE_B), "3": ("VC", Component.PHASE_C)}


class VirtualStream:
    """A station for each bus; `chosen` gives each one's nodes."""

    def __init__(self, settings: VirtualPmus, model: Model, chosen: list[list[int]]) -> None:
        self._places = [sorted(places, key=model["nodes"].__getitem__) for places in chosen]
        self._base_v = np.array(model["base_v"])
        stations = tuple(
            _station(settings.idcode + k, [model["nodes"][place] for place in places], model["nominal_hz"])
            for k, places in enumerate(self._places)
        )
        self.configuration = Configuration(settings.idcode, stations, nearest_data_rate(model["publish_hz"]))
        self._last_time, self._last_hz = -math.inf, model["nominal_hz"]

    def frame(self, state: State) -> bytes:
        reference_deg, age_s = state["reference_deg"], state["pmu_age_s"]
        in_sync = reference_deg is not None and age_s is not None and age_s <= MAX_PMU_AGE_S
        stat = MODIFIED | (0 if in_sync else UNSYNCHRONISED) | (0 if state["fits"] else DEVICE_ERROR)
        time, (hz, rocof) = state["time"], self._frequency(state)
        samples = []
        for station, places in zip(self.configuration.stations, self._places, strict=True):
            radians = np.radians(state["va_deg"][places] + (reference_deg or 0.0))
            volts = (state["vm_pu"][places] * self._base_v[places] * np.exp(1j * radians)).tolist()
            samples.append(Sample(self.configuration, station, time, volts, hz, stat, rocof_hz_s=rocof))
        return data_frame(samples)

    def _frequency(self, state: State) -> tuple[float, float]:
        """The PMUs' last word on it, and its rate of change. pyPMU refuses a frame that lacks either."""
        time, hz = state["time"], state["frequency_hz"] or self._last_hz
        rocof = (hz - self._last_hz) / (time - self._last_time) if time > self._last_time else 0.0
        self._last_time, self._last_hz = time, hz
        return hz, min(max(rocof, -MAX_ROCOF_HZ_S), MAX_ROCOF_HZ_S)


def _station(idcode: int, nodes: list[str], nominal_hz: float) -> Station:
    phasors = []
    for node in nodes:
        bus, _, number = node.rpartition(".")
        name, component = PHASES.get(number, (f"V{number}", Component.UNKNOWN))
        phasors.append(Phasor(name, component=component, modifications=PSEUDO_PHASOR))
    return Station(idcode, bus.encode("ascii", "replace").decode(), tuple(phasors), round(nominal_hz), FORMAT)
