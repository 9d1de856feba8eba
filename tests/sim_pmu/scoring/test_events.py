import pytest

from sim_pmu.scoring.expectations import Expectations
from tests.sim_pmu.helpers import START, scored, simulation_of, state_of

TIMELINE = [
    {"event": "sag", "at_s": 0.5, "for_s": 0.2, "magnitude": 0.7},
    {"event": "short_circuit", "at_s": 1.2, "for_s": 0.2, "bus": "6R", "ohms": 1},
    {"event": "tap", "at_s": 2, "element": "Transformer.Regulator", "tap": 1.05},
    {"event": "swell", "at_s": 2.5, "for_s": 0.2, "magnitude": 1.2},  # too near the end to be due
]
FIGURES = ("disturbances_reported", "short_circuits_placed", "made_up_events")


def event(kind, elapsed, subject="lab", **more):
    return {"type": "event", "time": START + elapsed, "kind": kind, "subject": subject, "text": "", **more}


SAG = event("sag", 0.5, origin="upstream")
FAULT = event("short_circuit", 1.25, origin="feeder", buses=["7", "6r"])
TAP = event("tap", 2.3, "Transformer.regulator")


@pytest.mark.parametrize(
    ("events", "figures"),
    [
        ([], (0, 0, 0)),
        ([SAG, FAULT, TAP, event("swell", 2.5), event("suspect", 1), event("supply", 1)], (1, 1, 0)),
        ([SAG, SAG, FAULT], (1, 1, 0)),  # delivered twice
        ([SAG, event("sag", 0.6, origin="upstream"), FAULT], (1, 1, 1)),
        ([SAG | {"origin": "feeder"}, FAULT], (0.5, 1, 0)),
        ([SAG | {"kind": "swell"}, FAULT], (0.5, 1, 1)),
        ([SAG | {"time": START + 0.9}, FAULT], (0.5, 1, 1)),
        ([SAG, FAULT, event("sag", 1.2, origin="feeder")], (1, 1, 1)),
        ([SAG, FAULT | {"buses": [*"12345678", "6r"]}], (1, 0, 0)),
        ([TAP, TAP | {"time": START + 2.6}], (0, 0, 1)),
        ([TAP | {"time": START + 1.4}, event("capacitor", 2, "Capacitor.bank")], (0, 0, 2)),
    ],
)
def test_events_are_held_to_what_happened(tmp_path, events, figures):
    simulation = simulation_of(tmp_path, timeline=TIMELINE)
    result = scored(simulation, lambda at, truth: [state_of(truth), *(events if at == 2.9 else [])])
    assert tuple(result.figures[name] for name in FIGURES) == figures
    assert not result.problems


def test_a_state_is_silently_wrong_when_one_node_is_far_off_and_sure(tmp_path):
    def answer(elapsed, truth):
        error, sigma = {0: (0.006, 0.001), 1: (0.004, 0.0001), 2: (0.1, 0.03)}.get(elapsed, (0, 0.001))
        state = state_of(truth, sigma=sigma)
        state["vm_pu"][7] -= error
        return [state]

    assert scored(simulation_of(tmp_path), answer).figures["silently_wrong"] == pytest.approx(1 / 30)


def test_a_window_begins_each_grace_early_and_cuts_the_end_short(tmp_path):
    sag = {"event": "sag", "magnitude": 0.5, "for_s": 0.5}
    timeline = [sag | {"at_s": 0.5, "grace_s": 0.1}, sag | {"at_s": 2}]
    simulation = simulation_of(
        tmp_path, timeline=timeline, pmus=[{"idcode": 1, "bus": 1, "window_cycles": 12}]
    )
    expect = Expectations(simulation.scenario, [], simulation.blur_s)
    assert [tick for tick in range(30) if not expect.scored(tick / 10)] == [4, 5, 9, 10, 29]
