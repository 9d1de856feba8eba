"""Sorts MQTT messages by topic, and hands what they say to the estimator."""

import math
from collections import Counter

from appliance.estimation import Estimator, LoadReading, VoltageReading, through_transformer
from appliance.inbox.operations import Operations, read_operation
from appliance.inbox.sensors import SensorReader
from appliance.reporting.events import event, operation_event
from appliance.reporting.messages import Event
from appliance.site.binding import Bound
from appliance.site.schema import Site
from drivers.meters.reading import Reading, Voltage
from drivers.mqtt.message import Message
from drivers.text.plain import quoted

REFUSAL_PAUSE_S, MAX_REFUSALS_TOLD = 600.0, 20  # events, in one such pause


class Inbox:
    def __init__(self, site: Site, bound: Bound) -> None:
        self._bound, self._feeder, self._forecast = bound, bound.problem.space.feeder, bound.forecast
        self._sensors, self._accept_set = SensorReader(site.sensors, bound.sensors), site.mqtt.accept_set
        self._set_prefix = f"phasoredge/{site.site}/set/"
        self._forecast_prefix = f"phasoredge/{site.site}/forecast/"
        self._told: dict[str, float] = {}
        self.operations = Operations(1 / site.estimator.rate_hz)
        self.counts = Counter(reports=0, reports_stale=0, forecasts=0, sensor_readings=0, messages_refused=0)
        own = [f"{self._forecast_prefix}+", *[f"{self._set_prefix}+"] * self._accept_set]
        self.topics = list(dict.fromkeys([*own, *self._sensors.by_topic, *bound.meters.topics]))

    def deliver(self, message: Message, now: float, estimator: Estimator) -> list[Event]:
        """`now` is the message's arrival, on the data's clock."""
        self._put(self._bound.meters.read(message._replace(arrival=now)), estimator)
        try:
            self._deliver_other(message, now, estimator)
        except ValueError as error:
            return self._refuse(message.topic, str(error), now)
        return []

    def deliver_past(self, readings: list[Reading | Voltage], estimator: Estimator) -> None:
        """From meter history, which needs no format and no clock."""
        self._bound.meters.counts["readings"] += sum(isinstance(reading, Reading) for reading in readings)
        self._put(readings, estimator)

    def _put(self, readings: list[Reading | Voltage], estimator: Estimator) -> None:
        for reading in readings:
            if isinstance(reading, Reading):
                estimator.mailbox.put_load(self._on_feeder(reading))
            else:
                time, interval_s, name, volts, error, topic = reading
                load = self._feeder.load_index[name.lower()]
                if load not in self._bound.transformers or not any(volts):  # the model lacks that one's drop
                    estimator.put_voltage(VoltageReading(topic, load, time, interval_s, volts, error))

    def apply_operations(self, time: float, estimator: Estimator) -> list[Event]:
        """A report of what the phasors have already shown changes nothing, and is no news."""
        events = []
        for moved_at, element, position in self.operations.due(time):
            before = estimator.timeline.position(element.name)
            if estimator.report(moved_at, element, position):
                events.append(operation_event(time, element, before, position, reported=True))
        return events

    def _deliver_other(self, message: Message, now: float, estimator: Estimator) -> None:
        topic, payload = message.topic, message.payload
        if topic in self._sensors.by_topic:
            for reading in self._sensors.read(message, now):
                estimator.mailbox.put_sensor(reading)
                self.counts["sensor_readings"] += 1
        elif not payload:  # clears a retained message
            return
        elif topic.startswith(self._set_prefix) and self._accept_set:
            operation = read_operation(self._feeder, topic.removeprefix(self._set_prefix), message, now)
            is_news = self.operations.report(estimator.timeline, operation, now)
            self.counts["reports" if is_news else "reports_stale"] += 1
        elif topic.startswith(self._forecast_prefix):
            self._forecast = self._forecast.with_message(topic.removeprefix(self._forecast_prefix), payload)
            estimator.forecast = self._forecast
            self.counts["forecasts"] += 1

    def _on_feeder(self, reading: Reading) -> LoadReading:
        load, p = self._feeder.load_index[reading.load.lower()], reading.p_kw
        q = math.nan if reading.q_kvar is None else reading.q_kvar
        placed = LoadReading(
            reading.topic,
            load,
            reading.time,
            reading.interval_s,
            p,
            q,
            reading.error * abs(p),
            reading.error * abs(q),
            reading.phases_kw,
            reading.phases_kvar,
        )
        transformer = self._bound.transformers.get(load)
        return through_transformer(placed, transformer) if transformer else placed

    def _refuse(self, topic: str, cause: str, now: float) -> list[Event]:
        self.counts["messages_refused"] += 1
        self._told = {told: at for told, at in self._told.items() if abs(now - at) < REFUSAL_PAUSE_S}
        if topic in self._told or len(self._told) >= MAX_REFUSALS_TOLD:
            return []
        self._told[topic] = now
        return [event(now, "refused", topic, f"A message on {quoted(topic)} was refused: {cause}")]
