import csv

import numpy as np
import pytest
import yaml

from appliance.grid.loading import load_feeder
from appliance.pipeline import Pipeline
from appliance.site.loading import load_site
from drivers.c37118.model import Configuration, Phasor, Sample, Station
from tests.appliance.rig import START, Rig, rms, scaled

NAMES = ["L1", "L2", "L3", "C1", "C2", "C3"]


@pytest.mark.parametrize("method", ["enkf", "fopc", "wls"])
@pytest.mark.parametrize("pmus", [(1,), (1, 2, 3, 4)])
def test_a_sag_is_followed_on_the_frame_in_which_it_comes(tmp_path, method, pmus):
    rig = Rig(tmp_path, pmus, rate_hz=60, estimator={"method": method})
    rig.run(1)
    for factors in ([0.55, 0.9, 0.95], 1):
        rig.plant.set_source(factors)
        first = rig.run(0.1)[:1]
        assert rig.magnitude_errors(first)[:, 3:6].max() < 0.005  # at the first PMU
        assert rig.silently_wrong(first) == 0


def test_nothing_is_learned_from_a_sag(tmp_path):
    calm, sagging = (Rig(tmp_path, estimator={"method": "ekf", "cycle_s": 1}) for _ in range(2))
    for rig in (calm, sagging):
        rig.run(3)
    before = sagging.pipeline.remember()["biases"]
    sagging.plant.set_source([0.5, 0.8, 1])
    sagging.run(8)
    for name, bias in sagging.pipeline.remember()["biases"].items():
        assert bias["mean"] == pytest.approx(before[name]["mean"], abs=5e-5)
    sagging.plant.set_source(1)
    assert sagging.rmse(sagging.run(2)[2:]) < 1.3 * calm.rmse(calm.run(10)[-8:])


def test_an_undervoltage_that_lasts_becomes_the_state_and_its_end_is_no_swell(tmp_path):
    rig = Rig(tmp_path, rate_hz=2, estimator={"method": "ekf"})
    rig.run(4)
    rig.source = 0.85
    states = rig.run(66)
    assert states[20]["vm_sigma_pu"].max() > states[-1]["vm_sigma_pu"].max()
    assert rig.rmse(states[-3:]) < 2e-3
    rig.source = 1
    assert rig.rmse(rig.run(6)[-3:]) < 2e-3
    assert [(told["kind"], round(told["duration_s"], -1)) for told in rig.of_type("event")] == [("sag", 60)]


def test_a_channel_that_fails_in_a_sag_is_named_after_it(tmp_path):
    rig, spoil = Rig(tmp_path, rate_hz=10), scaled(3, 1, 0)
    rig.run(3)
    rig.plant.set_source(0.7)
    during = rig.run(1, spoil)
    rig.plant.set_source(1)
    assert rig.silently_wrong(during) == 0
    assert (during[-1]["suspect"], rig.run(1, spoil)[-1]["suspect"]) == ([], ["3/VB"])


def recorded(path):
    with path.open() as file:
        rows = [{key.split()[0]: value for key, value in row.items() if key} for row in csv.DictReader(file)]
    return np.array(
        [
            [float(row[f"{n}-Mag"]) * np.exp(1j * np.radians(float(row[f"{n}-Ang"]))) for n in NAMES]
            for row in rows
        ]
    )


def played(folder, shared_data, phasors, heard=lambda tick: True, **estimator):
    """A real micro-PMU's frames, with their quiet ends played to and fro. Gives errors and outputs."""
    places = [{"voltage": f"b90.{k}"} for k in "123"] + [{"current": f"Line.b90.{k}"} for k in "123"]
    pmu = {"url": "tcp://127.0.0.1:4712", "idcode": 1, "channels": dict(zip(NAMES, places, strict=True))}
    site = {"site": "real", "feeder": str(shared_data / "sags" / "building.dss"), "pmus": [pmu]}
    site |= {"estimator": {"rate_hz": 120, **estimator}, "publish": {"rate_hz": 120}}
    (folder / "site.yaml").write_text(yaml.safe_dump(site))
    site = load_site(folder / "site.yaml")
    pipeline = Pipeline(site, feeder := load_feeder(site.value.feeder))
    station = Station(1, "b90", tuple(Phasor(name, name[0] == "C") for name in NAMES))
    configuration, outputs = Configuration(1, (station,), 120), []
    phasors = np.vstack(
        [*3 * [phasors[:48], phasors[47::-1]], phasors, *2 * [phasors[:-25:-1], phasors[-24:]]]
    )
    for tick, frame in enumerate(phasors):
        if heard(tick):
            time = START + tick / 120
            outputs += pipeline.on_samples(time, [Sample(configuration, station, time, frame.tolist(), 60.0)])
            pipeline.idle()
    vm = np.array([output["vm_pu"][:3] for output in outputs if output["type"] == "state"])
    return vm - abs(phasors[: len(vm), :3]) / feeder.base_v[:3], outputs


def test_real_sags_are_followed_told_once_and_blamed_on_no_one(tmp_path, shared_data):
    """From the Open PMU Event Library (Swenson, Vrettos, Mueller and Gehbauer, 2019)."""
    paths = sorted(shared_data.glob("sags/*/B90_raw_data.csv"))
    assert len(paths) == 8
    for path in paths:
        phasors = recorded(path)
        errors, outputs = played(tmp_path, shared_data, phasors)
        assert abs(errors).max() < 0.02, path
        depth = 1 - (abs(phasors[:, :3]) / abs(phasors[0, :3])).min()
        told = [
            (each["kind"], each.get("origin"), each.get("depth"))
            for each in outputs
            if each["type"] == "event"
        ]
        assert told == [("sag", "upstream", pytest.approx(depth, abs=0.01))], path


def test_the_prediction_stands_in_for_frames_that_do_not_come(tmp_path):
    """A motor sways the voltage, and every fourth frame of each PMU is lost."""
    errors = {}
    for predictions in (0, 1):
        rig = Rig(tmp_path, rate_hz=30, estimator={"method": "fopc", "fopc": {"predictions": predictions}})
        for tick in range(150):
            rig.source = 1 + 0.01 * np.sin(tick / 10)
            rig.run(1 / 30, lambda *_, lost=tick % 4 == 2: not lost)
        misses = rig.magnitude_errors(rig.states[60:], signed=True)
        errors[predictions] = rms((misses - misses.mean(axis=0))[2::4])
    assert errors[1] < 0.6 * errors[0]
