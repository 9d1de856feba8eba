"""The events that the appliance published, against what really happened."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from sim_pmu.scenario.limits import Figure
from sim_pmu.scenario.schema import Scenario
from sim_pmu.scoring.expectations import METER_JUDGED_S
from sim_pmu.simulation.incidents import Incidents, Outage

DISTURBANCES = ("sag", "swell", "interruption", "short_circuit")
MOVES = ("tap", "switch", "capacitor")
CLAIMED = (*DISTURBANCES, *MOVES, "model", "outage")
MOST_BUSES = 8
TIME_SLACK_S = 0.1  # how far an event's time may be off, beyond what windows and ticks blur
TOLD_WITHIN_S = 1.0  # what is nearer the run's end than this is not due, nor is a shorter outage


class Claim(NamedTuple):
    """An event that says what happened on the feeder. Names are in lower case."""

    elapsed: float
    kind: str
    subject: str
    origin: str
    buses: tuple[str, ...]
    undoes: bool  # a finding is withdrawn, or the supply is restored


def claim_of(event: Any, elapsed: float) -> Claim:
    buses = tuple(bus.lower() for bus in event.get("buses", [])[:MOST_BUSES])
    undoes = bool(event.get("withdrawn") or event.get("restored"))
    return Claim(elapsed, event["kind"], event["subject"].lower(), str(event.get("origin")), buses, undoes)


def event_figures(
    claims: Iterable[Claim], incidents: Incidents, scenario: Scenario, blur_s: float, played_s: float
) -> dict[Figure, float]:
    """Each disturbance or move accounts for one claim at most. Those that are left over were made up.

    `blur_s` is how long before a step a PMU can show it.
    """
    claims = sorted(claims)
    left = [claim for claim in claims if claim.kind in (*DISTURBANCES, *MOVES)]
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
    named, false_findings = _judge_findings([c for c in claims if c.kind == "model"], incidents)
    late_s = _outage_lag_s(scenario)
    told = [
        (_outage_of(c, incidents.outages, slack_s, late_s), c.undoes) for c in claims if c.kind == "outage"
    ]
    due = [
        outage
        for outage in incidents.outages
        if scenario.settle_s <= outage.begin <= min(outage.end, played_s) - TOLD_WITHIN_S
    ]
    shares = {
        Figure.DISTURBANCES_REPORTED: reported,
        Figure.SHORT_CIRCUITS_PLACED: placed,
        Figure.MODEL_ERRORS_NAMED: named,
        Figure.OUTAGES_TOLD: [(outage, False) in told for outage in due],
        Figure.RETURNS_TOLD: [
            (outage, True) in told for outage in due if outage.end + TOLD_WITHIN_S <= played_s
        ],
    }
    figures = {figure: sum(right) / len(right) for figure, right in shares.items() if right}
    made_up = sum(claim.elapsed >= scenario.settle_s for claim in left)
    made_up += false_findings + sum(outage is None for outage, _ in told)
    return figures | {Figure.MADE_UP_EVENTS: made_up}


def _judge_findings(findings: Sequence[Claim], incidents: Incidents) -> tuple[list[bool], int]:
    """Whether each wrong record stands named at the end, and how many findings were ever false."""
    known = incidents.differences
    stands = {claim.subject: not claim.undoes for claim in findings}
    tapped = known.off_load & {element for _, element in incidents.moves}  # by the timeline
    true = known.wrong | known.near_extra_load | tapped
    false = sum(not claim.undoes and claim.subject not in true for claim in findings)
    return [stands.get(element, False) for element in known.wrong], false


def _outage_of(claim: Claim, outages: Sequence[Outage], early_s: float, late_s: float) -> Outage | None:
    """Of several that fit its time, the one whose element it names, or else the latest."""
    fitting = (
        outage
        for outage in outages
        if (outage.first_back if claim.undoes else outage.begin) - early_s
        <= claim.elapsed
        <= outage.end + late_s
    )
    return max(fitting, key=lambda outage: (claim.subject in outage.elements, outage.begin), default=None)


def _outage_lag_s(scenario: Scenario) -> float:
    """How long after its end an outage may still be news."""
    meters = scenario.meters
    slowest_s = max(meters.interval_s + meters.delay_s, meters.last_gasp_s)
    return METER_JUDGED_S + (slowest_s if meters.share else 0)
