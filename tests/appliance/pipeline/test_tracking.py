import gc
import weakref
from concurrent.futures import Future

import numpy as np
import pytest

from appliance.estimation.kalman import low_rank, methods
from tests.appliance.rig import START, Rig, rms

SETTINGS = {
    "enkf": {},
    "ekf": {"method": "ekf"},
    "fopc": {"method": "fopc"},
    "wls": {"method": "wls"},
    "enkf on OpenDSS": {"power_flow": "opendss"},
    "learned noise": {"method": "ekf", "process_noise": "innovations"},
    "differenced forecast": {"differencing": True, "process_noise": "fixed"},
}


@pytest.mark.parametrize("estimator", SETTINGS.values(), ids=SETTINGS)
def test_each_method_is_accurate_and_honest(tmp_path, estimator):
    rig = Rig(tmp_path, estimator=estimator)
    rig.source = 1.013
    states = rig.run(14)
    assert [state["time"] for state in states] == pytest.approx(START + np.arange(70) / 5, abs=1e-4, rel=0)
    assert rig.rmse(states[5:]) < 2e-3
    assert 0.3 < rig.error_over_sigma(states[5:]) < 2
    assert all(state["fits"] and not state["suspect"] for state in states)
    assert rig.events() == []


@pytest.mark.parametrize("method", [None, "enkf", "ekf"])
def test_a_large_feeder_gets_a_structured_belief(tmp_path, monkeypatch, method):
    (tmp_path / "small").mkdir()
    exact = Rig(tmp_path / "small")
    monkeypatch.setattr(methods, "MAX_DENSE_STATES", 10)
    monkeypatch.setattr(low_rank, "MAX_EXACT_ROOT", 10)
    monkeypatch.setattr(low_rank, "PROBES", 32)
    large = Rig(tmp_path, estimator={"method": method})
    status = large.pipeline.status(START)
    assert (status["method"], "states" in status["method_reason"]) == (method or "enkf", method is None)
    ours, best = large.run(10)[5:], exact.run(10)[5:]
    assert large.rmse(ours) < 1.2 * exact.rmse(best)
    assert np.median(ours[-1]["vm_sigma_pu"] / best[-1]["vm_sigma_pu"]) == pytest.approx(1, abs=0.25)


def test_noisy_pmus_are_averaged_by_a_filter(tmp_path):
    errors = {}
    for name, estimator in {"wls": {"method": "wls"}, "enkf": {}, "pase": {"perturbed_members": 500}}.items():
        rig = Rig(tmp_path, noise=1e-2, rate_hz=20, estimator=estimator)
        errors[name] = rig.rmse(rig.run(10)[100:])
    assert max(errors["enkf"], errors["pase"]) < 0.7 * errors["wls"]


def test_sigma_covers_a_step_that_noisy_pmus_need_time_to_follow(tmp_path):
    rig = Rig(tmp_path, noise=1e-2, rate_hz=20)
    rig.run(6)
    rig.source -= 0.03
    states = rig.run(0.25)
    errors = abs(rig.errors(states))
    assert errors[0].mean() > 0.015
    assert (errors < 4 * np.array([state["vm_sigma_pu"] for state in states])).mean() > 0.75


def test_true_events_are_followed_at_once_and_blamed_on_nobody(tmp_path):
    rig = Rig(tmp_path)
    rig.run(6)
    rig.source, load = 0.97, rig.plant.loads.index("e1")
    rig.load_factor[load] = 0.1
    states = rig.run(10)
    assert rig.errors(states[1:]).max() < 0.01 and rig.silently_wrong(states) == 0
    assert abs(rig.load_errors(states[1:])[:, load]).max() < 0.1 * abs(rig.plant.nameplate[load])
    assert rig.events() == []


def test_repeated_steps_do_not_walk_the_bias_that_all_pmus_share(tmp_path):
    rig = Rig(tmp_path, rate_hz=2, estimator={"method": "ekf", "cycle_s": 1})

    def shared_bias():
        biases = rig.pipeline.remember()["biases"]
        return np.mean([bias["mean"][0] for name, bias in biases.items() if "/V" in name])

    rig.run(3)
    before = shared_bias()
    for rig.source, rig.load_factor[6:9] in 12 * [(1.006, 0.1), (1.0, 1.0)]:
        rig.run(3)
    assert shared_bias() == pytest.approx(before, abs=1e-5)


def test_an_unbalanced_source_is_learned(tmp_path):
    skewed = tmp_path / "skewed.dss"
    rig = Rig(tmp_path)
    lopsided = "New Isource.skew bus1=grid amps=120 sequence=negative"
    skewed.write_text(f'Redirect "{rig.site.value.feeder}"\n{lopsided}\nSolve\n')
    rig.plant = type(rig.plant)(skewed)
    magnitudes = abs(rig.plant.voltages_pu[:3])
    assert np.ptp(magnitudes) > 0.008
    states = rig.run(10)[10:]
    assert rig.errors(states)[:, :3].max() < 2e-3
    assert rig.events() == []


def test_states_go_on_without_pmus_and_say_so(tmp_path):
    rig = Rig(tmp_path)
    seen = rig.run(6)[-1]
    blind = rig.run(40, lambda *_: False)
    assert len(blind) > 190
    assert blind[-1]["pmu_age_s"] == pytest.approx(40, abs=1.5)
    sigmas = [rms(state["vm_sigma_pu"]) for state in (seen, blind[20], blind[-1])]
    assert sigmas[0] < sigmas[1] < sigmas[2]
    assert rig.error_over_sigma(blind) < 2
    back = rig.run(3)[-1]
    assert (back["pmu_age_s"], back["suspect"]) == (0, [])


def test_the_reference_angle_gives_back_the_synchrophasors(tmp_path):
    rig, heard = Rig(tmp_path), {}
    state = rig.run(3, lambda idcode, phasors: heard.update({idcode: phasors[0]}))[-1]
    angle = state["va_deg"][rig.feeder.node_index["d.1"]] + state["reference_deg"]
    assert angle == pytest.approx(np.angle(heard[3], deg=True), abs=0.2)


class Stalled:
    """An executor that works only when told to."""

    def __init__(self):
        self.jobs = []

    def submit(self, work):
        self.jobs.append((future := Future(), work))
        return future

    def catch_up(self):
        while self.jobs:
            future, work = self.jobs.pop(0)
            future.set_result(work())


def test_a_cycle_on_time_changes_nothing_and_a_late_one_holds_up_nothing(tmp_path):
    inline, live = Rig(tmp_path), Rig(tmp_path, executor=(executor := Stalled()))
    for _ in range(30):
        live.run(0.2)
        executor.catch_up()
    assert np.array_equal(live.states[-1]["vm_pu"], inline.run(6)[-1]["vm_pu"])
    assert len(stalled := live.run(8)) == 40
    assert live.rmse(stalled) < 2e-3
    assert live.pipeline.status(live.now)["counters"]["cycles_late"] == 1


def test_an_old_frame_model_is_freed_without_the_garbage_collector(tmp_path):
    rig = Rig(tmp_path)
    rig.run(2)
    model = rig.pipeline._estimator.fit.model
    held = [weakref.ref(part) for part in (model, model.innovation, model.table)]
    del model
    gc.disable()
    try:
        rig.run(5)
        assert [reference() for reference in held] == 3 * [None]
    finally:
        gc.enable()


def test_plain_gradient_steps_warn_that_they_may_not_track(tmp_path):
    plain = Rig(tmp_path, estimator={"method": "fopc", "fopc": {"preconditioned": False}})
    assert "condition (25)" in plain.pipeline.warnings[0]
    assert Rig(tmp_path, estimator={"method": "fopc"}).pipeline.warnings == []
