"""The verb, on recordings of an OpenDSS plant that differs from the model."""

import shutil
import sys
from concurrent.futures import Executor
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import orjson
import pytest

from appliance.calibration.held_out import HeldOut, Instrument
from appliance.cli import main
from appliance.history.checkpoint import Checkpoint
from drivers.c37118.encode import configuration_frame, data_frame
from drivers.c37118.model import Sample
from drivers.captures.message_log import log_line
from drivers.mqtt.message import Message
from sim_pmu.world.plant import Plant
from tests.appliance.rig import PLACES, START, TOWN, Rig, edited, rms, write_site

V1 = Path(__file__).parents[2] / "formats" / "v1"
LONGER = [f"Edit Line.{name} length={km}" for name, km in {"ab": 2.8, "bc": 2.7, "cd": 2, "st": 1.4}.items()]


class InPlace(Executor):
    map = staticmethod(map)


@pytest.fixture
def calibrate(monkeypatch, capfd, tmp_path):
    """Runs the verb in this process; gives its status, its output and what it said."""

    def run(*arguments, pool=False):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", ["phasoredge", "calibrate", *map(str, arguments)])
        if not pool:
            monkeypatch.setattr("appliance.common.batch.batch_executor", lambda _: nullcontext(InPlace()))
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, *capfd.readouterr()

    return run


class Recorder(Rig):
    """Writes what the PMUs send to a file, in place of the pipeline."""

    def record(self, seconds):
        self.frames = [configuration_frame(each, START) for each in self._configurations.values()]
        self.run(seconds)
        (path := self.site.path.with_name("pmus.c37")).write_bytes(b"".join(self.frames))
        return self.site.path, path

    def _send(self, pmu, phasors, stat):
        configuration = self._configurations[pmu.idcode]
        sample = Sample(configuration, configuration.stations[0], self.now, phasors.tolist(), 60.02, stat)
        self.frames.append(data_frame([sample]))


def recorded(folder, wrong, pmus=(1, 2, 3)):
    plant = Plant(edited(folder, wrong, "plant.dss"))
    return Recorder(folder, pmus, 2, plant=plant, estimator={"method": "ekf"}).record(24)


def voltages(path):
    (plant := Plant(path)).solve(plant.nameplate)
    return plant.voltages_pu


def test_wrong_impedances_are_corrected_and_the_score_says_that_it_helped(calibrate, tmp_path):
    status, out, _ = calibrate(*recorded(tmp_path, LONGER), "--json")
    result = orjson.loads(out)
    assert status == 0 and result["verdict"].startswith("Learning helped"), result["score"]
    assert len(result["score"]["checks"]) == 3
    line = next(row["value"] for row in result["rows"] if row["subject"] == "Line.ab")
    assert abs(line["ours"] - 1.4 * line["model"]) < 3 * line["sigma"] < 0.3 * line["model"]
    truth, corrected = voltages(tmp_path / "plant.dss"), edited(tmp_path, ["Redirect town.edits.dss"])
    assert rms(voltages(corrected) - truth) < 0.5 * rms(voltages(TOWN) - truth)


def test_the_score_fails_on_a_model_that_is_wrong_beyond_learning(calibrate, tmp_path):
    booster = [
        "Edit Line.cd bus1=x",
        "New Transformer.x buses=[cr x] kvs=[12.47 12.9] kvas=[9000 9000] xhl=1",
    ]
    status, out, _ = calibrate(*recorded(tmp_path, [*booster, "CalcVoltageBases"], (2, 3)))
    assert status == 1 and "Do not trust this calibration" in out
    assert "! Do not trust" in (tmp_path / "town.edits.dss").read_text()


def test_a_tap_that_one_pmu_alone_shows_is_edited_and_called_unconfirmed(calibrate, tmp_path):
    pmus = {2: PLACES[2], 5: ("shop", "Transformer.shop")}
    _, out, _ = calibrate(*recorded(tmp_path, ["Edit Transformer.shop wdg=1 tap=0.975"], pmus))
    assert "No second instrument confirms the finding on Transformer.shop" in out
    assert "Edit Transformer.shop wdg=2 tap=1.0256" in (tmp_path / "town.edits.dss").read_text()


def test_a_pmu_that_is_left_out_has_no_say(tmp_path):
    states = []
    for factor in 1, 1.1:
        rig = Rig(tmp_path, (1, 2), estimator={"method": "ekf"})
        rig.pipeline = HeldOut(rig.site, rig.feeder, [Instrument("PMU", 1)])
        rig.bias[2] *= factor
        states.append(rig.run(6)[-1]["vm_pu"])
    assert np.array_equal(*states)


def test_a_trial_takes_nothing_learned_from_a_recorded_checkpoint(tmp_path):
    plant = Plant(edited(tmp_path, ["Edit Transformer.shop wdg=1 tap=0.975"]))
    rig = Rig(tmp_path, {2: PLACES[2], 5: ("shop", "Transformer.shop")}, plant=plant)
    rig.run(10)
    for left_out in [], [Instrument("PMU", 1)]:
        (pipeline := HeldOut(rig.site, rig.feeder, left_out)).restore(rig.pipeline.remember())
        assert bool(pipeline.learned.records) == pipeline.learned.knowledge.mean.any() == (not left_out)


@pytest.mark.parametrize(("gain", "expected"), [(1, 0), (1.06, 1)])
def test_meters_and_sensors_alone_are_scored_in_folds(calibrate, tmp_path, gain, expected):
    (plant := Plant(TOWN)).solve(plant.nameplate)
    loads, log = {"b1": "b.1", "e2": "e.2", "u3": "u.3"}, tmp_path / "log.jsonl"
    site = write_site(
        tmp_path,
        meters=[{"topic": name, "load": name} for name in loads],
        sensors=[{"topic": "head", "voltage": "a.1", "error": 0.002}],
        estimator={"method": "ekf", "rate_hz": 1},
        publish={"rate_hz": 1},
    )
    with log.open("wb") as file:
        for time in range(START, START + 50, 5):
            bodies = {"head": {"value": gain * abs(plant.voltage_probe("a.1")())}}
            for name, node in loads.items():
                kw, volts = plant.drawn[plant.loads.index(name)].real, abs(plant.voltage_probe(node)())
                bodies[name] = {"interval_s": 5, "p_kw": kw, "volts": volts}
            for topic, body in bodies.items():
                payload = orjson.dumps({"time": time, **body}, option=orjson.OPT_SERIALIZE_NUMPY)
                file.write(log_line(Message(time + 0.5, topic, payload)))
    status, out, _ = calibrate(site, "--messages", log, "--workers", 1, pool=not expected)
    assert status == expected, out
    assert "4 of 4" in out and "meter e2" in out and "sensor head" in out


def test_a_checkpoint_is_read_while_the_service_holds_it(calibrate, tmp_path):
    rig = Rig(tmp_path, plant=Plant(edited(tmp_path, LONGER)), state_folder="state")
    status, _, said = calibrate(rig.site.path)
    assert status == 2 and "town.checkpoint.json: there is no checkpoint" in said
    rig.run(10)
    checkpoint = Checkpoint(tmp_path / "state", "town", rig.pipeline.fingerprint)
    with checkpoint.claimed():
        checkpoint.save(rig.pipeline.remember())
        status, out, _ = calibrate(rig.site.path)
    assert status == 0 and "Line.ab" in out and "Not scored: that takes recordings" in out

    checkpoint.path.write_bytes(damaged := checkpoint.path.read_bytes()[:-9])
    status, _, said = calibrate(rig.site.path)
    assert status == 2 and "cannot be used" in said and checkpoint.path.read_bytes() == damaged


def test_a_checkpoint_of_format_1_has_biases_only(calibrate):
    status, out, _ = calibrate(V1 / "recorded-site.yaml", "--checkpoint", V1 / "sample.checkpoint.json")
    assert status == 0 and "only biases and positions" in out and "σ was not kept" in out
    assert ".edits.dss: 0." in out


def test_a_recording_of_the_service_is_scored(calibrate):
    status, out, _ = calibrate(V1 / "recorded-site.yaml", V1 / "recording", "--json")
    assert status in (0, 1) and orjson.loads(out)["score"]["checks"]


def test_no_input_is_overwritten(calibrate, tmp_path):
    shutil.copy(TOWN, tmp_path)
    (model := tmp_path / "model.dss").write_text("Redirect town.dss\n")
    site, capture = Recorder(tmp_path, (1, 2), feeder=str(model)).record(6)
    (tmp_path / "link.dss").symlink_to("town.dss")
    for _ in range(2):  # its own output may be replaced
        assert calibrate(site, capture, "--no-score")[0] == 0
    model.write_text("Redirect town.dss\nRedirect town.edits.dss\n")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for out in [*before, tmp_path, tmp_path / "none" / "edits.dss"]:
        status, _, said = calibrate(site, capture, "--out", out)
        assert status == 2 and said.startswith(str(out))
    assert before == {path: path.read_bytes() for path in tmp_path.iterdir()}


def test_a_feeder_that_is_not_opendss_is_listed_without_edits(calibrate, tmp_path):
    (case := tmp_path / "case.m").write_text(
        "mpc.version = '2';\nmpc.baseMVA = 10;\n"
        "mpc.bus = [1 3 0 0 0 0 1 1 0 11 1 1.1 0.9; 2 1 0.5 0.1 0 0 1 1 0 11 1 1.1 0.9];\n"
        "mpc.gen = [1 0 0 9 -9 1 10 1 9 0];\nmpc.branch = [1 2 0.01 0.02 0 0 0 0 0 0 1 -360 360];\n"
    )
    rig = Rig(tmp_path, (), feeder=str(case), state_folder=".")
    Checkpoint(tmp_path, "town", rig.pipeline.fingerprint).save(rig.pipeline.remember())
    status, out, _ = calibrate(rig.site.path, "--all")
    assert status == 0 and "no edits are written" in out and "Line." in out
    assert calibrate(rig.site.path, "--out", "edits.dss")[0] == 2 and not [*tmp_path.glob("*.dss")]
