import re

import numpy as np
import pytest

from sim_pmu.world.plant import Plant
from tests.appliance.rig import TOWN, Rig, scaled

WHOLE = [f"3/{name}" for name in ("VA", "VB", "VC", "IA", "IB", "IC")]
FAULTS = {
    "reversed CT": (scaled(3, 3, -1), ["3/IA"], "polarity"),
    "wrong ratio": (scaled(2, 1, 1.03), ["2/VB"], "ratio"),
    "clock": (scaled(3, slice(None), np.exp(0.03j)), WHOLE, "clock"),
    "zeros": (scaled(3, slice(None), 0), WHOLE, "zero"),
    "wild": (scaled(1, 4, 1e30), ["1/IB"], "ratio"),
}


@pytest.mark.parametrize("method", ["enkf", "fopc"])
@pytest.mark.parametrize(("spoil", "names", "advice"), FAULTS.values(), ids=FAULTS)
def test_a_fault_is_named_once_set_aside_and_forgiven(tmp_path, method, spoil, names, advice):
    rig = Rig(tmp_path, estimator={"method": method})
    rig.run(3)
    during, after = rig.run(6, spoil), rig.run(7)
    assert all(state["suspect"] == names for state in during[1:])  # once it has outlasted a PMU's window
    assert rig.rmse(during) < 3e-3
    assert all(not state["suspect"] for state in after[2:])
    assert rig.events() == [(kind, ", ".join(names)) for kind in ("suspect", "trusted")]
    assert advice in rig.of_type("event")[0]["text"]


@pytest.mark.parametrize("pmus", [(1,), (1, 2, 3)])
@pytest.mark.parametrize("ratio", [1e-3, 1 / 60, 3**0.5, 60])
def test_voltages_in_the_wrong_unit_are_called_a_wrong_ratio(tmp_path, pmus, ratio):
    rig = Rig(tmp_path, pmus)
    rig.ticks = 80  # by when the common angle has turned far
    rig.run(1, scaled(1, slice(3), ratio))
    (told,) = rig.of_type("event")
    (read,) = re.findall(r"the PMU's voltage reads (\S+) times .* check its ratio", told["text"])
    assert float(read) == pytest.approx(ratio, rel=0.03)


def test_a_fault_from_the_first_frame_is_found(tmp_path):
    assert Rig(tmp_path).run(3, scaled(2, 0, 1.05))[-1]["suspect"] == ["2/VA"]


def test_a_creeping_clock_is_caught_and_leaves_no_grudge(tmp_path):
    rig = Rig(tmp_path)
    rig.run(3)
    for step in range(1, 101):
        states = rig.run(0.2, scaled(4, slice(None), np.exp(4e-4j * step)))
    assert states[-1]["suspect"] == [name.replace("3/", "4/") for name in WHOLE]
    after = rig.run(10)[-5:]
    assert after[-1]["suspect"] == []
    assert rig.rmse(after) < 2.5e-3


def test_a_fault_that_keeps_coming_back_does_not_make_the_filter_surer(tmp_path):
    sound, flapping = (Rig(tmp_path, estimator={"method": "ekf", "cycle_s": 1}) for _ in range(2))
    for _ in range(8):
        flapping.run(1.4, scaled(3, slice(None), np.exp(0.05j)))
        flapping.run(1.6)
    assert flapping.states[-1]["vm_sigma_pu"][3] >= 0.98 * sound.run(24)[-1]["vm_sigma_pu"][3]


def test_wrong_impedances_are_blamed_on_no_instrument(tmp_path):
    longer = re.sub(r"length=([\d.]+)", lambda length: f"length={1.1 * float(length[1])}", TOWN.read_text())
    (field := tmp_path / "field.dss").write_text(longer)
    rig = Rig(tmp_path, estimator={"method": "ekf"})
    rig.plant = Plant(field)
    for rig.load_factor in (1.0, 1.6, 0.5):
        rig.run(10)
    assert rig.events() == []
    assert rig.error_over_sigma(rig.states[10:]) < 1.5


def test_a_deep_sag_that_every_pmu_sees_is_followed(tmp_path):
    rig = Rig(tmp_path)
    rig.run(3)
    for rig.source in (0.4, 1.0):
        assert rig.errors(rig.run(2)[1:])[:, 3].max() < 0.03
    assert [kind for kind, _ in rig.events()] == ["sag"]
    assert rig.states[-1]["fits"]


def test_a_pmu_that_is_noisier_than_stated_is_weighed_as_such(tmp_path):
    rig = Rig(tmp_path)
    states = rig.run(
        14,
        lambda idcode, phasors: scaled(3, slice(None), 1 + rig.rng.normal(0, 2e-3, 12).view(complex))(
            idcode, phasors
        ),
    )
    assert not any(state["suspect"] for state in states[30:])
    (told,) = [event for event in rig.of_type("event") if event["kind"] == "pmu_noisy"]
    assert (told["subject"], float(told["text"].split()[-1])) == ("3", pytest.approx(2e-3, rel=0.5))


def test_the_only_pmu_freezing_is_noticed(tmp_path):
    rig, last = Rig(tmp_path, pmus=(1,)), np.zeros(6, complex)
    rig.run(6, lambda _, phasors: np.copyto(last, phasors))
    state = rig.run(5, lambda _, phasors: np.copyto(phasors, last))[-1]
    assert len(state["suspect"]) == 6
    assert "same values" in rig.of_type("event")[0]["text"]
    assert rig.run(1)[-1]["suspect"] == []


def test_a_block_that_stat_condemns_is_a_suspect(tmp_path):
    rig = Rig(tmp_path)
    rig.run(2)
    assert all(state["suspect"] == WHOLE for state in rig.run(2, stat={3: 0xC000}))
    assert rig.run(0.2)[-1]["suspect"] == []


def test_nonsense_from_every_pmu_is_admitted_and_survived(tmp_path):
    rig = Rig(tmp_path)
    rig.run(2)
    twist = {idcode: np.exp(0.2 * rig.rng.normal(size=12).view(complex)) for idcode in rig.bias}
    states = rig.run(36, lambda idcode, phasors: np.multiply(phasors, twist[idcode], out=phasors))
    assert np.mean([state["fits"] for state in states]) < 0.05
    assert states[0]["vm_sigma_pu"].min() >= 0.01 - 1e-9
    assert all(np.isfinite(state[key]).all() for state in states for key in ("vm_pu", "va_deg", "p_kw"))
    assert rig.events("restart") == [("restart", "town")]
    recovered = rig.run(12)[-10:]
    assert all(state["fits"] and not state["suspect"] for state in recovered)
    assert rig.rmse(recovered) < 2e-3
    assert rig.events("tap", "capacitor", "switch") == []


@pytest.mark.parametrize("seed", range(6))
def test_no_frames_can_stop_the_states(tmp_path, seed):
    """Every few ticks another mixture of sags, switching, absent and absurd readings begins."""
    method, pmus = ("ekf", "fopc", "wls")[seed % 3], ((1,), (2, 4), (1, 2, 3, 4))[seed // 2]
    rig = Rig(tmp_path, pmus, rate_hz=10, seed=seed, estimator={"method": method, "cycle_s": 1})
    rng, factors = rig.rng, [1, 1, 1, 1, 0, -1, 1j, 1.05, 0.5, 1.9, 1e-6, 30, 1e30, np.nan]
    for _ in range(40):
        spoilt = {k: rng.choice(factors, rng.choice([1, 2, 6])) if rng.random() < 0.4 else [1] for k in pmus}
        rig.plant.set_source(rng.choice([1, 1, 1, 0.5, 1e-3], 3))
        rig.plant.move("Line.spur", rng.random() < 0.8)
        rig.run(
            rng.integers(1, 8) / 10,
            lambda k, z, by=spoilt: np.copyto(z, z * np.repeat(by[k], 6 // len(by[k]))),
        )
    assert len(rig.states) == rig.ticks
    assert all(
        np.isfinite(state[key]).all() for state in rig.states for key in ("vm_pu", "vm_sigma_pu", "p_kw")
    )
    rig.plant.set_source(1)
    rig.plant.move("Line.spur", True)
    recovered = rig.run(70)[-5:]
    assert all(state["fits"] and not state["suspect"] for state in recovered)
    assert rig.silently_wrong(recovered) == 0
