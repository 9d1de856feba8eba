import math

import orjson
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sim_pmu.scoring.expectations import Expectations
from sim_pmu.simulation.items import Truth
from tests.sim_pmu.helpers import played, scored, scorer_of, simulation_of, state_of


def test_a_known_error_gives_its_figures(tmp_path):
    result = scored(simulation_of(tmp_path), lambda _, truth: [state_of(truth, error=0.002, sigma=0.001)])
    expected = {"voltage_rmse": 0.002, "voltage_worst": 0.002, "error_over_sigma": 2, "load_error": 0}
    expected |= {"published": 1, "false_alarms": 0, "longest_gap_s": 0.1, "latency_p50_ms": 4}
    assert {figure: result.figures[figure] for figure in expected} == pytest.approx(expected, rel=1e-3)
    assert result.figures["over_forecast"] == pytest.approx(0.002 / result.figures["forecast_rmse"])
    assert result.passed


def test_states_that_stop_miss_their_limits(tmp_path):
    limits = {"published": {"min": 0.9}, "longest_gap_s": {"max": 1}, "voltage_rmse": {"max": 1e-6}}
    simulation = simulation_of(tmp_path, limits=limits)
    result = scored(simulation, lambda elapsed, truth: [state_of(truth)] * 2 if elapsed < 1 else [])
    verdicts = {
        check.figure: (round(check.value, 3), check.verdict) for check in result.checks if check.limit
    }
    assert verdicts == {
        "published": (0.333, "MISSED"),
        "longest_gap_s": (2, "MISSED"),
        "voltage_rmse": (0, "met"),
    }
    assert not result.passed


def test_a_limit_on_what_was_never_measured_is_missed(tmp_path):
    simulation = simulation_of(tmp_path, limits={"faults_named": {"min": 0}})
    assert not scored(simulation, lambda _, truth: [state_of(truth)]).passed


def test_the_start_and_a_grace_are_not_scored(tmp_path):
    step = {"event": "source", "factor": 1.01, "at_s": 1, "for_s": 1, "grace_s": 0.2}
    simulation = simulation_of(tmp_path, settle_s=0.1, timeline=[step])
    result = scored(simulation, lambda at, truth: [state_of(truth, error=at in (0, 1, 1.1, 2, 2.1, 2.2))])
    assert result.figures["voltage_rmse"] == pytest.approx(math.sqrt(1 / 25))  # only 2.2 counts


def test_suspects_are_judged_by_the_timeline(tmp_path):
    fault = {"event": "bad_channel", "pmu": 1, "channels": ["IA"], "at_s": 1, "for_s": 1}

    def answer(elapsed, truth):
        return [state_of(truth, suspect=["1/IA"] if elapsed >= 1.5 else ["1/VA"] if elapsed == 0 else [])]

    figures = scored(simulation_of(tmp_path, timeline=[fault]), answer).figures
    assert figures["faults_named"] == 5 / 7  # it is due from 1.3 s
    assert figures["false_alarms"] == pytest.approx(1 / (10 * 6 + 20 * 5))


def test_a_meter_is_judged_once_its_reading_has_been_through_a_cycle(tmp_path):
    fault = {"event": "bad_meter", "loads": ["2A"], "at_s": 10, "for_s": 100}
    simulation = simulation_of(
        tmp_path, seconds=200, meters={"interval_s": 30, "delay_s": 8}, timeline=[fault]
    )
    expect, topic = Expectations(simulation.scenario, ["2a"]), "meters/lab/2a"
    assert [at for at in range(200) if topic in expect.faulty(at)] == list(range(60, 110))
    assert [at for at in range(200) if topic not in expect.sound(at)] == list(range(10, 165))


def test_frames_heard_is_the_appliances_own_count(tmp_path):
    status = {"type": "status", "online": True, "pmus": [{"idcode": 1, "counts": {"frames": 24}}]}
    assert scored(simulation_of(tmp_path), lambda *_: [status]).figures["frames_heard"] == 0.8


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (lambda _, truth: [], "No state came"),
        (lambda _, truth: [state_of(truth, sigma=math.nan)], "not finite"),
        (lambda _, truth: [state_of(truth, vm_pu=[1.0])], "could not be read"),
        (lambda _, truth: [{"type": "model", "nodes": ["650.1"], "loads": []}], "another feeder"),
    ],
)
def test_nonsense_fails_a_run_that_has_no_limits(tmp_path, answer, words):
    result = scored(simulation_of(tmp_path, seconds=0.3), answer)
    assert not result.passed and words in " ".join(result.problems)


@pytest.fixture(scope="module")
def waiting(tmp_path_factory):
    simulation = simulation_of(tmp_path_factory.mktemp("waiting"), seconds=0.1)
    ((_, truth),) = played(simulation, Truth)
    return simulation, truth


JSON = st.recursive(
    st.none() | st.booleans() | st.floats() | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=3),
    max_leaves=5,
)
KEYS = st.sampled_from(["time", "vm_pu", "p_kw", "nodes", "loads", "online", "pmus", "kind", "suspect"])


@given(
    kind=st.sampled_from(["model", "state", "status", "event"]),
    changes=st.dictionaries(KEYS, JSON),
    raw=st.binary(),
)
def test_nothing_on_the_broker_can_end_a_run(waiting, kind, changes, raw):
    simulation, truth = waiting
    scorer = scorer_of(simulation)
    scorer.expect(truth)
    scorer.hear(orjson.dumps(state_of(truth, type=kind, **changes)))
    scorer.hear(raw)
    scorer.finish()
    assert len(scorer.result("any", live=True).series["elapsed"]) == 1
