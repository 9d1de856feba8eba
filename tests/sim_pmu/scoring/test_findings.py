"""Wrong records, outages and dead nodes."""

import numpy as np
import pytest

from tests.sim_pmu.helpers import START, scored, simulation_of, state_of

EDITS = [
    "Edit Transformer.works wdg=1 tap=0.975",
    "Edit Load.18a bus1=18.2",
    "New Load.barn bus1=9.1 phases=1 kv=7.3 kw=50",
    "Edit Load.2a kw=60",
    "Close Line.tie 1",
]
FUSE = {"event": "open_line", "element": "Line.21_22", "phases": [2], "at_s": 1, "for_s": 1.5}


def event(kind, elapsed, subject, **more):
    return {"type": "event", "time": START + elapsed, "kind": kind, "subject": subject, **more}


def figures(folder, events, names, **changes):
    result = scored(
        simulation_of(folder, **changes), lambda at, truth: [state_of(truth), *events * (at == 0)]
    )
    assert not result.problems
    return tuple(result.figures.get(name) for name in (*names, "made_up_events"))


TAP, PHASE = event("model", 0, "Transformer.works"), event("model", 0, "Load.18A")
TAKEN_BACK = {"time": START + 0.1, "withdrawn": True}


@pytest.mark.parametrize(
    ("events", "expected"),
    [
        ([], (0, 0)),
        ([TAP, PHASE, event("model", 0, "Line.12_13"), event("switch", 0.2, "Line.tie")], (1, 0)),
        ([TAP, PHASE, TAP | TAKEN_BACK], (0.5, 0)),
        ([TAP, TAP | TAKEN_BACK, TAP | {"time": START + 0.2}], (0.5, 0)),
        ([event("model", 0, "Load.2a"), event("model", 0, "Load.2a") | TAKEN_BACK], (0, 1)),
        ([event("model", 0, "Line.13_14"), event("model", 0, "Transformer.regulator")], (0, 2)),
    ],
)
def test_findings_are_held_to_the_plant(tmp_path, events, expected):
    changes = {"feeder": "bus33-controlled", "plant": {"edits": EDITS}, "seconds": 0.3, "settle_s": 0.1}
    assert figures(tmp_path, events, ["model_errors_named"], **changes) == expected


def test_a_tap_that_the_timeline_moves_may_be_named(tmp_path):
    tap = {"event": "tap", "element": "Transformer.works", "tap": 1.025, "reported": False}
    assert figures(tmp_path, [TAP], [], feeder="bus33-works", timeline=[tap]) == (0,)
    assert figures(tmp_path, [TAP], [], feeder="bus33-works") == (1,)


def test_a_controls_move_may_be_told(tmp_path):
    step = {"event": "source", "factor": 1.05, "at_s": 0.1}
    changes = {"feeder": "bus33-controlled", "seconds": 4, "timeline": [step]}
    told = [event("tap", 3.1, "Transformer.regulator")]
    assert figures(tmp_path, told, [], plant={"controls": True}, **changes) == (0,)
    assert figures(tmp_path, told, [], **changes) == (1,)


OUT, BACK = (
    event("outage", 1.2, "Line.20_21", restored=False),
    event("outage", 2.6, "Line.21_22", restored=True),
)
SWITCH = {"event": "switch", "element": "Line.sectionaliser", "closed": False, "at_s": 1.1}


@pytest.mark.parametrize(
    ("timeline", "events", "expected"),
    [
        ([FUSE], [], (0, 0, 0)),
        ([FUSE], [OUT, OUT | {"subject": "Line.21_22"}, BACK], (1, 1, 0)),
        ([FUSE], [OUT | {"time": START + 0.5}, BACK | {"time": START + 2}], (0, 0, 2)),
        ([FUSE], [OUT | {"time": START + 20}], (0, 0, 1)),
        ([FUSE | {"for_s": 0.5}], [OUT], (None, None, 0)),  # too short to be due
        ([FUSE | {"element": "Line.tie"}], [OUT], (None, None, 1)),  # nothing goes dead
        ([SWITCH], [OUT, BACK], (1, None, 1)),
        ([FUSE, SWITCH], [OUT], (0.5, 0, 0)),
        ([FUSE, SWITCH], [OUT, OUT | {"subject": "Line.21_22"}], (1, 0, 0)),
    ],
)
def test_outages_are_held_to_the_loads_that_went_dead(tmp_path, timeline, events, expected):
    assert (
        figures(tmp_path, events, ["outages_told", "returns_told"], seconds=4, timeline=timeline) == expected
    )


@pytest.mark.parametrize(
    ("level", "sigma", "undecided", "wrong"),
    [(0.5, 0.5, 1, False), (0.02, 1e-4, 0, False), (1, 1e-3, 0, True)],
)
def test_a_dead_node_counts_only_if_it_is_called_live(tmp_path, level, sigma, undecided, wrong):
    def answer(_, truth):
        state = state_of(truth, error=0.002, sigma=0.001)
        dead = np.argmin(state["vm_pu"])
        state["vm_pu"][dead], state["vm_sigma_pu"][dead] = level, sigma
        return [state]

    found = scored(simulation_of(tmp_path, seconds=0.3, timeline=[FUSE | {"at_s": 0}]), answer).figures
    assert (found["silently_wrong"], found["undecided"]) == pytest.approx((float(wrong), undecided / 105))
    if wrong:
        assert found["voltage_rmse"] > 0.09 and found["error_over_sigma"] > 90
    else:
        assert (found["voltage_rmse"], found["error_over_sigma"]) == pytest.approx((0.002, 2))
