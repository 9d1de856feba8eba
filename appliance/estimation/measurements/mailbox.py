"""Meters' and sensors' readings on their way to the next cycle, and its verdicts on their senders."""

from collections.abc import Mapping, Sequence

from appliance.estimation.measurements.meters import LoadReading
from appliance.estimation.measurements.rounds import VoltageReading
from appliance.estimation.measurements.scada import Sensor, SensorReading

REFUSED_S = 3600.0  # after this, a suspect that has said no more is merely silent


class Mailbox:
    """Holds the latest reading of each load and sensor, so it cannot grow."""

    def __init__(self) -> None:
        self._loads: dict[int, LoadReading] = {}
        self._voltages: dict[int, VoltageReading] = {}
        self._dark: set[int] = set()  # the loads whose last voltage had a zero in it
        self._sensors: dict[Sensor, SensorReading] = {}
        self.refused: dict[str, float] = {}  # whose last reading was implausible, and when

    def put_load(self, reading: LoadReading) -> None:
        if reading.time >= self._loads.get(reading.load, reading).time:
            self._loads[reading.load] = reading

    def put_voltage(self, reading: VoltageReading) -> bool:
        """True if its load has just gone dead, or come back."""
        if reading.time < self._voltages.get(reading.load, reading).time:
            return False
        self._voltages[reading.load], changed = reading, (0 in reading.volts) != (reading.load in self._dark)
        self._dark ^= {reading.load} if changed else set()
        return changed

    def put_sensor(self, reading: SensorReading) -> None:
        self._sensors[reading.sensor] = reading

    def put_back(self, readings: Sequence[SensorReading]) -> None:
        """For another try, unless newer ones have come."""
        self._sensors = {reading.sensor: reading for reading in readings} | self._sensors

    def empty(self) -> tuple[list[LoadReading], list[VoltageReading], list[SensorReading]]:
        readings = [*self._loads.values()], [*self._voltages.values()], [*self._sensors.values()]
        self._loads, self._voltages, self._sensors = {}, {}, {}
        return readings

    def judge(self, time: float, refused: Mapping[str, bool]) -> None:
        standing = {name: at for name, at in self.refused.items() if abs(time - at) < REFUSED_S}
        self.refused = {name: at for name, at in standing.items() if name not in refused}
        self.refused |= {name: time for name, bad in refused.items() if bad}
