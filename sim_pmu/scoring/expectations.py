"""What a scenario's timeline lets us ask of the appliance at each moment."""

from collections.abc import Sequence

from sim_pmu.scenario.schema import Scenario
from sim_pmu.scenario.site_file import meter_topic
from sim_pmu.scenario.timeline import NUDGE_S, BadChannel, BadMeter, BadStat, BrokerOutage, ClockDrift, Event

NAMED_AFTER_S = 0.2  # the appliance waits this long, so that it does not blame a PMU for its window
TRUSTED_AGAIN_S = 5.0  # an instrument that has recovered may stay suspect this long
METER_JUDGED_S = 12.0  # readings wait for the estimator's next cycle, and for its result
IN_FLIGHT_S = 0.5  # a state made this long before the broker goes may be lost with it


class Expectations:
    """Instruments go by the names that `suspect` gives them, in lower case."""

    def __init__(self, scenario: Scenario, metered_loads: Sequence[str], blur_s: float = 0.0) -> None:
        """`blur_s` is half the longest window: a PMU shows a step that much early, and is that much late."""
        self._scenario, self._blur_s = scenario, blur_s
        self._channels = {pmu.idcode: list(pmu.all_channels) for pmu in scenario.served}
        channels = (f"{idcode}/{name}" for idcode, names in self._channels.items() for name in names)
        meters = (meter_topic(scenario.site, load) for load in metered_loads)
        self._instruments = {name.lower() for name in (*channels, *meters)}
        self._faults = [(event, struck) for event in scenario.timeline if (struck := self._struck_by(event))]
        self._broker_outages = [event for event in scenario.timeline if isinstance(event, BrokerOutage)]

    def scored(self, elapsed: float) -> bool:
        settling = elapsed + NUDGE_S < self._scenario.settle_s
        unsent = elapsed + self._blur_s + NUDGE_S >= self._scenario.seconds
        if settling or unsent or any(e.in_grace(elapsed, self._blur_s) for e in self._scenario.timeline):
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
        if isinstance(event, BadMeter):
            return self._scenario.meters.interval_s + self._scenario.meters.delay_s + METER_JUDGED_S
        return NAMED_AFTER_S + 1 / self._scenario.estimator.rate_hz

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
