"""What users stored with a release opens whole in every later one.

The files in v1/ are what release 0.1.0 read and wrote. Never edit them or make them again: add new samples
beside them. A live run of scenario.yaml left recorded-site.yaml, the recording and the checkpoint.
"""

import shutil
from collections import Counter
from pathlib import Path

import numpy as np
import orjson
import pytest
import yaml

from appliance import api
from appliance.grid.loading import load_feeder
from appliance.history.checkpoint import Checkpoint
from appliance.pipeline import Pipeline
from appliance.site.document import read_document
from appliance.site.loading import load_site
from appliance.site.loads import LoadModel
from drivers.captures.message_log import read_messages
from drivers.captures.reader import read_captures
from sim_pmu.scenario.loading import load_scenario

V1 = Path(__file__).parent / "v1"
RECORDING = V1 / "recording"
TIMES = [1_797_711_075 + frame / 2 for frame in range(16)]
THIN_NODES = ["18.1", "18.2", "18.3", "33.2"]
LAST_VM_PU = [0.99604, 0.98953, 0.99424, 0.96543]


def as_typed(name):
    return yaml.safe_load((V1 / name).read_text(encoding="utf-8"))


def as_read(section):
    """The keys that were given, with paths relative to the samples again."""
    return orjson.loads(section.model_dump_json(exclude_unset=True).replace(f"{V1}/", ""))


def pipeline_of(name):
    site = load_site(V1 / name)
    return Pipeline(site, load_feeder(site.value.feeder))


def test_a_site_file_keeps_every_value():
    typed, read = as_typed("site.yaml"), as_read(load_site(V1 / "site.yaml").value)
    typed["meters"][-1:] = [
        {"topic": "tele/a1/SENSOR", "load": "30a", "format": "tasmota", "error": 0.03},
        {"topic": "tele/a2/SENSOR", "load": "30b", "format": "tasmota"},
    ]
    assert read == typed


def test_a_site_file_binds_to_its_feeder_with_the_files_that_it_names():
    pipeline = pipeline_of("site.yaml")
    assert {"ami/18a/profile", "tele/a2/SENSOR", "scada/head"} <= set(pipeline.topics)
    assert (len(pipeline.model["nodes"]), pipeline.model["vm_limits_pu"]) == (105, (0.9, 1.1))


def test_a_load_model():
    assert read_document(V1 / "load-model.yaml", LoadModel).value.model_dump(exclude_unset=True) == {
        "version": 1,
        "slow_sigma": 0.163,
        "common_sigma": 0.127,
        "slow_s": 5550,
        "fast_sigma": 0.648,
        "fast_s": 223,
        "across": 0.25,
        "unbalance_sigma": 0.05,
    }


def test_a_scenario():
    typed, read = as_typed("scenario.yaml"), as_read(load_scenario(V1 / "scenario.yaml").value)
    assert Path(read.pop("feeder")).stem == typed.pop("feeder")
    typed["pmus"][0]["bus"] = "1"  # a name, though typed as a number
    assert read == typed


def test_a_recordings_frames():
    first, second = api.read_capture(RECORDING).values()
    assert (first.station, first.channels) == ("LAB 1", ["VA", "VB", "VC", "IA", "IB", "IC"])
    assert (second.station, second.channels) == ("LAB 2", ["VA", "VB"])
    assert first.time.tolist() == second.time.tolist() == TIMES
    assert first.phasors[0, 3] == pytest.approx(-106.8488 - 23.6025j, abs=1e-3)
    assert second.phasors[0, 1] == pytest.approx(-1075.5736 + 7090.1209j, abs=1e-3)
    assert next(read_captures([RECORDING]))[0] == pytest.approx(1_797_711_075.003179, abs=1e-6)


def test_a_recordings_messages():
    messages = list(read_messages([RECORDING], counts := Counter()))
    assert len(messages) == 11
    assert not any(counts.values())
    report = messages[2]
    assert (report.arrival, report.retained) == (1_797_711_078.204236, False)
    assert report.topic == "phasoredge/sample/set/Transformer.regulator"
    assert report.payload == b'{"time":1797711078.0,"tap":1.0375}'


def test_a_recording_replays():
    states = api.replay(V1 / "recorded-site.yaml", RECORDING)
    assert states.time.tolist() == TIMES
    assert "tap" in [event["kind"] for event in states.events]
    # Loosely, since a later estimator may do better.
    last = states.vm_pu[-1, [states.nodes.index(node) for node in THIN_NODES]]
    assert last == pytest.approx(LAST_VM_PU, abs=0.008)


def test_a_checkpoint(tmp_path):
    stored = Path(shutil.copy(V1 / "sample.checkpoint.json", tmp_path)).read_bytes()
    pipeline = pipeline_of("recorded-site.yaml")
    assert Checkpoint(tmp_path, "sample", pipeline.fingerprint).load(pipeline.restore) == stored
    memory = pipeline.remember()
    assert memory["positions"] == {"Transformer.regulator": 1.0375}
    assert memory["known_at"] == {"Transformer.regulator": 1_797_711_078}
    biases = orjson.loads(stored)["memory"]["biases"]
    assert len(biases) == 8
    for channel, bias in biases.items():
        assert memory["biases"][channel]["mean"] == pytest.approx(bias["mean"])


def test_a_binary_state():
    state = api.read_state((V1 / "thin-state.bin").read_bytes(), THIN_NODES)
    assert (state.time, state.fits, state.pmu_age_s, state.suspects) == (TIMES[-1], True, 0, 0)
    np.testing.assert_allclose(state.vm_pu, LAST_VM_PU, atol=3e-5)
    np.testing.assert_allclose(state.va_deg, [-0.423, -120.718, 119.401, -120.710], atol=4e-3)
    np.testing.assert_allclose(state.vm_sigma_pu, [0.001317, 0.001374, 0.004259, 0.003414], rtol=1e-3)
