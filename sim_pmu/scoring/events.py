"""The events that the appliance published, against what really happened."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from sim_pmu.scenario.limits import Figure
from sim_pmu.scenario.schema import Scenario
from sim_pmu.simulation.incidents import Incidents

DISTURBANCES = ("sag", "swell", "interruption", "short_circuit")
MOVES = ("tap", "switch", "capacitor")
MOST_BUSES = 8
TIME_SLACK_S = 0.1  # how far an event's time may be off, beyond what windows and ticks blur
TOLD_WITHIN_S = 1.0  # a disturbance that ends nearer the run's end than this is not due


class Claim(NamedTuple):
    """An event that says what happened on the feeder. Names are in lower case."""

    elapsed: float
    kind: str
    subject: str
    origin: str
    buses: tuple[str, ...]


def claim_of(event: Any, elapsed: float) -> Claim:
    buses = tuple(bus.lower() for bus in event.get("buses", [])[:MOST_BUSES])
    return Claim(elapsed, event["kind"], event["subject"].lower(), str(event.get("origin")), buses)


def event_figures(
    claims: Iterable[Claim], incidents: Incidents, scenario: Scenario, blur_s: float, played_s: float
) -> dict[Figure, float]:
    """Each incident accounts for one claim at most. Those that are left over were made up.

    `blur_s` is how long before a step a PMU can show it.
    """
    left = sorted(claims)
    slack_s = TIME_SLACK_S + blur_s + 1 / scenario.estimator.rate_hz
    reported, placed = [], []
    for truth in incidents.disturbances:
        near = (c for c in left if c.kind in truth.kinds and abs(c.elapsed - truth.begin) <= slack_s)
        if claim := min(near, key=lambda c: abs(c.elapsed - truth.begin), default=None):
            left.remove(claim)
        if scenario.settle_s <= truth.begin and truth.end + TOLD_WITHIN_S <= played_s:
            reported.append(claim is not None and claim.origin == truth.origin)
            if truth.buses:
                placed.append(claim is not None and not truth.buses.isdisjoint(claim.buses))
    for elapsed, element in incidents.moves:
        # However late: where no PMU sees a move, it takes meters to find it.
        later = (
            c for c in left if c.kind in MOVES and c.subject == element and c.elapsed >= elapsed - slack_s
        )
        if claim := next(later, None):
            left.remove(claim)
    shares = {Figure.DISTURBANCES_REPORTED: reported, Figure.SHORT_CIRCUITS_PLACED: placed}
    figures = {figure: sum(right) / len(right) for figure, right in shares.items() if right}
    return figures | {Figure.MADE_UP_EVENTS: sum(claim.elapsed >= scenario.settle_s for claim in left)}
