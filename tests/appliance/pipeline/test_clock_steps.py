"""A PMU whose stamps step is the one that is set aside, live and in a replay of raw captures."""

import pytest

from appliance.pipeline import Pipeline
from appliance.replay.player import replay
from drivers.c37118.encode import configuration_frame, data_frame
from tests.appliance.rig import START, Rig


def run_with_a_step(rig, wrong, step_s):
    """The step lasts from 10 s to 20 s. Gives every sample that was sent."""
    deliver, sent = rig.pipeline.on_samples, []

    def restamp(arrival, samples):
        (sample,) = samples
        if sample.station.idcode == wrong and 10 <= arrival - START < 20:
            sample = sample._replace(time=sample.time + step_s)
        sent.append(sample)
        return deliver(arrival, [sample])

    rig.pipeline.on_samples = restamp
    rig.run(30)
    return sent


def assert_only_it_is_blamed(outputs, wrong):
    def suspects(start, end):
        states = (out for out in outputs if out["type"] == "state" and start <= out["time"] - START < end)
        return {frozenset(name.partition("/")[0] for name in state["suspect"]) for state in states}

    assert suspects(11, 20) == {frozenset({str(wrong)})}
    assert suspects(0, 10) == suspects(21, 30) == {frozenset()}
    events = [out for out in outputs if out["type"] == "event"]
    assert [event["kind"] for event in events] == ["suspect", "pmu_wild_clock", "pmu_ok", "trusted"]
    assert all(event["subject"].startswith(str(wrong)) for event in events)
    assert all("clock" in event["text"] for event in events[:2])


@pytest.mark.parametrize(
    ("pmus", "wrong", "step_s"), [((1, 3), 1, 1), ((1, 3), 3, 1), ((1, 3), 1, -1), ((1, 2, 3), 1, 0.4)]
)
def test_the_pmu_whose_clock_stepped_is_set_aside(tmp_path, pmus, wrong, step_s):
    rig = Rig(tmp_path, pmus)
    run_with_a_step(rig, wrong, step_s)
    assert_only_it_is_blamed(rig.outputs, wrong)
    assert rig.rmse(rig.states[50:]) < 2e-3


@pytest.mark.parametrize("step_s", [1, -1])
def test_raw_captures_show_a_step_that_comes_back(tmp_path, step_s):
    rig = Rig(tmp_path, (1, 3))
    sent = run_with_a_step(rig, 1, step_s)
    for idcode in (1, 3):
        own = [sample for sample in sent if sample.station.idcode == idcode]
        frames = [configuration_frame(own[0].configuration, START), *(data_frame([each]) for each in own)]
        (tmp_path / f"{idcode}.c37").write_bytes(b"".join(frames))
    outputs = replay(rig.site, Pipeline(rig.site, rig.feeder), sorted(tmp_path.glob("*.c37")))
    assert_only_it_is_blamed(list(outputs), 1)
