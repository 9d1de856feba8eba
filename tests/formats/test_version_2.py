"""The samples in v2/ are never edited or made again. The checkpoint is of a replay of v1's recording."""

import shutil
from pathlib import Path

import numpy as np
import orjson

from appliance.history.checkpoint import Checkpoint
from tests.formats.test_version_1 import pipeline_of

V2 = Path(__file__).parent / "v2"


def test_a_checkpoint(tmp_path):
    stored = Path(shutil.copy(V2 / "sample.checkpoint.json", tmp_path)).read_bytes()
    pipeline, then = pipeline_of("recorded-site.yaml"), orjson.loads(stored)["memory"]
    assert Checkpoint(tmp_path, "sample", pipeline.fingerprint).load(pipeline.restore) == stored
    now = pipeline.remember()
    assert now["positions"] == then["positions"] == {"Transformer.regulator": 1.0375}
    assert now["learned"]["names"] == then["learned"]["names"]
    np.testing.assert_allclose(now["learned"]["mean"], then["learned"]["mean"])
    assert np.linalg.eigvalsh(pipeline._estimator.knowledge.covariance).min() < 0.5
