import numpy as np
import pytest

from appliance.estimation.model.positions import MOVES_KEPT, Move, Origin, PastNetwork, Timeline

TAP, BANK = "Transformer.reg1", "Capacitor.bank"


@pytest.fixture
def timeline(model):
    return Timeline(model.table.point.space.feeder, {})


def move(timeline, time, name, position):
    timeline.move(Move(time, name, position, Origin.FOUND), time)


def at(timeline, time):
    (span,) = [span for span in timeline.spans() if span.start <= time < span.end]
    return span.positions.get(TAP, 1), span.positions.get(BANK, 1)


def test_a_late_report_takes_its_place_in_the_past(timeline):
    move(timeline, 30, TAP, 1.025)
    move(timeline, 10, BANK, 0)
    move(timeline, 40, TAP, 1.05)
    assert [at(timeline, time) for time in (5, 20, 35, 45)] == [(1, 1), (1, 0), (1.025, 0), (1.05, 0)]


def test_the_past_is_bounded(timeline):
    for time in range(1000):
        move(timeline, time, BANK, time % 2)
    assert len(timeline.spans()) == MOVES_KEPT + 1


def test_a_mean_over_an_interval_weighs_each_network_by_its_time(model, timeline):
    point = model.table.point
    move(timeline, 100, TAP, 1.05)
    past, node = PastNetwork(point, model.state, timeline.spans()), point.space.feeder.node_index["cr.1"]
    times, intervals = np.array([90.0, 110, 110]), np.array([0.0, 0, 40])
    before, after, across = past.mean(times, intervals, lambda _, volts: np.full(3, abs(volts[node]))).real
    assert after / before == pytest.approx(1.05, abs=1e-3)
    assert across == pytest.approx(0.75 * before + 0.25 * after)
