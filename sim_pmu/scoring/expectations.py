"""What a scenario's timeline lets us ask of the appliance at each moment."""

from collections.abc import Sequence

from sim_pmu.scenario.schema import Scenario
from sim_pmu.scenario.site_file import meter_topic
from sim_pmu.scenario.timeline import NUDGE_S, BadChannel, BadMeter, BadStat, BrokerOutage, ClockDrift, Event

TRUSTED_AGAIN_S = 5.0  # an instrument that has recovered may stay suspect this long
METER_JUDGED_S = 12.0  # readings wait for the estimator's next cycle, and for its result
IN_FLIGHT_S = 0.5  # a state made this long before the broker goes may be lost with it


class Expectations:
    """Instruments go by the names that `suspect` gives them, in lower case."""

    def __init__(self, scenario: Scenario, metered_loads: Sequence[str]) -> None:
        self._scenario = scenario
        self._channels = {pmu.idcode: list(pmu.all_channels) for pmu in scenario.served}
        channels = (f"{idcode}/{name}" for idcode, names in self._channels.items() for name in names)
        meters = (meter_topic(scenario.site, load) for load in metered_loads)
        self._instruments = {name.lower() for name in (*channels, *meters)}
        self._faults = [(event, struck) for event in scenario.timeline if (struck := self._struck_by(event))]
        self._broker_outages = [event for event in scenario.timeline if isinstance(event, BrokerOutage)]

    def scored(self, elapsed: float) -> bool:
        settling = elapsed + NUDGE_S < self._scenario.settle_s
        if settling or any(event.in_grace(elapsed) for event in self._scenario.timeline):
            return False
        return not any(e.active(elapsed + IN_FLIGHT_S, linger_s=IN_FLIGHT_S) for e in self._broker_outages)

    def faulty(self, elapsed: float) -> set[str]:
        """Those that must be named: they send a wrong value, and it has had time to show."""
        return {
            name
            for event, struck in self._faults
            if event.active(elapsed) and _sends_a_value(event) and event.age(elapsed) >= self._lag_s(event)
            for name in struck
        }

    def sound(self, elapsed: float) -> set[str]:
        """Those that must not be named."""
        excused = (
            struck
            for e, struck in self._faults
            if e.active(elapsed, linger_s=self._lag_s(e) + TRUSTED_AGAIN_S)
        )
        return self._instruments.difference(*excused)

    def _lag_s(self, event: Event) -> float:
        """From a change in an instrument to the appliance's verdict on it."""
        meters = self._scenario.meters
        return meters.interval_s + meters.delay_s + METER_JUDGED_S if isinstance(event, BadMeter) else 0.0

    def _struck_by(self, event: Event) -> set[str]:
        if isinstance(event, BadMeter):
            return {meter_topic(self._scenario.site, load).lower() for load in event.loads}
        if isinstance(event, BadChannel | BadStat | ClockDrift):
            names = self._channels[event.pmu]
            struck = filter(event.strikes, names) if isinstance(event, BadChannel) else names
            return {f"{event.pmu}/{name}".lower() for name in struck}
        return set()


def _sends_a_value(event: Event) -> bool:
    if isinstance(event, BadMeter):
        return event.payload is None
    return not (isinstance(event, BadChannel) and event.fault == "absent")
